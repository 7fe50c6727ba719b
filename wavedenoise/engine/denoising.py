"""The passes that denoise the layers of an image and measure what that did."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.engine.finishing import Finishing
from wavedenoise.engine.record import PlaneRecord
from wavedenoise.engine.remarks import hints_of, planned_record
from wavedenoise.engine.stream import Pass, Work, strip_rows
from wavedenoise.io.model.image import Image, Layer
from wavedenoise.io.model.protocol import SampleType
from wavedenoise.io.output.conversion import Conversion
from wavedenoise.io.output.writing import Writer
from wavedenoise.metrics.fidelity import Reference
from wavedenoise.metrics.matrices import matrix_method_noise, spans
from wavedenoise.metrics.meter import Measured, Meter, method_noise
from wavedenoise.packing import Packing
from wavedenoise.plans.protocol import Plan
from wavedenoise.plans.samples import check_fits, check_flags_fit, to_samples
from wavedenoise.source import Block, Denoised, Source, View
from wavedenoise.window import Window


class Denoiser:
    """Gives a plan's windows as samples of one type, and notes whether any differed from the input."""

    def __init__(
        self,
        plan: Plan,
        kind: SampleType,
        packings: Sequence[Packing] = (),
        finishing: Finishing | None = None,
    ) -> None:
        """`packings` are the output's, one a channel."""
        self.plan, self.kind, self._finishing, self._changed = plan, kind, finishing, False
        self._packings = packings if any(packings) else ()
        self.hints = hints_of(plan, kind.dtype)
        if kind.must_fit:
            check_flags_fit(plan.describe()["noise"].get("flags", ()), kind.dtype)

    @classmethod
    def of_layer(
        cls, plan: Plan, layer: Layer, conversion: Conversion, finishing: Finishing | None = None
    ) -> Denoiser:
        page = conversion.pages[layer.frame.index]
        packings = [Packing()] * len(layer.samples) if page.is_derived else layer.packings
        return cls(plan, page.type, [each.of(page.rescaling or Packing()) for each in packings], finishing)

    def denoise(self, source: Source, tile: Window) -> Denoised:
        """With `after` as it will be read back."""
        return self.with_samples(source, tile)[0]

    def with_samples(self, source: Source, tile: Window) -> tuple[Denoised, Array]:
        denoised, kind = self.plan.denoise(source, tile), self.kind
        if self._finishing:
            samples, written = self._finished(denoised, self._finishing)
        else:
            samples = self._samples(self._packed(denoised, source.dtype), kind.nodata)
            written = _by_channel(Packing.unpack, self._packings, samples)
        # Rounding can undo a small change, and another type is no change.
        if not self._changed and all(_differ(denoised, each) for each in (denoised.after, written)):
            self._changed = True
        return replace(denoised, after=written), samples

    def _samples(self, denoised: Denoised, nodata: float | None) -> Array:
        kind = self.kind
        if kind.must_fit:
            check_fits(denoised, kind.dtype, 0 if self.plan.speckle else self.plan.noise.strongest_sigma)
        return to_samples(denoised, kind.dtype, nodata, kind.peak, kind.flags)

    def _finished(self, denoised: Denoised, finishing: Finishing) -> tuple[Array, Array]:
        """The samples, and what they stand for on the filter's scale."""
        kind, after = self.kind, finishing.apply(denoised.after, denoised.window)
        blank = np.broadcast_to(np.array(kind.nodata, kind.dtype), after.shape)
        is_nan = kind.dtype.kind == "f"
        samples = self._samples(replace(denoised, before=blank, after=after), None if is_nan else kind.nodata)
        is_exact = np.can_cast(after.dtype, kind.dtype)
        return samples, denoised.after if is_exact else finishing.undo(samples, denoised.window)

    def _packed(self, denoised: Denoised, read: np.dtype[Any]) -> Denoised:
        """In the output's units, with invalid pixels as they are to be stored."""
        before, nodata = denoised.before, self.kind.nodata
        if denoised.valid is not None and self._packings:
            before = _by_channel(Packing.pack, self._packings, before)
            # Only integers are unpacked to single precision.
            before = np.rint(before) if read == np.float32 or self.kind.dtype.kind in "iu" else before
            for flag in (nodata, *self.kind.flags):
                if flag is not None:
                    before[np.isclose(before, flag, rtol=1e-12, atol=0)] = flag
        elif denoised.valid is not None and read.kind == "c" and nodata is not None:
            before = np.full_like(before, nodata)
        return replace(
            denoised, before=before, after=_by_channel(Packing.pack, self._packings, denoised.after)
        )

    def record(self, name: str) -> PlaneRecord:
        return replace(planned_record(name, self.plan), unchanged=not self._changed)


def _by_channel(
    convert: Callable[[Packing, Array], Array], packings: Sequence[Packing], values: Array
) -> Array:
    return np.stack(list(map(convert, packings, values))) if packings else values


def _differ(denoised: Denoised, result: Array) -> bool:
    return bool((result != denoised.before).any(where=True if denoised.valid is None else denoised.valid))


@dataclass(frozen=True)
class _Placed(View):
    """A part within a picture, with zeros round it."""

    area: Window
    size: tuple[int, int, int]

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.size

    def read(self, window: Window) -> Block:
        values, shared = (
            np.zeros((self.size[0], window.height, window.width), self.dtype),
            window.within(self.area),
        )
        values[shared.relative_to(window).index] = self.source.read(shared.relative_to(self.area)).values
        return Block(values)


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
    areas: Mapping[int, Window] = field(default_factory=dict)
    """The part of each frame to denoise, if not all. Outputs, references and regions are of that part."""
    finishing: Finishing | None = None

    planes: list[PlaneRecord] = field(default_factory=list, init=False)
    measured: list[Measured] = field(default_factory=list, init=False)
    hints: list[str] = field(default_factory=list, init=False)

    def passes(self) -> list[Pass]:
        return [
            Pass(self._area(layer), strip_rows(layer), partial(self._begin, index, layer))
            for index, layer in enumerate(self.image.layers)
        ]

    def _area(self, layer: Layer) -> Window:
        return self.areas.get(layer.frame.index) or Window.whole(layer.shape)

    def _begin(self, index: int, layer: Layer) -> Work:
        plan = self.plan_of(index, layer)
        denoiser = Denoiser.of_layer(plan, layer, self.conversion, self.finishing)
        area, meter = self._area(layer), None
        if self.references is not None:
            shape = 1 if layer.is_matrix else layer.shape[0], area.height, area.width
            meter = Meter(shape, plan.speckle, reference=self.references[index], roi=self.regions)
        types = [denoiser.kind.dtype] * bool(self.output) + [np.dtype(np.float32)] * bool(self.method_noise)
        stored = self.stored[index : index + 1]
        return Work(
            plan.tile,
            partial(self._compute, layer, denoiser, meter),
            sources=[layer, *(_Placed(each, area, layer.shape) if self.areas else each for each in stored)],
            margin=plan.margin,
            types=types,
            store=partial(self._store, layer),
            end=partial(self._end, layer, denoiser, meter),
        )

    def _compute(
        self,
        layer: Layer,
        denoiser: Denoiser,
        meter: Meter | None,
        tile: Window,
        source: Source,
        stored: Source | None = None,
    ) -> list[Array]:
        results = []
        if stored is None:
            denoised, samples = denoiser.with_samples(source, tile)
            results = [samples] if self.output else []
        else:
            denoised = replace(denoiser.plan.observe(source, tile), after=stored.read(tile).values)
        denoised = replace(denoised, window=tile.relative_to(self._area(layer)))
        if meter is not None:
            measured = spans(denoised) if layer.is_matrix else denoised
            meter.add(measured, measured.after)
        if self.method_noise and layer.is_matrix:
            results.append(matrix_method_noise(denoised))
        elif self.method_noise:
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
