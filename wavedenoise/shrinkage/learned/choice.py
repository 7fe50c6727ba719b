"""Chooses the cascade, the grids and the refiner that suit a picture, and puts them together."""

from dataclasses import replace

import numpy as np

from wavedenoise.array_types import Floats
from wavedenoise.shrinkage.learned.cascade.model import FAMILIES
from wavedenoise.shrinkage.learned.cascade.shrinker import cascade_shrinker
from wavedenoise.shrinkage.learned.refiner.model import log_spectrum
from wavedenoise.shrinkage.learned.refiner.shrinker import RefiningShrinker
from wavedenoise.shrinkage.protocol import PictureStatistics, Shrinker, SubbandNoise
from wavedenoise.window import Window

_NEARLY_WHITE = np.log(1.5)
"""In white noise, no subband's σ is further than this from a pixel's. Demosaiced noise always exceeds it."""
_FAINT = 0.04
"""Under this ratio of σ to the spread of the picture's values, the light refiner does a little harm."""
_ONE_GRID = "auto", "colour"
"""The names of the shipped colour cascade that runs once."""
_NEGLIGIBLE_CHROMA = 0.05
"""With less than this share of luma's σ in chroma, a grey cascade on luma does better than a colour one."""


def choose_shrinker(model: str, grids: int | None, refiner: str, statistics: PictureStatistics) -> Shrinker:
    """Build the shrinker for those settings of the rule `cascade`."""
    if model in FAMILIES and (luma := _luma_statistics(statistics)):
        return _LumaOnly(choose_shrinker(model, grids, refiner, luma))
    cascade = cascade_shrinker(model, statistics, grids or _choose_grids(model, statistics))
    chosen = _choose_refiner(refiner, model, statistics)
    return RefiningShrinker(cascade, chosen, statistics) if chosen else cascade


def _choose_refiner(asked: str, model: str, statistics: PictureStatistics) -> str | None:
    """Return the refiner to use, if any. `refiner.model.possible_refiners` must list every answer."""
    luma, *chroma = statistics.noise
    if statistics.looks or not luma.sigma or asked == "none":
        return None
    light = "light" if chroma and luma.sigma > _FAINT else None
    if asked == "auto":
        # It stands in for the second run that the shipped colour cascade would need.
        return light if model in _ONE_GRID else None
    if asked == "full" and chroma and not _is_white(luma):
        # The full one learns simulated cameras too well, and does worse on real ones.
        return light
    return asked


def _choose_grids(model: str, statistics: PictureStatistics) -> int | None:
    """Return 2 for colour with faint white noise, which gets no refiner. None leaves it to the model."""
    luma, *chroma = statistics.noise
    unrefined = model in _ONE_GRID and chroma and luma.sigma <= _FAINT
    # With a camera's or a JPEG's noise, a second grid gains next to nothing.
    return 2 if unrefined and all(map(_is_white, statistics.noise)) else None


def _is_white(noise: SubbandNoise) -> bool:
    return bool(noise.sigma and np.abs(log_spectrum(noise)).max() <= _NEARLY_WHITE)


def _luma_statistics(statistics: PictureStatistics) -> PictureStatistics | None:
    """Return luma's statistics if a colour picture has white noise in luma only, as a render or film can."""
    (luma, *chroma), curve, noise_map = statistics.noise, statistics.curve, statistics.map
    if not chroma or max(noise.sigma for noise in chroma) >= _NEGLIGIBLE_CHROMA * luma.sigma:
        return None
    if not _is_white(luma) or (noise_map and noise_map.grain):
        # Only the clean chroma then tells streaks or blotches from detail.
        return None
    curve = curve and replace(curve, variance=curve.variance[:1])
    return replace(statistics, noise=[luma], samples=[], curve=curve)


class _LumaOnly:
    """Runs a shrinker for grey on luma, and leaves chroma as it is."""

    def __init__(self, shrinker: Shrinker) -> None:
        self._shrinker, self.describe = shrinker, shrinker.describe
        self.halo, self.period, self.tile = shrinker.halo, shrinker.period, shrinker.tile

    def shrink(self, block: Floats, inner: Window, origin: tuple[int, int] = (0, 0)) -> Floats:
        result = block[inner.index].copy()
        result[:1] = self._shrinker.shrink(block[:1], inner, origin)
        return result
