"""The config schema and the readers of what users write."""
