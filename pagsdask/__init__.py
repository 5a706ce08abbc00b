"""Global minimisation of expensive black-box functions, in parallel, on Dask."""
