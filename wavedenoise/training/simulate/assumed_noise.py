"""Noisy pictures in the noise domain, each with what a network is told of its noise."""

from typing import NamedTuple

import numpy as np

from wavedenoise.array_types import Floats
from wavedenoise.noise.blocks import bin_energies, cut_blocks, spectrum_from_bins
from wavedenoise.noise.colour import to_opponent
from wavedenoise.noise.learned.estimator import Lattice, estimate_noise
from wavedenoise.noise.learned.network import Network
from wavedenoise.noise.model import NoiseModel
from wavedenoise.shrinkage.protocol import NoiseMap, PictureStatistics
from wavedenoise.training.cascade.recipes import Recipe
from wavedenoise.training.data.material import Material
from wavedenoise.training.simulate import examples
from wavedenoise.training.simulate.camera import Rng, log_uniform
from wavedenoise.training.simulate.mixture import pair_example, varied_example
from wavedenoise.training.simulate.radar_examples import speckle_example
from wavedenoise.window import Window

_EXAMPLE = 192
"""Large enough to measure the noise of."""
_MOSAIC = 4
_CLEAN_SHARE, _PAIR_SHARE, _VARIED_SHARE = 0.1, 0.5, 0.5
_OVERSTATED_SHARE = 0.12
_UNSEEN = -0.45
"""The mean log of the factor on the σ that was found in a finished picture."""
_WORST_MISS = 3.0
"""Where the estimator finds that many times too little noise, no cascade could make up for it."""


class Told(NamedTuple):
    clean: Floats
    noisy: Floats
    noise: NoiseModel
    weight: Floats | None = None

    def statistics(self) -> PictureStatistics:
        """For a cascade's kernels."""
        noise, (_, rows, columns) = self.noise, self.noisy.shape
        return PictureStatistics(
            (rows, columns), noise.spectra, [], 1, None, curve=noise.curve, map=noise.map
        )


class Teller:
    def __init__(self, recipe: Recipe, material: Material, estimator: Network, rng: Rng) -> None:
        self._recipe, self._corpus, self._pairs = recipe, material.corpus, material.pairs
        self._material, self._estimator, self._rng = material, estimator, rng

    def white(self, size: int) -> Told:
        """Mostly told the truth, as with `--sigma`. The estimator finds nearly that."""
        rng, channels = self._rng, self._recipe.channels
        limits = (self._recipe.least_sigma, 60) if rng.random() < 0.85 else (0.7, 110)
        sigma = log_uniform(rng, *limits) / 255
        if rng.random() < _OVERSTATED_SHARE:
            # As with a high `--strength`. Noise far fainter than told must not pass for detail.
            clean = to_opponent(self._corpus.crop(rng, channels, size, log_uniform(rng, 5, 16)))
            noisy = examples.white_example(rng, clean, sigma).noisy
            return Told(clean, noisy, NoiseModel.white(sigma * log_uniform(rng, 1.5, 10), channels))
        clean = to_opponent(examples.detailed_crop(rng, self._corpus, channels, size))
        return Told(clean, examples.white_example(rng, clean, sigma).noisy, NoiseModel.white(sigma, channels))

    def mosaic(self, size: int) -> tuple[Told, list[Window]]:
        """Examples of white noise side by side, and where each is. A cascade's margin is wider than one."""
        channels, side = self._recipe.channels, _MOSAIC * size
        clean, noisy = np.empty((2, channels, side, side), np.float32)
        windows = list(Window(0, 0, side, side).tiles(size, size))
        for window in windows:
            example = self.white(size)
            offset = example.clean.mean(axis=(1, 2), keepdims=True)
            clean[window.index] = (example.clean - offset) / example.noise.sigma
            noisy[window.index] = (example.noisy - offset) / example.noise.sigma
        return Told(clean, noisy, NoiseModel.white(1, channels)), windows

    def real(self) -> Told:
        """Told what the estimator finds, so that the cascade learns to allow for its mistakes."""
        rng, channels = self._rng, self._recipe.channels
        while True:
            kind = rng.random()
            is_finished = kind >= 1 - self._recipe.camera_share
            if is_finished:
                example = examples.camera_example(rng, self._corpus, self._pairs, channels, _EXAMPLE)
            elif kind < _CLEAN_SHARE * (1 - self._recipe.camera_share):
                example = examples.clean_example(rng, self._corpus, channels, _EXAMPLE)
            elif pair := pair_example(rng, self._material, channels, _EXAMPLE, _PAIR_SHARE):
                example = pair
            elif rng.random() < _VARIED_SHARE:
                example = varied_example(rng, self._material, channels, _EXAMPLE)
            else:
                example = examples.real_example(rng, self._corpus, self._pairs, channels, _EXAMPLE)
            found = estimate_noise(Lattice.covering(example.noisy), self._estimator)
            if found.sigma > max((example.noisy - example.clean).std() / _WORST_MISS, 0.5 / 255):
                if is_finished:
                    # On flat ground, where noise is measured, a real camera leaves less than this one.
                    found = found.scaled(*rng.lognormal(rng.normal(_UNSEEN, 0.15), 0.1, 2))
                return Told(to_opponent(example.clean), to_opponent(example.noisy), found)

    def speckled(self) -> Told:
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
        return Told(example.clean, example.noisy, noise, example.weight)
