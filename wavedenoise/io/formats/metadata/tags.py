"""TIFF tags, kept as the bytes that the file has so that they can be carried over unchanged."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from wavedenoise.array_types import Array


class Code(IntEnum):
    SUBFILE_TYPE = 254
    WIDTH = 256
    LENGTH = 257
    BITS = 258
    COMPRESSION = 259
    PHOTOMETRIC = 262
    FILL_ORDER = 266
    DESCRIPTION = 270
    STRIP_OFFSETS = 273
    ORIENTATION = 274
    SAMPLES = 277
    ROWS_PER_STRIP = 278
    STRIP_BYTES = 279
    X_RESOLUTION = 282
    Y_RESOLUTION = 283
    PLANAR = 284
    RESOLUTION_UNIT = 296
    PREDICTOR = 317
    COLOUR_MAP = 320
    TILE_WIDTH = 322
    TILE_LENGTH = 323
    TILE_OFFSETS = 324
    TILE_BYTES = 325
    SUB_DIRECTORIES = 330
    INK_SET = 332
    EXTRA_SAMPLES = 338
    SAMPLE_FORMAT = 339
    JPEG_TABLES = 347
    XMP = 700
    DEPTH = 32997
    PIXEL_SCALE = 33550
    METAMORPH_PLANES = 33629
    TIE_POINTS = 33922
    TRANSFORMATION = 34264
    FLUOVIEW = 34361
    ZEISS_LSM = 34412
    EXIF = 34665
    ICC = 34675
    GEO_KEYS = 34735
    GEO_DOUBLES = 34736
    GEO_TEXT = 34737
    GPS = 34853
    PHOTOSHOP_LAYERS = 37724
    INTEROPERABILITY = 40965
    GDAL_METADATA = 42112
    GDAL_NODATA = 42113
    LERC_PARAMETERS = 50674
    DNG_VERSION = 50706
    IMAGEJ_COUNTS = 50838
    IMAGEJ_METADATA = 50839
    RPC = 50844
    C2PA = 52545
    RECORD = 65300
    """Ours, from the range that TIFF 6.0 leaves free for private use."""


class Kind(IntEnum):
    BYTE = 1
    ASCII = 2
    SHORT = 3
    LONG = 4
    RATIONAL = 5
    UNDEFINED = 7
    DOUBLE = 12
    LONG8 = 16


REDUCED, MASK = 1, 4
"""Bits of the subfile type."""
ELEMENTS = {
    1: "u1", 2: "u1", 3: "u2", 4: "u4", 5: "u4", 6: "i1", 7: "u1", 8: "i2",
    9: "i4", 10: "i4", 11: "f4", 12: "f8", 13: "u4", 16: "u8", 17: "i8", 18: "u8",
}  # fmt: skip
VALUE_BYTES = {kind: int(element[1]) * (2 if kind in (5, 10) else 1) for kind, element in ELEMENTS.items()}
_FIRST_PRIVATE = 32768
_HANDLED = frozenset(Code) | {
    32995, 32996, 32998,  # SGI's description of the encoding
    33723, 34377, 40091, 40092, 40093, 40094, 40095,  # carried as descriptions
    50341, 59932, 59933,  # print settings and padding
}  # fmt: skip
_POINTING = {
    33560, 33471,  # Olympus SIS
    33628, 33629, 33630, 33631,  # MetaMorph
    34361, 34362, 34386,  # FluoView
    37706,  # TVIPS
    65324, 65325, 65426, 65432,  # Hamamatsu
}  # fmt: skip
"""Numbers that are positions in the file, or have more data behind them than their count says."""
_DIRECTORY_KINDS = 13, 18
_TEXT = re.compile(rb"[^\0-\x08\x0e-\x1f]*\0*")
_LONGEST_BYTE_NUMBERS = 8


@dataclass(frozen=True, slots=True)
class Tag:
    code: int
    kind: int
    data: bytes
    order: str = "<"
    child: Directory | None = None
    """The EXIF or GPS directory that the tag points to."""

    @classmethod
    def of(cls, code: int, kind: int, values: float | Iterable[float] | Array) -> Tag:
        return cls(code, kind, np.asarray(values, "<" + ELEMENTS[kind]).tobytes())

    @classmethod
    def text(cls, code: int, text: bytes) -> Tag:
        return cls(code, Kind.ASCII, text + b"\0")

    @property
    def values(self) -> Array:
        """A rational is two of them."""
        return np.frombuffer(self.data, self.order + ELEMENTS[self.kind])


@dataclass(frozen=True, slots=True)
class Directory:
    tags: tuple[Tag, ...] = ()
    children: tuple[Directory, ...] = ()
    """Its SubIFDs."""

    def get(self, code: int) -> Tag | None:
        for tag in self.tags:
            if tag.code == code:
                return tag
        return None

    def __contains__(self, code: int) -> bool:
        return self.get(code) is not None

    def numbers(self, code: int) -> Array:
        tag = self.get(code)
        return np.empty(0, np.uint8) if tag is None else tag.values

    def number(self, code: int, default: int = 0) -> int:
        tag = self.get(code)
        return int(tag.values[0]) if tag is not None and tag.data else default

    def data(self, code: int) -> bytes | None:
        tag = self.get(code)
        return None if tag is None else tag.data

    def text(self, code: int) -> bytes:
        return (self.data(code) or b"").rstrip(b"\0")

    def without(self, codes: Collection[int]) -> Directory:
        return Directory(tuple(tag for tag in self.tags if tag.code not in codes), self.children)

    def updated(self, *tags: Tag) -> Directory:
        return Directory(self.without({tag.code for tag in tags}).tags + tags, self.children)


def private_tags(directory: Directory) -> tuple[set[int], set[int]]:
    """Return the codes of the maker's tags that can be copied to another file, and of those that cannot."""
    tags = [
        tag
        for tag in directory.tags
        if tag.code in _POINTING or (tag.code >= _FIRST_PRIVATE and tag.code not in _HANDLED)
    ]
    plain = {tag.code for tag in tags if is_plain(tag)}
    return plain, {tag.code for tag in tags} - plain


def is_plain(tag: Tag) -> bool:
    """Tell whether it holds numbers or text, and neither binary data nor positions in the file."""
    if tag.kind in (Kind.BYTE, Kind.UNDEFINED):
        return len(tag.data) <= _LONGEST_BYTE_NUMBERS or _TEXT.fullmatch(tag.data) is not None
    return tag.kind == Kind.ASCII or not (tag.code in _POINTING or tag.kind in _DIRECTORY_KINDS)
