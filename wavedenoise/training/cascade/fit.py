"""Fits a cascade to clean pictures."""

from collections.abc import Callable, Mapping
from dataclasses import asdict
from functools import partial

import torch
from torch import Tensor

from wavedenoise.array_types import Array
from wavedenoise.noise.learned.network import Network
from wavedenoise.shrinkage.learned.cascade.model import CascadeModel
from wavedenoise.shrinkage.learned.model_file import encode_model
from wavedenoise.training.cascade.batches import Batch, Batches
from wavedenoise.training.cascade.network import Cascade, low_precision, stored_weights
from wavedenoise.training.cascade.recipes import RECIPES, Recipe
from wavedenoise.training.data.material import Material, Split, learn
from wavedenoise.training.loop.descent import Run
from wavedenoise.training.simulate.assumed_noise import Teller
from wavedenoise.training.simulate.camera import Rng

_EASY = 0.12
"""In σ². Added to each crop's squared error, so that flat crops do not outweigh the rest."""
_CROP = 96
_RATE = 4e-3
_RATE_FROM_ANOTHER_KIND = 3e-3
_RATE_FROM_THE_SAME_KIND = 5e-4
_LONG_RUN = 5000
"""Steps from which a run can afford to stray further from its start."""


def fit_cascade(split: Split, kind: str, start: CascadeModel | None, estimator: Network, run: Run) -> bytes:
    """The model file's content. `start` may be a cascade of any kind."""
    recipe = RECIPES[kind]
    network = Cascade(recipe.channels, recipe.stages)
    rate = _RATE
    if start is not None:
        begin_from(network, start.arrays)
        rate = _RATE_FROM_ANOTHER_KIND
        if start.purpose == kind:
            rate = _RATE_FROM_THE_SAME_KIND * (2 if run.steps >= _LONG_RUN else 1)
    low = low_precision(run.device)

    def loss(batch: Batch) -> Tensor:
        estimate = network(batch.noisy, batch.told, low)
        return log_error(
            _speckle_deviance(estimate, batch) if recipe.speckle else (estimate - batch.clean).square()
        )

    learn(network, partial(batches_of, recipe, estimator), loss, split, rate, run)
    return encode_cascade(network, kind)


def batches_of(
    recipe: Recipe, estimator: Network, material: Material, rng: Rng, scale: int
) -> Callable[[], Batch]:
    """Return what draws a cascade's batches, of `scale` times the recipe's size."""
    return Batches(recipe, Teller(recipe, material, estimator, rng), rng, recipe.batch * scale, _CROP).draw


def log_error(squares: Tensor) -> Tensor:
    """PSNR, but for its sign, its unit and a floor."""
    return (squares.mean((1, 2, 3)) + _EASY).log().mean()


def encode_cascade(network: Cascade, kind: str, **more: int) -> bytes:
    stages = [asdict(shape) for shape in network.shapes]
    settings = {"for": kind, "stages": stages, "offset": RECIPES[kind].offset, **more}
    return encode_model("cascade", settings, stored_weights(network))


def begin_from(network: Cascade, weights: Mapping[str, Array]) -> None:
    """Copy what fits. Luma comes first in a colour cascade, so a grey one is its leading corner."""
    for name, weight in network.state_dict().items():
        if name not in weights:
            stage, *layer = name.split(".")[1:]
            if layer[0] == "mixes" and f"stages.{stage}.own" in weights:
                # A block that is new to a stage adds nothing at first.
                weight.zero_()
            continue
        given = torch.tensor(weights[name])
        if given.shape != weight.shape and weight.ndim == 2:
            weight.mul_(0.1)
        corner = tuple(slice(min(sizes)) for sizes in zip(weight.shape, given.shape, strict=True))
        weight[corner] = given[corner]


def _speckle_deviance(estimate: Tensor, batch: Batch) -> Tensor:
    """Least at nearly the mean intensity, where a squared error in the log would darken every edge.

    Bright ground counts for more, as it does in amplitude, unless the example has weights of its own.
    """
    nepers = batch.told.log_speckle.exp().view(-1, 1, 1, 1)
    shortfall = 0.75 * (batch.clean - estimate) * nepers
    bounded = shortfall.clamp(max=1.5)
    deviance = bounded.exp() * (1 + shortfall - bounded) - shortfall - 1
    weight = (0.6 * nepers * estimate.detach()).clamp(max=10).exp()
    weight = (weight / weight.mean((1, 2, 3), keepdim=True)).clamp(0.1, 4)
    weight = torch.where(batch.weight > 0, batch.weight, weight)
    return weight * deviance * 2 / (0.75 * nepers) ** 2
