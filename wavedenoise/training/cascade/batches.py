"""Batches of crops for one kind of cascade, in units of their noise."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from wavedenoise.array_types import Array, Floats
from wavedenoise.noise.blocks import bin_energies, cut_blocks, spectrum_from_bins
from wavedenoise.noise.colour import to_opponent
from wavedenoise.noise.estimator import Lattice, estimate_noise
from wavedenoise.noise.features import LEVELS
from wavedenoise.noise.gamma import looks_from_log_std
from wavedenoise.noise.model import NoiseModel
from wavedenoise.noise.network import Network
from wavedenoise.shrinkage.cascade.layout import score_centre
from wavedenoise.shrinkage.protocol import NoiseMap
from wavedenoise.training.cascade import examples
from wavedenoise.training.cascade.camera import Rng, log_uniform
from wavedenoise.training.cascade.corpus import Corpus
from wavedenoise.training.cascade.network import Conditions
from wavedenoise.training.cascade.pairs import Pairs
from wavedenoise.training.cascade.radar_examples import speckle_example
from wavedenoise.training.cascade.recipes import Recipe

_CROP = 96
_EXAMPLE = 192
"""Large enough to measure the noise of."""
_POOL = 300
_CROPS_AN_EXAMPLE = 4
_MIRRORED_SHARE = 0.12
_CLEAN_SHARE = 0.1
_OVERSTATED_SHARE = 0.12
_UNSEEN = -0.45
"""The mean log of the factor on the σ that was found in a finished picture."""
_WORST_MISS = 3.0
"""Where the estimator finds that many times too little noise, no cascade could make up for it."""


class _Told(NamedTuple):
    """A clean and a noisy picture in the noise domain, and what the cascade is told of the noise."""

    clean: Floats
    noisy: Floats
    noise: NoiseModel
    weight: Floats | None = None


@dataclass(frozen=True)
class Batch:
    clean: Tensor
    noisy: Tensor
    weight: Tensor
    """As an `Example` gives it, or else zero."""
    told: Conditions


class Batches:
    def __init__(self, recipe: Recipe, corpus: Corpus, pairs: Pairs, estimator: Network, rng: Rng) -> None:
        self._recipe, self._corpus, self._pairs, self._estimator = recipe, corpus, pairs, estimator
        self._rng = rng
        self._pool: list[_Told] = []

    def draw(self) -> Batch:
        crops = (self._crop() for _ in range(self._recipe.batch))
        clean, noisy, weight, *told = (
            torch.from_numpy(np.array(part, np.float32)) for part in zip(*crops, strict=True)
        )
        return Batch(clean, noisy, weight, Conditions(*told))

    def _crop(self) -> tuple[Array | float, ...]:
        rng, recipe = self._rng, self._recipe
        clean, noisy, noise, weight = self._white() if rng.random() < recipe.white_share else self._pooled()
        rows, columns = (rng.integers(clean.shape[1] - _CROP + 1) + self._positions() for _ in range(2))
        crop = np.s_[:, rows[:, None], columns]
        sigma, offset, curve = noise.sigma, clean[crop].mean(axis=(1, 2), keepdims=True), noise.curve
        looks = looks_from_log_std(sigma) if recipe.speckle else 1
        return (
            (clean[crop] - offset) / sigma,
            (noisy[crop] - offset) / sigma,
            np.zeros((1, _CROP, _CROP)) if weight is None else weight[crop],
            np.stack([spectrum.power for spectrum in noise.spectra]) / sigma**2,
            (curve.brightness - offset[0, 0, 0]) / sigma if curve else np.arange(LEVELS + 2),
            curve.variance if curve else np.ones((recipe.channels, LEVELS + 2)),
            noise.map.at(rows, columns) if noise.map else np.ones((_CROP, _CROP)),
            np.log(sigma) if recipe.speckle else 0.0,
            np.array([score_centre(looks, shape.score) for shape in recipe.stages]),
        )

    def _white(self) -> _Told:
        """Mostly told the truth, as with `--sigma`. The estimator finds nearly that."""
        rng, channels = self._rng, self._recipe.channels
        sigma = (log_uniform(rng, 9, 60) if rng.random() < 0.85 else log_uniform(rng, 0.7, 110)) / 255
        if rng.random() < _OVERSTATED_SHARE:
            # As with a high `--strength`. Noise far fainter than told must not pass for detail.
            clean = to_opponent(self._corpus.crop(rng, channels, _CROP, log_uniform(rng, 5, 16)))
            noisy = examples.white_example(rng, clean, sigma).noisy
            return _Told(clean, noisy, NoiseModel.white(sigma * log_uniform(rng, 1.5, 10), channels))
        clean = to_opponent(examples.detailed_crop(rng, self._corpus, channels, _CROP))
        return _Told(
            clean, examples.white_example(rng, clean, sigma).noisy, NoiseModel.white(sigma, channels)
        )

    def _positions(self) -> Array:
        """Along one axis of a crop. Some are mirrored, noise and all, as the margin round a picture is."""
        positions = np.arange(_CROP)
        if self._rng.random() >= _MIRRORED_SHARE:
            return positions
        border = 16 if self._rng.random() < 0.75 else self._rng.integers(8, 24)
        positions = np.where(positions < border, 2 * border - 1 - positions, positions)
        return positions[:: self._rng.choice([-1, 1])]

    def _pooled(self) -> _Told:
        """Simulation is slow, so an example serves several crops."""
        if not self._pool or self._rng.random() < 1 / _CROPS_AN_EXAMPLE:
            self._pool = [
                *self._pool[1 - _POOL :],
                self._speckled() if self._recipe.speckle else self._real(),
            ]
        return self._pool[self._rng.integers(len(self._pool))]

    def _real(self) -> _Told:
        """Told what the estimator finds, so that the cascade learns to allow for its mistakes."""
        rng, channels = self._rng, self._recipe.channels
        while True:
            kind = rng.random()
            is_finished = kind >= 1 - self._recipe.camera_share
            if is_finished:
                example = examples.camera_example(rng, self._corpus, self._pairs, channels, _EXAMPLE)
            elif kind < _CLEAN_SHARE * (1 - self._recipe.camera_share):
                example = examples.clean_example(rng, self._corpus, channels, _EXAMPLE)
            else:
                example = examples.real_example(rng, self._corpus, self._pairs, channels, _EXAMPLE)
            found = estimate_noise(Lattice.covering(example.noisy), self._estimator)
            if found.sigma > max((example.noisy - example.clean).std() / _WORST_MISS, 0.5 / 255):
                if is_finished:
                    # On flat ground, where noise is measured, a real camera leaves less than this one.
                    found = found.scaled(*rng.lognormal(rng.normal(_UNSEEN, 0.15), 0.1, 2))
                return _Told(to_opponent(example.clean), to_opponent(example.noisy), found)

    def _speckled(self) -> _Told:
        """Told a slightly wrong spectrum."""
        rng = self._rng
        example, doubt = speckle_example(rng, self._corpus, _EXAMPLE), rng.uniform(0, 0.06)
        energy = bin_energies(cut_blocks(example.noise))[0].mean(axis=0)
        energy = (energy + 1e-4 * energy.mean()) * rng.lognormal(
            rng.normal(0, doubt), doubt / 2, energy.shape
        )
        places = np.arange(_EXAMPLE)
        noise_map = None if example.strength is None else NoiseMap(places, places, example.strength**2)
        noise = NoiseModel((spectrum_from_bins(energy),), map=noise_map)
        return _Told(example.clean, example.noisy, noise, example.weight)
