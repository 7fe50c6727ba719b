"""For a colour picture whose noise is grey, as a render's or a film's can be."""

from dataclasses import replace

from wavedenoise.array_types import Floats
from wavedenoise.shrinkage.learned.refiner.choice import is_white
from wavedenoise.shrinkage.protocol import PictureStatistics, Shrinker
from wavedenoise.window import Window

_NEGLIGIBLE = 0.05
"""Of luma's σ. With less in chroma, a grey cascade on luma does better than a colour one."""


def luma_statistics(statistics: PictureStatistics) -> PictureStatistics | None:
    """Return the statistics of luma alone, if the picture is colour and has white noise in luma only."""
    (luma, *chroma), curve, noise_map = statistics.noise, statistics.curve, statistics.map
    if not chroma or max(noise.sigma for noise in chroma) >= _NEGLIGIBLE * luma.sigma:
        return None
    if not is_white(luma) or (noise_map and noise_map.grain):
        # Only the clean chroma then tells streaks or blotches from detail.
        return None
    curve = curve and replace(curve, variance=curve.variance[:1])
    return replace(statistics, noise=[luma], samples=[], curve=curve)


class LumaOnly:
    """Runs a shrinker for grey on luma, and leaves chroma as it is."""

    def __init__(self, shrinker: Shrinker) -> None:
        self._shrinker, self.describe = shrinker, shrinker.describe
        self.halo, self.period, self.tile = shrinker.halo, shrinker.period, shrinker.tile

    def shrink(self, block: Floats, inner: Window, origin: tuple[int, int] = (0, 0)) -> Floats:
        result = block[inner.index].copy()
        result[:1] = self._shrinker.shrink(block[:1], inner, origin)
        return result
