"""The kinds of cascade that can be trained, and examples for each with the noise that it is to assume.

Colour is decorrelated.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wavedenoise.array_types import Floats
from wavedenoise.noise.blocks import bin_energies, cut_blocks, spectrum_from_bins
from wavedenoise.noise.colour import to_opponent
from wavedenoise.noise.learned.estimator import Lattice, estimate_noise
from wavedenoise.noise.learned.network import Network
from wavedenoise.noise.model import NoiseModel
from wavedenoise.shrinkage.learned.cascade.layout import StageShape
from wavedenoise.shrinkage.protocol import NoiseMap
from wavedenoise.training.data.corpus import Corpus
from wavedenoise.training.primitives import Rng, log_uniform
from wavedenoise.training.simulate import examples
from wavedenoise.training.simulate.mixture import pair_example, varied_example
from wavedenoise.training.simulate.radar import speckle_example

# Stages go from coarse to fine: the stage that reaches furthest runs on the largest margin, and is cheapest.
_STAGES = (
    StageShape(patch=32, width=32, blocks=1),
    StageShape(patch=16, width=64, blocks=3),
    StageShape(patch=8, width=64, blocks=2),
    StageShape(patch=8, width=64, blocks=2, shift=2),
    StageShape(patch=8, width=64, blocks=2),
)
_SPECKLE_STAGES = tuple(
    replace(stage, blocks=blocks, score=score)
    for stage, blocks, score in zip(_STAGES, (1, 2, 2, 2, 1), (0, 0.3, 0.5, 0.7, 0.8), strict=True)
)

_SIDE = 192
"""An example of this side is large enough for its noise to be measured."""
_CLEAN_SHARE, _PAIR_SHARE, _VARIED_SHARE = 0.1, 0.5, 0.5
_OVERSTATED_SHARE = 0.12
_CAMERA_BIAS = -0.45
"""The mean log of the factor that is applied to the σ measured in a camera's finished picture."""
_WORST_MISS = 3.0
"""An example is dropped if the estimator finds this many times too little noise: no cascade could cope."""


@dataclass(frozen=True)
class CascadeRecipe:
    channels: int
    stages: tuple[StageShape, ...]
    batch: int
    white_share: float
    """The share of crops with white Gaussian noise. The others have realistic noise or speckle."""
    camera_share: float = 0.0
    """The share of the others that come from a camera that hides some of its noise in the detail."""
    speckle: bool = False
    offset: int = 0
    """The shift of the patch grids. Patches that straddle JPEG's blocks gain 0.03 dB on camera JPEGs."""
    least_sigma: float = 9
    """The lowest σ of most crops with white noise, in 8-bit grey levels."""


RECIPES = {
    "grey": CascadeRecipe(
        1, (*_STAGES, StageShape(patch=8, width=64, blocks=1, shift=2)), batch=4, white_share=0.75
    ),
    "colour": CascadeRecipe(
        3,
        tuple(replace(stage, turns=stage.patch == 8) for stage in _STAGES),
        batch=3,
        white_share=0.5,
        camera_share=0.5,
        offset=2,
    ),
    "speckle": CascadeRecipe(1, _SPECKLE_STAGES, batch=4, white_share=0, speckle=True),
}


class CascadeExample(NamedTuple):
    clean: Floats
    noisy: Floats
    assumed_noise: NoiseModel
    weight: Floats | None = None


def with_white_noise(rng: Rng, corpus: Corpus, recipe: CascadeRecipe, size: int) -> CascadeExample:
    """Add white noise. The assumed σ is mostly the true one, as `--sigma` or the estimator would give."""
    limits = (recipe.least_sigma, 60) if rng.random() < 0.85 else (0.7, 110)
    sigma, is_overstated = log_uniform(rng, *limits) / 255, rng.random() < _OVERSTATED_SHARE
    if is_overstated:
        # Under a high `--strength`, noise that is far fainter than assumed must not pass for detail.
        clean = to_opponent(corpus.crop(rng, recipe.channels, size, log_uniform(rng, 5, 16)))
    else:
        clean = to_opponent(corpus.detailed_crop(rng, recipe.channels, size))
    noisy = examples.white_example(rng, clean, sigma).noisy
    assumed = sigma * log_uniform(rng, 1.5, 10) if is_overstated else sigma
    return CascadeExample(clean, noisy, NoiseModel.white(assumed, recipe.channels))


def with_real_noise(rng: Rng, corpus: Corpus, recipe: CascadeRecipe, estimator: Network) -> CascadeExample:
    """Add realistic noise. The estimator measures it, so the cascade learns to allow for its mistakes."""
    while True:
        kind, channels = rng.random(), recipe.channels
        is_finished = kind >= 1 - recipe.camera_share
        if is_finished:
            example = examples.captured_example(rng, corpus, channels, _SIDE, "camera")
        elif kind < _CLEAN_SHARE * (1 - recipe.camera_share):
            example = examples.clean_example(rng, corpus, channels, _SIDE)
        elif pair := pair_example(rng, corpus, channels, _SIDE, _PAIR_SHARE):
            example = pair
        elif rng.random() < _VARIED_SHARE:
            example = varied_example(rng, corpus, channels, _SIDE)
        else:
            example = examples.real_example(rng, corpus, channels, _SIDE)
        found = estimate_noise(Lattice.covering(example.noisy), estimator)
        if found.sigma > max((example.noisy - example.clean).std() / _WORST_MISS, 0.5 / 255):
            if is_finished:
                # In flat areas, where noise is measured, a real camera leaves less than the simulated one.
                found = found.scaled(*rng.lognormal(rng.normal(_CAMERA_BIAS, 0.15), 0.1, 2))
            return CascadeExample(to_opponent(example.clean), to_opponent(example.noisy), found)


def with_speckle(rng: Rng, corpus: Corpus) -> CascadeExample:
    """Add speckle. The assumed spectrum is slightly wrong, as a measured one is."""
    example, error = speckle_example(rng, corpus, _SIDE), rng.uniform(0, 0.06)
    energy = bin_energies(cut_blocks(example.noise))[0].mean(axis=0)
    energy = (energy + 1e-4 * energy.mean()) * rng.lognormal(rng.normal(0, error), error / 2, energy.shape)
    places = np.arange(_SIDE)
    noise_map = None if example.strength is None else NoiseMap(places, places, example.strength**2)
    noise = NoiseModel((spectrum_from_bins(energy),), map=noise_map)
    return CascadeExample(example.clean, example.noisy, noise, example.weight)
