"""Write a denoised float TIFF with its record, and prove on the way that it can be undone."""

from contextlib import closing
from functools import partial

import numpy as np

from wavedenoise.array_types import Array, Mask
from wavedenoise.engine.denoiser import Denoiser
from wavedenoise.engine.denoising import Results
from wavedenoise.engine.remarks import planned_record
from wavedenoise.engine.scratch import Scratch
from wavedenoise.engine.stream import TileWork
from wavedenoise.files.lossless.record import (
    TILE_COLUMNS,
    Digest,
    Header,
    Record,
    RecordWriter,
    StoredFrame,
    StoredLayer,
    check_unedited,
    location,
    untouched_digest,
)
from wavedenoise.files.writing import SHARE_BEFORE_REVIEW, OpenJob, Stages, review
from wavedenoise.io.formats.npy import NpyDetails
from wavedenoise.io.model.image import Frame, Image, Layer
from wavedenoise.io.output.writing import Writer
from wavedenoise.io.reading import open_image
from wavedenoise.messages import Hint
from wavedenoise.plans.lossless.plan import LosslessPlan
from wavedenoise.source import Source
from wavedenoise.window import Window

_FEW_CORRECTIONS = 0.1
_FEWEST_ROWS = 256
_BOOL = np.dtype(bool)


def write_lossless(work: OpenJob) -> Results:
    """Write the staged output as a TIFF of floats, with the record that restores the input from it."""
    image, record, results = (
        work.opened.image,
        RecordWriter(),
        Results(warnings=list(work.conversion.warnings)),
    )
    # Eight strips of doubles are held, besides the tiles at work.
    widest = max(layer.shape[0] * layer.shape[2] for layer in image.layers)
    work.supervisor.reserve(image.memory + 8 * _FEWEST_ROWS * 8 * widest + (200 << 20))
    stages, frames = Stages(work.stages.begin(SHARE_BEFORE_REVIEW if work.is_measured else 1)), []
    with work.create(work.conversion) as writer:
        for frame in image.frames:
            layers = tuple(
                _write_layer(work, layer, writer, record, stages, results) for layer in frame.layers
            )
            frames.append(_stored_frame(image, frame, layers))
        writer.record = record.finish(_header(image, tuple(frames)))
    if (share := record.stored_outright / max(record.samples, 1)) > _FEW_CORRECTIONS:
        results.warnings.append(
            f"{share:.0%} of its samples cannot be computed back, and are stored beside the result"
        )
    # What was proved of the floats holds for the file only if that reads back the same.
    with open_image(work.staged) as written:
        check_unedited(written, Record(written.record).header)
    return review(work, work.staged, results)


def _write_layer(
    work: OpenJob, layer: Layer, writer: Writer, record: RecordWriter, stages: Stages, results: Results
) -> StoredLayer:
    """Denoise a layer, then undo the very floats that are stored, to find every sample to correct."""
    plan = LosslessPlan(work.opened.picture(layer, work.settings.method))
    denoiser, number = Denoiser(plan, layer, work.conversion.pages[layer.frame.index]), len(results.planes)
    rows = max(_FEWEST_ROWS, 1 << plan.mapping.basis.halo.bit_length())
    original_digest, denoised_digest = Digest(), Digest()

    def denoise(tile: Window, source: Source) -> list[Array]:
        return [denoiser.denoise(source, tile)[1]]

    def store(strip: Window, denoised: Array, original: Array, usable: Mask, corrected: Mask) -> None:
        record.add(number, strip.top // rows, usable[0], corrected, original)
        original_digest.add(original)
        denoised_digest.add(denoised)
        writer.write(layer, denoised)

    with closing(Scratch(work.scratch)) as scratch:
        floats = scratch.picture(layer.shape, denoiser.type.dtype)
        tile, types = (rows, TILE_COLUMNS), [floats.dtype, layer.dtype, _BOOL, _BOOL]
        forward = TileWork(tile, denoise, [layer], plan.margin, types[:1], floats.write)
        backward = TileWork(tile, partial(_verify, plan), [layer, floats], plan.margin, types, store)
        passes_left = 2 * (len(work.opened.image.layers) - number)
        for done, each in enumerate((forward, backward)):
            each.run(Window.whole(layer.shape), rows, work.threads, stages.begin(1 / (passes_left - done)))
    results.planes.append(planned_record(layer.name, plan))
    results.warnings.extend(map(Hint, plan.hints))
    return StoredLayer(layer.samples, plan.mapping, rows, str(original_digest), str(denoised_digest))


def _verify(plan: LosslessPlan, tile: Window, source: Source, floats: Source) -> list[Array]:
    """Return a tile's floats, its samples, the pixels that were denoised, and the samples to correct."""
    outer = plan.mapping.surroundings(tile, source.shape)
    original, usable = plan.read(source, outer)
    denoised, inner = floats.read(outer).values, tile.relative_to(outer)
    corrected = plan.mapping.backward(denoised, usable, inner).doubtful(original[inner.index])
    whole = denoised, original, np.broadcast_to(usable, original.shape)
    return [*(each[inner.index] for each in whole), corrected]


def _stored_frame(image: Image, frame: Frame, layers: tuple[StoredLayer, ...]) -> StoredFrame:
    untouched = untouched_digest(frame, (layer.samples for layer in layers))
    nodata = None if image.undeclared_nodata else frame.nodata
    return StoredFrame(frame.raster.shape, frame.dtype.name, nodata, frame.peak, layers, untouched)


def _header(image: Image, frames: tuple[StoredFrame, ...]) -> Header:
    header = partial(Header, image.format, image.path.suffix, frames, location(image))
    details = image.details
    return header(details.shape, details.byte_order) if isinstance(details, NpyDetails) else header()
