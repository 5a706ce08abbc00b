"""Ask/tell search methods. Nothing here calls user code, Dask or the file system."""
