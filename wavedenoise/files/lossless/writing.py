"""Writes a denoised float TIFF with its record, and proves on the way that it can be undone."""

from collections.abc import Sequence
from contextlib import ExitStack, closing
from functools import partial

import numpy as np

from wavedenoise.array_types import Array, Mask
from wavedenoise.engine.denoising import Denoiser
from wavedenoise.engine.record import PlaneRecord
from wavedenoise.engine.remarks import planned_record
from wavedenoise.engine.scratch import Scratch
from wavedenoise.engine.stream import Pass, Work, stream
from wavedenoise.errors import InputError
from wavedenoise.files.file import FileWork
from wavedenoise.files.inputs import Opened
from wavedenoise.files.job import Settings
from wavedenoise.files.lossless.integrity import check_unedited, location, untouched_digest
from wavedenoise.files.lossless.record import (
    TILE_COLUMNS,
    Digest,
    Header,
    Record,
    RecordWriter,
    StoredFrame,
    StoredLayer,
)
from wavedenoise.io.formats.npy import NpyDetails
from wavedenoise.io.model.image import Frame, Image, Layer
from wavedenoise.io.output.conversion import Conversion, plan_output
from wavedenoise.io.output.writing import Writer
from wavedenoise.io.reading import open_image
from wavedenoise.messages import Hint
from wavedenoise.plans.lossless.plan import LosslessPlan
from wavedenoise.plans.lossless.settings import carrier_type
from wavedenoise.source import Source
from wavedenoise.window import Window

_FEW_CORRECTIONS = 0.1
_FEWEST_ROWS = 256
_BOOL = np.dtype(bool)


class LosslessWork(FileWork):
    @staticmethod
    def plan_conversion(opened: Opened, format: str | None, settings: Settings) -> Conversion:
        """A TIFF of floats with bits to spare for the image's samples."""
        image, dtype = opened.image, settings.dtype
        if not image.layers:
            return plan_output(image, format or "tiff")
        needed = np.result_type(*{carrier_type(layer.dtype) for layer in image.layers})
        if dtype is not None and not np.can_cast(needed, dtype):
            raise InputError(
                f"its {image.layers[0].dtype} samples need {needed} to be restored, not --dtype {dtype}"
            )
        return plan_output(image, format or "tiff", dtype or needed)

    def denoise(self, conversion: Conversion) -> Sequence[PlaneRecord]:
        image = self.opened.image
        # Eight strips of doubles, and the tiles at work.
        widest = max(layer.shape[0] * layer.shape[2] for layer in image.layers)
        self.supervisor.reserve(image.memory + 8 * _FEWEST_ROWS * 8 * widest + (200 << 20))
        self._record, self._planes = RecordWriter(), list[PlaneRecord]()
        self.begin_writing(then_review=True)
        with ExitStack() as writers:
            writer = self.create(writers, conversion, self.staged)
            frames = [
                _stored_frame(
                    image, frame, tuple(self._write(layer, conversion, writer) for layer in frame.layers)
                )
                for frame in image.frames
            ]
            writer.record = self._record.finish(_header(image, tuple(frames)))
        if (share := self._record.stored_outright / max(self._record.samples, 1)) > _FEW_CORRECTIONS:
            self.warnings.append(
                f"{share:.0%} of its samples cannot be computed back, and are stored beside the result"
            )
        # What was proved of the floats holds for the file only if that reads back the same.
        with open_image(self.staged) as written:
            check_unedited(written, Record(written.record).header)
        return self.review(self.staged, self._planes, conversion)

    def _write(self, layer: Layer, conversion: Conversion, writer: Writer) -> StoredLayer:
        """A second pass undoes the very floats that are stored, so that the corrections are complete."""
        plan = LosslessPlan(self.opened.picture(layer, self.settings.method))
        denoiser, number = Denoiser(plan, conversion.sample_type(layer.frame)), len(self._planes)
        rows = max(_FEWEST_ROWS, 1 << plan.mapping.basis.halo.bit_length())
        original_digest, denoised_digest = Digest(), Digest()

        def store(strip: Window, denoised: Array, original: Array, usable: Mask, corrected: Mask) -> None:
            self._record.add(number, strip.top // rows, usable[0], corrected, original)
            original_digest.add(original)
            denoised_digest.add(denoised)
            writer.write(layer, denoised)

        def run(work: Work, done: float) -> None:
            layers, strips = (
                len(self.opened.image.layers),
                Pass(Window.whole(layer.shape), rows, lambda: work),
            )
            stream([strips], self.threads, lambda share: self.progress((done + share / 2) / layers))

        with closing(Scratch(self.scratch)) as scratch:
            floats = scratch.picture(layer.shape, denoiser.kind.dtype)

            def denoise(tile: Window, source: Source) -> list[Array]:
                return [denoiser.denoise(source, tile).after]

            tile, types = (rows, TILE_COLUMNS), [floats.dtype, layer.dtype, _BOOL, _BOOL]
            run(Work(tile, denoise, [layer], plan.margin, types[:1], floats.write), number)
            run(Work(tile, partial(_verify, plan), [layer, floats], plan.margin, types, store), number + 0.5)
        self._planes.append(planned_record(layer.name, plan))
        self.warnings += map(Hint, plan.hints)
        return StoredLayer(layer.samples, plan.mapping, rows, str(original_digest), str(denoised_digest))


def _verify(plan: LosslessPlan, tile: Window, source: Source, floats: Source) -> list[Array]:
    """A tile's floats and samples, which pixels were denoised, and which samples need a correction."""
    outer = plan.mapping.surroundings(tile, source.shape)
    (original, usable), denoised, inner = (
        plan.read(source, outer),
        floats.read(outer).values,
        tile.relative_to(outer),
    )
    corrected = plan.mapping.backward(denoised, usable, inner).doubtful(original[inner.index])
    return [denoised[inner.index], original[inner.index], usable[inner.index], corrected]


def _stored_frame(image: Image, frame: Frame, layers: tuple[StoredLayer, ...]) -> StoredFrame:
    untouched = untouched_digest(frame, (layer.samples for layer in layers))
    nodata = None if image.undeclared_nodata else frame.nodata
    return StoredFrame(frame.raster.shape, frame.dtype.name, nodata, frame.peak, layers, untouched)


def _header(image: Image, frames: tuple[StoredFrame, ...]) -> Header:
    header = partial(Header, image.format, image.path.suffix, frames, location(image))
    details = image.details
    return header(details.shape, details.byte_order) if isinstance(details, NpyDetails) else header()
