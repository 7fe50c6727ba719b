"""Plans for mosaics, whose neighbouring pixels lie under different filters.

Where the period is short, as in Bayer's pattern, each phase is denoised on its own. With a long one, as in
X-Trans, a phase holds only one pixel in up to 64 and would be too coarse. The pattern is then taken off, and
put back after denoising.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.noise.blocks import SIDE
from wavedenoise.noise.period import NO_PERIOD, Period, displaced_lines, mosaic_period
from wavedenoise.noise.sensor import SensorNoise, measure_sensor
from wavedenoise.packing import float_type
from wavedenoise.plans.flat import keep_flat_areas
from wavedenoise.plans.protocol import Plan
from wavedenoise.plans.survey import Survey, spread_windows
from wavedenoise.plans.wrapping import CombinedPlan, WrappingPlan
from wavedenoise.source import Block, Denoised, Excerpt, FloatView, Source, View, with_gaps
from wavedenoise.window import Window

_MIDDLE = 160
"""The side of the window that is searched if the survey does not know where its blocks lie."""
_WIDTH, _RADIUS = 2.0, 5
"""The standard deviation and the radius, in periods, of the Gaussian that smooths each phase."""
_SAMPLE_SIDE, _SAMPLES = 144, 4
"""The side of the windows that are measured, and how many of them lie along a side of the picture."""


def find_period(source: Source, survey: Survey) -> Period:
    """Find a picture's period. In colour, only displaced lines are looked for."""
    blocks, tops, lefts = survey.blocks, survey.tops, survey.lefts
    if not survey.usable.any():
        return NO_PERIOD
    period = NO_PERIOD
    if len(blocks) == 1 or np.array_equal(blocks[0], blocks[1], equal_nan=True):
        if not survey.placed:
            window = Window.whole(source.shape).middle(_MIDDLE)
            sides = window.height, window.width
            tops, lefts = (np.linspace(0, side - SIDE, -(-side // SIDE), dtype=int) for side in sides)
            values = with_gaps(source.read(window))[:1]
            views = np.lib.stride_tricks.sliding_window_view(values, (SIDE, SIDE), axis=(1, 2))
            blocks = views[:, tops[:, None], lefts]
        period = mosaic_period(blocks[0], tops, lefts)
    return displaced_lines(survey.sample) if period == NO_PERIOD else period


@dataclass(frozen=True)
class Phase(View):
    """The pixels at one place in the repeating pattern, as a picture of their own."""

    period: Period
    row: int
    column: int

    @property
    def shape(self) -> tuple[int, int, int]:
        part = self.part_of(Window.whole(self.source.shape))
        return self.source.shape[0], part.height, part.width

    def part_of(self, window: Window) -> Window:
        """Return the window of this phase that lies within that window of the whole picture."""
        down, across = self.period
        top, bottom = (-((self.row - edge) // down) for edge in (window.top, window.bottom))
        left, right = (-((self.column - edge) // across) for edge in (window.left, window.right))
        return Window(top, left, bottom, right)

    def read(self, window: Window) -> Block:
        down, across = self.period
        top, left = down * window.top + self.row, across * window.left + self.column
        bottom, right = top + down * (window.height - 1) + 1, left + across * (window.width - 1) + 1
        block, own = self.source.read(Window(top, left, bottom, right)), np.s_[:, ::down, ::across]
        return Block(block.values[own], None if block.valid is None else block.valid[own])


class MosaicPlan(CombinedPlan):
    """Has one plan for each phase, row by row."""

    report_key = "mosaic"

    def __init__(self, plans: Sequence[Plan], period: Period) -> None:
        super().__init__(plans)
        self._period, self.reported["noise"]["period"] = period, list(period)
        self.tile = period[0] * self.tile[0], period[1] * self.tile[1]
        self.margin = max(period) * (self.margin + 1)

    def observe(self, source: Source, window: Window) -> Denoised:
        return self.plans[0].observe(source, window)

    def denoise(self, source: Source, window: Window) -> Denoised:
        seen, (down, across) = self.observe(source, window), self._period
        after = np.empty(seen.before.shape, np.result_type(seen.before, np.float32))
        for plan, (row, column) in zip(self.plans, np.ndindex(self._period), strict=True):
            phase = Phase(source, self._period, row, column)
            part = phase.part_of(window)
            if part.height and part.width:
                place = np.s_[:, (row - window.top) % down :: down, (column - window.left) % across :: across]
                after[place] = plan.denoise(phase, part).after
        return replace(seen, after=after, faint=self.faint)


@dataclass(frozen=True)
class Pattern:
    period: Period
    noise: SensorNoise

    @classmethod
    def measure(cls, source: Source, period: Period) -> Self:
        """Measure the noise of a mosaic's first channel."""
        windows = []
        for window in spread_windows(source.shape, _SAMPLE_SIDE, _SAMPLES):
            values = with_gaps(source.read(window))[0].astype(float)
            values = values[-window.top % period[0] :, -window.left % period[1] :]
            if values.size:
                windows.append((values, _smoothed_phases(values, period)))
        return cls(period, measure_sensor(windows, period))

    @property
    def reach(self) -> int:
        return (_RADIUS + 1) * max(self.period)

    def take_off(self, source: Source, window: Window) -> tuple[Block, Array]:
        """Return a window with no pattern and even noise, and the factor that its noise was divided by."""
        region = window.grown(self.reach).within(Window.whole(source.shape))
        values = with_gaps(source.read(region))[0].astype(float)
        smooth, inner = _smoothed_phases(values, self.period), window.relative_to(region).index
        scale = self.noise.relative_sigma(smooth[inner])
        even = (values - smooth)[inner] / scale + _mean_over_period(smooth, self.period)[inner]
        return Block(even.astype(float_type(source.dtype))[None]), scale


def _smoothed_phases(values: Array, period: Period) -> Array:
    """Give each pixel the local mean of its phase. Gaps do not count."""
    # Imported here so that photos do not wait for SciPy.
    from scipy import ndimage

    (down, across), (rows, columns), valid = period, values.shape, ~np.isnan(values)
    sums = np.zeros((2, rows + -rows % down, columns + -columns % across))
    sums[:, :rows, :columns] = np.where(valid, values, 0), valid
    cells = sums.reshape(2, -1, down, sums.shape[2] // across, across)
    total, weight = ndimage.gaussian_filter(cells, _WIDTH, mode="constant", radius=_RADIUS, axes=(1, 3))
    means = np.divide(total, weight, out=np.full_like(total, np.nan), where=weight > 0)
    return np.asarray(means.reshape(sums.shape[1:])[:rows, :columns])


def _mean_over_period(smooth: Array, period: Period) -> Array:
    """Average each pixel's cell of the pattern. At the picture's edge the nearest whole cell serves."""
    sums = np.stack([np.nan_to_num(smooth), ~np.isnan(smooth)])
    for axis, length in enumerate(period, 1):
        count, length = sums.shape[axis], min(length, sums.shape[axis])
        whole = np.lib.stride_tricks.sliding_window_view(sums, length, axis).sum(axis=-1)
        sums = whole.take(np.clip(np.arange(count) - length // 2, 0, count - length), axis)
    return np.asarray(sums[0] / np.maximum(sums[1], 1))


@dataclass(frozen=True)
class Unpatterned(FloatView):
    """A grey mosaic without its pattern. Invalid pixels are NaN."""

    pattern: Pattern

    def read(self, window: Window) -> Block:
        return self.pattern.take_off(self.source, window)[0]


class PatternPlan(WrappingPlan):
    """Applies to a mosaic the change that the inner plan makes to its `Unpatterned` view."""

    def __init__(self, inner: Plan, pattern: Pattern, faint: bool) -> None:
        super().__init__(inner)
        self._pattern, self.faint, self.hints = pattern, faint and inner.noise.sigma > 0, ()
        self.margin += pattern.reach
        self.reported["noise"]["period"] = list(pattern.period)

    def denoise(self, source: Source, window: Window) -> Denoised:
        # The plan reads its window several times, so the pattern is taken off once beforehand.
        region = window.grown(self.inner.margin).within(Window.whole(source.shape))
        block, scale = self._pattern.take_off(source, region)
        even = self.inner.denoise(Excerpt(source.shape, region, block), window)
        change = np.nan_to_num(even.after - even.before) * scale[window.relative_to(region).index]
        seen = self.observe(source, window)
        after = (seen.before + change).astype(even.after.dtype)
        return keep_flat_areas(source, replace(seen, after=after, faint=self.faint))
