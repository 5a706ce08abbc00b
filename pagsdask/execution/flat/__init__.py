"""Runs one search on a Dask cluster, with its trials as tasks."""
