"""Shrinkage that neither dims a point target nor rings round it."""

import math

import numpy as np

from wavedenoise.array_types import Floats
from wavedenoise.noise.speckle import gamma, targets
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


def target_ratio(looks: float) -> float:
    """Return the ratio to the filtered intensity above which a pixel belongs to a target."""
    return max(gamma.rare_ratio(looks, _FALSE_TARGETS), _FAINTEST_TARGET)


class AroundTargets:
    """Wraps a shrinker, and returns almost zero under a certain target, so that this is kept as observed."""

    def __init__(self, shrinker: Shrinker, looks: float | None, *, hide: bool) -> None:
        """Look for no targets if `looks` is None. `hide` is for a shrinker that has not learned them."""
        self._shrinker, self._hide, self._limits = shrinker, hide, None
        if looks:
            self._limits = targets.OutlierLimits(
                target=math.log(target_ratio(looks)),
                certain=math.log(target_ratio(looks) * _CERTAIN_TARGET),
                skirt=math.log(gamma.rare_ratio(looks, _FALSE_SKIRT)),
                pit=max(3 * gamma.log_std(looks), _SHALLOWEST_PIT),
            )
        self.halo, self.period, self.tile = shrinker.halo + targets.REACH, shrinker.period, shrinker.tile
        self.describe = shrinker.describe

    def shrink(self, block: Floats, inner: Window, origin: tuple[int, int] = (0, 0)) -> Floats:
        certain = np.zeros(block.shape, bool)
        if self._limits:
            seen, block = np.ascontiguousarray(block), block.copy()
            targets.find_outliers(seen[0], self._limits, self._hide, block[0], certain[0])
        rows, columns = (
            -(-side // max(1, round(side / best)))
            for side, best in zip((inner.height, inner.width), self.tile, strict=True)
        )
        result = np.empty((1, inner.height, inner.width), np.float32)
        for part in inner.tiles(rows, columns):
            result[part.relative_to(inner).index] = self._shrinker.shrink(block, part, origin)
        np.copyto(result, -LOG_LIMIT, where=certain[inner.index])
        return result
