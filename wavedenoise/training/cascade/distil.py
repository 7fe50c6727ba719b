"""Prunes a cascade, and trains it to give what its dense self gives.

That result, on the same grid, is a far steadier target than the clean picture, most of whose difference from
any estimate cannot be predicted. So a short run recovers most of what pruning costs.
"""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, nn

from wavedenoise.noise.network import Network
from wavedenoise.shrinkage.cascade.model import CascadeModel
from wavedenoise.training.cascade.batches import Batches
from wavedenoise.training.cascade.camera import Rng
from wavedenoise.training.cascade.descent import Run
from wavedenoise.training.cascade.fit import begin_from, encode_cascade
from wavedenoise.training.cascade.material import Material, Split, learn
from wavedenoise.training.cascade.network import Cascade, Layer, low_precision
from wavedenoise.training.cascade.pruning import compacted, prune
from wavedenoise.training.cascade.recipes import RECIPES
from wavedenoise.training.cascade.told import Teller

_RATE = 3e-4
_SHARES = {"grey": 0.65, "colour": 0.55}
"""Of the products that are kept."""
_ROUNDS, _PRUNING_PART = 4, 0.2
"""It is pruned that many times, within that part of the run."""
_BATCHES = 50
"""Seen before each pruning, unless the run is shorter than that."""
_CROP = 96
_LEAST_SIGMA = 2.5
"""It is lower than in plain training, so that pruning costs little at low ISO."""
_EASY = 0.02
"""In σ². It is lower than in plain training, or what serves very noisy pictures would be pruned first."""


class _Student(nn.Module):
    """Counts its steps where a checkpoint holds them."""

    steps: Tensor

    def __init__(self, cascade: Cascade) -> None:
        super().__init__()
        self.cascade = cascade
        self.register_buffer("steps", torch.tensor(0))
        for layer in cascade.modules():
            if isinstance(layer, Layer):
                layer.kept = torch.ones_like(layer.weight, dtype=torch.bool)


def distil_cascade(split: Split, start: CascadeModel, estimator: Network, run: Run) -> bytes:
    """The model file's content."""
    recipe, low = replace(RECIPES[start.purpose], least_sigma=_LEAST_SIGMA), low_precision()
    network = Cascade(start.channels, start.stages)
    begin_from(network, start.arrays)
    teacher = deepcopy(network).requires_grad_(False)
    student = _Student(network)
    shares = {
        int(_PRUNING_PART * run.steps * done): _SHARES[start.purpose] ** done**0.5
        for done in np.arange(1, _ROUNDS + 1) / _ROUNDS
    }

    def loss_on(material: Material, rng: Rng) -> Callable[[], Tensor]:
        batches = Batches(recipe, Teller(recipe, material, estimator, rng), rng, recipe.batch, _CROP)

        def error() -> Tensor:
            batch = batches.draw()
            estimate, taught = (each(batch.noisy, batch.told, low) for each in (network, teacher))
            # The slope of PSNR at the teacher's own error.
            weight = 1 / ((taught - batch.clean).square().mean((1, 2, 3), keepdim=True) + _EASY)
            weighted: Tensor = (estimate - taught) * weight.sqrt()
            return weighted

        def loss() -> Tensor:
            if torch.is_grad_enabled():
                if share := shares.get(int(student.steps)):
                    prune(network, share, error, min(_BATCHES, run.steps + 1))
                student.steps += 1
            return error().square().mean()

        return loss

    learn(student, loss_on, split, _RATE, run)
    return encode_cascade(compacted(network), start.purpose, grids=1)
