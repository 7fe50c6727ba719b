"""Stein's unbiased estimate of a rule's squared error, and the search for its least value.

For an estimate c·g(S), where S sums squares that include c², the risk of a coefficient in unit noise is
c²(1 − g)² + 2(g + 2c²g′) − 1 (Zhou and Cheng 2008, Eq. 6, for any g). It depends on the data only through the
count and the sum of c² at each S, so one histogram of S gives the risk at every threshold.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wavedenoise.arrays import Array, Floats
from wavedenoise.shrinkage.rules import Rule
from wavedenoise.shrinkage.sampling import BandSample

_BINS_AN_OCTAVE = 16
_LOWEST, _HIGHEST = -12, 20
_EDGES = 2.0 ** (np.arange(_LOWEST * _BINS_AN_OCTAVE, _HIGHEST * _BINS_AN_OCTAVE + 1) / _BINS_AN_OCTAVE)
CANDIDATES = np.sqrt(_EDGES[(_EDGES >= 2.0**-8) & (_EDGES <= 2.0**8)])
"""Thresholds from 1/16 to 16 sigmas. Their squares are edges of the histogram, so no bin straddles a kink."""


@dataclass(frozen=True, slots=True)
class Estimate:
    risk: float
    threshold: float
    window: int


class RiskCurve:
    """The mean risk of a rule at each of `CANDIDATES`."""

    def __init__(self, rule: Rule) -> None:
        at_edges = np.array([rule.gain(_EDGES, threshold) for threshold in CANDIDATES], float)
        gain = (at_edges[:, 1:] + at_edges[:, :-1]) / 2
        slope = np.diff(at_edges) / np.diff(_EDGES)
        self._of_count = 2 * gain - 1
        self._of_squares = (1 - gain) ** 2 + 4 * slope
        # The last bin also takes all that is larger, where c² is no longer about S.
        self._largest_square = _EDGES[-1]

    def __call__(self, values: Floats, energies: Floats) -> Array:
        octaves = np.log2(np.maximum(energies, _EDGES[0])) - _LOWEST
        bins = np.minimum((octaves * _BINS_AN_OCTAVE).astype(np.intp), len(_EDGES) - 2)
        count = np.bincount(bins, minlength=len(_EDGES) - 1)
        squares = np.bincount(bins, np.minimum(np.square(values), self._largest_square), len(_EDGES) - 1)
        return np.asarray((self._of_count @ count + self._of_squares @ squares) / len(values))


def least_risk(rule: Rule, bands: Sequence[BandSample]) -> list[Estimate]:
    """The best threshold and window of each band. One with no coefficients is left alone."""
    curve = RiskCurve(rule)

    def best(band: BandSample, window: int) -> Estimate:
        if not band.values.size:
            return Estimate(1.0, 0.0, window)
        risks = curve(band.values, band.energies(window))
        return Estimate(float(risks.min()), float(CANDIDATES[risks.argmin()]), window)

    return [
        min((best(band, window) for window in rule.windows), key=lambda found: found.risk) for band in bands
    ]
