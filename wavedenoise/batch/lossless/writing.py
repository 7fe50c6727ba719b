"""Writes a denoised float TIFF with its record, and proves on the way that it can be undone."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from wavedenoise.arrays import Array, Mask
from wavedenoise.batch.lossless.integrity import check_unedited, location, untouched_digest
from wavedenoise.batch.lossless.record import Digest, Header, Record, RecordWriter, StoredFrame, StoredLayer
from wavedenoise.batch.lossless.stripes import (
    Neighbourhood,
    Stripe,
    neighbourhoods,
    stripe_rows,
    stripe_windows,
    threaded,
)
from wavedenoise.batch.opening import Opened
from wavedenoise.batch.record import PlaneRecord
from wavedenoise.batch.remarks import planned_record
from wavedenoise.config.schema import Method
from wavedenoise.errors import InputError
from wavedenoise.io.conversion import Conversion, plan_output
from wavedenoise.io.formats.npy import NpyDetails
from wavedenoise.io.image import Image, Layer
from wavedenoise.io.protocol import SampleType, Spread
from wavedenoise.io.reading import open_image
from wavedenoise.io.writing import Writer, create_output
from wavedenoise.pipeline.lossless.mapping import Mapping
from wavedenoise.pipeline.lossless.plan import LosslessPlan
from wavedenoise.pipeline.lossless.settings import carrier_type
from wavedenoise.pipeline.samples import to_samples
from wavedenoise.source import Denoised
from wavedenoise.window import Window

_FEW_CORRECTIONS = 0.1


@dataclass(frozen=True, slots=True)
class Written:
    planes: tuple[PlaneRecord, ...]
    hints: tuple[str, ...]


def plan_carrier(image: Image, dtype: str | None) -> Conversion:
    """A TIFF of floats with bits to spare for the image's samples."""
    needed = np.result_type(*{carrier_type(layer.dtype) for layer in image.layers})
    if dtype is not None and not np.can_cast(needed, dtype):
        raise InputError(
            f"its {image.layers[0].dtype} samples need {needed} to be restored, not --dtype {dtype}"
        )
    return plan_output(image, "tiff", dtype or needed)


def lossless_memory(image: Image) -> int:
    """Roughly the most bytes that writing holds: eight stripes of doubles, and the tiles at work."""
    widest = max(layer.shape[0] * layer.shape[2] for layer in image.layers)
    return image.memory + 8 * 256 * 8 * widest + (200 << 20)


def write_lossless(
    opened: Opened,
    conversion: Conversion,
    destination: Path,
    method: Method,
    *,
    name: str,
    threads: Callable[[], int],
    progress: Callable[[float], None],
) -> Written:
    """`destination` is a staging path: if this raises, whatever is there must not be used."""
    image, spread = opened.image, threaded(threads)
    planes: list[PlaneRecord] = []
    hints: list[str] = []
    frames = []
    with create_output(conversion, destination, spread, name=name, durable=True) as writer:
        job = _Job(writer, RecordWriter(), spread, progress, len(image.layers))
        for frame in image.frames:
            layers = []
            for layer in frame.layers:
                plan = LosslessPlan(layer, method, opened.known_of(layer), opened.stack_of(layer))
                layers.append(job.write(len(planes), layer, plan, conversion.sample_type(frame)))
                planes.append(planned_record(layer.name, plan))
                hints += plan.hints
            untouched = untouched_digest(frame, (layer.samples for layer in layers))
            nodata = None if image.undeclared_nodata else frame.nodata
            frames.append(
                StoredFrame(
                    frame.raster.shape, frame.dtype.name, nodata, frame.peak, tuple(layers), untouched
                )
            )
        writer.record = job.record.finish(_header(image, tuple(frames)))
    if (share := job.record.stored_outright / max(job.record.samples, 1)) > _FEW_CORRECTIONS:
        hints.append(f"{share:.0%} of its samples cannot be computed back, and are stored beside the result")
    # What was proved in memory holds for the file only if that reads back the same.
    with open_image(destination) as written:
        check_unedited(written, Record(written.record).header)
    return Written(tuple(planes), tuple(hints))


def _header(image: Image, frames: tuple[StoredFrame, ...]) -> Header:
    header = partial(Header, image.format, image.path.suffix, frames, location(image))
    details = image.details
    return header(details.shape, details.byte_order) if isinstance(details, NpyDetails) else header()


@dataclass(frozen=True)
class _Job:
    writer: Writer
    record: RecordWriter
    spread: Spread
    progress: Callable[[float], None]
    layers: int

    def write(self, number: int, layer: Layer, plan: LosslessPlan, carrier: SampleType) -> StoredLayer:
        """Each stripe is undone from the very floats that are stored, so its corrections are complete."""
        mapping, rows = plan.mapping, stripe_rows(plan.mapping)
        original_digest, denoised_digest = Digest(), Digest()
        originals: deque[Stripe] = deque()

        def denoised() -> Iterator[Stripe]:
            windows = stripe_windows(layer.shape, rows)
            for near in neighbourhoods(Stripe(window, *plan.read(layer, window)) for window in windows):
                originals.append(centre := near.centre)
                values = near.assemble(partial(_denoise, near, mapping, carrier), carrier.dtype, self.spread)
                yield Stripe(centre.window, values, centre.usable)

        for index, near in enumerate(neighbourhoods(denoised())):
            original = originals.popleft()
            corrected = near.assemble(partial(_doubt, near, mapping, original), np.dtype(bool), self.spread)
            self.record.add(number, index, original.usable, corrected, original.values)
            original_digest.add(original.values)
            denoised_digest.add(near.centre.values)
            self.writer.write(layer, near.centre.values)
            self.progress((number + original.window.bottom / layer.shape[1]) / self.layers)
        return StoredLayer(layer.samples, mapping, rows, str(original_digest), str(denoised_digest))


def _denoise(near: Neighbourhood, mapping: Mapping, carrier: SampleType, tile: Window) -> Array:
    index = tile.relative_to(near.centre.window).index
    before = near.centre.values[index]
    valid = np.broadcast_to(near.centre.usable[index], before.shape)
    denoised = Denoised(tile, before, mapping.forward(*near.around(tile, mapping)), valid)
    return to_samples(denoised, carrier.dtype, carrier.nodata)


def _doubt(near: Neighbourhood, mapping: Mapping, original: Stripe, tile: Window) -> Mask:
    estimate = mapping.backward(*near.around(tile, mapping))
    return estimate.doubtful(original.values[tile.relative_to(original.window).index])
