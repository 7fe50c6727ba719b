"""Parts the brightness curves of luma and chroma, where the picture shows that they differ.

The network gives the three channels nearly one curve. Ground that holds only noise shows each one's own.
"""

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.noise.blocks import BIN_SHARES, BINS
from wavedenoise.noise.features import ENERGIES, LEVELS, Features

_FEWEST_BLOCKS = 24
_ALIKE = 0.3
"""The widest gap, in log energy, between the lower decile and the median of blocks that hold only noise."""
_CHANCE = 0.12
"""Differences in log variance up to this are not followed."""


def parted_curves(features: Features, energies: Array, curves: Array, strength: Array) -> Array:
    """`curves` is (LEVELS, 3). `energies` and `strength` are the logs of the spectra and of the map."""
    seen = np.exp(3 * features.blocks[features.counted, :ENERGIES]).reshape(-1, 3, BINS * BINS)
    shares, spectra = features.shares[features.counted], np.exp(energies.reshape(3, -1))
    # Bins where a channel's noise is faint hold detail or rounding. The first is the block's mean.
    weights = BIN_SHARES * np.minimum(spectra / (spectra @ BIN_SHARES)[:, None], 1) * (np.arange(BINS**2) > 0)
    ratios = np.einsum("bck,ck->bc", seen, weights / spectra) / weights.sum(axis=1)
    excess = np.log(ratios / (shares @ curves)) - strength[features.counted, None]
    found = np.full((LEVELS, 3), np.nan)
    for level in range(LEVELS):
        members = excess[shares[:, level] > 0.5]
        if len(members) >= _FEWEST_BLOCKS:
            low, middle = np.quantile(members, [0.1, 0.5], axis=0)
            found[level] = middle if (middle - low).max() < _ALIKE else np.nan
    known = np.flatnonzero(~np.isnan(found[:, 0]))
    if len(known) < 3:
        return curves
    parts = found[known] - np.median(found[known], axis=0)
    parts = np.sign(parts) * np.maximum(np.abs(parts) - _CHANCE, 0)
    # Even texture passes for noise in luma, but seldom in chroma, so luma only makes up for chroma.
    opposite = -parts[:, 1:].mean(axis=1)
    parts[:, 0] = np.clip(parts[:, 0], np.minimum(opposite, 0), np.maximum(opposite, 0))
    changes = np.transpose([np.interp(np.arange(LEVELS), known, channel) for channel in parts.T])
    return np.asarray(curves * np.exp(changes))
