"""Work spread over a Dask cluster, or streamed from disk. It knows no loan."""
