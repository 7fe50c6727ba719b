"""Stein's unbiased estimate of a rule's squared error, and the search for its least value.

For an estimate c·g(S), where S sums squares that include c², the risk of a coefficient in unit noise is c²(1
− g)² + 2(g + 2ceg′) − 1. That is Eq. 6 of Zhou and Cheng 2008 for any g, with e = c; where neighbours share
their noise, e sums them by their correlation. The data enter only through the count and the sums of c² and ce
at each S, so one histogram of S gives the risk at every threshold.
"""

from collections.abc import Sequence

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.shrinkage.classical.sampling import Choice, SubbandSample
from wavedenoise.shrinkage.rules import Rule

_BINS_AN_OCTAVE = 16
_LOWEST, _HIGHEST = -12, 20
_EDGES = 2.0 ** (np.arange(_LOWEST * _BINS_AN_OCTAVE, _HIGHEST * _BINS_AN_OCTAVE + 1) / _BINS_AN_OCTAVE)
CANDIDATES = np.sqrt(_EDGES[(_EDGES >= 2.0**-8) & (_EDGES <= 2.0**8)])
"""Thresholds from 1/16 to 16 sigmas. Their squares are edges of the histogram, so no bin straddles a kink."""


class RiskCurve:
    """The mean risk of a rule at each of `CANDIDATES`."""

    def __init__(self, rule: Rule) -> None:
        at_edges = np.array([rule.gain(_EDGES, threshold) for threshold in CANDIDATES], float)
        gain = (at_edges[:, 1:] + at_edges[:, :-1]) / 2
        slope = np.diff(at_edges) / np.diff(_EDGES)
        self._weights = np.hstack([2 * gain - 1, (1 - gain) ** 2, 4 * slope])

    def __call__(self, subband: SubbandSample, window: int) -> Array:
        values, energies = subband.values, subband.energies(window)
        octaves = np.log2(np.maximum(energies, _EDGES[0])) - _LOWEST
        size = len(_EDGES) - 1
        bins = np.minimum((octaves * _BINS_AN_OCTAVE).astype(np.intp), size - 1)
        # The last bin takes all that is larger too, scaled down to fit in it.
        scaled = values * (_EDGES[-1] / np.maximum(energies, _EDGES[-1]))
        sums = [
            np.bincount(bins, terms, size)
            for terms in (None, scaled * values, scaled * subband.echoes(window))
        ]
        return np.asarray(self._weights @ np.concatenate(sums) / len(values))


def least_risk(rule: Rule, subbands: Sequence[SubbandSample]) -> list[Choice]:
    """Find the best threshold and window of each subband. One with no coefficients is left alone."""
    curve = RiskCurve(rule)

    def best(subband: SubbandSample) -> Choice:
        if not subband.values.size:
            return Choice(0.0, rule.windows[0])
        risks = np.array([curve(subband, window) for window in rule.windows])
        window, candidate = np.unravel_index(risks.argmin(), risks.shape)
        return Choice(float(CANDIDATES[candidate]), rule.windows[window])

    return list(map(best, subbands))
