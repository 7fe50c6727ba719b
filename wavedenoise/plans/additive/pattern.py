"""Takes the pattern off a mosaic with a long period, such as X-Trans, and puts it back after denoising.

Its phases would be too coarse to denoise as pictures, since each holds only one pixel in up to 64.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.noise.period import Period
from wavedenoise.noise.sensor import SensorNoise, measure_sensor
from wavedenoise.packing import float_type
from wavedenoise.plans.flat import keep_flat_areas
from wavedenoise.plans.protocol import Plan
from wavedenoise.plans.survey import spread_windows
from wavedenoise.plans.wrapping import FloatView, WrappingPlan
from wavedenoise.source import Block, Denoised, Excerpt, Source, with_gaps
from wavedenoise.window import Window

_WIDTH, _RADIUS = 2.0, 5
"""The standard deviation and the radius, in periods, of the Gaussian that smooths each phase."""
_SAMPLE_SIDE, _SAMPLES = 144, 4
"""The side of the windows that are measured, and how many of them lie along a side of the picture."""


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
