"""Files that GDAL reads. It is told which driver to use, so that none can pass as a VRT or a web service."""

import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.enums import ColorInterp, MaskFlags

from wavedenoise.array_types import Array
from wavedenoise.errors import InputError, PassedOverError
from wavedenoise.io.bytes import limits
from wavedenoise.io.bytes.storage import ByteFile
from wavedenoise.io.bytes.url import without_secrets
from wavedenoise.io.geo import coordinates
from wavedenoise.io.model.image import Contents, Frame, Metadata
from wavedenoise.io.model.rasters import Computed, Raster, as_bands, bands_of
from wavedenoise.packing import Packing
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
    "nitf": "NITF",
    "vrt": "VRT",
    "envi": "ENVI",
    "gdal": (
        "AAIGrid AirSAR CEOS COASP COSAR CPG EHdr ESAT GFF GRIB GS7BG GSAG GSBG GenBin HFA ILWIS ISCE ISIS3 "
        "JAXAPALSAR KRO LAN PCIDSK PCRaster PDS PDS4 ROI_PAC RRASTER RS2 RST SAGA SAR_CEOS TSX VICAR"
    ),
}
_COMPRESSING = "AAIGrid", "AirSAR", "ENVI", "GRIB", "GSAG", "HFA", "JP2OpenJPEG", "NITF", "RS2", "TSX", "VRT"
LOCK = threading.RLock()
"""A dataset serves one thread at a time, and so do the netCDF and HDF5 libraries as a whole."""


class UnknownToGdalError(InputError):
    pass


def _bands(dataset: Any, indexes: Sequence[int], *, masks: bool = False) -> Raster:
    """Show some bands of a dataset, or their masks, as a raster."""
    stored = "uint8" if masks else dataset.dtypes[indexes[0] - 1].replace("complex_int16", "complex64")

    def read(window: Window, samples: Sequence[int]) -> Array:
        ranges, chosen = (
            ((window.top, window.bottom), (window.left, window.right)),
            [indexes[s] for s in samples],
        )
        with _calling_gdal():
            return np.asarray((dataset.read_masks if masks else dataset.read)(chosen, window=ranges))

    return Computed((len(indexes), dataset.height, dataset.width), np.dtype(stored), read)


def read(file: ByteFile, path: Path, format: str) -> Contents:
    """Read a file through GDAL, which finds it at `path`."""
    dataset = open_dataset(file, str(path.absolute()), format)
    if not dataset.count:
        raise PassedOverError("it holds no picture, or several: extract one with gdal_translate")
    frame = _frame(dataset)
    with _calling_gdal():
        text = {key: value for key, value in dataset.tags().items() if key != "AREA_OR_POINT"}
        is_raw = dataset.driver not in _COMPRESSING and "COMPRESSION" not in dataset.tags(
            1, "IMAGE_STRUCTURE"
        )
        size = sum(Path(name).stat().st_size for name in dataset.files) if is_raw else file.size
    # GDAL reads zeros beyond the end of some.
    if is_raw and size < (needed := frame.nbytes // (1 + (dataset.dtypes[0] == "complex_int16"))):
        raise InputError(f"truncated: it has {size:,} bytes, and needs {needed:,}")
    if format != "vrt":
        limits.check_plausible(frame.nbytes, max(size, 1 << 16))
    if dataset.driver == "AAIGrid":
        # GDAL's time to find that a row is missing doubles with each missing row before it.
        for strip in bands_of(frame.raster):
            frame.raster.read(strip, (0,))
    metadata = Metadata(georeferencing=frame.georeferencing, text=text)
    return Contents((frame,), metadata, dataset, memory=2 * _CACHE_BYTES)


def open_dataset(file: ByteFile, name: str, format: str) -> Any:
    """Open a dataset, which is closed with `file`."""
    with _calling_gdal():
        try:
            dataset = rasterio.DatasetReader(name, driver=_DRIVERS[format].split())
        except rasterio.RasterioIOError:
            if format == "gdal":
                raise UnknownToGdalError from None
            raise
    file.resources.callback(_close, dataset)
    return dataset


def _frame(dataset: Any) -> Frame:
    with _calling_gdal():
        limits.check_shape(dataset.count, dataset.height, dataset.width)
        indexes, colours = dataset.indexes, list(dataset.colorinterp)
        if len(set(map(str, dataset.nodatavals))) > 1:
            raise InputError(
                "its bands have different nodata values: give them one, as with gdalwarp -dstnodata"
            )
        is_alike = len(set(dataset.dtypes)) == 1
        frame = Frame(
            _bands(dataset, indexes) if is_alike else as_bands([_bands(dataset, [each]) for each in indexes]),
            alpha=tuple(sample for sample, colour in enumerate(colours) if colour == ColorInterp.alpha),
            band_names={n: name.removesuffix(".bin") for n, name in enumerate(dataset.descriptions) if name},
            nodata=dataset.nodata,
            packings=dict(enumerate(map(Packing.declared, dataset.scales, dataset.offsets))),
            units={sample: unit for sample, unit in enumerate(dataset.units) if unit},
            georeferencing=coordinates.of_dataset(dataset),
        )
        if dataset.mask_flag_enums[0] == [MaskFlags.per_dataset]:
            frame = replace(frame, mask=_bands(dataset, [1], masks=True))
        is_thematic = dataset.tags(1).get("LAYER_TYPE") == "thematic"
        if colours[0] == ColorInterp.palette and frame.dtype.kind in "iu":
            frame = replace(frame, legend=np.array(list(dataset.colormap(1).values()), np.uint8).T[:3])
    if colours[:3] == [ColorInterp.red, ColorInterp.green, ColorInterp.blue]:
        return replace(frame, colour="rgb")
    if is_thematic or (ColorInterp.palette in colours and frame.dtype.kind in "iu"):
        return replace(frame, passed_over="a class map: its values have names or colours")
    return frame


@contextmanager
def _calling_gdal() -> Iterator[None]:
    try:
        with LOCK, warnings.catch_warnings(action="ignore"), rasterio.Env(**_SETTINGS):
            yield
    except (rasterio.errors.RasterioError, rasterio._err.CPLE_BaseError) as error:
        cause = without_secrets(str(error.__cause__ or error))
        raise InputError(f"damaged, or not readable by GDAL: {cause}") from None


def _close(dataset: Any) -> None:
    with LOCK:
        dataset.close()
