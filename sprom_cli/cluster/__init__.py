"""Runs jobs on Dask workers."""
