"""Restore the original samples from a lossless TIFF."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.engine.stream import TileWork
from wavedenoise.engine.threads import Threads
from wavedenoise.errors import InputError
from wavedenoise.files.lossless.record import (
    TILE_COLUMNS,
    Digest,
    Header,
    Record,
    StoredFrame,
    StoredLayer,
    check_unedited,
)
from wavedenoise.io.formats.npy import NpyDetails
from wavedenoise.io.model.image import Frame, Image, Layer, Roles
from wavedenoise.io.model.protocol import SampleType
from wavedenoise.io.output.conversion import Conversion, lost_metadata, plan_output
from wavedenoise.io.output.writing import Writer, create_output
from wavedenoise.io.registry import FORMATS
from wavedenoise.source import Block, Source
from wavedenoise.window import Window

EXACT_FORMATS = ("tiff", "png", "bmp", "pnm", "npy")
"""The formats that give back every sample that they are given."""


def original_suffix(header: Header) -> str:
    """Return the original's suffix, or TIFF's if the original's format would change the samples again."""
    suffixes = FORMATS[header.format if header.format in EXACT_FORMATS else "tiff"].suffixes
    return header.suffix if header.suffix.lower() in suffixes else suffixes[0]


@dataclass(frozen=True)
class Restoration:
    record: Record
    conversion: Conversion

    @classmethod
    def prepare(cls, image: Image, format: str) -> "Restoration":
        """Plan the restored file. Raise InputError if it was edited, or the format cannot hold it."""
        record = Record(image.record)
        header = record.header
        check_unedited(image, header)
        image = replace(image, frames=tuple(map(_layered, image.frames, header.frames)))
        if format == "npy" and header.array_shape:
            image = replace(image, details=NpyDetails(header.array_shape, header.byte_order))
        return cls(record, _conversion(image, header, format))

    def write(self, target: Path, threads: Threads) -> None:
        """Write the original. The file appears only if its samples have the stored digest."""
        stored_layers = [layer for frame in self.record.header.frames for layer in frame.layers]
        with create_output(self.conversion, target, threads.spread, durable=True) as writer:
            for number, layer in enumerate(self.conversion.image.layers):
                self._restore(
                    _RecordedLayer(layer, self.record, number, stored_layers[number]), writer, threads
                )

    def _restore(self, source: "_RecordedLayer", writer: Writer, threads: Threads) -> None:
        layer, mapping, rows = source.layer, source.stored.mapping, source.stored.stripe_rows
        digest, dtype = Digest(), self.conversion.sample_type(layer.frame).dtype

        def undo(tile: Window, excerpt: Source) -> list[Array]:
            outer = mapping.surroundings(tile, layer.shape)
            block = excerpt.read(outer)
            assert block.valid is not None
            return [mapping.backward(block.values, block.valid[0], tile.relative_to(outer)).rounded(dtype)]

        def store(strip: Window, values: Array) -> None:
            self.record.correct(source.number, strip.top // rows, values)
            digest.add(values)
            writer.write(layer, values)

        work = TileWork((rows, TILE_COLUMNS), undo, [source], mapping.margin, [dtype], store)
        work.run(Window.whole(layer.shape), rows, threads)
        if str(digest) != source.stored.original_digest:
            raise InputError("the restored samples do not have the original's digest")


class _RecordedLayer:
    """A stored layer as a `Source`, valid where the record says that it was denoised."""

    def __init__(self, layer: Layer, record: Record, number: int, stored: StoredLayer) -> None:
        self.layer, self._record, self.number, self.stored = layer, record, number, stored
        self.shape, self.dtype = layer.shape, layer.dtype

    def read(self, window: Window) -> Block:
        rows, whole = self.stored.stripe_rows, Window.whole(self.shape)
        strips = window.aligned(rows).within(whole)
        usable = [
            self._record.usable(self.number, strip.top // rows, (strip.height, whole.width))
            for strip in strips.tiles(rows, whole.width)
        ]
        values = self.layer.frame.raster.read(window, self.stored.samples)
        valid = np.concatenate(usable)[window.top - strips.top :][: window.height, window.left : window.right]
        return Block(values, np.broadcast_to(valid, values.shape))


def _layered(frame: Frame, stored: StoredFrame) -> Frame:
    """Split a frame into layers as the original was split: in SAR, three bands are not a colour picture."""
    groups = [layer.samples for layer in stored.layers]
    frame = replace(
        frame,
        as_bands=all(len(group) == 1 for group in groups),
        alpha=tuple(sample for sample in frame.alpha if (sample,) not in groups),
        peak=stored.peak,
    )
    if frame.as_bands:
        frame = replace(frame, roles=Roles(kept=tuple(s for s in range(frame.samples) if (s,) not in groups)))
    if [layer.samples for layer in frame.layers] != groups:
        raise InputError("it was edited after it was denoised (its bands changed), so it cannot be restored")
    return frame


def _conversion(image: Image, header: Header, format: str) -> Conversion:
    """Plan the conversion to a format, with each page given its original type."""
    holds, conversion = FORMATS[format].codec.HOLDS, plan_output(image, format)
    pages = dict(conversion.pages)
    for frame, stored in zip(image.frames, header.frames, strict=True):
        if frame.passed_over:
            continue
        page = pages[frame.index]
        has_type = holds.dtypes is None or stored.dtype in holds.dtypes
        if not has_type or len(page.samples) < frame.samples or page.colour != frame.colour:
            raise InputError(
                f"{format.upper()} cannot hold its {stored.dtype} samples as they were: use a .tif"
            )
        peak = stored.peak if holds.peak(frame) else None
        pages[frame.index] = replace(page, type=SampleType(np.dtype(stored.dtype), stored.nodata, peak))
    # What `plan_output` says of sample types is about the floats, which are not written.
    return replace(conversion, pages=pages, warnings=tuple(lost_metadata(image, conversion.format)))
