"""Shrinkage that can be undone: SSBS with t = 0 on orthonormal wavelets (Atto et al. 2011, end of 5.2).

Mirroring an edge or filling a hole makes a transform redundant, and wrapping round joins opposite edges. So
only the wavelets that lie wholly on usable pixels are shrunk: they are orthonormal at any size and round any
hole. A second pass, with Haar's shorter ones, takes the places that the first had to leave.

Stored files depend on this mathematics, though not on how it is rounded: a change needs a new format version.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pywt
from scipy.special import wrightomega

from wavedenoise.array_types import Array, Mask
from wavedenoise.transforms.wavelets import reach
from wavedenoise.window import Window

HAAR = pywt.Wavelet("haar")


@dataclass(frozen=True, slots=True)
class Sigmoid:
    """One subband's function, in the units of its coefficients."""

    tau: float
    threshold: float

    def __post_init__(self) -> None:
        if not (self.tau > 0 and 0 < self.tau * self.threshold < 100):
            raise ValueError(f"no sigmoid has τ {self.tau} and λ {self.threshold}")

    @property
    def gain(self) -> float:
        """The steepest slope of the inverse, which is at zero."""
        return 1 + math.exp(self.tau * self.threshold)

    def shrink(self, values: Array) -> Array:
        """Apply Eq. 30 in float64 throughout, which the rule's own formula does not promise."""
        return np.asarray(values / (1 + np.exp(self.tau * (self.threshold - np.abs(values)))))

    def unshrink(self, values: Array) -> Array:
        """Return the coefficients that shrink to `values` (Eq. 13), in float64."""
        size = np.abs(values, dtype=np.float64)
        # Lambert's W(eˣ) is Wright's ω(x), which does not overflow however steep the sigmoid.
        with np.errstate(divide="ignore"):
            lambert = wrightomega(np.log(self.tau * size) - self.tau * (size - self.threshold))
        return np.asarray(np.copysign(size + lambert / self.tau, values))


SubbandSigmoids = tuple[Sigmoid | None, ...]
"""Three subbands a level, finest first. None leaves a subband as it is."""


@dataclass(frozen=True, slots=True)
class Sigmoids:
    """One channel's sigmoids for each pass, since correlated noise differs between the two wavelets."""

    long: SubbandSigmoids
    haar: SubbandSigmoids

    @property
    def active(self) -> list[Sigmoid]:
        return [sigmoid for sigmoid in self.long + self.haar if sigmoid]


@dataclass(frozen=True, slots=True)
class Basis:
    low_pass: tuple[float, ...]
    levels: int

    def __post_init__(self) -> None:
        if not self.low_pass or len(self.low_pass) % 2 or not 0 <= self.levels <= 8:
            raise ValueError(f"no wavelet has {len(self.low_pass)} taps and {self.levels} levels")

    @property
    def period(self) -> int:
        return 1 << self.levels

    @property
    def reach(self) -> int:
        """How far the two passes carry a value."""
        return reach(len(self.low_pass), self.levels) + reach(2, self.levels)

    @property
    def halo(self) -> int:
        """The reach and more: whether Haar's wavelet is used at a place depends on the mask all round it."""
        return 3 * self.reach // 2 + self.period

    def wavelet(self) -> pywt.Wavelet:
        low = np.array(self.low_pass)
        high = -low[::-1] * (-1.0) ** np.arange(len(low))
        return pywt.Wavelet(filter_bank=(low, high, low[::-1], high[::-1]))


class ReversibleShrinkage:
    """Shrinks or restores `inner` of a block that starts at a multiple of the period and holds its halo."""

    def __init__(self, basis: Basis, usable: Mask, inner: Window) -> None:
        whole = Window.whole(usable.shape)
        padded = whole.aligned(basis.period)
        part = inner.grown(basis.reach).aligned(basis.period).within(padded)
        self.needed = part.within(whole)
        """The part of the block that `shrink` and `unshrink` take, as a finite float64 plane."""
        self._inner = inner.relative_to(part)
        self._padding = (0, part.height - self.needed.height), (0, part.width - self.needed.width)
        usable = np.pad(usable, ((0, padded.height - whole.height), (0, padded.width - whole.width)))
        long, short = (_fitting(usable, taps, basis.levels, part) for taps in (len(basis.low_pass), 2))
        # What a missing wavelet leaves of the noise lies in two of Haar's levels: its own and the next finer.
        taken = [parent.repeat(2, 0).repeat(2, 1) for parent in long[1:]] + long[-1:]
        left = [fits & ~covered for fits, covered in zip(short, taken, strict=True)]
        # Those that cross the edge of the part cannot reach `inner`, except by wrapping round.
        inside = np.ones((part.height, part.width), bool)
        uncut = _fitting(inside, len(basis.low_pass), basis.levels, Window.whole(inside.shape))
        self._long = partial(_change, basis.wavelet(), list(map(np.logical_and, long, uncut)))
        self._haar = partial(_change, HAAR, left)

    def shrink(self, plane: Array, sigmoids: Sigmoids) -> Array:
        plane = np.pad(plane, self._padding)
        self._long(plane, sigmoids.long, Sigmoid.shrink)
        self._haar(plane, sigmoids.haar, Sigmoid.shrink)
        return plane[self._inner.index]

    def unshrink(self, plane: Array, sigmoids: Sigmoids) -> Array:
        plane = np.pad(plane, self._padding)
        self._haar(plane, sigmoids.haar, Sigmoid.unshrink)
        self._long(plane, sigmoids.long, Sigmoid.unshrink)
        return plane[self._inner.index]


def _change(
    wavelet: pywt.Wavelet,
    chosen: Sequence[Mask],
    plane: Array,
    sigmoids: SubbandSigmoids,
    function: Callable[[Sigmoid, Array], Array],
) -> None:
    """Apply the function, in place, to the plane's chosen coefficients of each level."""
    if not any(map(np.any, chosen)):
        return
    changes, coarse = [], plane
    for level, places in enumerate(chosen):
        coarse, details = pywt.dwt2(coarse, wavelet, "periodization")
        changes.append(tuple(np.zeros_like(detail) for detail in details))
        for change, detail, sigmoid in zip(changes[-1], details, sigmoids[3 * level :], strict=False):
            if sigmoid is not None:
                before = detail[places]
                change[places] = function(sigmoid, before) - before
    total = np.zeros_like(coarse)
    for details in reversed(changes):
        total = pywt.idwt2((total, details), wavelet, "periodization")
    plane += total


def _fitting(usable: Mask, taps: int, levels: int, part: Window) -> list[Mask]:
    """Mark, for each level, the coefficients of `part` whose wavelet covers usable pixels only."""
    found = []
    for level in range(1, levels + 1):
        for _axis in range(2):
            # Coefficient k is made of the `taps` samples centred between 2k and 2k + 1.
            padded = np.pad(usable, ((taps // 2 - 1,) * 2, (0, 0)))
            usable = np.logical_and.reduce([padded[tap : tap + len(usable) - 1 : 2] for tap in range(taps)]).T
        found.append(
            usable[part.top >> level : part.bottom >> level, part.left >> level : part.right >> level]
        )
    return found
