"""From a lossless TIFF back to the original samples."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from wavedenoise.arrays import Array
from wavedenoise.batch.lossless.integrity import check_unedited
from wavedenoise.batch.lossless.record import Digest, Header, Record, StoredFrame, StoredLayer
from wavedenoise.batch.lossless.stripes import Neighbourhood, Stripe, neighbourhoods, stripe_windows, threaded
from wavedenoise.errors import InputError
from wavedenoise.io.conversion import Conversion, plan_output
from wavedenoise.io.formats.npy import NpyDetails
from wavedenoise.io.image import Frame, Image
from wavedenoise.io.protocol import SampleType
from wavedenoise.io.registry import FORMATS
from wavedenoise.io.writing import create_output
from wavedenoise.pipeline.lossless.mapping import Mapping
from wavedenoise.window import Window

EXACT_FORMATS = ("tiff", "png", "bmp", "pnm", "npy")
"""Those that give back every sample that they are given."""


def original_suffix(header: Header) -> str:
    """Or TIFF's, if the original's format would change the samples again."""
    suffixes = FORMATS[header.format if header.format in EXACT_FORMATS else "tiff"].suffixes
    return header.suffix if header.suffix.lower() in suffixes else suffixes[0]


@dataclass(frozen=True)
class Restoration:
    record: Record
    conversion: Conversion

    @classmethod
    def prepare(cls, image: Image, format: str) -> "Restoration":
        """Raises InputError if the file was edited, or if that format cannot hold its samples."""
        record = Record(image.record)
        header = record.header
        check_unedited(image, header)
        image = replace(image, frames=tuple(map(_layered, image.frames, header.frames)))
        if format == "npy" and header.array_shape:
            image = replace(image, details=NpyDetails(header.array_shape, header.byte_order))
        return cls(record, _conversion(image, header, format))

    def write(self, target: Path, threads: int) -> None:
        """The file appears only if its samples have the stored digest."""
        conversion, spread = self.conversion, threaded(lambda: threads)
        stored_layers = (layer for frame in self.record.header.frames for layer in frame.layers)
        with create_output(conversion, target, spread, durable=True) as writer:
            for number, (layer, stored) in enumerate(
                zip(conversion.image.layers, stored_layers, strict=True)
            ):
                digest, dtype = Digest(), conversion.sample_type(layer.frame).dtype
                for index, near in enumerate(neighbourhoods(self._stripes(number, layer.frame, stored))):
                    values = near.assemble(partial(_undo, near, stored.mapping, dtype), dtype, spread)
                    self.record.correct(number, index, values)
                    digest.add(values)
                    writer.write(layer, values)
                if str(digest) != stored.original_digest:
                    raise InputError("the restored samples do not have the original's digest")

    def _stripes(self, number: int, frame: Frame, stored: StoredLayer) -> Iterator[Stripe]:
        for index, window in enumerate(stripe_windows(frame.raster.shape, stored.stripe_rows)):
            usable = self.record.usable(number, index, (window.height, window.width))
            yield Stripe(window, frame.raster.read(window, stored.samples), usable)


def _undo(near: Neighbourhood, mapping: Mapping, dtype: np.dtype[Any], tile: Window) -> Array:
    return mapping.backward(*near.around(tile, mapping)).rounded(dtype)


def _layered(frame: Frame, stored: StoredFrame) -> Frame:
    """Split as the original was: in SAR, three bands are not a colour picture."""
    groups = [layer.samples for layer in stored.layers]
    frame = replace(
        frame,
        as_bands=all(len(group) == 1 for group in groups),
        alpha=tuple(sample for sample in frame.alpha if (sample,) not in groups),
        peak=stored.peak,
    )
    if [layer.samples for layer in frame.layers] != groups:
        raise InputError("it was edited after it was denoised (its bands changed), so it cannot be restored")
    return frame


def _conversion(image: Image, header: Header, format: str) -> Conversion:
    """That to the format alone, with each page given its original type."""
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
    warnings = tuple(warning for warning in conversion.warnings if "does not keep" in warning)
    return replace(conversion, pages=pages, warnings=warnings)
