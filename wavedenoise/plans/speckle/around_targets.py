"""Shrinkage that neither dims a point target nor rings round it, and that fills pits.

The logarithm hides a bright point target: 25 dB over single-look clutter is only 4.5 σ there. And
it makes a pit of each power that resampling left just above zero.
"""

import math
from typing import NamedTuple

import numpy as np

from wavedenoise.array_types import Floats, Mask
from wavedenoise.kernels.jit import kernel
from wavedenoise.noise.speckle import gamma
from wavedenoise.plans.speckle.backscatter import LOG_LIMIT
from wavedenoise.shrinkage.protocol import Shrinker
from wavedenoise.window import Window

_FALSE_TARGETS = 1e-9
"""The share of pure speckle that is taken for a target: about one pixel in two Sentinel-1 scenes."""
_FAINTEST_TARGET = 4.0
_CERTAIN_TARGET = 3.0
"""A pixel that is judged only by the few round it must exceed `target_ratio` by this factor."""
_FALSE_SKIRT = 2e-3
_SHALLOWEST_PIT = math.log(10)
_LINE = 6
_GUARD = 2
"""Nearer pixels are a target's own main lobe, and no part of its surroundings."""
_RADIUS = 3
"""The radius of the main lobe, in a product that is oversampled three times."""
_LONE = 2.3
"""A pixel that stands this many nepers above all near it has no lobe, and is in no town."""
_REACH = _LINE + _RADIUS


def target_ratio(looks: float) -> float:
    """Return the ratio to the filtered intensity above which a pixel belongs to a target."""
    return max(gamma.rare_ratio(looks, _FALSE_TARGETS), _FAINTEST_TARGET)


class AroundTargets:
    """Wraps a shrinker, and returns almost zero under a certain target, so that this is kept as observed."""

    def __init__(self, shrinker: Shrinker, looks: float | None, *, hide: bool) -> None:
        """Look for no targets if `looks` is None. `hide` is for a shrinker that has not learned them."""
        self._shrinker, self._hide, self._limits = shrinker, hide, None
        if looks:
            self._limits = _OutlierLimits(
                target=math.log(target_ratio(looks)),
                certain=math.log(target_ratio(looks) * _CERTAIN_TARGET),
                skirt=math.log(gamma.rare_ratio(looks, _FALSE_SKIRT)),
                pit=max(3 * gamma.log_std(looks), _SHALLOWEST_PIT),
            )
        self.halo, self.period, self.tile = shrinker.halo + _REACH, shrinker.period, shrinker.tile
        self.describe = shrinker.describe

    def shrink(self, block: Floats, inner: Window, origin: tuple[int, int] = (0, 0)) -> Floats:
        certain = np.zeros(block.shape, bool)
        if self._limits:
            seen, block = np.ascontiguousarray(block), block.copy()
            _find_outliers(seen[0], self._limits, self._hide, block[0], certain[0])
        rows, columns = (
            -(-side // max(1, round(side / best)))
            for side, best in zip((inner.height, inner.width), self.tile, strict=True)
        )
        result = np.empty((1, inner.height, inner.width), np.float32)
        for part in inner.tiles(rows, columns):
            result[part.relative_to(inner).index] = self._shrinker.shrink(block, part, origin)
        np.copyto(result, -LOG_LIMIT, where=certain[inner.index])
        return result


class _OutlierLimits(NamedTuple):
    """How far from its surroundings a pixel must be, in nepers, to be each kind of outlier."""

    target: float
    certain: float
    skirt: float
    """A pixel beside a target that lies this far above the surroundings is part of it."""
    pit: float


@kernel
def _find_outliers(
    log_intensity: Floats, limits: _OutlierLimits, hide: bool, tamed: Floats, certain: Mask
) -> None:
    """Mark targets in `certain`. In `tamed`, a copy, fill pits and hide lone ones, or all if `hide`.

    A target's peak must stand out from each of four lines through it, so edges and lines are not outliers.
    """
    rows, columns = log_intensity.shape
    high, low = np.float32(limits.certain), np.float32(-limits.pit)
    upright = np.empty(columns, np.float32)
    for y in range(rows):
        # Nearly every pixel is cleared by the upright line alone, which is summed a row at a time.
        upright[:] = 0
        count = 0
        for row in range(max(y - _LINE, 0), min(y + _LINE + 1, rows)):
            if abs(row - y) >= _GUARD:
                other = log_intensity[row]
                count += 1
                for x in range(columns):
                    upright[x] += other[x]
        line, weight, suspects = log_intensity[y], np.float32(1 / max(count, 1)), 0
        for x in range(columns):
            upright[x] = line[x] - upright[x] * weight
            suspects += (upright[x] > high) | (upright[x] < low)
        for x in range(columns if suspects else 0):
            if upright[x] > high or upright[x] < low:
                darkest, brightest = _surroundings(log_intensity, y, x)
                if line[x] < darkest + low:
                    tamed[y, x] = darkest + low
                elif line[x] > brightest + high:
                    _mark_target(log_intensity, y, x, brightest, limits, hide, tamed, certain)


@kernel
def _mark_target(
    log_intensity: Floats,
    y: int,
    x: int,
    ground: float,
    limits: _OutlierLimits,
    hide: bool,
    tamed: Floats,
    certain: Mask,
) -> None:
    rows, columns = log_intensity.shape
    peak, is_lone = log_intensity[y, x], True
    lobe = min(ground + limits.target, peak - _LONE)
    for row in range(max(y - _RADIUS, 0), min(y + _RADIUS + 1, rows)):
        for column in range(max(x - _RADIUS, 0), min(x + _RADIUS + 1, columns)):
            if row != y or column != x:
                is_lone &= log_intensity[row, column] < lobe
    reach = 0 if is_lone else _RADIUS
    for row in range(max(y - reach, 0), min(y + reach + 1, rows)):
        for column in range(max(x - reach, 0), min(x + reach + 1, columns)):
            if log_intensity[row, column] > ground + limits.skirt:
                certain[row, column] = True
                if hide or is_lone:
                    tamed[row, column] = min(tamed[row, column], ground)


@kernel
def _surroundings(log_intensity: Floats, y: int, x: int) -> tuple[float, float]:
    """Return the lowest and the highest mean of the four lines through a pixel."""
    rows, columns = log_intensity.shape
    darkest, brightest = np.inf, -np.inf
    for down, across in ((0, 1), (1, 0), (1, 1), (1, -1)):
        total, count = 0.0, 0
        for step in range(-_LINE, _LINE + 1):
            row, column = y + step * down, x + step * across
            if abs(step) >= _GUARD and 0 <= row < rows and 0 <= column < columns:
                total += log_intensity[row, column]
                count += 1
        level = total / count if count else log_intensity[y, x]
        darkest, brightest = min(darkest, level), max(brightest, level)
    return darkest, brightest
