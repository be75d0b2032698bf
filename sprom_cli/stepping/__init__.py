"""The one time loop, with its clocks, progress and stopping."""
