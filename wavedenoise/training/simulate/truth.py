"""An example's true noise, in the terms in which the estimator predicts it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.noise.blocks import BIN_SHARES, SIDE, bin_energies, cut_blocks
from wavedenoise.noise.colour import to_opponent
from wavedenoise.noise.spectrum import BINS
from wavedenoise.training.simulate.examples import Example

_LEAST_STRENGTH = 1e-3
_RANK, _LOG_POWER, _BLEND = 0.3, 0.7, 0.15
"""Blocks share their noise if brightness rank, log power and blend differ by less than these."""


@dataclass(frozen=True)
class TrueNoise:
    energy: Array
    """(blocks, channels, bins): each block's expected energies, and not those that it happened to draw."""
    place: Array
    """(blocks, 4): the factor on the variance of each quarter that brightness does not account for."""
    detail: Array
    """(blocks, channels, bins): the clean picture's energies."""
    weight: Array
    """(blocks,): how much a squared error counts there."""

    @classmethod
    def of(cls, example: Example, stride: int) -> TrueNoise:
        def energies(picture: Array) -> Array:
            found = bin_energies(cut_blocks(to_opponent(picture), stride))
            return found.reshape(len(picture), -1, BINS**2).swapaxes(0, 1)

        def quarters(field: Array | None) -> Array:
            if field is None:
                return np.ones((len(drawn), 4))
            blocks = cut_blocks(field.reshape(1, *field.shape[-2:]), stride)
            return np.asarray(blocks.reshape(-1, 2, SIDE // 2, 2, SIDE // 2).mean(axis=(2, 4)).reshape(-1, 4))

        drawn = energies(example.noise)
        place = quarters(None if example.strength is None else example.strength**2) + _LEAST_STRENGTH
        level, brightness = place.mean(axis=1), quarters(example.clean.mean(axis=0)).mean(axis=1)
        traits = [np.log(level) / _LOG_POWER]
        if example.white:
            drawn = np.broadcast_to((drawn @ BIN_SHARES).mean(axis=1)[:, None, None], drawn.shape)
        else:
            traits += [
                brightness.argsort().argsort() / (len(level) * _RANK),
                np.log((drawn @ BIN_SHARES).mean(axis=1) + 1e-14) / _LOG_POWER,
                quarters(example.blend).mean(axis=1) / _BLEND,
            ]
        distances = np.sum([np.square(np.subtract.outer(each, each, dtype=np.float32)) for each in traits], 0)
        alike = np.exp(-distances.clip(max=50))
        energy = np.tensordot(alike, drawn, 1) * (level / (alike @ level))[:, None, None]
        return cls(
            energy, place, energies(example.noisy - example.noise), quarters(example.weight).mean(axis=1)
        )
