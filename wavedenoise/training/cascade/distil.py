"""Prunes a cascade, and trains it to give what its dense self gives.

That result, on the same grid, is a far steadier target than the clean picture, most of whose difference from
any estimate cannot be predicted. So a short run recovers most of what pruning costs.
"""

from copy import deepcopy
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch import Tensor, nn

from wavedenoise.noise.learned.network import Network
from wavedenoise.shrinkage.learned.cascade.model import CascadeModel
from wavedenoise.training.cascade.batches import Batch
from wavedenoise.training.cascade.fit import batches_of, begin_from, encode_cascade, log_error
from wavedenoise.training.cascade.network import Cascade, Layer, low_precision
from wavedenoise.training.cascade.pruning import compacted, prune
from wavedenoise.training.cascade.recipes import RECIPES
from wavedenoise.training.data.material import Split, learn
from wavedenoise.training.loop.descent import Run
from wavedenoise.training.loop.feeding import fed

_RATE = 3e-4
_SHARES = {"grey": 0.65, "colour": 0.55}
"""Of the products that are kept."""
_ROUNDS, _PRUNING_PART = 4, 0.2
"""It is pruned that many times, within that part of the run."""
_BATCHES = 50
"""Seen before each pruning, unless the run is shorter than that."""
_FEWEST_ZEROS = 0.05
"""The share of weights that are zero from which a cascade counts as pruned."""
_LEAST_SIGMA = 2.5
"""It is lower than in plain training, so that pruning costs little at low ISO."""
_EASY = 0.02
"""In σ². It is lower than in plain training, or what serves very noisy pictures would be pruned first."""


class _Student(nn.Module):
    """Counts its steps where a checkpoint holds them."""

    steps: Tensor

    def __init__(self, cascade: Cascade, is_pruned: bool) -> None:
        super().__init__()
        self.cascade = cascade
        self.register_buffer("steps", torch.tensor(0))
        for layer in cascade.modules():
            if isinstance(layer, Layer):
                layer.kept = (
                    layer.weight != 0 if is_pruned else torch.ones_like(layer.weight, dtype=torch.bool)
                )


def distil_cascade(split: Split, start: CascadeModel, estimator: Network, run: Run) -> bytes:
    """Return the model file's content. A start that is pruned already keeps its zeros, and learns on."""
    recipe, low = replace(RECIPES[start.purpose], least_sigma=_LEAST_SIGMA), low_precision(run.device)
    network = Cascade(start.channels, start.stages)
    begin_from(network, start.arrays)
    teacher = None if _is_pruned(start) else deepcopy(network).requires_grad_(False).to(run.device)
    student, draw_with = _Student(network, teacher is None), partial(batches_of, recipe, estimator)
    shares = {
        int(_PRUNING_PART * run.steps * done): _SHARES[start.purpose] ** done**0.5
        for done in np.arange(1, _ROUNDS + 1) / _ROUNDS
    }

    def error(teacher: Cascade, batch: Batch) -> Tensor:
        estimate, taught = (each(batch.noisy, batch.told, low) for each in (network, teacher))
        # The slope of PSNR at the teacher's own error.
        weight = 1 / ((taught - batch.clean).square().mean((1, 2, 3), keepdim=True) + _EASY)
        weighted: Tensor = (estimate - taught) * weight.sqrt()
        return weighted

    def loss(batch: Batch) -> Tensor:
        if teacher is None:
            return log_error((network(batch.noisy, batch.told, low) - batch.clean).square())
        if torch.is_grad_enabled():
            if share := shares.get(step := int(student.steps)):
                rng = np.random.default_rng([run.seed, step])
                seen = fed(lambda own: draw_with(split.training, own, 1), rng, 0, run.device)
                prune(network, share, lambda: error(teacher, next(seen)), min(_BATCHES, run.steps + 1))
            student.steps += 1
        return error(teacher, batch).square().mean()

    learn(student, draw_with, loss, split, _RATE, run)
    return encode_cascade(compacted(network), start.purpose, grids=1)


def _is_pruned(cascade: CascadeModel) -> bool:
    weights = [cascade.weight(stage, "cut.weight") for stage in range(len(cascade.stages))]
    return bool(np.mean([np.mean(weight == 0) for weight in weights]) > _FEWEST_ZEROS)
