"""Speckled dates of one scene, filtered together (RABASAR, Zhao et al. 2019).

The dates' mean, which leaves out what happened on only a few of them, has far less noise than any one. It is
denoised once; each date is then that, times the denoised ratio of the date to it, so every date keeps its own
level and changes.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from wavedenoise.array_types import Array, Floats, SarScale
from wavedenoise.config.schema import Method
from wavedenoise.packing import float_type
from wavedenoise.plans.noise_options import NoiseOptions
from wavedenoise.plans.parts import NoisyPicture
from wavedenoise.plans.plan import make_plan, observing_plan
from wavedenoise.plans.protocol import Plan
from wavedenoise.plans.speckle import level
from wavedenoise.plans.speckle.plan import without_floor
from wavedenoise.plans.survey import spread_windows
from wavedenoise.plans.wrapping import WrappingPlan
from wavedenoise.sar.radiometry import from_intensity, to_intensity
from wavedenoise.shrinkage.protocol import NoiseMap
from wavedenoise.source import Block, Denoised, Source, View
from wavedenoise.window import Window

_NEIGHBOURHOOD = 7
_SIGNIFICANT = 3.0
"""A date counts half where its neighbourhood's mean differs by this many standard deviations."""
_FEATHER = 24
"""A date fades in over this many pixels from the edge of its footprint, so the mean has no step there."""
_MOST_MAP_POINTS, _PATCH_REACH = 768, 4
_UNEVEN = 1.3


@dataclass(frozen=True)
class Date:
    source: Source
    noise_options: NoiseOptions
    alone: Plan
    """The plan that reads this date, and holds the noise that it has on its own."""
    place: Window
    """Where it lies in the scene, which covers all the dates."""
    level: float = 0.0
    """How much brighter it is than the other dates, in nepers."""

    @property
    def speckle(self) -> SarScale:
        return self.alone.speckle or "intensity"

    def linear(self, seen: Denoised) -> Floats:
        """Convert an observed window to intensity plus its floor, with NaN at invalid pixels."""
        values = to_intensity(seen.before, self.speckle) + self.alone.noise.floor
        return (values if seen.valid is None else np.where(seen.valid, values, np.nan)).astype(np.float32)

    def levelled(self, window: Window) -> Floats:
        """Read a window of the scene at the dates' common level, with NaN beyond this date's extent."""
        part = window.within(self.place)
        values = np.full((self.source.shape[0], window.height, window.width), np.nan, np.float32)
        if part.pixels:
            seen = self.alone.observe(self.source, part.relative_to(self.place))
            values[part.relative_to(window).index] = self.linear(seen)
        return values * np.float32(math.exp(-self.level))

    @property
    def local_std(self) -> float:
        """The standard deviation that speckle gives a neighbourhood's mean, relative to that mean."""
        noise = self.alone.noise
        sigma = (noise.looks or 1) ** -0.5
        spread = math.prod(
            1 + 2 * max(correlation, 0) * (1 + correlation**2)
            for correlation in noise.spectra[0].neighbour_correlation
        )
        return max(float(sigma) * math.sqrt(spread) / _NEIGHBOURHOOD, 1e-20)


def dates_of(pictures: Sequence[NoisyPicture], places: Sequence[Window]) -> list[Date]:
    """Measure each date on its own, and then its level against the others."""
    dates = [
        Date(picture.source, picture.noise_options, observing_plan(picture), place)
        for picture, place in zip(pictures, places, strict=True)
    ]
    means = np.ma.masked_invalid([_window_means(date, Window.round(places)) for date in dates])
    levels = np.ma.zeros((len(dates), 1))
    # Median polish: footprints differ, so a date's level and a window's have to be found together.
    for _ in range(3):
        levels = np.ma.median(means - (means - levels).mean(axis=0), axis=1, keepdims=True)
    return [replace(date, level=float(each)) for date, each in zip(dates, levels.filled(0).flat, strict=True)]


def _window_means(date: Date, scene: Window) -> Array:
    windows = spread_windows((scene.height, scene.width), 32, 10)
    with np.errstate(divide="ignore", invalid="ignore"):
        samples = (date.levelled(window) for window in windows)
        means = np.array([np.nansum(sample, dtype=float) / np.isfinite(sample).sum() for sample in samples])
        return np.asarray(np.log(means))


def steady_mean(dates: Sequence[Date], window: Window) -> tuple[Floats, Floats]:
    """Return the dates' mean, and its variance as a share of one date's. Both are NaN outside all dates.

    Dates are read one at a time, twice, so memory does not grow with their number.
    """
    region = window.grown(_FEATHER + _NEIGHBOURHOOD).within(Window.round(date.place for date in dates))
    # This is a geometric mean, which one bright date cannot carry off.
    usual, variance = _weighted_mean(dates, region, lambda date, values: (_local(values), 1.0))
    mean, _ = _weighted_mean(dates, region, lambda date, values: (values, _agreement(usual, date, values)))
    inner = window.relative_to(region).index
    return mean[inner], variance[inner]


def _weighted_mean(
    dates: Sequence[Date], region: Window, term: Callable[[Date, Floats], tuple[Floats, Array | float]]
) -> tuple[Floats, Floats]:
    """Average what `term` returns for each date, with its weight. Return the relative variance too."""
    total, weights, squares = np.zeros((3, dates[0].source.shape[0], region.height, region.width), np.float32)
    for date in dates:
        values, weight = term(date, date.levelled(region))
        valid = np.isfinite(values)
        weight = weight * valid.astype(np.float32)
        if not valid.all():
            inside = _box_mean(valid.astype(np.float32), 2 * _FEATHER + 1)
            weight *= np.square(np.maximum(2 * inside - 1, 0)) + np.float32(1e-3)
        total += weight * np.where(valid, values, 0)
        weights += weight
        squares += weight * weight
    with np.errstate(invalid="ignore"):
        return total / weights, squares / (weights * weights)


def _agreement(usual: Floats, date: Date, values: Floats) -> Array:
    """Weigh a date near 1 where it differs from the usual only by noise, and near 0 where it has changed."""
    change = np.abs(np.nan_to_num(_local(values) - usual))
    squared = np.square(np.minimum(change / np.float32(_SIGNIFICANT * date.local_std), 30))
    return np.asarray(1 / (1 + squared * squared * squared))


def _local(values: Floats) -> Floats:
    """Return the log of the mean of each valid pixel's neighbourhood."""
    valid = np.isfinite(values)
    with np.errstate(divide="ignore", invalid="ignore"):
        if valid.all():
            local = _box_mean(values, _NEIGHBOURHOOD)
        else:
            local = _box_mean(np.where(valid, values, 0), _NEIGHBOURHOOD)
            local = np.where(valid, local / _box_mean(valid.astype(np.float32), _NEIGHBOURHOOD), np.nan)
        return np.asarray(np.log(local))


def _box_mean(values: Floats, side: int) -> Floats:
    return np.asarray(ndimage.uniform_filter(values, (1, side, side)))


class Coverage:
    """Collects, on a lattice, how the mean's variance follows the number of dates at each place."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._step = max(2, -(-max(shape[1:]) // _MOST_MAP_POINTS))
        self._rows, self._columns = (np.arange(0, side, self._step) for side in shape[1:])
        self._variance = np.full((len(self._rows), len(self._columns)), np.nan)

    def note(self, strip: Window, variance: Floats) -> None:
        rows = (self._rows >= strip.top) & (self._rows < strip.bottom)
        self._variance[rows] = variance[0, self._rows[rows] - strip.top, :: self._step]

    def map(self) -> NoiseMap | None:
        """Return the map of the variance, or None if nearly all places have the same number of dates."""
        unseen = np.isnan(self._variance)
        seen = self._variance[~unseen]
        if not seen.size or np.quantile(seen, 0.999) < _UNEVEN * np.quantile(seen, 0.02):
            return None
        nearest = ndimage.distance_transform_edt(unseen, return_distances=False, return_indices=True)
        # A strip of few dates may be narrower than the patches that are told its variance.
        side = 1 + 2 * (_PATCH_REACH // self._step)
        variance = ndimage.maximum_filter(self._variance[tuple(nearest)], side)
        return NoiseMap(self._rows, self._columns, variance / seen.mean())


@dataclass(frozen=True)
class _Change(View):
    """The ratio of a date's intensity to the denoised mean of all dates."""

    date: Date
    scene: Source

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.float32)

    def read(self, window: Window) -> Block:
        values = self.date.linear(self.date.alone.observe(self.source, window))
        with np.errstate(divide="ignore", invalid="ignore"):
            return Block(values / self.scene.read(window).values)


class DatePlan(WrappingPlan):
    """Denoises one date as the denoised mean, times the date's denoised ratio to it."""

    def __init__(self, date: Date, scene: Source, method: Method, count: int) -> None:
        super().__init__(date.alone)
        self._date, self._scene = date, scene
        noise_options = replace(date.noise_options, sar="intensity", peak=None, checked=False)
        if date.alone.noise.floor:
            # Water that was clamped is calmer than speckle, and the ratio no longer shows where it is.
            noise_options = replace(noise_options, looks=min(date.alone.noise.looks or 1, 1e6))
        self._plan = make_plan(NoisyPicture(_Change(date.source, date, scene), method, noise_options))
        self.tile, self.margin = self._plan.tile, self._plan.margin + level.REACH + 2 * level.CELL
        self.reported["method"] = self._plan.describe()["method"] | {"dates": count}

    def denoise(self, source: Source, window: Window) -> Denoised:
        seen = self.observe(source, window)
        intensity = without_floor(self._intensity(source, window), self.noise)
        after = np.asarray(from_intensity(intensity, self._date.speckle), float_type(seen.before.dtype))
        np.copyto(after, seen.before, where=~np.isfinite(after))
        return replace(seen, after=after)

    def _intensity(self, source: Source, window: Window) -> Array:
        """Return the denoised intensity, or NaN. A right mean ratio is no right mean, so that is restored."""
        outer = level.surroundings(window, source.shape)
        change = self._plan.denoise(_Change(source, self._date, self._scene), outer).after
        product = np.nan_to_num(change * self._scene.read(outer).values, posinf=0)
        observed, inner = self._date.linear(self.observe(source, outer)), window.relative_to(outer)
        pairs = zip(observed, product, strict=True)
        planes = np.stack([level.levelled(*pair, math.inf, inner) for pair in pairs])
        return np.where(planes > 0, planes, np.nan)
