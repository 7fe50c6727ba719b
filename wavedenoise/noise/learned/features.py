"""The estimator's inputs. All are ratios, so neither the scale nor the offset of the data can matter."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wavedenoise.array_types import Array, Floats, Mask
from wavedenoise.noise.learned.statistics import BlockStatistics
from wavedenoise.noise.spectrum import BINS

ENERGIES = 3 * BINS * BINS
BLOCK_FEATURES = ENERGIES + 6
_QUANTILES = (0, 0.1, 0.3, 0.55, 0.8, 1)
LEVELS = len(_QUANTILES)
"""Brightness levels at which the noise is measured."""
CONTEXT_FEATURES = LEVELS + 3
FEWEST_BLOCKS = 4
LEFT_OUT = -1e4
"""The log weight of a block that does not count."""
_QUIET_SHARE, _BUSY_SHARE, _WIDEST_GAP = 0.25, 0.9, 4.5
"""Energies are relative to the quieter blocks', but at most that gap below busy ones that may be noise."""
_GRAIN_KURTOSIS, _GRAIN_SHARE = 5.0, 2e-3
"""A block may be noise if its kurtosis is below the first, and the second share of its energy is fine."""
_GLARE, _POINT_GLARE = 7.0, 3.0
"""A block is left out from this log energy above the reference, or from the second if it has a lone point."""
_POINT_KURTOSIS = 40.0
"""The kurtosis of a block with a lone point. A straight edge gives about 16, and one bright pixel 128."""
_WIDEST_SPAN, _BRIGHTNESS_RANGE = 3.5, (-0.8, 2.0)
"""The limits of two inputs. Training pictures have 8 bits, and seldom take them further."""


@dataclass(frozen=True)
class Features:
    blocks: Floats
    """(blocks, BLOCK_FEATURES); the log energies come first."""
    signs: Floats
    context: Floats
    log_weights: Floats
    """(blocks, 1 + LEVELS): whether each block counts, and how much it belongs to each brightness level."""
    shares: Floats
    """(blocks, LEVELS): interpolates between the levels at each block's brightness."""
    reference: float
    """The log energy that the others are relative to."""
    levels: Array
    usable: Mask
    counted: Mask
    """Whether a block counts for the whole picture. A glaring one counts only for its own place."""

    @classmethod
    def of(cls, statistics: BlockStatistics, usable: Mask, speckled: bool) -> Features:
        channels, count = statistics.energy.shape[:2]
        total = np.log(statistics.energy[0].mean(axis=(1, 2)) + np.float32(1e-30))
        # Stars, beads and hot pixels can outshine anything in the network's training, and then derail it.
        glare = np.where(statistics.kurtosis > _POINT_KURTOSIS, _POINT_GLARE, _GLARE)
        fine = statistics.energy[0, :, BINS // 2 :, BINS // 2 :].mean(axis=(1, 2))
        # Speckle has no quiet regions.
        grainy = (
            (statistics.kurtosis < _GRAIN_KURTOSIS) & (fine > _GRAIN_SHARE * np.exp(total)) & (not speckled)
        )
        counted = usable & (total - _reference(total[usable], grainy[usable]) < glare)
        reference = _reference(total[counted], grainy[counted])
        energy = statistics.energy.reshape(channels, count, -1)
        with np.errstate(over="ignore"):
            relative = np.log(energy * np.float32(np.exp(-reference)) + np.float32(1e-4))
        # A block's mean says nothing of the noise; the bins beside it stand in for it.
        relative[..., 0] = (relative[..., 1] + relative[..., BINS]) / 2
        blocks = np.zeros((count, BLOCK_FEATURES), np.float32)
        blocks[:, : channels * BINS * BINS] = relative.transpose(1, 0, 2).reshape(count, -1) / 3
        weights = level_weights(statistics.brightness[counted])
        levels = weights @ statistics.brightness[counted]
        span = levels[-1] - levels[0] + np.exp(reference / 2)
        context = [*((levels[1:] - levels[0]) / span), min(np.log(span) - reference / 2, _WIDEST_SPAN) / 3]
        context += [channels == 3, speckled, reference / 2 * speckled]
        blocks[:, ENERGIES:-2] = np.transpose(
            [
                np.maximum(total - reference, -12) / 3,
                3 * statistics.ties,
                np.log1p(statistics.kurtosis) - 1.4,
                np.clip((statistics.brightness - levels[0]) / span, *_BRIGHTNESS_RANGE),
            ]
        )
        blocks[~counted] = np.nan_to_num(blocks[~counted]).clip(-4, 4) * usable[~counted, None]
        blocks[:, -2:] = channels == 3, speckled
        log_weights = np.full((count, 1 + LEVELS), LEFT_OUT, np.float32)
        log_weights[counted, 0], log_weights[counted, 1:] = 0, np.log(weights.T)
        return cls(
            blocks,
            np.where(usable[:, None], np.nan_to_num(statistics.signs).clip(-8, 8), np.float32(0)),
            np.array(context, np.float32),
            log_weights,
            _shares(statistics.brightness, levels).T.astype(np.float32),
            reference,
            levels,
            usable,
            counted,
        )


def level_weights(brightness: Array) -> Array:
    """Return (LEVELS, blocks) weights that average the blocks near each brightness level. Rows sum to 1."""
    weights = _shares(brightness, np.quantile(brightness, _QUANTILES)) + 1e-6
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def _shares(brightness: Array, knots: Array) -> Array:
    index = np.interp(brightness, knots, np.arange(LEVELS))
    return np.asarray(np.maximum(1 - np.abs(index - np.arange(LEVELS)[:, None]), 0))


def _reference(totals: Floats, grainy: Mask) -> float:
    quiet = np.quantile(totals, _QUIET_SHARE)
    return float(max(quiet, np.quantile(np.where(grainy, totals, quiet), _BUSY_SHARE) - _WIDEST_GAP))
