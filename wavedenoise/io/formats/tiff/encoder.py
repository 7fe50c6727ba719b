"""Writes a TIFF laid out as its input was.

Pixels go first and directories last. So the planes of a stack are contiguous, as ImageJ requires, and whether
the file has to be a BigTIFF is known rather than guessed.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.io.formats.tiff.directories import HEADER_BYTES, Flavour, serialise
from wavedenoise.io.formats.tiff.layout import Layout, StoredPage
from wavedenoise.io.formats.tiff.output_layout import output_layout
from wavedenoise.io.formats.tiff.pages import PageWriter, SegmentWriter
from wavedenoise.io.formats.tiff.reader import Family, TiffDetails
from wavedenoise.io.formats.tiff.tagging import colour_tags, page_tags
from wavedenoise.io.formats.tiff.tags import Code, Directory, Kind, Tag
from wavedenoise.io.protocol import Output, Page
from wavedenoise.io.rasters import PIECE_BYTES

CLASSIC_BYTES = 1 << 32
_POSITIONS = (Code.STRIP_OFFSETS, Code.STRIP_BYTES, Code.TILE_OFFSETS, Code.TILE_BYTES)
_OLD_JPEG_POINTERS = (513, 514, 519, 520, 521)


@dataclass(frozen=True, slots=True)
class _Written:
    """A directory whose positions are filled in as its segments are written."""

    tags: Directory
    tiled: bool
    offsets: Array
    sizes: Array
    children: tuple[_Written, ...] = ()

    def directory(self, flavour: Flavour) -> Directory:
        codes = _POSITIONS[2:] if self.tiled else _POSITIONS[:2]
        positions = (
            Tag.of(code, flavour.offset_kind, part)
            for code, part in zip(codes, (self.offsets, self.sizes), strict=True)
        )
        tags = self.tags.without(_POSITIONS).updated(*positions).tags
        return Directory(tags, tuple(child.directory(flavour) for child in self.children))


class Encoder:
    def __init__(self, output: Output) -> None:
        self._output = output
        self._details = output.details(TiffDetails)
        self._flavour = self._details.flavour if self._details else Flavour()
        self._waiting = iter(output.pages)
        self._page: Page | None = None
        self._written: list[_Written] = []
        output.file.write(bytes(HEADER_BYTES))

    def write(self, page: Page, sample: int, rows: Array) -> None:
        if page is not self._page:
            self._copy_pages_before(page)
            self._page, self._writer = page, self._start(page)
        self._writer.write(sample, rows)

    def finish(self, record: bytes | None) -> None:
        self._copy_pages_before(None)
        file, first = self._output.file, self._written[0]
        if record is not None:
            self._written[0] = replace(
                first, tags=first.tags.updated(Tag(Code.RECORD, Kind.UNDEFINED, record))
            )
        file.write(bytes(file.tell() % 2))
        start, flavour = file.tell(), replace(self._flavour, big=True)
        data = self._directories(flavour, start)
        if not self._flavour.big and start + len(data) < CLASSIC_BYTES:
            flavour = self._flavour
            data = self._directories(flavour, start)
        file.write(data)
        file.seek(0)
        file.write(flavour.header(start))

    def _directories(self, flavour: Flavour, start: int) -> bytes:
        return serialise([written.directory(flavour) for written in self._written], flavour, start)

    def _start(self, page: Page) -> PageWriter:
        output = self._output
        family = self._details.families[page.frame.index] if self._details else None
        source = family.main if family else None
        fill = (page.type.nodata or 0) if source and source.is_sparse else None
        main = SegmentWriter(output, self._layout(page, source), fill)
        overviews: list[SegmentWriter] = []

        def dependent(stored: StoredPage, family: Family) -> _Written:
            if not family.is_overview(stored):
                return self._copy(stored)
            overviews.append(SegmentWriter(output, self._layout(page, stored), fill))
            nodata = [tag for tag in tags.tags if tag.code == Code.GDAL_NODATA]
            reduced = (Tag.of(Code.SUBFILE_TYPE, Kind.LONG, 1), *colour_tags(output, page, source), *nodata)
            return _entry(Directory(reduced), overviews[-1])

        tags = page_tags(output, page, source)
        entries = [_entry(tags, main)]
        if family and not output.is_companion:
            entries[0] = replace(
                entries[0], children=tuple(dependent(child, family) for child in family.children)
            )
            entries += (dependent(follower, family) for follower in family.followers)
        self._written += entries
        nearest = any(
            "RESAMPLING" in key and value.upper() == "NEAREST" for key, value in output.metadata.text.items()
        )
        return PageWriter(page, main, overviews, nearest=nearest)

    def _layout(self, page: Page, source: StoredPage | None) -> Layout:
        return output_layout(page, source.layout if source else None, self._flavour.order)

    def _copy_pages_before(self, page: Page | None) -> None:
        for other in self._waiting:
            if other is page:
                return
            if self._details is not None:
                family = self._details.families[other.frame.index]
                self._written.append(
                    replace(self._copy(family.main), children=tuple(map(self._copy, family.children)))
                )
                self._written += map(self._copy, family.followers)

    def _copy(self, page: StoredPage) -> _Written:
        """Masks, thumbnails and pages that are not denoised keep their very bytes."""
        source, file = self._output.image.file, self._output.file
        offsets = np.zeros_like(page.offsets)
        for place in zip(*np.nonzero(page.sizes), strict=True):
            offsets[place], start, size = file.tell(), int(page.offsets[place]), int(page.sizes[place])
            for done in range(0, size, PIECE_BYTES):
                file.write(source.read(start + done, min(PIECE_BYTES, size - done)))
        return _Written(page.directory.without(_OLD_JPEG_POINTERS), page.layout.tiled, offsets, page.sizes)


def _entry(tags: Directory, writer: SegmentWriter) -> _Written:
    return _Written(tags.updated(*writer.layout.tags()), writer.layout.tiled, writer.offsets, writer.sizes)
