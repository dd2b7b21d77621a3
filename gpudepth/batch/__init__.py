"""Jobs that are cut into tiles, which run on a Dask cluster or in this process, and are kept as they finish."""
