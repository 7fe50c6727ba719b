"""Fits a refiner to the errors of the shipped cascades."""

from collections.abc import Callable
from dataclasses import asdict

import torch
from torch import Tensor

from wavedenoise.noise.learned.network import Network
from wavedenoise.shrinkage.learned.model_file import encode_model
from wavedenoise.shrinkage.learned.refiner.layout import SHAPES
from wavedenoise.shrinkage.learned.refiner.model import RefinerModel
from wavedenoise.training.cascade.fit import log_error
from wavedenoise.training.cascade.network import low_precision, stored_weights
from wavedenoise.training.data.material import Material, Split, learn
from wavedenoise.training.loop.descent import Run
from wavedenoise.training.refiner.batches import Batches
from wavedenoise.training.refiner.network import Refiner
from wavedenoise.training.simulate.camera import Rng

_RATE, _RATE_FROM_A_START = 1.5e-3, 5e-4
_WEIGHT_DECAY = 0.1


def fit_refiner(split: Split, kind: str, start: RefinerModel | None, estimator: Network, run: Run) -> bytes:
    """The model file's content. `kind` is the shipped refiner whose part it is to play."""
    network, low = Refiner(start.shape if start else SHAPES[kind]), low_precision(run.device)
    if start:
        network.load_state_dict({name: torch.tensor(array) for name, array in start.arrays.items()})

    def batches_of(material: Material, rng: Rng, scale: int) -> Callable[[], list[Tensor]]:
        return Batches(material, estimator, kind, rng, scale).draw

    def loss(batch: list[Tensor]) -> Tensor:
        """Return the log of the error, over that of the cascade alone."""
        inputs, shortfall, scale, spectrum = batch
        error = shortfall - scale * network(inputs, spectrum, low)
        return log_error(error.square()) - log_error(shortfall.square())

    learn(network, batches_of, loss, split, _RATE_FROM_A_START if start else _RATE, run, _WEIGHT_DECAY)
    return encode_model("refiner", asdict(network.shape), stored_weights(network))
