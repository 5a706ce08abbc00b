"""The trial table, its xarray form, checkpoints and results."""
