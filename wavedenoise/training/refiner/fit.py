"""Fits a refiner to the errors of the shipped cascade."""

from collections.abc import Callable
from dataclasses import asdict

import torch
from torch import Tensor

from wavedenoise.errors import ConfigError
from wavedenoise.noise.network import Network
from wavedenoise.shrinkage.model_file import encode_model
from wavedenoise.shrinkage.refiner.layout import RefinerShape
from wavedenoise.shrinkage.refiner.model import RefinerModel
from wavedenoise.training.cascade.camera import Rng
from wavedenoise.training.cascade.descent import Run
from wavedenoise.training.cascade.fit import log_error
from wavedenoise.training.cascade.material import Material, Split, learn
from wavedenoise.training.cascade.network import low_precision, stored_weights
from wavedenoise.training.cascade.recipes import RECIPES
from wavedenoise.training.cascade.told import Teller
from wavedenoise.training.refiner.batches import Batches
from wavedenoise.training.refiner.network import Refiner

_RATE, _RATE_FROM_A_START = 2e-3, 6e-4


def fit_refiner(split: Split, kind: str, start: RefinerModel | None, estimator: Network, run: Run) -> bytes:
    """The model file's content."""
    recipe, low = RECIPES[kind], low_precision()
    network = Refiner(start.shape if start else RefinerShape(recipe.channels))
    if network.shape.channels != recipe.channels:
        raise ConfigError(f"a refiner for {kind} can start only from another for {kind}")
    if start:
        network.load_state_dict({name: torch.tensor(array) for name, array in start.arrays.items()})

    def loss_on(material: Material, rng: Rng) -> Callable[[], Tensor]:
        batches = Batches(Teller(recipe, material, estimator, rng), recipe.white_share, rng)

        def loss() -> Tensor:
            """The log of the error, over that of the cascade alone."""
            inputs, shortfall, scale, spectrum = batches.draw()
            error = shortfall - scale * network(inputs, spectrum, low)
            return log_error(error.square()) - log_error(shortfall.square())

        return loss

    learn(network, loss_on, split, _RATE_FROM_A_START if start else _RATE, run)
    return encode_model("refiner", asdict(network.shape), stored_weights(network))
