"""Gaussian noise that was clipped at black and white: its mean lies inside the true value."""

from dataclasses import dataclass

import numpy as np

from wavedenoise.arrays import Array

_REACH = 3.0
"""Deviations from a limit beyond which clipping moves the mean by under a thousandth of one."""
_TRUE = np.linspace(0, _REACH, 61)
_STEPS = np.linspace(-6, 6, 1201)
_SEEN = np.maximum(_TRUE[:, None] + _STEPS, 0) @ np.exp(-(_STEPS**2) / 2) / np.exp(-(_STEPS**2) / 2).sum()
_PLACES = 4096
_MIDDLES = (np.arange(_PLACES) + 0.5) * _REACH / _PLACES
_SHIFTS = np.append(np.interp(_MIDDLES, _SEEN, _TRUE - _SEEN), 0)
"""The true value less the mean, in deviations, at even steps from a limit: far faster than interpolating."""


@dataclass(frozen=True)
class Clipping:
    sigma: float
    black: float | None
    white: float | None
    """None for a limit that the noise does not reach."""

    def undo(self, means: Array) -> None:
        """Move denoised values, in place, to the true ones whose clipped noise has those means."""
        for limit, sign, bound in ((self.black, 1, np.maximum), (self.white, -1, np.minimum)):
            if limit is not None:
                place = np.subtract(means, limit)
                place *= sign * _PLACES / (_REACH * self.sigma)
                place = np.clip(place, 0, _PLACES, out=place).astype(np.intp)
                means += (sign * self.sigma * _SHIFTS).astype(means.dtype).take(place)
                bound(means, limit, out=means)


def find_clipping(blocks: Array, sigma: float, black: float, white: float) -> Clipping | None:
    """From varying blocks of stored samples. Clipped noise piles up on a limit, far above the next value."""

    def piled(limit: float, inward: int) -> float | None:
        count = np.count_nonzero(blocks == limit)
        # Where most neighbours of such a pixel share its value, the picture itself is saturated.
        paired = np.count_nonzero((blocks[..., 1:] == limit) & (blocks[..., :-1] == limit))
        beside = np.count_nonzero(blocks == limit + inward)
        return limit if count > 1e-3 * blocks.size and count > 2 * beside and paired < 0.65 * count else None

    limits = piled(black, 1), piled(white, -1)
    return None if sigma == 0 or limits == (None, None) else Clipping(sigma, *limits)
