"""Which refiner a picture gets, from the config's `refiner` and `model`."""

import numpy as np

from wavedenoise.shrinkage.protocol import PictureStatistics
from wavedenoise.shrinkage.refiner.layout import log_spectrum

_NEARLY_WHITE = np.log(1.5)
"""No subband's σ is further from a pixel's. A camera's noise never is, once its colours are interpolated."""
_FAINT = 0.04
"""Of σ over the spread of the picture's values. Under it, the light refiner does a little harm."""


def choose_refiner(asked: str, model: str, statistics: PictureStatistics) -> str | None:
    luma, *chroma = statistics.noise
    if statistics.looks or not luma.sigma or asked == "none":
        return None
    light = "light" if chroma and luma.sigma > _FAINT else None
    if asked == "auto":
        # It stands in for the second run that the shipped colour cascade would need.
        return light if model in ("auto", "colour") else None
    if asked == "full" and chroma and np.abs(log_spectrum(luma)).max() > _NEARLY_WHITE:
        # The full one learns simulated cameras too well, and does worse on real ones.
        return light
    return asked


def possible_refiners(asked: str) -> list[str]:
    """All that `choose_refiner` may give."""
    return {"none": [], "auto": ["light"], "full": ["full", "light"]}.get(asked, [asked])
