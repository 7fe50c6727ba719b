"""Writes a TIFF laid out as its input was, or as a COG.

Pixels go first and directories last. So the planes of a stack are contiguous, as ImageJ requires, and whether
the file has to be a BigTIFF is known rather than guessed.
"""

from dataclasses import replace

import numpy as np
from tifffile import PHOTOMETRIC

from wavedenoise.array_types import Array
from wavedenoise.io.formats.metadata.directories import HEADER_BYTES, Flavour, serialise
from wavedenoise.io.formats.metadata.tags import MASK, REDUCED, Code, Directory, Kind, Tag
from wavedenoise.io.formats.tiff.cog import CLASSIC_BYTES, Written, write_cog
from wavedenoise.io.formats.tiff.layout import Layout, StoredPage
from wavedenoise.io.formats.tiff.output_layout import TILE_SIDE, mask_layout, output_layout, resized
from wavedenoise.io.formats.tiff.pages import PageWriter, SegmentWriter, write_mask
from wavedenoise.io.formats.tiff.reader import Family, TiffDetails
from wavedenoise.io.formats.tiff.tagging import colour_tags, page_tags
from wavedenoise.io.model.protocol import Output, Page
from wavedenoise.io.model.rasters import Raster, pieces_of

_OLD_JPEG_POINTERS = (513, 514, 519, 520, 521)


class Encoder:
    def __init__(self, output: Output) -> None:
        self._file = output.file
        self._output = replace(output, file=output.spill.scratch_file()) if output.is_cog else output
        self._details = output.details(TiffDetails)
        self._flavour = self._details.flavour if self._details else Flavour()
        self._waiting = iter(output.pages)
        self._page: Page | None = None
        self._written: list[Written] = []
        self._output.file.write(bytes(HEADER_BYTES))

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
        if self._output.is_cog:
            write_cog(self._written, file, self._file, self._flavour)
            return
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
        layout = output_layout(
            page,
            source.layout if source else None,
            self._flavour.order,
            is_cog=output.is_cog and output.is_rearranged,
        )
        main, tags = SegmentWriter(output, layout, fill), page_tags(output, page, source)
        nodata = [tag for tag in tags.tags if tag.code == Code.GDAL_NODATA]
        reduced = Tag.of(Code.SUBFILE_TYPE, Kind.LONG, REDUCED), *colour_tags(output, page, source), *nodata
        overviews: list[SegmentWriter] = []

        def overview(layout: Layout) -> Written:
            overviews.append(SegmentWriter(output, layout, fill))
            return _entry(Directory(reduced), overviews[-1])

        def dependent(stored: StoredPage, family: Family) -> Written:
            if not family.is_overview(stored):
                return self._copy(stored)
            return overview(output_layout(page, stored.layout, self._flavour.order, stored.layout.shape[1:]))

        children, followers = [], []
        if output.is_rearranged:
            smaller = [resized(layout, size) for size in self._overview_sizes(page, family, layout)]
            mask = None if output.is_companion else page.frame.mask
            masks = self._masks(mask, [layout, *smaller]) if mask else []
            followers = [*masks[:1], *map(overview, smaller), *masks[1:]]
            if family and family.children and not (masks or output.is_cog):
                children, followers = followers, []
        elif family and not output.is_companion:
            children = [dependent(child, family) for child in family.children]
            followers = [dependent(follower, family) for follower in family.followers]
        self._written += [replace(_entry(tags, main), children=tuple(children)), *followers]
        nearest = any(
            "RESAMPLING" in key and value.upper() == "NEAREST" for key, value in output.metadata.text.items()
        )
        return PageWriter(page, main, overviews, nearest=nearest)

    def _overview_sizes(self, page: Page, family: Family | None, layout: Layout) -> list[tuple[int, int]]:
        """Halve the size down to one tile, for the first page of a COG or for a page that had overviews."""
        output = self._output
        stored = list(filter(family.is_overview, (*family.followers, *family.children))) if family else []
        if page is not output.pages[0] if output.is_cog else not stored:
            return []
        sizes = [layout.shape[1:]]
        while max(sizes[-1]) > (min(layout.segment_columns, TILE_SIDE) if layout.tiled else TILE_SIDE):
            sizes.append((-(-sizes[-1][0] // 2), -(-sizes[-1][1] // 2)))
        return sizes[1:]

    def _masks(self, mask: Raster, layouts: list[Layout]) -> list[Written]:
        writers = [SegmentWriter(self._output, mask_layout(layout, mask.shape[0])) for layout in layouts]
        write_mask(mask, writers)
        photometric = Tag.of(Code.PHOTOMETRIC, Kind.SHORT, PHOTOMETRIC.MASK)
        return [
            _entry(Directory((Tag.of(Code.SUBFILE_TYPE, Kind.LONG, MASK | (level > 0)), photometric)), writer)
            for level, writer in enumerate(writers)
        ]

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

    def _copy(self, page: StoredPage) -> Written:
        """Copy the bytes of a mask, a thumbnail or a page that is not denoised."""
        source, file = self._output.image.file, self._output.file
        offsets = np.zeros_like(page.offsets)
        for place in zip(*np.nonzero(page.sizes), strict=True):
            offsets[place], start = file.tell(), int(page.offsets[place])
            file.writelines(pieces_of(source, start, start + int(page.sizes[place])))
        return Written(page.directory.without(_OLD_JPEG_POINTERS), page.layout.tiled, offsets, page.sizes)


def _entry(tags: Directory, writer: SegmentWriter) -> Written:
    return Written(tags.updated(*writer.layout.tags()), writer.layout.tiled, writer.offsets, writer.sizes)
