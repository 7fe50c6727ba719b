"""The header and data units of a FITS file, and what their samples are."""

import warnings
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import Any

import numpy as np
from astropy.io import fits

from wavedenoise.array_types import Array
from wavedenoise.errors import InputError
from wavedenoise.io.bytes import limits
from wavedenoise.io.bytes.storage import ByteFile
from wavedenoise.packing import Packing

BLOCK, CARD = 2880, 80
STORED = {8: ">u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
"""The type of the stored samples, by BITPIX."""
_END = b"END     "
ALL_ONES = 0xFFFFFFFF
_MOST_AXES = 999
quietly = partial(warnings.catch_warnings, action="ignore")
"""astropy warns of every card that bends the standard, as most cameras' do."""


@dataclass(frozen=True, slots=True, eq=False)
class Unit:
    header: Any
    start: int
    data_start: int
    size: int
    """The bytes of its data, without the padding."""

    @property
    def end(self) -> int:
        return self.data_start + self.size + -self.size % BLOCK

    @property
    def is_compressed(self) -> bool:
        return self.header.get("XTENSION") == "BINTABLE" and self.header.get("ZIMAGE") is True

    @property
    def shape(self) -> tuple[int, ...]:
        """The picture's shape, from the slowest axis to the fastest. Empty if the unit holds no picture."""
        sizes = _sizes(self.header, "ZNAXIS" if self.is_compressed else "NAXIS")[::-1]
        is_image = self.is_compressed or self.header.get("XTENSION", "IMAGE") == "IMAGE"
        return sizes if is_image and len(sizes) > 1 and all(sizes) else ()

    @property
    def name(self) -> str:
        name = str(self.header.get("EXTNAME", "")).strip()
        return "" if name == "COMPRESSED_IMAGE" else name

    @property
    def stored(self) -> np.dtype[Any]:
        return np.dtype(STORED[self.header["ZBITPIX" if self.is_compressed else "BITPIX"]])

    @property
    def packing(self) -> Packing:
        return Packing.declared(float(self.header.get("BSCALE", 1)), float(self.header.get("BZERO", 0)))

    @property
    def dtype(self) -> np.dtype[Any]:
        """Integers of the other sign are stored with half their range as BZERO."""
        native = self.stored.newbyteorder("=")
        is_shifted = native.kind != "f" and self.packing == Packing(1, sign_offset(other_sign(native)))
        return other_sign(native) if is_shifted else native


def other_sign(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return np.dtype(f"{'u' if dtype.kind == 'i' else 'i'}{dtype.itemsize}")


def sign_offset(dtype: np.dtype[Any]) -> int:
    """Return the BZERO with which samples of this type are stored."""
    if dtype == np.int8:
        return -128
    return 1 << 8 * dtype.itemsize - 1 if dtype.kind == "u" and dtype.itemsize > 1 else 0


def shifted(values: Array) -> Array:
    """Convert integers to those of the other sign, shifted by half their range."""
    unsigned = np.dtype(f"u{values.itemsize}")
    flipped = values.view(unsigned) ^ unsigned.type(1 << 8 * values.itemsize - 1)
    return np.asarray(flipped.view(other_sign(values.dtype)))


def checksum(data: bytes, start: int) -> int:
    """Add data to a ones' complement sum (FITS standard, appendix J). astropy needs all data at once."""
    total = start + int(np.frombuffer(data + bytes(-len(data) % 4), ">u4").sum(dtype=np.uint64))
    return total and (total - 1) % ALL_ONES + 1


def read_units(file: ByteFile) -> list[Unit]:
    units, start, header_bytes = list[Unit](), 0, 0
    while not units or b"XTENSION".startswith(file.read(start, min(8, file.size - start)) or b"-"):
        blocks = [file.read(start, BLOCK)]
        while not any(blocks[-1].startswith(_END, at) for at in range(0, BLOCK, CARD)):
            limits.check_count(
                "bytes of headers", header_bytes := header_bytes + BLOCK, limits.MAX_METADATA_BYTES
            )
            blocks.append(file.read(start + BLOCK * len(blocks), BLOCK))
        header = fits.Header.fromstring(b"".join(blocks).decode("ascii", "replace").replace("\ufffd", "?"))
        units.append(unit := Unit(header, start, start + BLOCK * len(blocks), _data_bytes(header)))
        limits.check_count("pages", len(units), limits.MAX_PAGES)
        if unit.shape:
            limits.check_shape(1, *unit.shape[-2:])
        # Some cameras leave out the padding, or a part of it. Among extensions, that is where a file was cut.
        may_go_on = units[0].header.get("EXTEND") and file.size != unit.data_start + unit.size
        file.check_holds(0, unit.end if may_go_on else unit.data_start + unit.size)
        start = min(unit.end, file.size)
    if any(file.read(start, min(CARD, file.size - start)).strip(b" \0")):
        raise InputError(f"damaged FITS: what follows its first {start:,} bytes is no extension")
    return units


def _sizes(header: Any, key: str) -> tuple[int, ...]:
    limits.check_count("axes", header[key], _MOST_AXES)
    sizes = tuple(header[f"{key}{axis + 1}"] for axis in range(header[key]))
    if not all(isinstance(size, int) and size >= 0 for size in sizes):
        raise InputError(f"damaged FITS: it declares the sizes {sizes}")
    return sizes


def _data_bytes(header: Any) -> int:
    sizes, counts = _sizes(header, "NAXIS"), (header.get("PCOUNT", 0), header.get("GCOUNT", 1))
    if header["BITPIX"] not in STORED or not all(isinstance(count, int) and count >= 0 for count in counts):
        raise InputError(f"damaged FITS: it declares BITPIX {header['BITPIX']}, PCOUNT and GCOUNT {counts}")
    values = prod(sizes[header.get("GROUPS") is True :]) if sizes else 0
    return int(abs(header["BITPIX"]) // 8 * counts[1] * (counts[0] + values))
