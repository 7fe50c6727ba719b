"""Formats that rasterio and h5py read, from the extra `geo`, and products that consist of several files."""
