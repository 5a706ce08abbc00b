"""Runs the nested block scheme: a tree of subproblems, in this process or as Dask tasks."""
