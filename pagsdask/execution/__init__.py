"""Runs a search from start to end, in this process or on a Dask cluster."""
