"""Time steps for full states: schemes, compositions, and the flows of single terms."""
