"""Finds the pixels of a picture that a box of longitudes and latitudes covers."""

from collections.abc import Callable

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.errors import InputError
from wavedenoise.io.bytes.extras import require_extra
from wavedenoise.io.model.georeferencing import GEOGRAPHIC, MODEL_TYPE, Georeferencing
from wavedenoise.window import Window

Bounds = tuple[float, float, float, float]
"""West, south, east and north, in degrees. West is beyond east across the antimeridian."""
PointMap = Callable[[Array], Array]
"""A function of points, with a row for each."""

_POINTS_A_SIDE = 128
_MOST_CONTROL_POINTS = 1000
_ROOM = 0.1
"""The margin, as a share of the scene's extent. Further out, a projection or a fit need not hold."""
_ROUNDING = 1e-6


def window_under(box: Bounds, located: Georeferencing | None, whole: Window) -> Window | None:
    """Return the smallest window that holds all that the box covers, or None if it covers nothing."""
    if located is None or not (located.transform or len(located.gcps) >= 3) or not located.crs:
        raise InputError(
            "--bbox needs a map grid or control points, with their coordinate system: use --window"
        )
    to_degrees, to_map = _projections(located)
    outline = _ring((whole.left, whole.top, whole.right, whole.bottom))
    if located.transform:
        matrix = np.array([*located.transform, 0, 0, 1]).reshape(3, 3)
        scene = to_degrees(_affine(outline) @ matrix[:2].T)

        to_pixels = _on_grid(to_map, matrix)
    else:
        gcps = located.gcps[:: -(-len(located.gcps) // _MOST_CONTROL_POINTS)]
        pixels, degrees = gcps[:, :2] + located.keys.is_point / 2, to_degrees(gcps[:, 3:5])
        to_pixels = _through_points(degrees, pixels)
        degrees[:, 0] = (degrees[:, 0] - degrees[0, 0] + 180) % 360 - 180 + degrees[0, 0]
        scene = _affine(outline) @ np.linalg.lstsq(_affine(pixels), degrees)[0]
    covered = [_clipped(to_pixels(_ring(part)), whole) for part in _parts_near(box, scene)]
    if not len(points := np.concatenate([np.empty((0, 2)), *covered])):
        return None
    (left, top), (right, bottom) = np.floor(points.min(0) + _ROUNDING), np.ceil(points.max(0) - _ROUNDING)
    window = Window(int(top), int(left), int(bottom), int(right)).within(whole)
    return window if window.pixels else None


def _projections(located: Georeferencing) -> tuple[PointMap, PointMap]:
    """Return the functions from a map's coordinates to degrees, and back."""
    if located.crs == "EPSG:4326" or located.keys.numbers().get(MODEL_TYPE) == [GEOGRAPHIC]:
        return np.array, np.array
    require_extra("geo", "--bbox on a projected grid", "rasterio")
    from wavedenoise.io.geo.coordinates import projections

    return projections(located)


def _parts_near(box: Bounds, scene: Array) -> list[Bounds]:
    """Cut a box to the scene's surroundings, with longitudes shifted by whole turns to match the scene's."""
    scene = scene[np.isfinite(scene).all(axis=1)]
    longitudes, latitudes = np.unwrap(scene[:, 0], period=360), scene[:, 1]
    west, east = longitudes.min(), longitudes.max()
    south, north = latitudes.min(), latitudes.max()
    if abs(longitudes[-1] - longitudes[0]) > 180:  # The outline goes round a pole.
        south, north = (south, 90) if north > 0 else (-90, north)
    across, up = _ROOM * (east - west), _ROOM * (north - south)
    own_east = box[2] + 360 * (box[2] < box[0])
    parts = [
        (
            max(box[0] + turn, west - across),
            max(box[1], south - up),
            min(own_east + turn, east + across),
            min(box[3], north + up),
        )
        for turn in (-720, -360, 0, 360)
    ]
    return [part for part in parts if part[0] < part[2] and part[1] < part[3]]


def _on_grid(to_map: PointMap, matrix: Array) -> PointMap:
    return lambda degrees: _affine(to_map(degrees)) @ np.linalg.inv(matrix)[:2].T


def _through_points(degrees: Array, pixels: Array) -> PointMap:
    """Fit a thin-plate spline, since the points follow the terrain. Its tangent plane serves at the poles."""
    east_and_north = np.linalg.svd(_on_sphere(degrees).mean(axis=0, keepdims=True))[2][1:].T
    known = _on_sphere(degrees) @ east_and_north
    size = float(np.abs(known).max()) or 1.0

    def terms(points: Array) -> Array:
        squares = np.square((points[:, None] - known) / size).sum(axis=2)
        return np.hstack([squares * np.log(np.maximum(squares, 1e-300)), _affine(points / size)])

    if np.linalg.matrix_rank(_affine(known / size), 1e-9) < 3 or not np.isfinite(pixels).all():
        raise InputError("--bbox cannot use its control points, which lie on one line: use --window")
    system = np.vstack([terms(known), np.hstack([_affine(known / size).T, np.zeros((3, 3))])])
    weights = np.linalg.lstsq(system, np.vstack([pixels, np.zeros((3, 2))]))[0]
    return lambda points: terms(_on_sphere(points) @ east_and_north) @ weights


def _on_sphere(degrees: Array) -> Array:
    longitude, latitude = np.radians(degrees).T
    return np.stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)], 1
    )


def _affine(points: Array) -> Array:
    return np.column_stack([points, np.ones(len(points))])


def _ring(bounds: Bounds) -> Array:
    left, low, right, high = bounds
    corners = np.array([(left, low), (right, low), (right, high), (left, high), (left, low)])
    return np.concatenate(np.linspace(corners[:-1], corners[1:], _POINTS_A_SIDE, axis=1))


def _clipped(ring: Array, whole: Window) -> Array:
    """Clip a polygon to a window (Sutherland and Hodgman 1974)."""
    ring = ring[np.isfinite(ring).all(axis=1)]
    for axis, sign, limit in ((0, 1, 0), (1, 1, 0), (0, -1, whole.right), (1, -1, whole.bottom)):
        depths, kept = sign * (ring[:, axis] - limit), []
        for point, after, depth, next_depth in zip(
            ring, np.roll(ring, -1, 0), depths, np.roll(depths, -1), strict=True
        ):
            kept += [point] * bool(depth >= 0)
            if depth * next_depth < 0:
                kept.append(point + (after - point) * depth / (depth - next_depth))
        ring = np.reshape(kept, (-1, 2))
    return ring
