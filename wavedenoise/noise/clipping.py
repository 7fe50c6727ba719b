"""Finds and corrects the bias of Gaussian noise that was clipped at black or white."""

from dataclasses import dataclass

import numpy as np

from wavedenoise.array_types import Array

_REACH = 3.0
"""Beyond this many σ from a limit, clipping moves the mean by under a thousandth of σ."""
_TRUE = np.linspace(0, _REACH, 61)
_STEPS = np.linspace(-6, 6, 1201)
_SEEN = np.maximum(_TRUE[:, None] + _STEPS, 0) @ np.exp(-(_STEPS**2) / 2) / np.exp(-(_STEPS**2) / 2).sum()
"""The mean of clipped noise whose true value lies _TRUE σ inside the limit."""
_BELOW = np.cumsum(np.exp(-(_STEPS**2) / 2)) / np.exp(-(_STEPS**2) / 2).sum()
"""The normal distribution function."""
_LEAST_PILE = 1e-3
_BESIDE = 0.4
"""The density of samples is counted up to this many σ inside a limit."""
_AGREEMENT = 0.3, 1.5
"""The accepted ratios of that density to what the pile at the limit implies. Edges in a block lower it."""
_PLACES = 4096
_MIDDLES = (np.arange(_PLACES) + 0.5) * _REACH / _PLACES
_SHIFTS = np.append(np.interp(_MIDDLES, _SEEN, _TRUE - _SEEN), 0)
"""The true value minus the mean, in σ, at even steps from a limit. That is faster than interpolating."""


@dataclass(frozen=True)
class Clipping:
    black: float | None
    white: float | None
    """The limits in the file's units, or None for one that the noise does not reach."""

    def undo(self, means: Array, sigma: float | Array) -> None:
        """Move denoised values, in place, to the true ones whose clipped noise has those means."""
        for limit, sign, bound in ((self.black, 1, np.maximum), (self.white, -1, np.minimum)):
            if limit is not None:
                place = np.subtract(means, limit)
                place *= sign * _PLACES / (_REACH * sigma)
                place = np.clip(place, 0, _PLACES, out=place).astype(np.intp)
                means += (sign * _SHIFTS).astype(means.dtype).take(place) * sigma
                bound(means, limit, out=means)


def find_clipping(blocks: Array, sigma: Array, black: float, white: float) -> Clipping | None:
    """Find the limits at which noise was clipped, from blocks of stored integers and the σ of each."""
    limits = [limit if _is_proven(blocks, sigma, limit) else None for limit in (black, white)]
    return None if limits == [None, None] else Clipping(*limits)


def _is_proven(blocks: Array, sigma: Array, limit: float) -> bool:
    """Tell whether samples pile up on a limit, with the density just inside it that clipped noise would have.

    Saturated areas pile up with nothing beside them, and so do photon counts times a gain. Neither is biased.
    """
    shares = np.count_nonzero(blocks == limit, axis=(2, 3)) / blocks[0, 0].size
    telling = (shares > 0.02) & (shares < 0.9)
    if shares[telling].sum() < _LEAST_PILE * shares.size:
        return False
    distance, shares = np.abs(blocks[telling] - limit).reshape(-1, blocks[0, 0].size), shares[telling]
    sigma = np.broadcast_to(sigma, telling.shape)[telling]
    steps = np.maximum(np.floor(_BESIDE * sigma), 1)
    beside = np.count_nonzero(distance <= steps[:, None], axis=1) / distance.shape[1] - shares
    expected = np.interp(np.interp(shares, _BELOW, _STEPS) + steps / sigma, _STEPS, _BELOW) - shares
    piled = shares.sum() > 2 * (beside / steps).sum()
    return bool(piled and _AGREEMENT[0] < beside.sum() / expected.sum() < _AGREEMENT[1])
