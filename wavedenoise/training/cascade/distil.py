"""Prunes a cascade, and trains it to reproduce the result of its dense original.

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
from wavedenoise.shrinkage.learned.cascade.model import CascadeModel, load_cascade
from wavedenoise.shrinkage.learned.model_file import ModelFile
from wavedenoise.training.cascade.batches import CascadeBatch, cascade_batches
from wavedenoise.training.cascade.fit import encode_cascade, log_error
from wavedenoise.training.cascade.network import CascadeNetwork
from wavedenoise.training.cascade.pruning import compacted, prune
from wavedenoise.training.cascade.recipes import RECIPES
from wavedenoise.training.data.split import Corpora
from wavedenoise.training.layers import Linear
from wavedenoise.training.loop.descent import TrainingRun, learn
from wavedenoise.training.loop.feeding import feed

_RATE = 3e-4
_SHARES = {"grey": 0.65, "colour": 0.55}
"""The share of the products that is kept."""
_ROUNDS, _PRUNING_PART = 4, 0.2
"""The cascade is pruned this many times, within this first part of the run."""
_BATCHES = 50
"""Each pruning is based on this many batches, unless the run is shorter than that."""
_FEWEST_ZEROS = 0.05
"""The share of weights that are zero from which a cascade counts as pruned."""
_LEAST_SIGMA = 2.5
"""This is lower than in plain training, so that pruning costs little at low ISO."""
_ERROR_FLOOR = 0.02
"""In σ². It is lower than in plain training, or the weights for very noisy pictures would go first."""


class _Student(nn.Module):
    """The cascade that is being pruned, with its step count in a buffer so that checkpoints hold it."""

    steps: Tensor

    def __init__(self, cascade: CascadeNetwork, is_pruned: bool) -> None:
        super().__init__()
        self.cascade = cascade
        self.register_buffer("steps", torch.tensor(0))
        for layer in cascade.modules():
            if isinstance(layer, Linear):
                layer.kept = (
                    layer.weight != 0 if is_pruned else torch.ones_like(layer.weight, dtype=torch.bool)
                )


def distil_cascade(
    corpora: Corpora, kind: str, start: ModelFile | None, estimator: Network, run: TrainingRun
) -> bytes:
    """Prune and train a cascade, and return its model file's content. A pruned start keeps its zeros."""
    assert start is not None
    model, low = load_cascade(str(start.path)), run.precision
    network = CascadeNetwork.of(model)
    teacher = None if _is_pruned(model) else deepcopy(network).requires_grad_(False).to(run.device)
    student = _Student(network, teacher is None)
    batches = partial(cascade_batches, replace(RECIPES[kind], least_sigma=_LEAST_SIGMA), estimator)
    shares = {
        int(_PRUNING_PART * run.steps * done): _SHARES[kind] ** done**0.5
        for done in np.arange(1, _ROUNDS + 1) / _ROUNDS
    }

    def error(teacher: CascadeNetwork, batch: CascadeBatch) -> Tensor:
        estimate, taught = (each(batch.noisy, batch.assumed_noise, low) for each in (network, teacher))
        # This weight is the slope of PSNR at the teacher's own error.
        weight = 1 / ((taught - batch.clean).square().mean((1, 2, 3), keepdim=True) + _ERROR_FLOOR)
        weighted: Tensor = (estimate - taught) * weight.sqrt()
        return weighted

    def loss(batch: CascadeBatch) -> Tensor:
        if teacher is None:
            return log_error((network(batch.noisy, batch.assumed_noise, low) - batch.clean).square())
        if torch.is_grad_enabled():
            if share := shares.get(step := int(student.steps)):
                rng = np.random.default_rng([run.seed, step])
                seen = feed(lambda own: batches(own, corpora.training, 1), rng, 0, run.device)
                prune(network, share, lambda: error(teacher, next(seen)), min(_BATCHES, run.steps + 1))
            student.steps += 1
        return error(teacher, batch).square().mean()

    learn(student, batches, loss, corpora, _RATE, run)
    return encode_cascade(compacted(network), kind, grids=1)


def _is_pruned(cascade: CascadeModel) -> bool:
    weights = [cascade.weight(stage, "cut.weight") for stage in range(len(cascade.stages))]
    return bool(np.mean([np.mean(weight == 0) for weight in weights]) > _FEWEST_ZEROS)
