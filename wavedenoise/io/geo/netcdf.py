"""NetCDF. GDAL takes the last two axes for the picture whatever they are, so it gives only the projection."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.errors import InputError, PassedOverError
from wavedenoise.io import limits
from wavedenoise.io.faults import decoding
from wavedenoise.io.geo import coordinates, datasets
from wavedenoise.io.georeferencing import Georeferencing
from wavedenoise.io.image import Contents, Frame, Metadata, is_data
from wavedenoise.io.rasters import PIECE_BYTES, Shape
from wavedenoise.io.stacking import stacked
from wavedenoise.io.storage import ByteFile
from wavedenoise.radiometry import Packing
from wavedenoise.window import Window

_NAMES = {
    "Y": re.compile(r"(?i)y|lat|latitude|rows?|lines?|northing|degrees?_?n(orth)?|projection_y_coordinate"),
    "X": re.compile(
        r"(?i)x|lon|longitude|col(umn)?s?|pixels?|easting|degrees?_?e(ast)?|projection_x_coordinate"
    ),
}
_DEGREES = re.compile(r"(?i)lat|lon|latitude|longitude|degrees?_?[ne].*")
_EVEN = 0.05
"""In pixels: how far coordinates may lie from a regular grid."""
_POINTS_A_SIDE = 16


class _Variable:
    """A raster. Its bands are the places on all the other axes, and north is up."""

    def __init__(self, variable: Any, axes: tuple[int, int], *, is_flipped: bool) -> None:
        self.variable, self._axes, self._is_flipped = variable, axes, is_flipped
        self.others = [axis for axis in range(variable.ndim) if axis not in axes]
        self.sizes = [variable.shape[axis] for axis in self.others]
        self.shape: Shape = prod(self.sizes), variable.shape[axes[0]], variable.shape[axes[1]]
        limits.check_shape(*self.shape)
        self._stored = variable.dtype.newbyteorder("=")
        is_unsigned = self._stored.kind == "i" and getattr(variable, "_Unsigned", "") == "true"
        self.dtype = np.dtype(f"u{self._stored.itemsize}") if is_unsigned else self._stored
        fill = getattr(variable, "_FillValue", getattr(variable, "missing_value", None))
        if fill is None and self.dtype.kind == "f":
            fill = netCDF4.default_fillvals["f4"]
        self.fill = None if fill is None else float(np.ravel(fill).astype(self._stored).view(self.dtype)[0])
        self.as_nan = False

    def read(self, window: Window, samples: Sequence[int]) -> Array:
        rows, columns = window.index[1:]
        if self._is_flipped:
            rows = slice(self.shape[1] - window.bottom, self.shape[1] - window.top)
        planes = []
        for sample in samples:
            index: dict[int, Any] = dict(zip(self.others, np.unravel_index(sample, self.sizes), strict=True))
            index |= {self._axes[0]: rows, self._axes[1]: columns}
            with datasets.LOCK, decoding("NetCDF"):
                plane = self.variable[tuple(index[axis] for axis in sorted(index))]
            planes.append(
                (plane if self._axes[0] < self._axes[1] else plane.T)[:: -1 if self._is_flipped else 1]
            )
        values = np.array(planes, self._stored).view(self.dtype)
        return (
            np.where(is_data(values, self.fill), values, np.nan)
            if self.as_nan and self.fill is not None
            else values
        )


def read(file: ByteFile, path: Path) -> Contents:
    """`path` is where the libraries find `file`."""
    with datasets.LOCK:
        root = file.resources.enter_context(netCDF4.Dataset(path.absolute()))
        root.set_auto_maskandscale(False)
        variables = _variables(root)
        if root.data_model.startswith("NETCDF3"):
            _check_whole(file, path, variables)
        named = {
            n
            for v in variables
            for key in ("coordinates", "bounds")
            for n in str(getattr(v, key, "")).split()
        }
        pictures = [v for v in variables if v.ndim > 1 and v.name not in named and not _axis_of(v)]
        frames = [_frame(file, path, v) for v in pictures if v.size and np.dtype(v.dtype).kind in "iuf"]
        text = {key: str(root.getncattr(key)) for key in root.ncattrs()}
    if not frames:
        raise PassedOverError("it holds no picture")
    pages = _pages(frames)
    return Contents(
        pages, Metadata(georeferencing=pages[0].georeferencing, text=text), memory=32 * PIECE_BYTES
    )


def _variables(group: Any) -> list[Any]:
    return [
        *group.variables.values(),
        *(each for child in group.groups.values() for each in _variables(child)),
    ]


def _check_whole(file: ByteFile, path: Path, variables: list[Any]) -> None:
    """The netCDF library reads zeros beyond the end of a classic file. SciPy's reader does not."""
    from scipy.io import netcdf_file

    file.check_holds(0, sum(variable.size * variable.dtype.itemsize for variable in variables))
    if file.read(3, 1) != b"\x05":
        try:
            netcdf_file(path, mmap=True).close()
        except ValueError:
            raise InputError("truncated: its variables do not fit in it") from None


def _words(variable: Any) -> list[str]:
    return [str(getattr(variable, key, "")) for key in ("axis", "standard_name", "units", "name")]


def _axis_of(variable: Any) -> str | None:
    return next((axis for axis, names in _NAMES.items() if any(map(names.fullmatch, _words(variable)))), None)


def _frame(file: ByteFile, path: Path, variable: Any) -> Frame:
    along = [each.group().variables.get(each.name) for each in variable.get_dims()]
    kinds = [_axis_of(own or each) for own, each in zip(along, variable.get_dims(), strict=True)]
    axes = (
        (kinds.index("Y"), kinds.index("X")) if {"Y", "X"} <= set(kinds) else (len(kinds) - 2, len(kinds) - 1)
    )
    y, x = (_regular(along[axis]) for axis in axes)
    raster = _Variable(variable, axes, is_flipped=bool(x and y and y[1] > 0))
    labels = [_labels(variable.dimensions[axis], along[axis], variable.shape[axis]) for axis in raster.others]
    names = (
        " ".join([variable.name, *map(list.__getitem__, labels, at)]) for at in np.ndindex(*raster.sizes)
    )
    packing = Packing.declared(
        *(
            float(np.ravel(getattr(variable, key, n))[0])
            for key, n in (("scale_factor", 1), ("add_offset", 0))
        )
    )
    if x and y:
        top = y[0] + y[1] * (raster.shape[1] - 0.5 if y[1] > 0 else -0.5)
        transform = x[1], 0, x[0] - x[1] / 2, 0, -abs(y[1]), top
        located = _on_grid(
            file, path, variable, transform, any(map(_DEGREES.fullmatch, _words(along[axes[1]])))
        )
    else:
        located = _by_points(variable, axes)
    return Frame(
        raster,
        band_names=dict(enumerate(names)),
        nodata=raster.fill,
        packings=dict.fromkeys(range(raster.shape[0]), packing),
        passed_over="a class map: its values have names" if hasattr(variable, "flag_meanings") else None,
        georeferencing=located,
    )


def _regular(coordinate: Any) -> tuple[float, float] | None:
    """Its first value and its step."""
    if (
        coordinate is None
        or coordinate.ndim != 1
        or coordinate.size < 2
        or np.dtype(coordinate.dtype).kind not in "iuf"
    ):
        return None
    values = coordinate[:].astype(float)
    step = (values[-1] - values[0]) / (len(values) - 1)
    rounding = 2 * np.spacing(np.abs(coordinate[:]).max()) if coordinate.dtype.kind == "f" else 0
    is_even = np.abs(values - values[0] - step * np.arange(len(values))).max() <= _EVEN * abs(step) + rounding
    return (float(values[0]), float(step)) if step and is_even else None


def _labels(name: str, coordinate: Any, size: int) -> list[str]:
    values: Any = np.arange(1, size + 1) if coordinate is None else coordinate[:]
    if values.ndim > 1:
        values = netCDF4.chartostring(values)
    with suppress(AttributeError, ValueError):
        dates: Any = netCDF4.num2date(values, coordinate.units, getattr(coordinate, "calendar", "standard"))
        values = np.array([date.isoformat().removesuffix("T00:00:00") for date in dates])
    return [f"{name}={value}" for value in values.tolist()]


def _on_grid(
    file: ByteFile, path: Path, variable: Any, transform: tuple[float, ...], in_degrees: bool
) -> Georeferencing | None:
    crs = 4326 if in_degrees else None
    if hasattr(variable, "grid_mapping"):
        name = f"{variable.group().path}/{variable.name}".lstrip("/")
        dataset = datasets.open_dataset(
            file, f'NETCDF:"{path.absolute()}":{"/" * ("/" in name)}{name}', "netcdf"
        )
        crs = dataset.crs or crs
        # GDAL may turn kilometres into the metres of the projection.
        if np.isclose(abs(dataset.transform.a / transform[0]), 1000):
            transform = tuple(1000 * number for number in transform)
    return coordinates.of_grid(crs, transform)


def _by_points(variable: Any, axes: tuple[int, int]) -> Georeferencing | None:
    """From longitudes and latitudes that are not on a regular grid."""
    rows, columns = (
        np.unique(np.linspace(0, variable.shape[axis] - 1, _POINTS_A_SIDE).astype(int)) for axis in axes
    )
    chosen = dict(zip((variable.dimensions[axis] for axis in axes), (rows, columns), strict=True))
    degrees = {}
    for each in variable.group().variables.values():
        if each.ndim and set(each.dimensions) <= chosen.keys() and any(map(_DEGREES.fullmatch, _words(each))):
            values = each[tuple(chosen[name] for name in each.dimensions)] * getattr(
                each, "scale_factor", 1.0
            )
            values = np.atleast_2d(values + getattr(each, "add_offset", 0))
            degrees[_axis_of(each)] = (
                values if each.dimensions[-1] == variable.dimensions[axes[1]] else values.T
            )
    if not {"X", "Y"} <= degrees.keys():
        return None
    parts = np.broadcast_arrays(columns + 0.5, rows[:, None] + 0.5, degrees["X"], degrees["Y"], 0)
    points = np.stack(parts, axis=-1).reshape(-1, 5)
    return Georeferencing.of_points(points[(np.abs(points[:, 2:4]) <= (360, 90)).all(axis=1)])


def _pages(variables: list[Frame]) -> tuple[Frame, ...]:
    """Variables that are alike become the bands of one page. The largest comes first."""
    groups: dict[object, list[Frame]] = {}
    for each in sorted(variables, key=lambda each: (bool(each.passed_over), -each.rows * each.columns)):
        kind = "f" if each.dtype.kind == "f" else (each.dtype, each.nodata)
        groups.setdefault((each.raster.shape[1:], kind, each.georeferencing, each.passed_over), []).append(
            each
        )
    pages: list[Frame] = []
    for group in groups.values():
        limits.check_count("bands", sum(each.samples for each in group), limits.MAX_BANDS)
        page = stacked(group)
        if len({str(each.nodata) for each in group}) > 1:
            for each in group:
                assert isinstance(each.raster, _Variable)
                each.raster.as_nan = True
            page = replace(page, nodata=float("nan"))
        pages.append(replace(page, index=len(pages)))
    return tuple(pages)
