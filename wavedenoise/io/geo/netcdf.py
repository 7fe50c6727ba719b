"""Reads NetCDF. GDAL gives only the projection, since it takes any last two axes for the picture."""

import re
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from wavedenoise.errors import InputError, PassedOverError
from wavedenoise.io.bytes import limits
from wavedenoise.io.bytes.storage import ByteFile
from wavedenoise.io.geo import coordinates, datasets
from wavedenoise.io.geo.netcdf_variable import Variable
from wavedenoise.io.model.georeferencing import Georeferencing
from wavedenoise.io.model.image import Contents, Frame, Metadata
from wavedenoise.io.model.rasters import PIECE_BYTES
from wavedenoise.io.model.stacking import stacked
from wavedenoise.packing import Packing

_NAMES = {
    "Y": re.compile(r"(?i)y|lat|latitude|rows?|lines?|northing|degrees?_?n(orth)?|projection_y_coordinate"),
    "X": re.compile(
        r"(?i)x|lon|longitude|col(umn)?s?|pixels?|easting|degrees?_?e(ast)?|projection_x_coordinate"
    ),
}
_DEGREES = re.compile(r"(?i)lat|lon|latitude|longitude|degrees?_?[ne].*")
_RADIANS = {"rad": 1.0, "radian": 1.0, "radians": 1.0, "microradian": 1e-6}
_EVEN = 0.05
"""How many pixels coordinates may lie from a regular grid."""
_POINTS_A_SIDE = 16


def read(file: ByteFile, path: Path) -> Contents:
    """Read a NetCDF file, which the libraries find at `path`."""
    with datasets.LOCK, warnings.catch_warnings(action="ignore"):
        root = file.resources.enter_context(netCDF4.Dataset(path.absolute()))
        # An axis has no gaps, whatever range it declares.
        root.set_auto_mask(False)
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
    """Refuse a truncated classic file. The netCDF library reads zeros beyond its end, and SciPy does not."""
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
    raster = Variable(variable, axes, is_flipped=bool(x and y and y[1] > 0))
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
        located = _on_grid(file, path, variable, transform, along[axes[1]])
    else:
        located = _by_points(variable, axes)
    return Frame(
        raster,
        band_names=dict(enumerate(names)),
        nodata=raster.fill,
        packings=dict.fromkeys(range(raster.shape[0]), packing),
        units=dict.fromkeys(range(raster.shape[0]), str(getattr(variable, "units", ""))),
        passed_over="a class map: its values have names" if hasattr(variable, "flag_meanings") else None,
        georeferencing=located,
    )


def _regular(coordinate: Any) -> tuple[float, float] | None:
    """Return a coordinate's first value and its step, or None if it is not evenly spaced."""
    if (
        coordinate is None
        or coordinate.ndim != 1
        or coordinate.size < 2
        or np.dtype(coordinate.dtype).kind not in "iuf"
    ):
        return None
    decoded = coordinate[:]
    values = decoded.astype(float)
    step = (values[-1] - values[0]) / (len(values) - 1)
    scale = float(np.ravel(getattr(coordinate, "scale_factor", 0))[0])
    if scale and np.isclose(step / scale, np.rint(step / scale), rtol=1e-4, atol=0):
        # Packed values are decoded in single precision, which would make the pixels not quite square.
        step = scale * np.rint(step / scale)
    rounding = 2 * np.spacing(np.abs(decoded).max()) if decoded.dtype.kind == "f" else 0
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
    file: ByteFile, path: Path, variable: Any, transform: tuple[float, ...], x: Any
) -> Georeferencing | None:
    """Locate a regular grid, whose `transform` is in the units of its coordinate `x`."""
    crs = 4326 if any(map(_DEGREES.fullmatch, _words(x))) else None
    if hasattr(variable, "grid_mapping"):
        name = f"{variable.group().path}/{variable.name}".lstrip("/")
        dataset = datasets.open_dataset(
            file, f'NETCDF:"{path.absolute()}":{"/" * ("/" in name)}{name}', "netcdf"
        )
        crs = dataset.crs or crs
        # GDAL may turn kilometres into the metres of the projection.
        factor = 1000 if np.isclose(abs(dataset.transform.a / transform[0]), 1000, rtol=0.01) else 1.0
        if dataset.crs and (radians := _RADIANS.get(str(getattr(x, "units", "")))):
            # A geostationary projection counts the scan angle times the satellite's height.
            factor = radians * dataset.crs.to_dict().get("h", 1 / radians)
        transform = tuple(factor * number for number in transform)
    return coordinates.of_grid(crs, transform)


def _by_points(variable: Any, axes: tuple[int, int]) -> Georeferencing | None:
    """Take control points from longitudes and latitudes that are not on a regular grid."""
    rows, columns = (
        np.unique(np.linspace(0, variable.shape[axis] - 1, _POINTS_A_SIDE).astype(int)) for axis in axes
    )
    chosen = dict(zip((variable.dimensions[axis] for axis in axes), (rows, columns), strict=True))
    degrees = {}
    for each in variable.group().variables.values():
        if each.ndim and set(each.dimensions) <= chosen.keys() and any(map(_DEGREES.fullmatch, _words(each))):
            each.set_auto_mask(each.ndim > 1)
            values = each[tuple(chosen[name] for name in each.dimensions)]
            values = np.atleast_2d(np.ma.filled(values.astype(float), np.nan))
            degrees[_axis_of(each)] = (
                values if each.dimensions[-1] == variable.dimensions[axes[1]] else values.T
            )
    if not {"X", "Y"} <= degrees.keys():
        return None
    parts = np.broadcast_arrays(columns + 0.5, rows[:, None] + 0.5, degrees["X"], degrees["Y"], 0)
    points = np.stack(parts, axis=-1).reshape(-1, 5)
    return Georeferencing.of_points(points[(np.abs(points[:, 2:4]) <= (360, 90)).all(axis=1)])


def _pages(variables: list[Frame]) -> tuple[Frame, ...]:
    """Make each group of like variables the bands of one page, the largest first."""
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
                assert isinstance(each.raster, Variable)
                each.raster.as_nan = True
            page = replace(page, nodata=float("nan"))
        pages.append(replace(page, index=len(pages)))
    return tuple(pages)
