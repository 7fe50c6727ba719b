"""The HDF5 products of NISAR and OPERA. Each frequency is a page, and each polarisation a band."""

import re
from collections.abc import Sequence
from dataclasses import replace
from math import prod
from typing import Any

import h5py
import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.errors import InputError, PassedOverError
from wavedenoise.io.bytes import limits
from wavedenoise.io.bytes.faults import decoding
from wavedenoise.io.bytes.storage import ByteFile
from wavedenoise.io.geo import coordinates
from wavedenoise.io.model.georeferencing import Georeferencing
from wavedenoise.io.model.image import Contents, Frame, Metadata
from wavedenoise.io.model.position import Position
from wavedenoise.io.model.rasters import Computed, Raster, as_bands
from wavedenoise.window import Window

_CHANNEL = re.compile(r"([HVRL][HV]){1,2}")
"""A polarisation, or a covariance of two."""
_ORDER = "HH", "HV", "VH", "VV", "RH", "RV", "LH", "LV"
_MOST_POINTS_A_SIDE = 24
_CACHE_BYTES = 32 << 20


def _channel(dataset: Any, part: str = "") -> Raster:
    """Show a dataset, or the "real" or "imag" part of a complex one, as a raster."""
    if dataset.is_virtual or dataset.external:
        raise InputError(f"its {dataset.name} is kept in other files, which are not read")
    limits.check_shape(1, *dataset.shape)
    whole = np.dtype(np.complex64) if dataset.dtype.names else dataset.dtype.newbyteorder("=")
    dtype = np.finfo(whole).dtype if part else whole

    def read(window: Window, samples: Sequence[int]) -> Array:
        with decoding("HDF5"):
            values = dataset[window.index[1:]]
        if values.dtype.names:  # NumPy has no complex type of half precision.
            real, imaginary = (values[name].astype(np.float32) for name in values.dtype.names)
            values = real + 1j * imaginary
        return np.asarray(getattr(values, part) if part else values, dtype)[None]

    return Computed((1, dataset.shape[0], dataset.shape[1]), dtype, read)


def read(file: ByteFile) -> Contents | None:
    """Read a NISAR or OPERA product, or return None if the file is neither."""
    root = file.resources.enter_context(h5py.File(file.stream(), rdcc_nbytes=_CACHE_BYTES))
    if "science" in root:
        name, groups = "NISAR", _frequencies(root["science"])
    elif "identification" in root and "data" in root:
        name, groups = "OPERA", [("", root["data"], None)]
    else:
        return None
    children = (child for _, group, _ in groups for child in _children(group).values())
    _check_written([child for child in children if isinstance(child, h5py.Dataset) and child.size], file)
    frames = [(label, frame) for label, *where in groups if (frame := _frame(*where))]
    if not frames:
        raise PassedOverError(f"a {name} file without backscatter, such as a product's metadata")
    pages = tuple(
        replace(frame, index=index, name=label * (len(frames) > 1), position=Position(channel=index))
        for index, (label, frame) in enumerate(frames)
    )
    metadata = Metadata(georeferencing=pages[0].georeferencing, sar=(name, "intensity"))
    return Contents(pages, metadata, memory=4 * _CACHE_BYTES)


def check_all_written(file: ByteFile) -> None:
    """Refuse a file whose datasets are mostly unwritten, whatever product it is."""
    with h5py.File(file.stream()) as root:
        found: list[Any] = []
        root.visititems(lambda _, each: found.append(each))
        _check_written([each for each in found if isinstance(each, h5py.Dataset) and each.size], file)


def _check_written(datasets: Sequence[Any], file: ByteFile) -> None:
    """Refuse too many unwritten chunks. They take no room, and HDF5 reads them as fill values."""
    # Counting chunks takes a request for each few, if the file is remote.
    if limits.is_plausible(sum(each.nbytes for each in datasets), file.size, limits.DEFLATE_RATIO):
        return
    written = (
        each.id.get_num_chunks() * prod(each.chunks)
        if each.chunks
        else min(each.id.get_storage_size(), file.size) // each.dtype.itemsize
        for each in datasets
    )
    limits.check_stored(sum(each.size for each in datasets), sum(written))


def _frequencies(science: Any) -> list[tuple[str, Any, Any]]:
    """List each frequency's name, its group, and the product that it belongs to."""
    return [
        (name, group, product)
        for band in _groups(science).values()
        for product in _groups(band).values()
        for kind, layout in _groups(product).items()
        if kind in ("swaths", "grids")
        for name, group in _groups(layout).items()
        if name.startswith("frequency")
    ]


def _children(group: Any) -> dict[str, Any]:
    """Return a group's children without its links, which can lead to other files."""
    return {name: group[name] for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)}


def _groups(group: Any) -> dict[str, Any]:
    return {name: child for name, child in _children(group).items() if isinstance(child, h5py.Group)}


def _frame(group: Any, product: Any) -> Frame | None:
    children = _children(group)
    names = [
        name
        for name, child in children.items()
        if _CHANNEL.fullmatch(name) and getattr(child, "ndim", 0) == 2
    ]
    if not names:
        return None
    bands: dict[str, Raster] = {}
    for name in sorted(names, key=lambda name: [_ORDER.index(half) for half in re.findall("..", name)]):
        if name[2:] in ("", name[:2]):
            bands[name] = _channel(children[name], "real" * (len(name) > 2))
        else:
            bands |= {f"{name}_{part}": _channel(children[name], part) for part in ("real", "imag")}
    if len({band.shape for band in bands.values()}) > 1:
        raise InputError(f"damaged: the polarisations of {group.name} differ in size")
    raster = as_bands(list(bands.values()))
    located = _map_grid(children) or _control_points(children, group, product)
    nodata = float("nan") if located and located.transform else None
    return Frame(raster, band_names=dict(enumerate(bands)), nodata=nodata, georeferencing=located)


def _map_grid(children: dict[str, Any]) -> Georeferencing | None:
    """Locate a product on a map. Its coordinates are those of the pixels' centres."""
    x, y = (children.get(f"{axis}Coordinates", children.get(f"{axis}_coordinates")) for axis in "xy")
    if x is None or y is None or "projection" not in children or min(len(x), len(y)) < 2:
        return None
    width, height = (float(each[-1] - each[0]) / (len(each) - 1) for each in (x, y))
    projection = children["projection"]
    transform = width, 0, float(x[0]) - width / 2, 0, height, float(y[0]) - height / 2
    return coordinates.of_grid(int(projection.attrs.get("epsg_code", projection[()])), transform)


def _control_points(children: dict[str, Any], group: Any, product: Any) -> Georeferencing | None:
    """Take control points from the layer of the geolocation grid that is nearest the ellipsoid."""
    grid = product and product.get("metadata/geolocationGrid")
    if not grid or "coordinateX" not in grid or min(grid["coordinateX"].shape) < 2:
        return None
    heights = grid["heightAboveEllipsoid"][()]
    layer = int(np.abs(heights).argmin())
    rows, columns = (
        (grid[name][()] - own[0]) / (own[-1] - own[0]) * (len(own) - 1) + 0.5
        for name, own in (
            ("zeroDopplerTime", group.parent["zeroDopplerTime"]),
            ("slantRange", children["slantRange"]),
        )
    )
    x, y = grid["coordinateX"][layer], grid["coordinateY"][layer]
    points = np.stack([*np.meshgrid(columns, rows), x, y, np.full_like(x, heights[layer])], axis=-1)
    chosen = (
        np.unique(np.linspace(0, side - 1, _MOST_POINTS_A_SIDE).round().astype(int)) for side in x.shape
    )
    points = points[np.ix_(*chosen)].reshape(-1, 5)
    return coordinates.of_points(int(grid["epsg"][()]), points[np.isfinite(points).all(axis=1)])
