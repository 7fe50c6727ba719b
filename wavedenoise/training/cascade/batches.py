"""Batches of crops for one kind of cascade, in units of their noise."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from wavedenoise.arrays import Array
from wavedenoise.noise.gamma import looks_from_log_deviation
from wavedenoise.noise.profile import LEVELS, NoiseProfile
from wavedenoise.shrinkage.cascade.layout import score_centre
from wavedenoise.training.cascade.camera import Rng
from wavedenoise.training.cascade.corpus import Corpus
from wavedenoise.training.cascade.examples import (
    Example,
    TrueNoise,
    real_example,
    speckle_example,
    white_example,
)
from wavedenoise.training.cascade.network import Conditions
from wavedenoise.training.cascade.recipes import Recipe

_CROP = 80
_EXAMPLE = 144
"""Large enough to measure the noise of."""
_POOL = 200
_CROPS_AN_EXAMPLE = 3
_MIRRORED_SHARE = 0.12
_AMPLE_DETAIL = 0.06


@dataclass(frozen=True)
class Batch:
    clean: Tensor
    noisy: Tensor
    told: Conditions


class Batches:
    def __init__(self, recipe: Recipe, corpus: Corpus, rng: Rng) -> None:
        self._recipe, self._corpus, self._rng = recipe, corpus, rng
        self._pool: list[tuple[Example, TrueNoise]] = []

    def draw(self) -> Batch:
        crops = (self._crop() for _ in range(self._recipe.batch))
        clean, noisy, *told = (
            torch.from_numpy(np.array(part, np.float32)) for part in zip(*crops, strict=True)
        )
        return Batch(clean, noisy, Conditions(*told))

    def _crop(self) -> tuple[Array | float, ...]:
        rng, recipe = self._rng, self._recipe
        if rng.random() < recipe.white_share:
            example, sigma = self._detailed()
            profile = NoiseProfile.white(sigma, recipe.channels)
        else:
            example, profile = self._pooled()
        top, left = rng.integers(example.clean.shape[1] - _CROP + 1, size=2)
        crop = np.s_[:, top + self._positions()[:, None], left + self._positions()]
        sigma, offset = profile.sigma, example.clean[crop].mean(axis=(1, 2), keepdims=True)
        curve = profile.curve
        looks = looks_from_log_deviation(sigma) if recipe.speckle else 1
        return (
            (example.clean[crop] - offset) / sigma,
            (example.noisy[crop] - offset) / sigma,
            np.stack([spectrum.power for spectrum in profile.spectra]) / sigma**2,
            (curve.brightness - offset[0, 0, 0]) / sigma if curve else np.arange(LEVELS + 2),
            curve.variance if curve else np.ones(LEVELS + 2),
            np.log(sigma) if recipe.speckle else 0.0,
            np.array([score_centre(looks, shape.score) for shape in recipe.stages]),
        )

    def _detailed(self) -> tuple[Example, float]:
        """With white noise. Most flat crops are passed over: they are common, and teach little."""
        while True:
            example, sigma = white_example(self._rng, self._corpus, self._recipe.channels, _CROP)
            detail = np.diff(example.clean, axis=1).std()
            if self._rng.random() < max(detail / _AMPLE_DETAIL, 0.25):
                return example, sigma

    def _positions(self) -> Array:
        """Along one axis of a crop. Some are mirrored, noise and all, as the margin round a picture is."""
        positions = np.arange(_CROP)
        if self._rng.random() >= _MIRRORED_SHARE:
            return positions
        border = 16 if self._rng.random() < 0.75 else self._rng.integers(8, 24)
        positions = np.where(positions < border, 2 * border - 1 - positions, positions)
        return positions[:: self._rng.choice([-1, 1])]

    def _pooled(self) -> tuple[Example, NoiseProfile]:
        """Simulation is slow, so an example serves several crops. Each is told a slightly wrong noise."""
        rng, recipe = self._rng, self._recipe
        if not self._pool or rng.random() < 1 / _CROPS_AN_EXAMPLE:
            if recipe.speckle:
                example = speckle_example(rng, self._corpus, _EXAMPLE)
            else:
                example = real_example(rng, self._corpus, recipe.channels, _EXAMPLE)
            self._pool = [*self._pool[1 - _POOL :], (example, TrueNoise.in_example(example))]
        example, truth = self._pool[rng.integers(len(self._pool))]
        doubt = rng.uniform(0, 0.06 if recipe.speckle else 0.3)
        energy = truth.energy * rng.lognormal(rng.normal(0, doubt), doubt / 2, truth.energy.shape)
        if example.from_camera:
            # Its noise is measured on flat ground, and how much more lies in the detail is a guess.
            energy *= rng.lognormal(rng.normal(-0.8, 0.45), 0.25, (recipe.channels, 1, 1))
        variance = np.ones(LEVELS) if recipe.speckle else truth.variance * rng.lognormal(0, doubt / 2, LEVELS)
        return example, NoiseProfile.from_bins(energy, truth.levels, variance)
