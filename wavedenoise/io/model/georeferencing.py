"""Describes where a picture lies on the ground."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.window import Window

MODEL_TYPE, GEOGRAPHIC = 1024, 2
RASTER_TYPE, PIXEL_IS_POINT = 1025, 2
_RPC_LINE_OFFSET, _RPC_SAMPLE_OFFSET = 2, 3


@dataclass(frozen=True, slots=True)
class GeoKeys:
    """A coordinate system, as GeoTIFF's three tags hold it."""

    table: tuple[int, ...] = ()
    doubles: tuple[float, ...] = ()
    text: bytes = b""

    def numbers(self) -> dict[int, list[float]]:
        """Return the numeric keys. The others are names, which differ between writers for the same system."""
        keys: dict[int, list[float]] = {}
        for start in range(4, len(self.table) - 3, 4):
            key, where, count, value = map(int, self.table[start : start + 4])
            if where != 34737:
                keys[key] = list(self.doubles[value : value + count]) if where else [value]
        return keys

    @property
    def is_point(self) -> bool:
        """Whether the tags count from the first pixel's centre, and not from its corner."""
        return self.numbers().get(RASTER_TYPE) == [PIXEL_IS_POINT]


_WGS84 = GeoKeys((1, 1, 0, 3, MODEL_TYPE, 0, 1, GEOGRAPHIC, RASTER_TYPE, 0, 1, 1, 2048, 0, 1, 4326))


@dataclass(frozen=True, slots=True)
class Georeferencing:
    transform: tuple[float, ...] | None = None
    """x = a·column + b·row + c and y = d·column + e·row + f, as (a, b, c, d, e, f)."""
    crs: str = ""
    """Text that is equal for equal coordinate systems. It is not meant to be parsed."""
    control_points: tuple[float, ...] = ()
    """The numbers of the GCPs, six to each as in GeoTIFF, or else of the RPCs."""
    keys: GeoKeys = field(default=GeoKeys(), compare=False)
    rpc: tuple[float, ...] = field(default=(), compare=False)

    @classmethod
    def of_points(cls, points: Array) -> Georeferencing:
        """Make control points from rows of column, row, longitude, latitude and height."""
        return cls(None, "EPSG:4326", tuple(np.insert(points, 2, 0, axis=1).ravel().tolist()), _WGS84)

    @property
    def gcps(self) -> Array:
        """Rows of column, row, 0, x, y and z, as they are stored."""
        numbers = () if self.control_points == self.rpc else self.control_points
        return np.array(numbers[: len(numbers) // 6 * 6], float).reshape(-1, 6)

    def of_part(self, window: Window) -> Georeferencing:
        transform, rpc = self.transform and moved(self.transform, window), list(self.rpc)
        if len(rpc) > _RPC_SAMPLE_OFFSET:
            rpc[_RPC_LINE_OFFSET] -= window.top
            rpc[_RPC_SAMPLE_OFFSET] -= window.left
        points = (self.gcps - (window.left, window.top, 0, 0, 0, 0)).ravel().tolist()
        points = points or (rpc if self.control_points else [])
        return replace(self, transform=transform, control_points=tuple(points), rpc=tuple(rpc))


def moved(transform: tuple[float, ...], window: Window) -> tuple[float, ...]:
    """Return the transform of a window."""
    a, b, c, d, e, f = transform
    return a, b, c + a * window.left + b * window.top, d, e, f + d * window.left + e * window.top
