"""Fits a cascade to batches of crops, which are in units of their noise's σ."""

from collections.abc import Iterator
from dataclasses import asdict
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from wavedenoise.array_types import Array
from wavedenoise.noise.blocks import SIDE
from wavedenoise.noise.learned.features import LEVELS
from wavedenoise.noise.learned.network import Network
from wavedenoise.noise.model import NoiseModel
from wavedenoise.noise.speckle.gamma import looks_from_log_std
from wavedenoise.noise.spectrum import BINS
from wavedenoise.shrinkage.learned.cascade.layout import score_centre
from wavedenoise.shrinkage.learned.cascade.model import load_cascade
from wavedenoise.shrinkage.learned.model_file import ModelFile, encode_model
from wavedenoise.training.cascade import examples
from wavedenoise.training.cascade.examples import RECIPES, CascadeExample, CascadeRecipe
from wavedenoise.training.cascade.network import AssumedNoise, CascadeNetwork
from wavedenoise.training.data.corpus import Corpora, Corpus
from wavedenoise.training.layers import stored_weights
from wavedenoise.training.loop.descent import TrainingRun, learn
from wavedenoise.training.loop.feeding import recycle, stack_fields
from wavedenoise.training.primitives import Rng

_CROP, _POOL, _CROPS_PER_EXAMPLE = 96, 300, 4
_MIRRORED_SHARE = 0.12

_ERROR_FLOOR = 0.12
"""This many σ² are added to each crop's squared error, so that flat crops do not outweigh the rest."""
_RATE = 4e-3
_RATE_FROM_ANOTHER_KIND = 3e-3
_RATE_FROM_THE_SAME_KIND = 5e-4
_LONG_RUN = 5000
"""A run of at least this many steps can afford to stray further from its start."""


class CascadeBatch(NamedTuple):
    clean: Tensor
    noisy: Tensor
    weight: Tensor
    """How much the error at each pixel counts. Zero if the example gives no weights."""
    assumed_noise: AssumedNoise


def cascade_batches(
    recipe: CascadeRecipe, estimator: Network, rng: Rng, corpus: Corpus, scale: int
) -> Iterator[CascadeBatch]:
    def simulate() -> CascadeExample:
        if recipe.speckle:
            return examples.with_speckle(rng, corpus)
        return examples.with_real_noise(rng, corpus, recipe, estimator)

    pool = recycle((([simulate()], _CROPS_PER_EXAMPLE) for _ in count()), _POOL, rng)
    while True:
        crops = []
        for _ in range(recipe.batch * scale):
            is_white = rng.random() < recipe.white_share
            example = examples.with_white_noise(rng, corpus, recipe, _CROP) if is_white else next(pool)
            crops.append(_crop(rng, example, recipe))
        clean, noisy, weight, *noise, grain = stack_fields(crops)
        # Following a grain costs time, and most batches have none.
        assumed = AssumedNoise._make([*noise, None if (grain == 1).all() else grain])
        yield CascadeBatch(clean, noisy, weight, assumed)


def _crop(rng: Rng, example: CascadeExample, recipe: CascadeRecipe) -> tuple[Array | float, ...]:
    """Cut a crop, and return its fields of a `CascadeBatch` and then those of an `AssumedNoise`."""
    clean, noisy, noise, weight = example
    rows, columns = (rng.integers(clean.shape[1] - _CROP + 1) + _positions(rng) for _ in range(2))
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
        _grain_at(noise, rows[SIDE // 2 :: SIDE], columns[SIDE // 2 :: SIDE]),
    )


def _positions(rng: Rng) -> Array:
    """Return a crop's pixels along one axis. Some crops are mirrored, noise and all, as a margin is."""
    positions = np.arange(_CROP)
    if rng.random() >= _MIRRORED_SHARE:
        return positions
    border = 16 if rng.random() < 0.75 else rng.integers(8, 24)
    positions = np.where(positions < border, 2 * border - 1 - positions, positions)
    return positions[:: rng.choice([-1, 1])]


def _grain_at(noise: NoiseModel, rows: Array, columns: Array) -> Array:
    """Return the gains of the blocks that hold those pixels."""
    if noise.map and noise.map.grain:
        return np.asarray(noise.map.grain.gains[rows[:, None] // SIDE, columns // SIDE])
    return np.ones((len(rows), len(columns), len(noise.spectra), BINS**2))


def fit_cascade(
    corpora: Corpora, kind: str, start: ModelFile | None, estimator: Network, run: TrainingRun
) -> bytes:
    """Train a cascade, and return the content of its model file. `start` may be a cascade of any kind."""
    recipe, rate = RECIPES[kind], _RATE
    network = CascadeNetwork(recipe.channels, recipe.stages)
    if start:
        model, rate = load_cascade(str(start.path)), _RATE_FROM_ANOTHER_KIND
        network.begin_from(model.arrays)
        if model.purpose == kind:
            rate = _RATE_FROM_THE_SAME_KIND * (2 if run.steps >= _LONG_RUN else 1)

    def loss(batch: CascadeBatch) -> Tensor:
        estimate = network(batch.noisy, batch.assumed_noise, run.precision)
        return log_error(
            _speckle_deviance(estimate, batch) if recipe.speckle else (estimate - batch.clean).square()
        )

    learn(network, partial(cascade_batches, recipe, estimator), loss, corpora, rate, run)
    return encode_cascade(network, kind)


def log_error(squares: Tensor) -> Tensor:
    """Average the log of each crop's mean squared error. Apart from its floor, this is a negative PSNR."""
    return (squares.mean((1, 2, 3)) + _ERROR_FLOOR).log().mean()


def encode_cascade(network: CascadeNetwork, kind: str, **more: int) -> bytes:
    stages = [asdict(shape) for shape in network.shapes]
    settings = {"for": kind, "stages": stages, "offset": RECIPES[kind].offset, **more}
    return encode_model("cascade", settings, stored_weights(network))


def _speckle_deviance(estimate: Tensor, batch: CascadeBatch) -> Tensor:
    """Return an error that is least near the mean intensity. A squared error in the log would darken edges.

    Bright areas count for more, as they do in amplitude, unless the example has weights of its own.
    """
    nepers = batch.assumed_noise.log_speckle.exp().view(-1, 1, 1, 1)
    shortfall = 0.75 * (batch.clean - estimate) * nepers
    bounded = shortfall.clamp(max=1.5)
    deviance = bounded.exp() * (1 + shortfall - bounded) - shortfall - 1
    weight = (0.6 * nepers * estimate.detach()).clamp(max=10).exp()
    weight = (weight / weight.mean((1, 2, 3), keepdim=True)).clamp(0.1, 4)
    weight = torch.where(batch.weight > 0, batch.weight, weight)
    return weight * deviance * 2 / (0.75 * nepers) ** 2
