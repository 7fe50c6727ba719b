"""Shrinkage that can be undone: SSBS with t = 0 on orthonormal wavelets (Atto et al. 2011, end of 5.2).

Mirroring an edge or filling a hole makes a transform redundant, and wrapping round joins opposite edges. So
only the wavelets that lie wholly on usable pixels are shrunk: they are orthonormal at any size and round any
hole. A second pass, with Haar's shorter ones, takes the places that the first had to leave.

Stored files depend on this arithmetic: a change to it needs a new format version.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pywt

from wavedenoise.arrays import Array, Mask
from wavedenoise.shrinkage.ssbs_inverse import ssbs_inverse
from wavedenoise.transforms.wavelets import reach

_HAAR = pywt.Wavelet("haar")

Function = Callable[[Array, float, float], Array]


@dataclass(frozen=True, slots=True)
class Sigmoid:
    """One band's function, in the units of its coefficients."""

    tau: float
    threshold: float


@dataclass(frozen=True)
class ReversibleShrinkage:
    """Works on float64 planes that start at a multiple of `period` in the picture."""

    low_pass: tuple[float, ...]
    sigmoids: tuple[Sigmoid | None, ...]
    """Three bands a level, finest first. None leaves a band as it is."""

    @property
    def levels(self) -> int:
        return len(self.sigmoids) // 3

    @property
    def period(self) -> int:
        return 1 << self.levels

    @property
    def halo(self) -> int:
        return reach(len(self.low_pass), self.levels) + reach(2, self.levels)

    def shrink(self, plane: Array, usable: Mask) -> Array:
        return self._apply(plane, usable, _ssbs, backwards=False)

    def unshrink(self, plane: Array, usable: Mask) -> Array:
        return self._apply(plane, usable, ssbs_inverse, backwards=True)

    @cached_property
    def _wavelet(self) -> pywt.Wavelet:
        low = np.array(self.low_pass)
        high = -low[::-1] * (-1.0) ** np.arange(len(low))
        return pywt.Wavelet(filter_bank=(low, high, low[::-1], high[::-1]))

    def _apply(self, plane: Array, usable: Mask, function: Function, *, backwards: bool) -> Array:
        rows, columns = plane.shape
        padding = ((0, -rows % self.period), (0, -columns % self.period))
        result, usable = np.pad(np.where(usable, plane, 0.0), padding), np.pad(usable, padding)
        fitting = _fitting(usable, len(self.low_pass), self.levels)
        left = [short & ~long for short, long in zip(_fitting(usable, 2, self.levels), fitting, strict=True)]
        passes = [(self._wavelet, fitting), (_HAAR, left)]
        for wavelet, chosen in reversed(passes) if backwards else passes:
            result += self._change(result, wavelet, chosen, function)
        return result[:rows, :columns]

    def _change(self, plane: Array, wavelet: pywt.Wavelet, chosen: Sequence[Mask], function: Function) -> Array:
        """What the function adds to the plane, through the chosen coefficients of each level."""
        changes = []
        for level, places in enumerate(chosen):
            plane, details = pywt.dwt2(plane, wavelet, "periodization")
            changes.append(tuple(np.zeros_like(detail) for detail in details))
            for change, detail, sigmoid in zip(changes[-1], details, self.sigmoids[3 * level :], strict=False):
                if sigmoid is not None:
                    before = detail[places]
                    change[places] = function(before, sigmoid.tau, sigmoid.threshold) - before
        total = np.zeros_like(plane)
        for details in reversed(changes):
            total = pywt.idwt2((total, details), wavelet, "periodization")
        return total


def _ssbs(values: Array, tau: float, threshold: float) -> Array:
    """Eq. 30, in float64 throughout, which the rule's own formula does not promise."""
    return np.asarray(values / (1 + np.exp(tau * (threshold - np.abs(values)))))


def _fitting(usable: Mask, taps: int, levels: int) -> list[Mask]:
    """For each level, the coefficients whose wavelet covers usable pixels only, and does not wrap round."""
    found = []
    for _ in range(levels):
        for _axis in range(2):
            # Coefficient k is made of the `taps` samples centred between 2k and 2k + 1.
            padded = np.pad(usable, ((taps // 2 - 1,) * 2, (0, 0)))
            usable = np.logical_and.reduce([padded[tap : tap + len(usable) - 1 : 2] for tap in range(taps)]).T
        found.append(usable)
    return found
