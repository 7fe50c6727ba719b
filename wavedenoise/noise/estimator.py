"""Blind measurement: a small network reads the noise off the statistics of a picture's blocks.

No fixed rule tells fine texture from the correlated noise of a camera. The network weighs the blocks by how
much they look like noise alone, over the whole picture and at each level of brightness. Its inputs are
ratios, so neither the scale nor the offset of the data can matter.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np

from wavedenoise.arrays import Array, Floats
from wavedenoise.noise.blocks import BINS, BlockStatistics
from wavedenoise.noise.profile import LEVELS, NoiseProfile, level_weights
from wavedenoise.shrinkage.model_file import locate_model, read_model

ENERGIES = 3 * BINS * BINS
BLOCK_FEATURES = ENERGIES + 6
CONTEXT_FEATURES = LEVELS + 3
HEADS = 4
"""Ways of weighing the blocks over the whole picture."""
FEWEST_BLOCKS = 4
_QUIET_SHARE = 0.25
_GLARE, _POINT_GLARE = 7.0, 3.0
"""Log energies above the quieter blocks' at which a block is left out, and one that holds a lone point."""
_POINT_KURTOSIS = 40.0
"""A straight edge across a block gives about 16, and one bright pixel 128."""
_WIDEST_SPAN, _BRIGHTNESS_RANGE = 3.5, (-0.8, 2.0)
"""Training pictures have 8 bits, and seldom take these two inputs further."""
_NO_NOISE = -14.0
"""A log energy, relative to the quieter blocks'. On a drawing the network's answer falls without bound."""


@dataclass(frozen=True)
class Features:
    blocks: Floats
    """(blocks, BLOCK_FEATURES); the log energies come first."""
    context: Floats
    log_weights: Floats
    """(blocks, LEVELS): how much each block belongs to each brightness level."""
    reference: float
    """The log energy that the others are relative to."""
    levels: Array

    @classmethod
    def of(cls, statistics: BlockStatistics, speckled: bool) -> Features:
        channels, count = statistics.energy.shape[:2]
        energy = statistics.energy.reshape(channels, count, -1)
        total = _log_totals(statistics)
        reference = float(np.quantile(total, _QUIET_SHARE))
        blocks = np.zeros((count, BLOCK_FEATURES), np.float32)
        relative = np.log(energy * np.float32(np.exp(-reference)) + np.float32(1e-4))
        # A block's mean says nothing of the noise; the bins beside it stand in for it.
        relative[..., 0] = (relative[..., 1] + relative[..., BINS]) / 2
        blocks[:, : channels * BINS * BINS] = relative.transpose(1, 0, 2).reshape(count, -1) / 3
        weights = level_weights(statistics.brightness)
        levels = weights @ statistics.brightness
        span = levels[-1] - levels[0] + np.exp(reference / 2)
        context = [*((levels[1:] - levels[0]) / span), min(np.log(span) - reference / 2, _WIDEST_SPAN) / 3]
        context += [channels == 3, speckled, reference / 2 * speckled]
        blocks[:, ENERGIES:-2] = np.transpose(
            [
                (total - reference) / 3,
                3 * statistics.ties,
                np.log1p(statistics.kurtosis) - 1.4,
                np.clip((statistics.brightness - levels[0]) / span, *_BRIGHTNESS_RANGE),
            ]
        )
        blocks[:, -2:] = channels == 3, speckled
        return cls(
            blocks, np.array(context, np.float32), np.log(weights.T).astype(np.float32), reference, levels
        )


def predict(
    weights: Mapping[str, Any], blocks: Any, context: Any, log_weights: Any, xp: ModuleType = np
) -> Any:
    """(batch, ENERGIES + LEVELS): log energies over 3, then the log variance at each level.

    `xp` is NumPy or PyTorch, so that training and use share this one statement.
    """

    def layer(name: str, values: Any) -> Any:
        return values @ weights[f"{name}.weight"] + weights[f"{name}.bias"]

    def active(name: str, values: Any) -> Any:
        return layer(name, values).clip(0)

    def pooled(scores: Any, values: Any) -> Any:
        shares = xp.exp(scores - xp.amax(scores, axis=1, keepdims=True))
        return (shares / shares.sum(axis=1, keepdims=True)).mT @ values

    batch = len(blocks)
    hidden = active("second", active("first", blocks))
    overview = pooled(layer("glance", hidden), hidden).reshape(batch, -1)
    overview = active("overview", xp.concat([overview, context], axis=1))
    hidden = hidden + active("fourth", (layer("third", hidden) + layer("hint", overview)[:, None]).clip(0))
    scores = 2 * layer("scores", hidden)
    energies = pooled(scores[..., :1], blocks[..., :ENERGIES])[:, 0]
    summaries = (
        pooled(scores[..., :HEADS], hidden).reshape(batch, -1),
        pooled(scores[..., HEADS:] + log_weights, layer("levels", hidden)).reshape(batch, -1),
        energies,
        overview,
    )
    summary = active("summary", xp.concat(summaries, axis=1))
    summary = summary + active("refine", summary)
    return xp.concat([energies + layer("energies", summary), layer("curve", summary)], axis=1)


def estimate_noise(blocks: Floats, speckled: bool) -> NoiseProfile:
    """From (channels, blocks, SIDE, SIDE) valid pixels, decorrelated if colour and the log if speckle."""
    channels = len(blocks)
    # Where nothing varies, the picture is saturated or drawn, and says nothing of the noise elsewhere.
    varying = (blocks != blocks[:, :, :1, :1]).any(axis=(2, 3))[0]
    if np.count_nonzero(varying) < FEWEST_BLOCKS or _has_two_levels(blocks[0]):
        return NoiseProfile.white(0, channels)
    statistics = BlockStatistics.of(blocks if varying.all() else blocks[:, varying])
    features = Features.of(_without_glare(statistics), speckled)
    output = predict(_shipped(), features.blocks[None], features.context[None], features.log_weights[None])[0]
    relative = 3 * output[:ENERGIES].astype(float).reshape(3, BINS, BINS)[:channels]
    if relative.max() < _NO_NOISE:
        return NoiseProfile.white(0, channels)
    energy = np.exp(np.maximum(relative, 2 * _NO_NOISE) + features.reference)
    variance = np.ones(LEVELS) if speckled else np.exp(output[ENERGIES:].clip(-4, 4).astype(float))
    return NoiseProfile.from_bins(energy, features.levels, variance)


def _without_glare(statistics: BlockStatistics) -> BlockStatistics:
    """Stars, beads and hot pixels can outshine anything in the network's training, and then derail it."""
    total = _log_totals(statistics)
    excess = total - np.quantile(total, _QUIET_SHARE)
    return statistics.where(excess < np.where(statistics.kurtosis > _POINT_KURTOSIS, _POINT_GLARE, _GLARE))


def _log_totals(statistics: BlockStatistics) -> Floats:
    return np.asarray(np.log(statistics.energy[0].mean(axis=(1, 2)) + np.float32(1e-30)))


def _has_two_levels(blocks: Floats) -> bool:
    """As a mask or a dithered scan has. The first test nearly always decides."""
    return len(np.unique(blocks[:8])) <= 2 and len(np.unique(blocks)) <= 2


@cache
def _shipped() -> Mapping[str, Array]:
    arrays = read_model(locate_model("noise", "estimator"), "estimator").arrays
    return {name: array.astype(np.float32) for name, array in arrays.items()}
