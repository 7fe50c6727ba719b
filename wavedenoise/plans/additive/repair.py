"""Takes a picture's defects out before its noise is measured and removed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.noise import defects
from wavedenoise.noise.defects import Impulses
from wavedenoise.noise.period import NO_PERIOD, Period
from wavedenoise.plans.additive.mosaic import Phase
from wavedenoise.plans.flat import keep_flat_areas
from wavedenoise.plans.protocol import Plan
from wavedenoise.plans.wrapping import WrappingPlan
from wavedenoise.source import Block, Denoised, Source, View, with_gaps
from wavedenoise.window import Window

_STRIP = 64
_MOST_SAMPLES = 1024
"""Of each line, for its offset."""


@dataclass(frozen=True)
class Repairs:
    impulses: Impulses | None = None
    hot_sigma: float | None = None
    """The noise's σ in the file's units, if hot pixels are to go."""
    rows: Array | None = None
    columns: Array | None = None
    """Offsets to take off, (channels, lines)."""
    peak: float | None = None
    period: Period = NO_PERIOD
    """That of a mosaic, in which a pixel is compared only with those of its own phase."""

    def __bool__(self) -> bool:
        return bool(self.names)

    @property
    def reach(self) -> int:
        return defects.REACH * max(self.period)

    @property
    def names(self) -> list[str]:
        parts = {
            "impulses": self.impulses,
            "hot-pixels": self.hot_sigma,
            "rows": self.rows,
            "columns": self.columns,
        }
        return [name for name, part in parts.items() if part is not None]


@dataclass(frozen=True)
class Repaired(View):
    """A `Source` without its defects. Invalid samples stay as they are, and integers stay integers."""

    repairs: Repairs

    def read(self, window: Window) -> Block:
        repairs, region = self.repairs, window.grown(self.repairs.reach).within(Window.whole(self.shape))
        block = self.source.read(region)
        values = np.array(with_gaps(block))
        with np.errstate(over="ignore", invalid="ignore"):
            for channel, row, column in np.ndindex(len(values), *repairs.period):
                plane = values[channel, row :: repairs.period[0], column :: repairs.period[1]]
                bad = repairs.impulses.hit(plane) if repairs.impulses else np.zeros(plane.shape, bool)
                if repairs.hot_sigma is not None:
                    bad |= defects.hot_pixels(plane, repairs.hot_sigma)
                defects.mend(plane, bad)
        offsets = np.zeros((1, 1, 1))
        if repairs.rows is not None:
            offsets = offsets + repairs.rows[:, region.top : region.bottom, None]
        if repairs.columns is not None:
            offsets = offsets + repairs.columns[:, None, region.left : region.right]
        if self.dtype.kind in "iu":
            # Saturation has hidden the stripes, and taking them off would draw them.
            low, high = np.iinfo(self.dtype).min, repairs.peak or np.iinfo(self.dtype).max
            moved = np.clip(values - offsets, low, high)
            values = np.rint(np.where((values > low) & (values < high), moved, values))
        else:
            values = values - offsets
        mended = block.values.copy()
        np.copyto(mended, values, casting="unsafe", where=~np.isnan(values))
        return Block(mended, block.valid).crop(window.relative_to(region))


class RepairedPlan(WrappingPlan):
    def __init__(self, inner: Plan, repairs: Repairs) -> None:
        """`inner` is the plan of the repaired picture."""
        super().__init__(inner)
        self._repairs, self.margin = repairs, inner.margin + repairs.reach

    def describe(self) -> dict[str, Any]:
        described = self.inner.describe()
        described["method"]["fixed"] = self._repairs.names
        if impulses := self._repairs.impulses:
            described["noise"]["impulses"] = impulses.share
        return described

    def denoise(self, source: Source, window: Window) -> Denoised:
        denoised = self.inner.denoise(Repaired(source, self._repairs), window)
        return keep_flat_areas(source, replace(denoised, before=source.read(window).values))


def row_offsets(source: Source, period: Period) -> Array:
    """Measure each row's offset from the rows that have the same filters."""
    offsets = np.empty(source.shape[:2])
    for row in range(period[0]):
        offsets[:, row :: period[0]] = _row_offsets(Phase(source, (period[0], 1), row, 0))
    return offsets


def column_offsets(source: Source, period: Period) -> Array:
    """Measure each column's offset from the columns that have the same filters."""
    offsets = np.empty(source.shape[::2])
    for column in range(period[1]):
        offsets[:, column :: period[1]] = _column_offsets(Phase(source, (1, period[1]), 0, column))
    return offsets


def _row_offsets(source: Source) -> Array:
    _, rows, columns = source.shape
    steps = []
    for top in range(0, max(rows - 1, 1), _STRIP):
        strip = with_gaps(source.read(Window(top, 0, min(top + _STRIP + 1, rows), columns)))
        steps.append(
            [defects.line_steps(plane[:, :: -(-columns // _MOST_SAMPLES)].astype(float)) for plane in strip]
        )
    return np.array([defects.stripe_offsets(channel) for channel in np.concatenate(steps, axis=2)])


def _column_offsets(source: Source) -> Array:
    _, rows, columns = source.shape
    step = -(-rows // _MOST_SAMPLES)
    lines = [with_gaps(source.read(Window(top, 0, top + 1, columns))) for top in range(0, rows, step)]
    planes = np.concatenate(lines, axis=1)
    return np.array([defects.stripe_offsets(defects.line_steps(plane.T.astype(float))) for plane in planes])
