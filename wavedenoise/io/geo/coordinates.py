"""Converts between GDAL's georeferencing and ours. Both ways go through a GeoTIFF of one pixel."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import rasterio
from rasterio import warp
from rasterio.control import GroundControlPoint

from wavedenoise.array_types import Array
from wavedenoise.errors import InputError
from wavedenoise.io.formats.tiff.geo import georeferencing_in, one_pixel_tiff
from wavedenoise.io.model.georeferencing import Georeferencing

Projection = Callable[[Array], Array]
_DEGREES = "EPSG:4326"


def of_dataset(dataset: Any) -> Georeferencing | None:
    points, crs = dataset.gcps
    if not dataset.transform.is_identity:
        return _as_written(crs=dataset.crs, transform=dataset.transform, rpcs=dataset.rpcs)
    if points:
        return _as_written(crs=crs or rasterio.CRS(), gcps=points, rpcs=dataset.rpcs)
    return _as_written(rpcs=dataset.rpcs) if dataset.rpcs else None


def of_grid(crs: object, transform: tuple[float, ...]) -> Georeferencing | None:
    return _as_written(crs=crs and rasterio.CRS.from_user_input(crs), transform=rasterio.Affine(*transform))


def of_points(crs: int, points: Array) -> Georeferencing | None:
    """Make control points from rows of column, row, x, y and z."""
    gcps = [GroundControlPoint(row, column, x, y, z) for column, row, x, y, z in points.tolist()]
    return _as_written(crs=rasterio.CRS.from_epsg(crs), gcps=gcps)


def projections(located: Georeferencing) -> tuple[Projection, Projection]:
    """Return the functions from a map's coordinates to degrees, and back."""
    with _in_memory(one_pixel_tiff(located)) as memory, memory.open() as dataset:
        crs = (
            dataset.crs or dataset.gcps[1]
            if located.keys.table
            else rasterio.CRS.from_user_input(located.crs)
        )
    if not crs or not (crs.is_projected or crs.is_geographic):
        raise InputError("--bbox cannot place its coordinate system on the Earth: use --window")
    return partial(_projected, crs, _DEGREES), partial(_projected, _DEGREES, crs)


def _projected(source: object, target: object, points: Array) -> Array:
    """Project points. They come out infinite where the projection does not hold."""
    with rasterio.Env(PROJ_NETWORK="OFF"):
        try:
            return np.transpose(warp.transform(source, target, *points.T))
        except Exception:
            if len(points) == 1:
                return np.full((1, 2), np.inf)
    return np.concatenate([_projected(source, target, half) for half in np.array_split(points, 2)])


def _as_written(**place: object) -> Georeferencing | None:
    with _in_memory(None) as memory:
        memory.open(driver="GTiff", width=1, height=1, count=1, dtype="uint8", **place).close()
        return georeferencing_in(memory.read())


@contextmanager
def _in_memory(data: bytes | None) -> Iterator[Any]:
    with warnings.catch_warnings(action="ignore"), rasterio.Env(), rasterio.MemoryFile(data) as memory:
        yield memory
