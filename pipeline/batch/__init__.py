"""Many files, each a job of its own, on local processes or a Dask cluster."""
