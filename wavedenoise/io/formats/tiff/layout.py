"""Describes how a page's samples are cut into segments (strips or tiles), and how those are stored."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC

from wavedenoise.array_types import Array
from wavedenoise.errors import InputError, PassedOverError
from wavedenoise.io.bytes import limits
from wavedenoise.io.bytes.storage import ByteFile
from wavedenoise.io.formats.metadata.tags import Code, Directory, Kind, Tag
from wavedenoise.io.model.rasters import Shape, complex_integers, native_type

LERC_VERSION = 4
_SAMPLE_FORMATS = {"u": 1, "i": 2, "f": 3, "c": 6}
_RATIOS: dict[int, int] = {
    COMPRESSION.ADOBE_DEFLATE: limits.DEFLATE_RATIO,
    COMPRESSION.DEFLATE: limits.DEFLATE_RATIO,
    COMPRESSION.LZW: 4096,
    COMPRESSION.PACKBITS: 64,
}


@dataclass(frozen=True, slots=True)
class Layout:
    shape: Shape
    stored: np.dtype[Any]
    """The samples' type, in the file's byte order and wide enough for `bits`."""
    bits: int
    planar: bool
    tiled: bool
    segment_rows: int
    segment_columns: int
    compression: int = COMPRESSION.NONE
    predictor: int = 1
    after_lerc: int = 0
    """A second codec: 1 for Deflate, 2 for Zstandard."""

    @classmethod
    def of(cls, directory: Directory, order: str) -> Layout:
        number = directory.number
        shape = (number(Code.SAMPLES, 1), number(Code.LENGTH), number(Code.WIDTH))
        limits.check_shape(*shape)
        for code in (Code.BITS, Code.SAMPLE_FORMAT):
            if shape[0] > 1 and len(set(directory.numbers(code)[: shape[0]].tolist())) > 1:
                raise PassedOverError("a TIFF whose samples differ in depth or type is not supported")
        if number(Code.DEPTH, 1) > 1:
            raise PassedOverError("a TIFF with three-dimensional tiles after its first page is not supported")
        bits, tiled = number(Code.BITS, 1), Code.TILE_WIDTH in directory
        compression = number(Code.COMPRESSION, COMPRESSION.NONE)
        layout = cls(
            shape=shape,
            stored=_stored_type(number(Code.SAMPLE_FORMAT, 1), bits, order),
            bits=bits,
            planar=number(Code.PLANAR, 1) == 2,
            tiled=tiled,
            segment_rows=number(Code.TILE_LENGTH)
            if tiled
            else min(number(Code.ROWS_PER_STRIP) or shape[1], shape[1]),
            segment_columns=number(Code.TILE_WIDTH) if tiled else shape[2],
            compression=compression,
            # As in libtiff, where the predictor belongs to the codec.
            predictor=1 if compression == COMPRESSION.NONE else number(Code.PREDICTOR, 1),
            after_lerc=int(directory.numbers(Code.LERC_PARAMETERS)[1:2].sum()) % 3,
        )
        limits.check_shape(1, layout.segment_rows, layout.segment_columns)
        return layout

    @property
    def dtype(self) -> np.dtype[Any]:
        return native_type(self.stored)

    @property
    def is_packed(self) -> bool:
        return self.bits != 8 * self.stored.itemsize

    @property
    def depth(self) -> int:
        """Samples to a pixel within one segment."""
        return 1 if self.planar else self.shape[0]

    @property
    def grid(self) -> tuple[int, int, int]:
        """How many segments there are: planes, down and across."""
        samples, rows, columns = self.shape
        return samples // self.depth, -(-rows // self.segment_rows), -(-columns // self.segment_columns)

    @property
    def row_bytes(self) -> int:
        """The bytes in one row of one segment, before compression."""
        return -(-self.segment_columns * self.depth * self.bits // 8)

    @property
    def segment_bytes(self) -> int:
        return self.segment_rows * self.segment_columns * self.depth * self.dtype.itemsize

    def rows_in(self, down: int) -> int:
        """Count the picture's rows in a segment that is so many segments down."""
        return min(self.segment_rows, self.shape[1] - down * self.segment_rows)

    def tags(self) -> list[Tag]:
        samples, rows, columns = self.shape
        longs: dict[int, int | list[int]] = {Code.WIDTH: columns, Code.LENGTH: rows}
        if self.compression == COMPRESSION.LERC:
            longs[Code.LERC_PARAMETERS] = [LERC_VERSION, self.after_lerc]
        if self.tiled:
            longs |= {Code.TILE_WIDTH: self.segment_columns, Code.TILE_LENGTH: self.segment_rows}
        else:
            longs[Code.ROWS_PER_STRIP] = self.segment_rows
        shorts = {
            Code.BITS: [self.bits] * samples,
            Code.COMPRESSION: [self.compression],
            Code.SAMPLES: [samples],
            Code.PLANAR: [2 if self.planar else 1],
        }
        if self.stored.kind != "u":
            shorts[Code.SAMPLE_FORMAT] = [_SAMPLE_FORMATS[self.stored.kind]] * samples
        if self.predictor != 1:
            shorts[Code.PREDICTOR] = [self.predictor]
        return [Tag.of(code, Kind.LONG, value) for code, value in longs.items()] + [
            Tag.of(code, Kind.SHORT, values) for code, values in shorts.items()
        ]


@dataclass(frozen=True, slots=True)
class StoredPage:
    """A directory whose segments are known to lie within the file."""

    directory: Directory
    layout: Layout
    offsets: Array
    """Each segment's offset, in the shape of the layout's grid. A sparse file has some of size 0."""
    sizes: Array

    @classmethod
    def of(cls, directory: Directory, order: str, file: ByteFile) -> StoredPage:
        layout = Layout.of(directory, order)
        planes, down, across = layout.grid
        count = planes * down * across
        offsets = directory.numbers(
            Code.TILE_OFFSETS if Code.TILE_OFFSETS in directory else Code.STRIP_OFFSETS
        )
        sizes = directory.numbers(Code.TILE_BYTES if Code.TILE_BYTES in directory else Code.STRIP_BYTES)
        raw = (
            layout.compression == COMPRESSION.NONE and directory.number(Code.PHOTOMETRIC) != PHOTOMETRIC.YCBCR
        )
        if count == 1 and offsets.any() and not sizes.any():
            # Early writers leave the size of a lone strip out.
            sizes = np.array([layout.segment_rows * layout.row_bytes if raw else file.size - int(offsets[0])])
        if min(len(offsets), len(sizes)) < count:
            if layout.compression == COMPRESSION.OJPEG:
                raise PassedOverError("old-style JPEG compression without strips is not supported")
            raise InputError(
                f"damaged TIFF: a page needs {count:,} strips or tiles, and lists {len(offsets):,}"
            )
        offsets, sizes = (part[:count].astype(np.int64).reshape(layout.grid) for part in (offsets, sizes))
        if min(offsets.min(), sizes.min()) < 0 or ((offsets == 0) != (sizes == 0)).any():
            raise InputError("damaged or unfinished TIFF: a strip or tile has no position or no size")
        if not sizes.any() and not any(
            code in directory for code in (Code.GEO_KEYS, Code.GDAL_NODATA, Code.SUBFILE_TYPE)
        ):
            raise InputError("truncated or unfinished TIFF: a page has no pixels")
        if raw:
            rows = np.minimum(layout.segment_rows, layout.shape[1] - layout.segment_rows * np.arange(down))
            needed = np.where(sizes > 0, rows[:, None] * layout.row_bytes, 0)
            if (sizes < needed).any():
                raise InputError("damaged TIFF: a strip or tile is smaller than its pixels")
            sizes = sizes if layout.tiled else needed
        file.check_holds(0, int(np.max(offsets.astype(np.uint64) + sizes.astype(np.uint64))))
        if sizes.all():
            ratio = _RATIOS.get(layout.compression, limits.ANY_RATIO)
            limits.check_plausible(
                planes * across * layout.shape[1] * layout.row_bytes, int(sizes.sum()), ratio
            )
        if layout.tiled:
            limits.check_in_memory(layout.segment_bytes)
            limits.check_plausible(layout.segment_bytes, file.size)
        return cls(directory, layout, offsets, sizes)

    @property
    def is_sparse(self) -> bool:
        return not self.sizes.all()

    @property
    def photometric(self) -> int:
        default = PHOTOMETRIC.RGB if self.layout.shape[0] in (3, 4) else PHOTOMETRIC.MINISBLACK
        return self.directory.number(Code.PHOTOMETRIC, default)


def _stored_type(sample_format: int, bits: int, order: str) -> np.dtype[Any]:
    if sample_format != 3 and bits == 24:
        raise PassedOverError("24-bit integers are not supported: TIFF writers disagree on their byte order")
    if (sample_format, bits) == (4, 32):
        # The only known use of undefined samples of this size: RADARSAT-2's I and Q.
        return complex_integers(np.dtype(f"{order}i2"))
    if sample_format in (1, 4) and (0 < bits <= 32 or bits == 64):
        return np.dtype(f"{order}u{np.min_scalar_type(2**bits - 1).itemsize}")
    if sample_format == 2 and bits in (8, 16, 32, 64):
        return np.dtype(f"{order}i{bits // 8}")
    if sample_format == 3 and bits in (16, 24, 32, 64):
        return np.dtype(f"{order}f{4 if bits == 24 else bits // 8}")
    if sample_format == 5 and bits in (32, 64):
        return complex_integers(np.dtype(f"{order}i{bits // 16}"))
    if sample_format == 6 and bits in (64, 128):
        return np.dtype(f"{order}c{bits // 8}")
    raise InputError(
        f"damaged or unusual TIFF: samples of format {sample_format} and {bits} bits cannot be read"
    )
