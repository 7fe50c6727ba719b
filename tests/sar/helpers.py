"""GDAL as the other writer and reader."""

from pathlib import Path

import numpy as np
import rasterio

PLACE = {"crs": "EPSG:32631", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 5e6)}


def write(path, bands, dtype="float32", *, names=None, scale=None, offset=0.0, **profile):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    bands = np.reshape(bands, (-1, *np.shape(bands)[-2:]))
    size = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    profile = {"driver": "GTiff"} | ({} if "gcps" in profile else PLACE) | profile
    with rasterio.open(path, "w", dtype=dtype, **size, **profile) as file:
        file.write((bands.round() if np.dtype(dtype).kind in "iu" else bands).astype(dtype))
        if names:
            file.descriptions = names
        if scale is not None:
            file.scales, file.offsets = (np.broadcast_to(each, len(bands)) for each in (scale, offset))


def values(path):
    """With scale and offset applied, and NaN at invalid pixels."""
    with rasterio.open(path) as file:
        scales, offsets = (np.reshape(each, (-1, 1, 1)) for each in (file.scales, file.offsets))
        return (file.read(masked=True) * scales + offsets).filled(np.nan)


def facts(path, *names):
    with rasterio.open(path) as file:
        return [getattr(file, name) for name in names]
