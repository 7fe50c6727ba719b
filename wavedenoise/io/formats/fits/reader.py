"""Tells a FITS file's pictures from what only goes with them, and gives a frame for each plane."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from math import prod
from pathlib import Path

import numpy as np
from astropy.io import fits

from wavedenoise.array_types import Array
from wavedenoise.errors import InputError, PassedOverError
from wavedenoise.io.bytes import limits
from wavedenoise.io.bytes.faults import decoding
from wavedenoise.io.bytes.storage import ByteFile, FetchedFile
from wavedenoise.io.formats.fits.units import Unit, checksum, quietly, read_units, shifted, sign_offset
from wavedenoise.io.model.image import Contents, Frame, Metadata, those_present
from wavedenoise.io.model.position import Sampling
from wavedenoise.io.model.rasters import PIECE_BYTES, Computed, Raster, Uncompressed, decoded_whole, pieces_of

_PICTURE = re.compile(r"SCI|SCIENCE|IMAGE|DATA|FLUX", re.IGNORECASE)
_ABOUT_A_PICTURE = re.compile(
    r"ERR|VAR|SIGMA|NOISE|UNC|WEIGHT|WHT|MASK|QUAL|FLAG|BPM|PSF|WAVE|D2IM|SEGM|EXPOS|EXPMAP"
    r"|(?<![A-Z])(DQ|STAT|RMS|STD|CON|CTX|SAMP|TIME|AREA|WGT|MSK|COV)(?![A-Z])",
    re.IGNORECASE,
)
_FURTHER_AXES = "ztabdefghijk"


@dataclass(frozen=True, slots=True)
class FitsDetails:
    units: list[Unit]
    owners: list[Unit]
    """For each frame, the unit that holds it."""


def read(file: ByteFile, path: Path) -> Contents:
    with quietly():
        units = read_units(file)
        pictures = _pictures(units)
        limits.check_count("pages", sum(prod(unit.shape[:-2]) for unit in pictures), limits.MAX_PAGES)
        packed = sum(prod(unit.shape) * unit.stored.itemsize for unit in pictures if unit.is_compressed)
        limits.check_in_memory(packed)
        limits.check_plausible(packed, file.size)
        frames, owners = list[Frame](), list[Unit]()
        for unit in pictures:
            label = _label(unit, units) if len(pictures) > 1 else ""
            # The chips of a mosaic are no planes of one stack.
            channel = pictures.index(unit) if label else None
            # A cube's third axis may be wavelength or time too.
            is_guess = channel is None and [name for name, _ in _sampling(unit).axes] == ["z"]
            for frame in _frames(file, unit, units.index(unit)):
                position = replace(frame.position, channel=channel, is_guess=is_guess)
                name = f"{label} {frame.name}".strip()
                frames.append(replace(frame, index=len(frames), name=name, position=position))
                owners.append(unit)
    has_others = any(unit.size and unit not in pictures for unit in units)
    metadata = Metadata(
        sampling=_sampling(pictures[0]) if len(pictures) == 1 and len(frames) > 1 else None,
        native=("the FITS header", *("its other extensions",) * has_others),
        notes=partial(_notes, file, units, pictures),
    )
    return Contents(tuple(frames), metadata, FitsDetails(units, owners), memory=4 * (PIECE_BYTES + packed))


def _notes(file: ByteFile, units: list[Unit], pictures: list[Unit]) -> tuple[str, ...]:
    with decoding("FITS"), quietly():
        copied = [_label(unit, units) for unit in units if unit.shape and unit not in pictures]
        is_stale = any(_fails_its_checksum(file, unit) for unit in pictures)
    notes = {
        f"not denoised, and so describing the input: {', '.join(copied)}": copied,
        "its pixels do not match its DATASUM: they were edited or damaged before it was denoised": is_stale,
    }
    return those_present(notes)


def _pictures(units: list[Unit]) -> list[Unit]:
    """Choose the first image, and those named as pictures or like the first. In doubt, a unit is copied."""
    images = [unit for unit in units if unit.shape and min(unit.shape[-2:]) > 1]
    possible = [
        unit
        for unit in images
        if not _ABOUT_A_PICTURE.search(unit.name) and unit.header.get("HDUCLAS2") not in ("ERROR", "QUALITY")
    ]
    if not possible:
        raise PassedOverError("it holds no picture, only tables, spectra, masks or errors")
    first = possible[0]

    def is_fellow(unit: Unit) -> bool:
        # An image without a name may be anything, such as the errors of the first.
        stem = unit.name.rstrip("0123456789")
        is_alike = first.start > 0 and unit.name != "" and stem == first.name.rstrip("0123456789")
        is_alike &= unit.dtype == first.dtype
        return is_alike or _PICTURE.fullmatch(unit.name) is not None

    return [first, *filter(is_fellow, possible[1:])]


def _fails_its_checksum(file: ByteFile, unit: Unit) -> bool:
    """Tell whether DATASUM is wrong, as many programs leave it. A remote file is not fetched for this."""
    stated, total, end = str(unit.header.get("DATASUM", "")).strip(), 0, unit.data_start + unit.size
    if not stated.isdecimal() or isinstance(file, FetchedFile):
        return False
    for piece in pieces_of(file, unit.data_start, end):
        total = checksum(piece, total)
    return total != int(stated)


def _label(unit: Unit, units: list[Unit]) -> str:
    number = units.index(unit)
    is_unique = unit.name and sum(other.name == unit.name for other in units) == 1
    return unit.name if is_unique else f"{unit.name} (HDU {number})" if unit.name else f"HDU {number}"


def _sampling(unit: Unit) -> Sampling:
    """Name a unit's axes. The third is depth, whatever it measures, and polarisations are channels."""
    axes, letters = [], iter(_FURTHER_AXES)
    for number, size in enumerate(unit.shape[-3::-1], 3):
        if size > 1:
            axes.append(("c" if unit.header.get(f"CTYPE{number}") == "STOKES" else next(letters), size))
    return Sampling(tuple(axes[::-1]))


def _frames(file: ByteFile, unit: Unit, number: int) -> Iterator[Frame]:
    shape, stored, dtype = (1, unit.shape[-2], unit.shape[-1]), unit.stored.newbyteorder("="), unit.dtype
    blank = unit.header.get("BLANK", unit.header.get("ZBLANK")) if dtype.kind != "f" else None
    offset = 0 if dtype == stored else sign_offset(dtype)
    packings = {0: unit.packing} if unit.packing and dtype == stored else {}
    if unit.is_compressed:
        _check_tiles(unit)

    @cache
    def unpacked() -> Array:
        with quietly(), fits.open(file.stream(), do_not_scale_image_data=True, ignore_blank=True) as opened:
            return np.asarray(opened[number].data).astype(stored, casting="equiv").reshape(-1, *shape[1:])

    def raster(index: int) -> Raster:
        if unit.is_compressed:
            return decoded_whole(shape, stored, lambda: unpacked()[index], "FITS")
        start = unit.data_start + index * prod(shape) * stored.itemsize
        return Uncompressed.contiguous(file, start, shape, unit.stored)

    def with_other_sign(own: Raster) -> Raster:
        return Computed(shape, dtype, lambda window, samples: shifted(own.read(window, samples)))

    for index, (name, position) in enumerate(_sampling(unit).planes()):
        yield Frame(
            raster(index) if dtype == stored else with_other_sign(raster(index)),
            name=name,
            position=position,
            nodata=blank + offset if isinstance(blank, int) else None,
            packings=packings,
        )


def _check_tiles(unit: Unit) -> None:
    header, sizes = unit.header, unit.shape[::-1]
    tile = [header.get(f"ZTILE{axis}", 1 if axis > 1 else sizes[0]) for axis in range(1, len(sizes) + 1)]
    if (
        min(tile) < 1
        or prod(-(-size // side) for size, side in zip(sizes, tile, strict=True)) != header["NAXIS2"]
    ):
        raise InputError("truncated or damaged FITS: its tiles do not make up its picture")
    if unit.stored.kind != "f" and "ZSCALE" in header.values():
        raise PassedOverError(
            "integers that are scaled tile by tile are not supported: unpack it with funpack"
        )
