"""Running notebooks through papermill, on this machine or on a Dask cluster."""
