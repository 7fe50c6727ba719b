"""Which refiner a picture gets, or a second grid in its place, from the config's `refiner` and `model`."""

import numpy as np

from wavedenoise.shrinkage.learned.refiner.layout import log_spectrum
from wavedenoise.shrinkage.protocol import PictureStatistics, SubbandNoise

_NEARLY_WHITE = np.log(1.5)
"""No subband's σ is further from a pixel's. A camera's noise never is, once its colours are interpolated."""
_FAINT = 0.04
"""Of σ over the spread of the picture's values. Under it, the light refiner does a little harm."""
_ONE_GRID = "auto", "colour"
"""The names of the shipped colour cascade that runs once."""


def choose_refiner(asked: str, model: str, statistics: PictureStatistics) -> str | None:
    luma, *chroma = statistics.noise
    if statistics.looks or not luma.sigma or asked == "none":
        return None
    light = "light" if chroma and luma.sigma > _FAINT else None
    if asked == "auto":
        # It stands in for the second run that the shipped colour cascade would need.
        return light if model in _ONE_GRID else None
    if asked == "full" and chroma and not is_white(luma):
        # The full one learns simulated cameras too well, and does worse on real ones.
        return light
    return asked


def choose_grids(model: str, statistics: PictureStatistics) -> int | None:
    """None leaves it to the model. With a camera's or a JPEG's noise, a second grid gains next to nothing."""
    luma, *chroma = statistics.noise
    unrefined = model in _ONE_GRID and chroma and luma.sigma <= _FAINT
    return 2 if unrefined and all(map(is_white, statistics.noise)) else None


def is_white(noise: SubbandNoise) -> bool:
    return bool(noise.sigma and np.abs(log_spectrum(noise)).max() <= _NEARLY_WHITE)


def possible_refiners(asked: str) -> list[str]:
    """All that `choose_refiner` may give."""
    return {"none": [], "auto": ["light"], "full": ["full", "light"]}.get(asked, [asked])
