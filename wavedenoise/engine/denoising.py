"""Denoise the layers of an image, whether it is a file or an array, and measure what that did."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.engine.denoiser import Denoiser
from wavedenoise.engine.finishing import Finishing
from wavedenoise.engine.record import Json, PlaneRecord
from wavedenoise.engine.remarks import hints_of, planned_record
from wavedenoise.engine.stream import OnProgress, Pass, TileWork, ignore, stream, strip_rows
from wavedenoise.engine.threads import Threads
from wavedenoise.io.model.image import Layer
from wavedenoise.io.model.protocol import Page
from wavedenoise.io.output.writing import Writer
from wavedenoise.metrics.fidelity import Reference
from wavedenoise.metrics.matrices import matrix_method_noise, spans
from wavedenoise.metrics.meter import Measured, Meter, pooled
from wavedenoise.metrics.removed import method_noise
from wavedenoise.plans.protocol import Plan
from wavedenoise.source import Source
from wavedenoise.window import Window

PlanOf = Callable[[int, Layer], Plan]
"""Gives the plan for a layer, which comes with its number."""


@dataclass(frozen=True)
class Results:
    """What was found and done in the layers of an image."""

    planes: list[PlaneRecord] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    measured: list[Measured] = field(default_factory=list)

    @property
    def metrics(self) -> Json:
        """The figures of all the layers together. Empty if none was measured."""
        return pooled(self.measured) if self.measured else {}


@dataclass(frozen=True)
class Denoising:
    """Which layers to denoise, with which plans, and where the results go."""

    layers: Sequence[Layer]
    plan_of: PlanOf
    pages: Mapping[int, Page]
    """How each frame is to be stored, by its index."""
    finishing: Finishing | None = None
    areas: Mapping[int, Window] = field(default_factory=dict)
    """The part of each frame to denoise, if not all. Outputs, references and regions are of that part."""
    output: Writer | None = None
    arrays: Sequence[Array] = ()
    """For an output in memory, the array to fill for each layer."""
    method_noise: Writer | None = None
    references: Sequence[Reference | None] | None = None
    """One for each layer, if metrics are wanted."""
    regions: Sequence[Window] = ()
    stored: Sequence[Source] = ()
    """The layers of an output that exists. They are then measured, and nothing is denoised."""

    def run(self, threads: Threads, progress: OnProgress = ignore) -> Results:
        results, passes = Results(), []
        for number, layer in enumerate(self.layers):
            area = self.areas.get(layer.frame.index) or Window.whole(layer.shape)
            rows = area.height if self.arrays else strip_rows(layer)
            passes.append(Pass(area, rows, partial(self._begin, number, area, results)))
        stream(passes, threads, progress)
        return results

    def _begin(self, number: int, area: Window, results: Results) -> TileWork:
        """Plan a layer, and return the work on its tiles, which ends by adding to `results`."""
        layer, meter = self.layers[number], None
        plan = self.plan_of(number, layer)
        denoiser = Denoiser(plan, layer, self.pages[layer.frame.index], self.finishing)
        if self.references is not None:
            shape = 1 if layer.is_matrix else layer.shape[0], area.height, area.width
            meter = Meter(shape, plan.speckle, reference=self.references[number], roi=self.regions)

        def compute(tile: Window, source: Source, stored: Source | None = None) -> list[Array]:
            outputs = []
            if stored is None:
                denoised, samples = denoiser.denoise(source, tile)
                outputs = [samples] if self.output or self.arrays else []
            else:
                denoised = replace(plan.observe(source, tile), after=stored.read(tile).values)
            denoised = replace(denoised, window=tile.relative_to(area))
            if meter is not None:
                meter.add(spans(denoised) if layer.is_matrix else denoised)
            if self.method_noise and layer.is_matrix:
                outputs.append(matrix_method_noise(denoised))
            elif self.method_noise:
                outputs.append(method_noise(denoised, plan.speckle))
            return outputs

        def store(_: Window, *strips: Array) -> None:
            for writer, strip in zip(filter(None, (self.output, self.method_noise)), strips, strict=True):
                writer.write(layer, strip)

        def end() -> None:
            record = replace(planned_record(layer.name, plan), unchanged=not denoiser.has_changed)
            if meter is not None:
                results.measured.append(measured := meter.result())
                record = replace(record, metrics=measured.metrics(), enl_windows=measured.enl_windows)
            results.planes.append(record)
            results.warnings.extend(hints_of(plan, denoiser.type.dtype))

        arrays = self.arrays[number : number + 1]
        earlier = self.stored[number] if self.stored else None
        types = [denoiser.type.dtype] * bool(self.output) + [np.dtype(np.float32)] * bool(self.method_noise)
        return TileWork(plan.tile, compute, [layer], plan.margin, types, store, end, arrays, earlier)
