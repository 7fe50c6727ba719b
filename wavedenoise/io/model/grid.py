"""Tells whether two files are on one grid, so that they can be taken for dates of the same ground."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import hypot, isclose, isfinite

from wavedenoise.io.model.georeferencing import Georeferencing
from wavedenoise.io.model.image import Image
from wavedenoise.window import Window

_TOLERANCE_PIXELS = 0.05


@dataclass(frozen=True, slots=True)
class Grid:
    rows: int
    columns: int
    georeferencing: Georeferencing | None

    def difference(self, other: Grid) -> str | None:
        """Say how two grids differ, or return None. Those without georeferencing need only be of one size."""
        ours, theirs = self.georeferencing or Georeferencing(), other.georeferencing or Georeferencing()
        if (self.rows, self.columns) != (other.rows, other.columns):
            return f"sizes differ: {self.columns}×{self.rows} and {other.columns}×{other.rows}"
        if (ours == Georeferencing()) != (theirs == Georeferencing()):
            return "only one is georeferenced"
        if ours.crs != theirs.crs:
            named = ours.crs.startswith("EPSG:") and theirs.crs.startswith("EPSG:")
            return "coordinate systems differ" + (f": {ours.crs} and {theirs.crs}" if named else "")
        if ours.transform is not None and theirs.transform is not None:
            shift = self._shift(ours.transform, theirs.transform)
            return None if shift <= _TOLERANCE_PIXELS else f"grids are up to {shift:.3g} pixels apart"
        if ours.transform != theirs.transform:
            return "only one is on a map grid"
        points = (ours.control_points, theirs.control_points)
        if len(points[0]) != len(points[1]) or not all(map(isclose, *points)):
            return "ground control points differ: they are not co-registered"
        return None

    def place_of(self, other: Grid) -> Window | None:
        """Find where another grid lies among this one's pixels, or return None if their lattices differ."""
        if self.difference(other) is None:
            return Window(0, 0, self.rows, self.columns)
        ours, theirs = self.georeferencing, other.georeferencing
        if not (ours and ours.transform and theirs and theirs.transform):
            return None
        a, b, c, d, e, f = ours.transform
        x, y, area = theirs.transform[2] - c, theirs.transform[5] - f, a * e - b * d
        if not area or not isfinite((x + y) / area):
            return None
        left, top = round((e * x - b * y) / area), round((a * y - d * x) / area)
        place = Window(top, left, top + other.rows, left + other.columns)
        return None if replace(other, georeferencing=ours.of_part(place)).difference(other) else place

    def _shift(self, ours: tuple[float, ...], theirs: tuple[float, ...]) -> float:
        a, b, c, d, e, f = (one - other for one, other in zip(ours, theirs, strict=True))
        corners = [(x, y) for x in (0, self.columns) for y in (0, self.rows)]
        pixel = min(hypot(ours[0], ours[3]), hypot(ours[1], ours[4])) or 1
        return max(hypot(a * x + b * y + c, d * x + e * y + f) for x, y in corners) / pixel


def grid_of(image: Image) -> Grid:
    return Grid(image.frames[0].rows, image.frames[0].columns, image.georeferencing)
