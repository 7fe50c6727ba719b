"""The shape of a cascade, shared by training and inference.

A stage cuts the picture into patches that overlap by half and keeps each one's lowest KEPT × KEPT
frequencies, so large patches make a coarse scale. With q the current estimate's coefficients and c the
observed ones, in σ of their subband, a small network gives two gains between 0 and 1 for each
coefficient:

    mixed = q + admit · (c - q)        new q = mixed - cut · clip(mixed, ±LIMIT)

The new coefficient therefore lies between zero, the old one and the observed one.

In colour, a stage may first turn each patch's colour axes so that the first follows the patch's own detail.
An edge between two colours then falls in one channel, and the other two hold little but noise.
"""

from dataclasses import dataclass

import numpy as np

from wavedenoise.array_types import Floats

KEPT = 8
LIMIT = 8.0
"""No stage takes more than this many σ off a coefficient."""
HIDDEN_LIMIT = 120.0
"""Hidden values saturate here, so that they fit in 16-bit fixed point."""
QUIETEST_SUBBAND = 0.005
"""The least σ that a subband is given, relative to what white noise would leave in it."""
SCORE_KNEE = 2.0
"""Past this log ratio, speckle's score grows in a straight line rather than exponentially."""
TURN_PRIOR = 1.0
"""Added to a patch's luma energy, so that a flat patch keeps the usual colour axes."""
FULL_TURN = 0.5
"""Under this ratio of chroma's σ to luma's, a subband is turned less: JPEG took its detail with its noise."""


@dataclass(frozen=True)
class StageShape:
    patch: int
    width: int
    """The number of hidden values of a patch."""
    blocks: int
    """The number of residual layers, each of which sees the 3 × 3 neighbouring patches."""
    shift: int = 0
    """The grid's shift down and right, so that one stage's seams lie inside the next one's patches."""
    score: float = 0.0
    """For speckle: 0 observes the log of the ratio to the estimate, 1 the ratio itself, which is the
    efficient statistic once the estimate is good."""
    turns: bool = False
    """Whether the colour axes are turned."""

    @property
    def stride(self) -> int:
        return self.patch // 2


def dct_basis(size: int, kept: int) -> Floats:
    """Return the first `kept` rows of the orthonormal DCT-II."""
    basis = np.cos(np.pi * np.outer(np.arange(kept), np.arange(size) + 0.5) / size) * np.sqrt(2 / size)
    basis[0] /= np.sqrt(2)
    return np.asarray(basis, np.float32)


def score_centre(looks: float, score: float) -> float:
    """Return the log ratio at which to centre the score, so that its mean over such speckle is zero."""
    from scipy.special import digamma, gammaln

    return float((gammaln(looks + score) - gammaln(looks)) / score - digamma(looks)) if score else 0.0
