"""The passes that denoise the layers of an image and measure what that did."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.io.conversion import Conversion
from wavedenoise.io.image import Image, Layer
from wavedenoise.io.protocol import SampleType
from wavedenoise.io.writing import Writer
from wavedenoise.metrics.fidelity import Reference
from wavedenoise.metrics.meter import Measured, Meter, method_noise
from wavedenoise.pipeline.protocol import Plan
from wavedenoise.pipeline.samples import to_samples
from wavedenoise.process.record import PlaneRecord
from wavedenoise.process.remarks import hints_of, planned_record
from wavedenoise.process.stream import Pass, Work, strip_rows
from wavedenoise.source import Denoised, Source
from wavedenoise.window import Window


class Denoiser:
    """Gives a plan's windows as samples of one type, and notes whether any differed from the input."""

    def __init__(self, plan: Plan, kind: SampleType) -> None:
        self.plan, self.kind, self._changed = plan, kind, False
        self.hints = hints_of(plan, kind.dtype)

    def denoise(self, source: Source, tile: Window) -> Denoised:
        """With `after` as it is to be written."""
        denoised, kind = self.plan.denoise(source, tile), self.kind
        written = to_samples(denoised, kind.dtype, kind.nodata, kind.peak)
        # Rounding can undo a small change, and another type is no change.
        if not self._changed and all(_differ(denoised, each) for each in (denoised.after, written)):
            self._changed = True
        return replace(denoised, after=written)

    def record(self, name: str) -> PlaneRecord:
        return replace(planned_record(name, self.plan), unchanged=not self._changed)


def _differ(denoised: Denoised, result: Array) -> bool:
    return bool((result != denoised.before).any(where=True if denoised.valid is None else denoised.valid))


@dataclass
class Denoising:
    image: Image
    plan_of: Callable[[int, Layer], Plan]
    conversion: Conversion
    stored: Sequence[Source] = ()
    """The layers of an output that exists. They are then measured, and nothing is denoised."""
    output: Writer | None = None
    method_noise: Writer | None = None
    references: Sequence[Reference | None] | None = None
    """One a layer, if metrics are wanted."""
    regions: Sequence[Window] = ()

    planes: list[PlaneRecord] = field(default_factory=list, init=False)
    measured: list[Measured] = field(default_factory=list, init=False)
    hints: list[str] = field(default_factory=list, init=False)

    def passes(self) -> list[Pass]:
        return [
            Pass(Window.whole(layer.shape), strip_rows(layer), partial(self._begin, index, layer))
            for index, layer in enumerate(self.image.layers)
        ]

    def _begin(self, index: int, layer: Layer) -> Work:
        plan = self.plan_of(index, layer)
        denoiser = Denoiser(plan, self.conversion.sample_type(layer.frame))
        meter = None
        if self.references is not None:
            meter = Meter(layer.shape, plan.speckle, reference=self.references[index], roi=self.regions)
        types = [denoiser.kind.dtype] * bool(self.output) + [np.dtype(np.float32)] * bool(self.method_noise)
        return Work(
            plan.tile,
            partial(self._compute, denoiser, meter),
            sources=[layer, *self.stored[index : index + 1]],
            margin=plan.margin,
            types=types,
            store=partial(self._store, layer),
            end=partial(self._end, layer, denoiser, meter),
        )

    def _compute(
        self,
        denoiser: Denoiser,
        meter: Meter | None,
        tile: Window,
        source: Source,
        stored: Source | None = None,
    ) -> list[Array]:
        if stored is None:
            denoised = denoiser.denoise(source, tile)
        else:
            denoised = replace(denoiser.plan.observe(source, tile), after=stored.read(tile).values)
        if meter is not None:
            meter.add(denoised, denoised.after)
        results = [denoised.after] if self.output else []
        if self.method_noise:
            results.append(method_noise(denoised, denoised.after, denoiser.plan.speckle))
        return results

    def _store(self, layer: Layer, strip: Window, *results: Array) -> None:
        for writer, values in zip(filter(None, (self.output, self.method_noise)), results, strict=True):
            writer.write(layer, values)

    def _end(self, layer: Layer, denoiser: Denoiser, meter: Meter | None) -> None:
        record = denoiser.record(layer.name)
        if meter is not None:
            self.measured.append(measured := meter.result())
            record = replace(record, metrics=measured.metrics(), enl_windows=measured.enl_windows)
        self.planes.append(record)
        self.hints += denoiser.hints
