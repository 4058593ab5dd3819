"""One model on many data sets, on local processes or on a Dask cluster."""
