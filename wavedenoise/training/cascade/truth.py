"""An example's noise, in the terms in which the estimator gives it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.noise.blocks import bin_energies, cut_blocks
from wavedenoise.noise.colour import to_opponent
from wavedenoise.noise.features import LEVELS, Features
from wavedenoise.training.cascade.examples import Example

QUIETEST = 0.15 / 255
"""A σ that stands for no noise at all."""


@dataclass(frozen=True)
class TrueNoise:
    energy: Array
    """(channels, bins), averaged over the blocks that count."""
    level: Array
    """(blocks, channels): the factor on it in each block."""
    place: Array
    """(blocks,): the part of that factor that brightness does not account for."""

    @classmethod
    def of(cls, example: Example, features: Features) -> TrueNoise:
        counted, noise = features.counted, cut_blocks(to_opponent(example.noise))
        place = np.ones(len(counted))
        if example.strength is not None:
            place = np.square(cut_blocks(example.strength[None])[0]).mean(axis=(1, 2)) + 1e-6
        power = np.square(noise).mean(axis=(2, 3)).T + 1e-12
        energy = bin_energies(noise[:, counted]).mean(axis=1).reshape(len(noise), -1)
        variance = np.ones((LEVELS, len(noise)))
        if example.white:
            energy = np.full_like(energy, power[counted].mean())
        else:
            weights = np.exp(features.log_weights[:, 1:].T)
            # A level that only quiet blocks have takes the mean.
            prior = 0.02 * place[counted].mean()
            variance = (weights @ power + 0.02 * power[counted].mean(axis=0)) / (weights @ place + prior)[
                :, None
            ]
        level = place[:, None] * (features.shares @ variance)
        level /= level[counted].mean(axis=0)
        floor = np.minimum(QUIETEST**2 / (energy.mean(axis=1) + 1e-20), 1)
        return cls(
            energy + 1e-4 * energy.mean() + QUIETEST**2,
            np.maximum(level, np.maximum(floor, 2e-3)),
            np.maximum(place, 2e-3),
        )
