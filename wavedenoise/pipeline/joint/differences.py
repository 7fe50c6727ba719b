"""Measures noise in the differences between planes, where the scene cancels.

One plane cannot always tell its noise from its texture. But a difference also holds whatever changed, so it
is believed only as far as it behaves like noise.
"""

import numpy as np

from wavedenoise.array_types import Array, Floats
from wavedenoise.noise.blocks import BIN_SHARES, SIDE, bin_energies, bin_means, cut_blocks, spectrum_from_bins
from wavedenoise.noise.spectrum import Spectrum
from wavedenoise.pipeline.joint.motion import COARSE, correlation, detail_of
from wavedenoise.shrinkage.cascade.layout import dct_basis

_FEWEST_BLOCKS = 16
_ALIKE = 0.5
"""The correlation of two planes' detail below which their difference is not mostly noise."""
_EVEN = 1.25
"""The widest ratio between the differences' energies in two places or at two times, if they are noise."""
_OUTLIER = 2.0
"""A block with that many times the median energy holds something that changed."""
_WHITE = 1.4
"""The most by which a difference's coarse detail exceeds its fine detail, if it is noise."""
_LEVELS = 6


def noise_in_differences(
    noisy: Floats, pilot: Floats, variance: Floats, spectrum: Spectrum
) -> tuple[Spectrum, Floats]:
    """Correct the noise of planes that are in units of σ, as (steps, series, rows, columns).

    Return its spectrum, and the factor by which to multiply `variance`.
    """
    factor = np.ones_like(variance)
    if len(noisy) < 2 or (noisy.shape[2] // SIDE) * (noisy.shape[3] // SIDE) < _FEWEST_BLOCKS:
        return spectrum, factor
    middle = len(pilot) // 2
    if correlation(*detail_of(pilot[middle - 1 : middle + 1, len(pilot[0]) // 2], COARSE)) < _ALIKE:
        return spectrum, factor
    values, guide, levels = (
        cut_blocks(each.reshape(-1, *each.shape[2:])).reshape(len(each), -1, SIDE, SIDE)
        for each in (noisy, pilot, variance)
    )
    levels = levels.mean(axis=(2, 3), keepdims=True)
    near, far = ((values[lag:] - values[:-lag]) / np.sqrt(levels[lag:] + levels[:-lag]) for lag in (1, 2))
    energies = bin_energies(near)
    energies[..., 0, 0] = (energies[..., 0, 1] + energies[..., 1, 0]) / 2
    if len(far) and _is_even([*near, *far], guide[middle]):
        totals = energies.reshape(*energies.shape[:2], -1) @ BIN_SHARES
        spectrum = spectrum_from_bins(energies[totals < _OUTLIER * np.median(totals)].mean(axis=0) + 1e-6)
        factor *= spectrum.sigma**2
        return spectrum, factor
    filters = list(dct_basis(SIDE, SIDE))
    told = bin_means(np.square(spectrum.stds(filters, filters) / spectrum.sigma, dtype=np.float32))
    brightness, excess = _excess_by_brightness(energies / told, guide[1:].mean(axis=(2, 3)))
    return spectrum, np.interp(pilot, brightness, excess).astype(np.float32)


def _is_even(differences: list[Floats], guide: Floats) -> bool:
    """Tell whether the differences are as strong in every pair of planes, and on quiet as on busy ground."""
    halves = np.array_split(np.argsort(np.diff(guide).var(axis=(1, 2)), kind="stable"), 2)
    energies = np.array([each.var(axis=(1, 2)) for each in differences])
    medians = np.array([np.median(energies[:, half], axis=1) for half in halves])
    return bool(medians.max() < _EVEN * medians.min())


def _excess_by_brightness(ratios: Floats, means: Floats) -> tuple[Array, Array]:
    """Return some brightnesses, and how many times the assumed variance the differences show at each."""
    fine, coarse = (
        ratios[..., 4:, 4:].mean(axis=(2, 3)).ravel(),
        ratios[..., 1:4, 1:4].mean(axis=(2, 3)).ravel(),
    )
    groups = np.array_split(np.argsort(means, axis=None, kind="stable"), min(_LEVELS, means.size // 8))
    brightness, fine, coarse = (
        np.array([np.median(each[g]) for g in groups]) for each in (means.ravel(), fine, coarse)
    )
    return brightness, np.where(coarse < _WHITE * fine, np.maximum(fine, 1), 1)
