"""Lays pages out as a cloud-optimised GeoTIFF: directories, then the smallest overview, and the page last.

No tile's place is known until all are compressed, so they wait in a scratch file. The notes in the header,
and the size before and the four bytes after each tile, are those of GDAL's COG driver.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import BinaryIO

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.io.formats.metadata.directories import Flavour, serialise
from wavedenoise.io.formats.metadata.tags import MASK, REDUCED, Code, Directory, Tag

CLASSIC_BYTES = 1 << 32
_POSITIONS = (Code.STRIP_OFFSETS, Code.STRIP_BYTES, Code.TILE_OFFSETS, Code.TILE_BYTES)
_NOTES = (
    b"LAYOUT=IFDS_BEFORE_DATA\nBLOCK_ORDER=ROW_MAJOR\nBLOCK_LEADER=SIZE_AS_UINT4\n"
    b"BLOCK_TRAILER=LAST_4_BYTES_REPEATED\nKNOWN_INCOMPATIBLE_EDITION=NO\n "
)
_MASK_NOTE = b"MASK_INTERLEAVED_WITH_IMAGERY=YES\n"
_FRAMING = 8


@dataclass(frozen=True, slots=True)
class Written:
    """A page whose pixels are in a file, and whose directory is still to be written."""

    tags: Directory
    tiled: bool
    offsets: Array
    sizes: Array
    children: tuple[Written, ...] = ()

    def directory(self, flavour: Flavour) -> Directory:
        codes = _POSITIONS[2:] if self.tiled else _POSITIONS[:2]
        positions = (
            Tag.of(code, flavour.offset_kind, part)
            for code, part in zip(codes, (self.offsets, self.sizes), strict=True)
        )
        tags = self.tags.without(_POSITIONS).updated(*positions).tags
        return Directory(tags, tuple(child.directory(flavour) for child in self.children))


def write_cog(pages: Sequence[Written], pixels: BinaryIO, file: BinaryIO, flavour: Flavour) -> None:
    levels = _levels(pages)
    is_interleaved = len(levels[0]) > 1 and all(len(page.sizes) == 1 for page in levels[0])
    notes = _NOTES + _MASK_NOTE * is_interleaved
    notes = b"GDAL_STRUCTURAL_METADATA_SIZE=%06d bytes\n" % len(notes) + notes
    places = [(page, place, int(page.offsets[place])) for level in levels for page, place in _segments(level)]
    total = sum(int(page.sizes[place]) + _FRAMING for page, place, _ in places)
    if len(_head(pages, replace(flavour, big=True), notes)) + total >= CLASSIC_BYTES:
        flavour = replace(flavour, big=True)
    position = len(_head(pages, flavour, notes))
    for page, place, _ in places:
        page.offsets[place] = position + _FRAMING // 2
        position += int(page.sizes[place]) + _FRAMING
    file.write(_head(pages, flavour, notes))
    for page, place, start in places:
        pixels.seek(start)
        data = pixels.read(page.sizes[place])
        file.writelines((struct.pack("<I", len(data)), data, data[-4:].ljust(4, b"\0")))


def _head(pages: Sequence[Written], flavour: Flavour, notes: bytes) -> bytes:
    start = len(flavour.header(0)) + len(notes)
    directories = [replace(page, children=()).directory(flavour) for page in pages]
    even = start + start % 2
    return (flavour.header(even) + notes).ljust(even, b"\0") + serialise(directories, flavour, even)


def _levels(pages: Sequence[Written]) -> list[list[Written]]:
    """Order the first page and its overviews from the smallest up, each with its mask, then other pages."""
    are_dependent = [page.tags.number(Code.SUBFILE_TYPE) & (REDUCED | MASK) for page in pages]
    count = next((n for n in range(1, len(pages)) if not are_dependent[n]), len(pages))
    by_size: dict[tuple[int, ...], list[Written]] = {}
    for page in pages[:count]:
        size = page.tags.number(Code.LENGTH), page.tags.number(Code.WIDTH), *page.sizes.shape[1:]
        by_size.setdefault(size, []).append(page)
    return [by_size[size] for size in sorted(by_size)] + [[page] for page in pages[count:]]


def _segments(level: list[Written]) -> Iterator[tuple[Written, tuple[int, int, int]]]:
    for down, across in np.ndindex(level[0].sizes.shape[1:]):
        for page in level:
            yield from (
                (page, (plane, down, across))
                for plane in np.flatnonzero(page.sizes[:, down, across]).tolist()
            )
