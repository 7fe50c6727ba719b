"""Batches of crops for one kind of cascade, in units of their noise."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from wavedenoise.array_types import Array
from wavedenoise.noise.blocks import SIDE
from wavedenoise.noise.learned.features import LEVELS
from wavedenoise.noise.model import NoiseModel
from wavedenoise.noise.speckle.gamma import looks_from_log_std
from wavedenoise.noise.spectrum import BINS
from wavedenoise.shrinkage.learned.cascade.layout import score_centre
from wavedenoise.training.cascade.network import Conditions
from wavedenoise.training.cascade.recipes import Recipe
from wavedenoise.training.simulate.assumed_noise import Teller, Told
from wavedenoise.training.simulate.camera import Rng

_POOL = 300
_CROPS_AN_EXAMPLE = 4
_MIRRORED_SHARE = 0.12


class Batch(NamedTuple):
    clean: Tensor
    noisy: Tensor
    weight: Tensor
    """As an `Example` gives it, or else zero."""
    told: Conditions


def _grain_at(noise: NoiseModel, rows: Array, columns: Array) -> Array:
    """Return the gains of the blocks that hold those pixels."""
    if noise.map and noise.map.grain:
        return np.asarray(noise.map.grain.gains[rows[:, None] // SIDE, columns // SIDE])
    return np.ones((len(rows), len(columns), len(noise.spectra), BINS**2))


class Batches:
    def __init__(self, recipe: Recipe, teller: Teller, rng: Rng, count: int, side: int) -> None:
        self._recipe, self._teller, self._rng = recipe, teller, rng
        self._count, self._side = count, side
        self._pool: list[Told] = []

    def draw(self) -> Batch:
        crops = (self._crop() for _ in range(self._count))
        clean, noisy, weight, *told = (
            torch.from_numpy(np.array(part, np.float32)) for part in zip(*crops, strict=True)
        )
        conditions = Conditions(*told)
        # A grain costs time, and most batches have none.
        is_even = bool((told[-1] == 1).all())
        return Batch(clean, noisy, weight, conditions._replace(grain=None) if is_even else conditions)

    def _crop(self) -> tuple[Array | float, ...]:
        rng, recipe = self._rng, self._recipe
        clean, noisy, noise, weight = (
            self._teller.white(self._side) if rng.random() < recipe.white_share else self._pooled()
        )
        rows, columns = (rng.integers(clean.shape[1] - self._side + 1) + self._positions() for _ in range(2))
        crop = np.s_[:, rows[:, None], columns]
        sigma, offset, curve = noise.sigma, clean[crop].mean(axis=(1, 2), keepdims=True), noise.curve
        looks = looks_from_log_std(sigma) if recipe.speckle else 1
        return (
            (clean[crop] - offset) / sigma,
            (noisy[crop] - offset) / sigma,
            np.zeros((1, self._side, self._side)) if weight is None else weight[crop],
            np.stack([spectrum.power for spectrum in noise.spectra]) / sigma**2,
            (curve.brightness - offset[0, 0, 0]) / sigma if curve else np.arange(LEVELS + 2),
            curve.variance if curve else np.ones((recipe.channels, LEVELS + 2)),
            noise.map.at(rows, columns) if noise.map else np.ones((self._side, self._side)),
            np.log(sigma) if recipe.speckle else 0.0,
            np.array([score_centre(looks, shape.score) for shape in recipe.stages]),
            _grain_at(noise, rows[SIDE // 2 :: SIDE], columns[SIDE // 2 :: SIDE]),
        )

    def _positions(self) -> Array:
        """Along one axis of a crop. Some are mirrored, noise and all, as the margin round a picture is."""
        positions = np.arange(self._side)
        if self._rng.random() >= _MIRRORED_SHARE:
            return positions
        border = 16 if self._rng.random() < 0.75 else self._rng.integers(8, 24)
        positions = np.where(positions < border, 2 * border - 1 - positions, positions)
        return positions[:: self._rng.choice([-1, 1])]

    def _pooled(self) -> Told:
        """Simulation is slow, so an example serves several crops."""
        if not self._pool or self._rng.random() < 1 / _CROPS_AN_EXAMPLE:
            self._pool = [
                *self._pool[1 - _POOL :],
                self._teller.speckled() if self._recipe.speckle else self._teller.real(),
            ]
        return self._pool[self._rng.integers(len(self._pool))]
