"""What the flat and the nested runner on Dask share."""
