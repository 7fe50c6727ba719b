"""The public functions, their result types, and the adapters for xarray and Dask."""
