"""Lets a shrinker that assumes one noise level follow a map of the noise."""

import numpy as np

from wavedenoise.array_types import Floats
from wavedenoise.shrinkage.protocol import NoiseMap, Shrinker
from wavedenoise.window import Window


def map_sigma(noise_map: NoiseMap, window: Window) -> Floats:
    """Return the factor on σ at each pixel of a window of the picture."""
    return np.sqrt(noise_map.over(window))


class Levelled:
    """Divides the picture by the map to even out its noise, shrinks that, and scales what it lost back.

    Where the map changes quickly, the division adds detail of its own, and less is removed there.
    """

    def __init__(self, shrinker: Shrinker, noise_map: NoiseMap) -> None:
        self._shrinker, self._map = shrinker, noise_map
        self.halo, self.period, self.tile = shrinker.halo, shrinker.period, shrinker.tile
        self.describe = shrinker.describe

    def shrink(self, block: Floats, inner: Window, origin: tuple[int, int] = (0, 0)) -> Floats:
        top, left = origin
        sigma = map_sigma(self._map, Window(top, left, top + block.shape[1], left + block.shape[2]))
        level = block / sigma
        loss = level[inner.index] - self._shrinker.shrink(level, inner, origin)
        return np.asarray(block[inner.index] - loss * sigma[inner.index])
