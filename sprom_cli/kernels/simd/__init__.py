"""Vector instructions: arithmetic, thin matrix products, the FFT, and elementary functions."""
