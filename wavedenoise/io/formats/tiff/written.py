"""A page whose pixels are in a file, and whose directory is still to be written."""

from __future__ import annotations

from dataclasses import dataclass

from wavedenoise.array_types import Array
from wavedenoise.io.formats.tiff.directories import Flavour
from wavedenoise.io.formats.tiff.tags import Code, Directory, Tag

CLASSIC_BYTES = 1 << 32
_POSITIONS = (Code.STRIP_OFFSETS, Code.STRIP_BYTES, Code.TILE_OFFSETS, Code.TILE_BYTES)


@dataclass(frozen=True, slots=True)
class Written:
    """Its positions are filled in as its segments are written."""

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
