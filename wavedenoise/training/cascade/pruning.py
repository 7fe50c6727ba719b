"""Prunes a cascade, and trains it to reproduce the result of its dense original.

Pruning sets to zero the blocks of weights that matter least, which the kernels skip. It is the optimal brain
surgeon of Hassibi and Stork, a layer at a time: the weights that stay are fitted to do the work of those that
go, which they can, since a layer's inputs are strongly correlated.

The original's result, on the same grid, is a far steadier target than the clean picture, most of whose
difference from any estimate cannot be predicted. So a short run recovers most of what pruning costs.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
import torch
from torch import Tensor, nn

from wavedenoise.kernels.products import GROUP
from wavedenoise.noise.learned.network import Network
from wavedenoise.shrinkage.learned.cascade.model import CascadeModel, load_cascade
from wavedenoise.shrinkage.learned.model_file import ModelFile
from wavedenoise.training.cascade.examples import RECIPES
from wavedenoise.training.cascade.fit import CascadeBatch, cascade_batches, encode_cascade, log_error
from wavedenoise.training.cascade.network import CascadeNetwork, Stage
from wavedenoise.training.data.corpus import Corpora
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

_DAMPING = 1e-4
_LEAST_SHARE = 0.15
"""A stage's last residual layer is dropped if it would keep less, which saves its filter and its margin."""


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


class _PrunedMatrix:
    """One matrix product of the kernels. If it is the sum of two layers, their inputs are paired."""

    def __init__(self, stride: int, *layers: Linear, may_go: bool = False) -> None:
        self.may_go = may_go
        self.layers, self.cost = layers, stride**-2
        """The cost of a block, in products a pixel."""
        self.groups, self.pairs = layers[0].out_features // GROUP, len(layers) * layers[0].in_features // 2
        self._inputs: list[Tensor] = []
        self._covariance = torch.zeros(2 * self.pairs + 1, 2 * self.pairs + 1)
        self._sensitivity = torch.zeros(self.groups, GROUP, GROUP)

    def record_input(self, _layer: nn.Module, inputs: tuple[Tensor], output: Tensor) -> None:
        if not self._inputs:
            output.register_hook(self._record_gradient)
        self._inputs.append(inputs[0].detach().flatten(0, 2).float())

    def _record_gradient(self, gradient: Tensor) -> None:
        # A first stage has no residual.
        inputs = (*self._inputs, torch.zeros_like(self._inputs[0]))[: len(self.layers)]
        values = nn.functional.pad(torch.stack(inputs, 2).flatten(1), (0, 1), value=1)
        gradient, self._inputs = gradient.flatten(0, 2).float(), []
        # Most patches are flat, and their gains hardly matter.
        weighted = values * gradient.norm(dim=1, keepdim=True)
        self._covariance += weighted.T @ weighted
        grouped = gradient.unflatten(1, (-1, GROUP))
        self._sensitivity += torch.einsum("pgi,pgj->gij", grouped, grouped)

    def removal(self) -> tuple[Tensor, Tensor]:
        """Return, for each group, the order in which its blocks should go, and the error that each adds."""
        weights, hessian = self._weights(), self._hessian()
        size = weights.shape[2]
        inverse = hessian[:size, :size].inverse().expand(self.groups, -1, -1).clone()
        groups, gone = torch.arange(self.groups), torch.zeros(self.groups, self.pairs, dtype=torch.bool)
        order, errors = [], []
        for _ in range(self.pairs):
            paired = (
                inverse[:, : 2 * self.pairs, : 2 * self.pairs].unflatten(2, (-1, 2)).unflatten(1, (-1, 2))
            )
            corners = paired.diagonal(dim1=1, dim2=3).permute(0, 3, 1, 2)
            corners = torch.where(gone[..., None, None], torch.eye(2), corners).inverse()
            blocks = weights[..., : 2 * self.pairs].unflatten(2, (-1, 2)).transpose(1, 2)
            added = (self._sensitivity.double()[:, None] @ blocks @ corners * blocks).sum((2, 3))
            error, pair = added.masked_fill(gone, torch.inf).min(1)
            rows = inverse[groups[:, None], 2 * pair[:, None] + torch.arange(2)]
            step = corners[groups, pair] @ rows
            weights = weights - blocks[groups, pair] @ step
            inverse.baddbmm_(rows.mT, step, alpha=-1)
            gone[groups, pair] = True
            order.append(pair)
            errors.append(error)
        return torch.stack(order, 1), torch.stack(errors, 1).cummax(1).values

    def keep(self, blocks: Tensor) -> None:
        """Refit the blocks that are true in the (groups, pairs) mask, and set the others to zero."""
        weights, hessian = self._weights(), self._hessian()
        size = weights.shape[2]
        hessian = hessian[:size, :size]
        kept = nn.functional.pad(blocks.repeat_interleave(2, 1), (0, 1), value=True)[:, None, :size]
        system = torch.where(kept & kept.mT, hessian, torch.eye(size))
        fitted = torch.linalg.solve(system, (weights @ hessian * kept).mT).mT.flatten(0, 1)
        for index, layer in enumerate(self.layers):
            columns = slice(index, 2 * self.pairs, len(self.layers))
            layer.weight.copy_(fitted[:, columns])
            layer.kept = kept[:, 0, columns].repeat_interleave(GROUP, 0)
        if size > 2 * self.pairs:
            self.layers[0].bias.copy_(fitted[:, -1])

    def _weights(self) -> Tensor:
        """Return the weights as (groups, GROUP, inputs), with the bias last if there is one."""
        weights = torch.stack([layer.masked() for layer in self.layers], 2).flatten(1)
        if (bias := self.layers[0].bias) is not None:
            weights = torch.column_stack([weights, bias])
        return weights.double().reshape(self.groups, GROUP, -1)

    def _hessian(self) -> Tensor:
        mean = self._covariance.double() / self._covariance[-1, -1].clamp(min=1e-30)
        return mean + torch.eye(len(mean)) * (_DAMPING * mean.diagonal().mean() + 1e-9)


def prune(network: CascadeNetwork, share: float, estimate: Callable[[], Tensor], batches: int) -> None:
    """Keep that share of the products a pixel. `estimate` runs the network on a new batch."""
    matrices = list(_matrices(network))
    with ExitStack() as hooks, torch.enable_grad():
        for matrix in matrices:
            for layer in matrix.layers:
                hooks.enter_context(layer.register_forward_hook(matrix.record_input))
        for _ in range(batches):
            # A random direction's gradients show how far each value moves the result.
            result = estimate()
            (result * torch.randn_like(result)).sum().backward()
    network.zero_grad()
    with torch.no_grad():
        orders, errors = zip(*(matrix.removal() for matrix in matrices), strict=True)
        worths = [error / matrix.cost for error, matrix in zip(errors, matrices, strict=True)]
        costs = torch.cat([torch.full((each.groups * each.pairs,), each.cost) for each in matrices])
        ranked, places = torch.cat([worth.flatten() for worth in worths]).sort(descending=True)
        least = ranked[(costs[places].cumsum(0) <= share * costs.sum()).sum() - 1]
        for matrix, order, worth in zip(matrices, orders, worths, strict=True):
            kept = torch.empty_like(order, dtype=torch.bool).scatter_(1, order, worth >= least)
            matrix.keep(kept & False if matrix.may_go and kept.float().mean() < _LEAST_SHARE else kept)


def compacted(network: CascadeNetwork) -> CascadeNetwork:
    """Return the same function with zeros for pruned weights, and without layers that only add a bias."""
    weights, shapes = network.state_dict(), []
    for name, layer in network.named_modules():
        if isinstance(layer, Linear):
            weights[f"{name}.weight"] = layer.masked().detach()
    for index, shape in enumerate(network.shapes):
        last, before = (f"stages.{index}.mixes.{shape.blocks - back}" for back in (1, 2))
        goes = shape.blocks > 1 and not weights[f"{last}.weight"].any()
        if goes:
            weights[f"{before}.bias"] = weights[f"{before}.bias"] + weights[f"{last}.bias"]
        shapes.append(replace(shape, blocks=shape.blocks - goes))
    result = CascadeNetwork(network.channels, shapes)
    result.load_state_dict({name: weights[name] for name in result.state_dict()})
    return result


def _matrices(network: CascadeNetwork) -> Iterator[_PrunedMatrix]:
    for stage in cast(Iterable[Stage], network.stages):
        matrix = partial(_PrunedMatrix, stage.shape.stride)
        yield matrix(stage.magnitudes, stage.residuals)
        *earlier, last = cast(Iterable[Linear], stage.mixes)
        yield from map(matrix, (stage.signed, *earlier, stage.cut, stage.admit))
        yield matrix(last, may_go=bool(earlier))
        if stage.carry is not None:
            yield _PrunedMatrix(2 * stage.shape.stride, stage.carry)
