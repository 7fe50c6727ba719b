"""Files that GDAL reads. It is told which driver to use, so that none can pass as a VRT or a web service."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.enums import ColorInterp, MaskFlags

from wavedenoise.array_types import Array
from wavedenoise.errors import InputError, PassedOverError
from wavedenoise.io import limits
from wavedenoise.io.geo import coordinates
from wavedenoise.io.image import Contents, Frame, Metadata
from wavedenoise.io.rasters import Stacked
from wavedenoise.io.stacking import stacked
from wavedenoise.io.storage import ByteFile
from wavedenoise.io.url import without_secrets
from wavedenoise.radiometry import Packing
from wavedenoise.window import Window

_CACHE_BYTES = 64 << 20
_SETTINGS = {
    "GDAL_VRT_ENABLE_PYTHON": "NO",
    "GDAL_CACHEMAX": _CACHE_BYTES,
    "GDAL_NUM_THREADS": "1",
}
_DRIVERS = {
    "jpeg2000": "JP2OpenJPEG",
    "netcdf": "netCDF",
    "hdf5": "netCDF",
    "nitf": "NITF",
    "vrt": "VRT",
    "envi": "ENVI",
    "gdal": (
        "AAIGrid AirSAR CEOS COASP COSAR CPG EHdr ESAT GFF GRIB GS7BG GSAG GSBG GenBin HFA ILWIS ISCE ISIS3 "
        "JAXAPALSAR KRO LAN PCIDSK PCRaster PDS PDS4 ROI_PAC RRASTER RS2 RST SAGA SAR_CEOS TSX VICAR"
    ),
}
_COORDINATES = {"lat", "lon", "latitude", "longitude"}
_LOCK = threading.RLock()
"""A dataset serves one thread at a time, and so do the netCDF and HDF5 libraries as a whole."""


class UnknownToGdalError(InputError):
    pass


class _Bands:
    """Some bands of a dataset, or their masks."""

    def __init__(self, dataset: Any, indexes: Sequence[int], *, masks: bool = False) -> None:
        self._dataset, self._indexes, self._masks = dataset, indexes, masks
        self.shape = len(indexes), dataset.height, dataset.width
        stored = dataset.dtypes[indexes[0] - 1].replace("complex_int16", "complex64")
        self.dtype = np.dtype(np.uint8 if masks else stored)

    def read(self, window: Window, samples: Sequence[int]) -> Array:
        read = self._dataset.read_masks if self._masks else self._dataset.read
        ranges = (window.top, window.bottom), (window.left, window.right)
        with _calling_gdal():
            return np.asarray(read([self._indexes[sample] for sample in samples], window=ranges))


def read(file: ByteFile, path: Path, format: str) -> Contents:
    """`path` is where GDAL finds `file`."""
    dataset = open_dataset(file, str(path.absolute()), format)
    with _calling_gdal():
        text, names = dataset.tags(), dataset.subdatasets
    if names and not dataset.count:
        limits.check_count("bands", len(names), limits.MAX_BANDS)
        variables = (name.rpartition(":")[2] for name in names)
        names = [f'NETCDF:"{path.absolute()}":{name}' for name in variables if _is_picture(name)]
        frames = _joined([frame_of(open_dataset(file, name, format)) for name in names if format != "gdal"])
    else:
        frames = [frame_of(dataset)] if dataset.count else []
    if not frames:
        raise PassedOverError("it holds no picture")
    if format not in ("vrt", "netcdf", "hdf5"):
        limits.check_plausible(sum(frame.nbytes for frame in frames), max(file.size, 1 << 16))
    text = {
        key: value for key, value in text.items() if key != "AREA_OR_POINT" and not key.startswith("NETCDF_")
    }
    metadata = Metadata(georeferencing=frames[0].georeferencing, text=text)
    return Contents(tuple(frames), metadata, dataset, memory=2 * _CACHE_BYTES)


def open_dataset(file: ByteFile, name: str, format: str) -> Any:
    """It is closed with `file`."""
    with _calling_gdal():
        try:
            dataset = rasterio.DatasetReader(name, driver=_DRIVERS[format].split())
        except rasterio.RasterioIOError:
            if format == "gdal":
                raise UnknownToGdalError from None
            raise
    file.resources.callback(_close, dataset)
    return dataset


def frame_of(dataset: Any) -> Frame:
    with _calling_gdal():
        limits.check_shape(dataset.count, dataset.height, dataset.width)
        indexes, colours = dataset.indexes, list(dataset.colorinterp)
        if len(set(map(str, dataset.nodatavals))) > 1:
            raise InputError(
                "its bands have different nodata values: give them one, as with gdalwarp -dstnodata"
            )
        is_alike = len(set(dataset.dtypes)) == 1
        packings = [Packing(*pair) for pair in zip(dataset.scales, dataset.offsets, strict=True)]
        frame = Frame(
            _Bands(dataset, indexes) if is_alike else Stacked([_Bands(dataset, [each]) for each in indexes]),
            alpha=tuple(sample for sample, colour in enumerate(colours) if colour == ColorInterp.alpha),
            band_names={index - 1: name for index in indexes if (name := _band_name(dataset, index))},
            nodata=dataset.nodata,
            packings={
                n: each
                for n, each in enumerate(packings)
                if each.scale and isfinite(each.scale + each.offset)
            },
            georeferencing=coordinates.of_dataset(dataset),
        )
        if dataset.mask_flag_enums[0] == [MaskFlags.per_dataset]:
            frame = replace(frame, mask=_Bands(dataset, [1], masks=True))
        is_thematic = dataset.tags(1).get("LAYER_TYPE") == "thematic" or "flag_meanings" in dataset.tags(1)
    if colours[:3] == [ColorInterp.red, ColorInterp.green, ColorInterp.blue]:
        return replace(frame, colour="rgb")
    if is_thematic or (ColorInterp.palette in colours and frame.dtype.kind in "iu"):
        return replace(frame, passed_over="a class map: its values have names or colours")
    return frame


def _band_name(dataset: Any, index: int) -> str:
    tags = dataset.tags(index)
    if variable := tags.get("NETCDF_VARNAME"):
        places = (f"{key[11:]}={value}" for key, value in tags.items() if key.startswith("NETCDF_DIM_"))
        return " ".join([variable, *places])
    return str(dataset.descriptions[index - 1] or "").removesuffix(".bin")


def _is_picture(variable: str) -> bool:
    name = variable.rpartition("/")[2].lower()
    return name not in _COORDINATES and not name.endswith(("_bnds", "_bounds"))


def _joined(variables: list[Frame]) -> list[Frame]:
    """Variables that are alike become the bands of one page. The largest comes first."""
    groups: dict[object, list[Frame]] = {}
    for each in sorted(variables, key=lambda each: (bool(each.passed_over), -each.rows * each.columns)):
        key = each.raster.shape[1:], each.dtype, str(each.nodata), each.georeferencing, each.passed_over
        groups.setdefault(key, []).append(each)
    return [replace(stacked(group), index=index) for index, group in enumerate(groups.values())]


@contextmanager
def _calling_gdal() -> Iterator[None]:
    try:
        with _LOCK, warnings.catch_warnings(action="ignore"), rasterio.Env(**_SETTINGS):
            yield
    except (rasterio.errors.RasterioError, rasterio._err.CPLE_BaseError) as error:
        cause = without_secrets(str(error.__cause__ or error))
        raise InputError(f"damaged, or not readable by GDAL: {cause}") from None


def _close(dataset: Any) -> None:
    with _LOCK:
        dataset.close()
