"""Time steps of the full, reduced and hyper-reduced models."""
