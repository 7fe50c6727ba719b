"""Reads, through tifffile, the microscopes' files that bend TIFF's rules. They become plain stacks."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from math import isfinite, prod
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from wavedenoise.array_types import Array
from wavedenoise.errors import InputError, PassedOverError
from wavedenoise.io.bytes import limits
from wavedenoise.io.bytes.faults import complaints, decoding
from wavedenoise.io.bytes.storage import ByteFile
from wavedenoise.io.formats.metadata.tags import Code, Directory
from wavedenoise.io.model.image import Contents, Frame, Metadata
from wavedenoise.io.model.position import Sampling
from wavedenoise.io.model.rasters import Computed, Raster, Uncompressed, pick

_CACHE_BYTES = 64 << 20
_LOCK = threading.RLock()
"""The pages of a `TiffFile` share one file position, so threads take turns at reading them."""
_MICRONS = {"nm": 1e-3, "um": 1.0, "µm": 1.0, "micron": 1.0, "microns": 1.0, "mm": 1e3}
_MAKERS = {"lsm": "Zeiss", "stk": "MetaMorph", "fluoview": "FluoView"}


def variant_of(first: Directory, path: Path) -> str | None:
    if Code.ZEISS_LSM in first:
        return "lsm"
    # MetaMorph's single pictures are ordinary TIFFs.
    if (planes := len(first.numbers(Code.METAMORPH_PLANES)) // 2) and (
        planes > 1 or path.suffix.lower() == ".stk"
    ):
        limits.check_count("pages", planes, limits.MAX_PAGES)
        return "stk"
    if Code.FLUOVIEW in first and Code.FLUOVIEW + 1 in first:
        return "fluoview"
    return "volume" if first.number(Code.DEPTH, 1) > 1 else None


def read_variant(file: ByteFile, variant: str, first: Directory) -> Contents:
    with _strictly(variant):
        tiff = file.resources.enter_context(tifffile.TiffFile(file.stream(), name="image", size=file.size))
        series = tiff.series[0]
        key, axes = series.keyframe, _axes(series)
        voxel, seconds = _calibration(tiff, variant)
        pages: list[Any] = list(series.pages)
        if variant != "lsm" and len(tiff.series) > 1:
            raise PassedOverError("a TIFF of several stacks is not supported: export each as OME-TIFF")
    if key.dtype is None or key.dtype.kind not in "iuf" or None in pages:
        raise InputError(f"damaged or unusual {variant.upper()}: it lacks pages, or their type is unknown")
    dtype, (separate, depth, rows, columns, interleaved) = key.dtype, key.shaped
    limits.check_shape(separate * interleaved, rows, columns)
    # Zeiss calls any two or three channels RGB.
    is_rgb = variant != "lsm" and key.photometric == tifffile.PHOTOMETRIC.RGB
    shape = (separate * interleaved if is_rgb else 1, rows, columns)
    within = depth * separate * interleaved // shape[0]
    count = within * (prod(axes.values()) // within if series.is_truncated else len(pages))
    if not is_rgb and "c" not in axes:
        axes["c"] = separate * interleaved
    limits.check_count("pages", count, limits.MAX_PAGES)
    limits.check_in_memory(key.nbytes)
    limits.check_plausible(count * prod(shape) * dtype.itemsize, file.size)
    if prod(axes.values()) != count:
        raise InputError(f"truncated or damaged: it declares {prod(axes.values())} planes and has {count}")
    for page in pages:
        if not all(page.dataoffsets) or not all(page.databytecounts):
            raise InputError(f"damaged or unfinished {variant.upper()}: a strip has no position or no size")
        file.check_holds(0, max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))))

    kept = max(1, _CACHE_BYTES // key.nbytes)

    @lru_cache(maxsize=kept)
    def decoded(number: int) -> Array:
        with _strictly(variant):
            values = pages[number].asarray(squeeze=False, maxworkers=1)
        return np.asarray(values.transpose(1, 0, 4, 2, 3).reshape(within, *shape))

    def raster(index: int) -> Raster:
        if variant != "stk" or count == within:
            page, place = divmod(index, within)
            return Computed(shape, dtype, lambda at, samples: pick(decoded(page)[place][at.index], samples))
        if not key.is_contiguous or within > 1:
            raise PassedOverError("a compressed MetaMorph stack is not supported: export it as OME-TIFF")
        start, stored = key.dataoffsets[0] + index * key.nbytes, dtype.newbyteorder(tiff.byteorder)
        return Uncompressed.contiguous(file, start, shape, stored, planar=separate > 1)

    sampling = Sampling(tuple(axes.items()), voxel, seconds)
    rasters = [raster(index) for index in range(count)]
    frames = tuple(
        Frame(each, "rgb" if is_rgb else "grey", index, name, position, alpha=(3,) * (shape[0] == 4))
        for index, (each, (name, position)) in enumerate(zip(rasters, sampling.planes(), strict=True))
    )
    maker = _MAKERS.get(variant)
    metadata = Metadata(
        sampling=sampling,
        text={"description": first.text(Code.DESCRIPTION).replace(b"\0", b"\n").decode("latin-1")},
        dropped=(f"{maker}'s record of the acquisition, but for the axes and the voxel size",)
        if maker
        else (),
    )
    return Contents(
        frames,
        metadata,
        memory=4 * key.nbytes + _CACHE_BYTES,
        format=variant if variant in ("lsm", "stk") else "",
    )


def _axes(series: Any) -> dict[str, int]:
    """Return the axes above the plane, in the order of the frames: channels within a page come last."""
    letters = series.axes.lower().replace("i", "z")
    if "y" not in letters:
        raise PassedOverError("a line or point scan is not supported: export it to TIFF")
    axes: dict[str, int] = {}
    for letter, size in zip(letters, series.shape, strict=True):
        if size > 1 and letter not in "yxs":
            axes[letter] = axes.get(letter, 1) * size
    return axes


def _calibration(tiff: Any, variant: str) -> tuple[tuple[float, float, float], float]:
    sizes: list[float] = [0, 0, 0, 0]
    if variant == "lsm":
        info = tiff.lsm_metadata
        sizes = [*(1e6 * info.get(f"VoxelSize{axis}", 0) for axis in "XYZ"), info.get("TimeIntervall", 0)]
    elif variant == "stk":
        info = tiff.stk_metadata
        unit = _MICRONS.get(str(info.get("CalibrationUnits")).lower(), 0) * bool(
            info.get("SpatialCalibration")
        )
        sizes[:2] = (unit * float(info.get(f"{axis}Calibration", 0)) for axis in "XY")
        sizes[2] = abs(info["ZDistance"][0])
        planes = tiff.pages.first.tags[Code.METAMORPH_PLANES].value
        times = 86400.0 * planes["DateCreated"] + planes["TimeCreated"] / 1000
        sizes[3] = round(float(np.median(np.diff(times))), 3) if len(times) > 1 and not sizes[2] else 0
    elif variant == "fluoview":
        for name, _, _, step, unit in tiff.fluoview_metadata["Dimensions"]:
            if name.upper() in ("X", "Y", "Z", "T"):
                sizes["XYZT".index(name.upper())] = step * (_MICRONS | {"s": 1, "ms": 1e-3}).get(unit, 0)
    x, y, z, seconds = (float(f"{size:.12g}") if isfinite(size) and size > 0 else 0 for size in sizes)
    return (x, y, z), seconds


@contextmanager
def _strictly(variant: str) -> Iterator[None]:
    """Fail if tifffile finds anything broken."""
    name = f"or truncated {variant.upper()}"
    with _LOCK, decoding(name), complaints("tifffile") as errors, np.errstate(all="ignore"):
        yield
        if errors:
            raise ValueError(errors[0])
