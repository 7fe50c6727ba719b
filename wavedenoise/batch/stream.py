"""One pass over an image, in full-width bands of rows, so that memory does not grow with it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from wavedenoise.arrays import Array
from wavedenoise.batch.conveyor import Parcel, Step
from wavedenoise.batch.record import PlaneRecord
from wavedenoise.batch.remarks import hints_of, planned_record
from wavedenoise.io.conversion import Conversion
from wavedenoise.io.image import Image, Layer
from wavedenoise.io.writing import Writer
from wavedenoise.metrics.fidelity import Reference
from wavedenoise.metrics.meter import Measured, Meter, method_noise
from wavedenoise.pipeline.plan import Plan
from wavedenoise.pipeline.samples import to_samples
from wavedenoise.source import Block, Denoised, Source
from wavedenoise.window import Window

_ROWS = 512  # A multiple of the usual tile heights, of files and of methods.
_FEWEST_ROWS, _FEWEST_PIXELS = 64, 1 << 21
_MOST_BYTES = 400 << 20
_USUAL_MARGIN = 256


@dataclass
class Pass:
    """Layers are denoised for a `conversion`, or else looked at beside those of a `stored` output."""

    image: Image
    plan_of: Callable[[int, Layer], Plan]
    progress: Callable[[float], None]
    conversion: Conversion | None = None
    stored: Sequence[Source] = ()
    output: Writer | None = None
    method_noise: Writer | None = None
    references: Sequence[Reference | None] | None = None
    """One a layer, if metrics are wanted."""
    regions: Sequence[Window] = ()

    planes: list[PlaneRecord] = field(default_factory=list, init=False)
    measured: list[Measured] = field(default_factory=list, init=False)
    hints: list[str] = field(default_factory=list, init=False)

    def parcels(self) -> Iterator[Parcel]:
        layers = self.image.layers
        total = sum(layer.frame.rows * layer.frame.columns for layer in layers)
        done = 0
        for index, layer in enumerate(layers):
            plane = _Plane(self, index, layer)
            for window in Window.whole(layer.shape).tiles(_band_rows(layer), layer.frame.columns):
                done += window.height * window.width
                yield _Band(plane, window, done / total)


def stream_memory(image: Image) -> int:
    """Roughly the most bytes that a pass holds."""
    return image.memory + max(_bands_memory(layer, _band_rows(layer)) for layer in image.layers)


def _bands_memory(layer: Layer, rows: int) -> int:
    """Two bands as read, with their margins, and three as written, with their method noise."""
    channels, height, columns = layer.shape
    read = min(height, 2 * (rows + 2 * _USUAL_MARGIN)) * layer.dtype.itemsize
    written = min(height, 3 * rows) * ((4 if layer.dtype.kind == "c" else layer.dtype.itemsize) + 4)
    return channels * columns * (read + written)


def _band_rows(layer: Layer) -> int:
    """As tall as memory allows, since the rows above and below a band are filtered twice."""
    rows = _ROWS * -(-_FEWEST_PIXELS // (_ROWS * layer.frame.columns))
    while rows > _FEWEST_ROWS and _bands_memory(layer, rows) > _MOST_BYTES:
        rows //= 2
    return rows


@dataclass
class _Plane:
    """A layer's plan and meter. They are made by its first band and go with its last."""

    owner: Pass
    index: int
    layer: Layer
    plan: Plan = field(init=False)
    meter: Meter | None = field(default=None, init=False)
    changed: bool = field(default=False, init=False)

    def begin(self) -> None:
        owner = self.owner
        self.plan = owner.plan_of(self.index, self.layer)
        if owner.references is not None:
            reference = owner.references[self.index]
            self.meter = Meter(self.layer.shape, self.plan.speckle, reference=reference, roi=owner.regions)

    def end(self) -> None:
        record = replace(planned_record(self.layer.name, self.plan), unchanged=not self.changed)
        if self.meter is not None:
            self.owner.measured.append(measured := self.meter.result())
            record = replace(record, metrics=measured.metrics(), enl_windows=measured.enl_windows)
        self.owner.planes.append(record)
        if conversion := self.owner.conversion:
            self.owner.hints += hints_of(self.plan, conversion.sample_type(self.layer.frame).dtype)


def _differ(denoised: Denoised, result: Array) -> bool:
    return bool((result != denoised.before).any(where=True if denoised.valid is None else denoised.valid))


@dataclass(frozen=True, slots=True)
class _Rows:
    """A source of which one window has been read, and which is asked for nothing outside that."""

    shape: tuple[int, int, int]
    window: Window
    block: Block

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.block.values.dtype

    def read(self, window: Window) -> Block:
        return self.block.crop(window.relative_to(self.window))


class _Band:
    def __init__(self, plane: _Plane, window: Window, done: float) -> None:
        self._plane, self._pass, self._window, self._done = plane, plane.owner, window, done
        self._whole = Window.whole(plane.layer.shape)
        self.independent = window == self._whole

    def load(self) -> Iterable[Step]:
        plane, window = self._plane, self._window
        if window.top == 0:
            plane.begin()
        shape = plane.layer.shape[0], window.height, window.width
        if conversion := self._pass.conversion:
            self._written: Array = np.empty(shape, conversion.sample_type(plane.layer.frame).dtype)
        else:
            self._written = self._pass.stored[plane.index].read(window).values
        self._removed = np.empty(shape, np.float32) if self._pass.method_noise else None
        around = window.grown(plane.plan.margin).within(self._whole)
        rows = _Rows(plane.layer.shape, around, plane.layer.read(around))
        return (partial(self._treat, rows, tile) for tile in window.tiles(*plane.plan.tile))

    def _treat(self, rows: _Rows, tile: Window) -> None:
        plane, place = self._plane, tile.relative_to(self._window).index
        if conversion := self._pass.conversion:
            denoised = plane.plan.denoise(rows, tile)
            kind = conversion.sample_type(plane.layer.frame)
            self._written[place] = to_samples(denoised, kind.dtype, kind.nodata, kind.peak)
            # Rounding can undo a small change, and another type is no change.
            if not plane.changed and all(
                _differ(denoised, each) for each in (denoised.after, self._written[place])
            ):
                plane.changed = True
        else:
            denoised = plane.plan.observe(rows, tile)
        if self._removed is not None:
            self._removed[place] = method_noise(denoised, self._written[place], plane.plan.speckle)
        if plane.meter is not None:
            plane.meter.add(denoised, self._written[place])

    def store(self) -> None:
        if self._pass.output:
            self._pass.output.write(self._plane.layer, self._written)
        if self._pass.method_noise and self._removed is not None:
            self._pass.method_noise.write(self._plane.layer, self._removed)
        if self._window.bottom == self._whole.bottom:
            self._plane.end()
        self._pass.progress(self._done)
