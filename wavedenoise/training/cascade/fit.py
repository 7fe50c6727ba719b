"""Fits a cascade to clean pictures."""

from dataclasses import asdict
from functools import partial

import torch
from torch import Tensor

from wavedenoise.noise.learned.network import Network
from wavedenoise.shrinkage.learned.cascade.model import load_cascade
from wavedenoise.shrinkage.learned.model_file import ModelFile, encode_model
from wavedenoise.training.cascade.batches import CascadeBatch, cascade_batches
from wavedenoise.training.cascade.network import CascadeNetwork
from wavedenoise.training.cascade.recipes import RECIPES
from wavedenoise.training.data.split import Corpora
from wavedenoise.training.layers import stored_weights
from wavedenoise.training.loop.descent import TrainingRun, learn

_ERROR_FLOOR = 0.12
"""This many σ² are added to each crop's squared error, so that flat crops do not outweigh the rest."""
_RATE = 4e-3
_RATE_FROM_ANOTHER_KIND = 3e-3
_RATE_FROM_THE_SAME_KIND = 5e-4
_LONG_RUN = 5000
"""A run of at least this many steps can afford to stray further from its start."""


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
