"""Fits the blind noise estimator, both to the true noise and to a cascade's result with its prediction."""

import math
from functools import partial

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from wavedenoise.noise.blocks import BIN_SHARES
from wavedenoise.noise.learned.features import ENERGIES
from wavedenoise.noise.learned.network import (
    FIRST_LAYERS,
    SECOND_LAYERS,
    THIRD_LAYERS,
    Inputs,
    Network,
    Prediction,
)
from wavedenoise.noise.learned.places import Places
from wavedenoise.noise.spectrum import BINS
from wavedenoise.shrinkage.learned.model_file import ModelFile, encode_model
from wavedenoise.training.data.split import Corpora
from wavedenoise.training.estimator.cases import EstimatorBatch, Truth, batches, speckle_batches
from wavedenoise.training.estimator.through import CascadeLoss
from wavedenoise.training.loop.descent import TrainingRun, learn

_RATE, _RATE_THROUGH = 1e-3, 3e-4
_SMALL_LAYERS = "energies", "curve", "signs", "corrections", "map", "amendments", "risk", "local", "detail"
"""These start near zero, so that the layers before them decide at first."""
_BIN_SHARES = BIN_SHARES.tolist()
_CHANNEL_WEIGHTS = 1, 0.4, 0.4
_INVISIBLE, _QUIETEST = (1.2 / 255) ** 2, (0.25 / 255) ** 2
"""A squared error that is too small to see, and a variance that is as good as none."""
_HARMFUL = 0.5
"""The log of a ratio of errors, about 2 dB, from which a result should be doubted."""
_ANCHOR = 0.35
"""The weight of the true noise beside a cascade's result. It keeps σ true for reports and other methods."""


def fit_estimator(
    corpora: Corpora, kind: str, start: ModelFile | None, through: str, run: TrainingRun
) -> bytes:
    """Train an estimator, and return its model file's content. Layers that `start` lacks begin at random."""
    layers = FIRST_LAYERS if kind == "speckle" else FIRST_LAYERS | SECOND_LAYERS | THIRD_LAYERS
    given, weights = start.arrays if start else {}, {}
    for layer, sizes in layers.items():
        gain = 0.03 if layer in _SMALL_LAYERS else 1
        matrix, bias = torch.randn(sizes) * gain / sizes[0] ** 0.5, torch.zeros(sizes[1])
        for name, fresh in (f"{layer}.weight", matrix), (f"{layer}.bias", bias):
            initial = torch.tensor(given[name]) if name in given else fresh
            weights[name] = nn.Parameter(initial.to(run.device, torch.float32))
    network, module = Network(weights, torch), nn.ParameterList(weights.values())
    if kind == "speckle":
        learn(module, speckle_batches, partial(_speckle_loss, network), corpora, _RATE, run)
    else:
        cascades = None if through == "none" else CascadeLoss(through, run)
        draw, rate = partial(batches, cropped=bool(cascades)), _RATE_THROUGH if cascades else _RATE
        learn(module, draw, partial(_loss, network, cascades), corpora, rate, run)
    arrays = {name: weight.detach().cpu().half().numpy() for name, weight in weights.items()}
    return encode_model("estimator", {}, arrays)


def _loss(network: Network, cascades: CascadeLoss | None, batch: EstimatorBatch) -> Tensor:
    prediction = network.predict(batch.inputs, batch.places)
    loss = _measuring_loss(*_every_other_block(prediction, batch))
    if cascades is None or not batch.crops:
        return loss
    return _ANCHOR * loss + cascades.loss(network.centred(prediction, batch.inputs), batch.crops)


def _every_other_block(
    predicted: Prediction, batch: EstimatorBatch
) -> tuple[Prediction, Inputs, Places, Truth]:
    """Keep every other block, like a chessboard's squares: the loss is as good, and takes half as long."""
    inputs, places, half = batch.inputs, batch.places, np.s_[:, ::2]
    return (
        predicted._replace(map=predicted.map[half], grain=predicted.grain[half]),
        inputs._replace(shares=inputs.shares[half]),
        places._replace(notes=places.notes[half]),
        Truth(*(part[half] for part in batch.truth)),
    )


def _cost(error: Tensor) -> Tensor:
    """Return the cost of an error in a log variance. It grows slowly, since some cases are ambiguous."""
    return torch.log1p(functional.smooth_l1_loss(error, torch.zeros_like(error), beta=0.07, reduction="none"))


def _measuring_loss(predicted: Prediction, inputs: Inputs, places: Places, truth: Truth) -> Tensor:
    """Return the cost of the distance from the true noise. Energies are (cases, blocks, channels, bins)."""
    used = (torch.arange(3) < 1 + 2 * inputs.blocks[:, :1, -2]).float()
    shares, block_map = torch.tensor(_BIN_SHARES), predicted.map.logsumexp(2) - math.log(4)
    level = (inputs.shares @ predicted.curves.exp()).log() + block_map[..., None]
    logs = predicted.energies[:, None] + predicted.grain + level[..., None]
    # From here on, energies are weighted by how visible they would be.
    found, true, detail = (
        (part + truth.weight[..., None, None]).clamp(-40, 20).exp()
        for part in (logs, truth.energy, truth.detail)
    )
    seen = ((places.usable + 1e-6) / (places.usable + 1e-6).sum(1, keepdim=True))[..., None]
    power = (true * shares).sum(3, keepdim=True)
    mean_power = (seen * power).sum(1, keepdim=True)
    least = _QUIETEST + 1e-3 * mean_power
    # Where there is next to no noise, its exact level hardly matters. `_harm` protects detail there.
    weight = seen * ((power + _QUIETEST) / (power + _QUIETEST + 0.1 * mean_power)).clamp(min=0.15)
    weight = weight / weight.sum(1, keepdim=True)
    # Bins count equally, and again by their share of the noise, since blotches fill only a few.
    emphasis = weight * (0.7 / BINS**2 + 0.3 * shares * (true + least) / (power + least))
    floor = least + 1e-3 * power
    local = (emphasis * _cost(((found + floor) / (true + floor)).log())).sum((1, 3))
    found_mean, true_mean = ((seen * part).sum(1) + least[:, 0] for part in (found, true))
    error = (found_mean / true_mean).log()
    overall = (emphasis.sum(1) * (_cost(error) + 0.15 * functional.relu(-error - 1))).sum(2)
    # Clean photos have a little noise of their own, so finding some costs less.
    lenience = torch.where(mean_power[:, 0, 0, 0] < _QUIETEST / 100, 0.5, 1)
    costs = ((1.1 * local + 0.7 * overall) * used * torch.tensor(_CHANNEL_WEIGHTS)).sum(1) * lenience
    map_cost = _map_cost(predicted.map, block_map, truth.place, weight[..., 0, 0], places.dense[..., 0])
    costs = costs + map_cost * lenience**2
    # A grain is discouraged: it costs time, and says less than a curve about pixels between the blocks.
    costs = costs + 0.1 * (predicted.grain.abs().mean((1, 3)) * used).mean(1)
    shares = shares * used[..., None]
    miss = ((true_mean * shares).sum((1, 2)) / (found_mean.detach() * shares).sum((1, 2))).log()
    miss, deciles = miss.clamp(-4, 4)[:, None] - predicted.bounds, torch.tensor([0.1, 0.9])
    costs = costs + 0.3 * torch.maximum(deciles * miss, (deciles - 1) * miss).sum(1)
    harm, lost = _harm(found, true, detail, seen * (shares / used.sum(1)[:, None, None])[:, None])
    is_harmed = torch.sigmoid(8 * (harm.detach() - _HARMFUL))
    doubt = functional.binary_cross_entropy_with_logits(predicted.risk, is_harmed, reduction="none")
    return torch.mean(costs + 1.5 * (harm + lost) + 0.3 * doubt)


def _map_cost(predicted: Tensor, block_map: Tensor, place: Tensor, weight: Tensor, dense: Tensor) -> Tensor:
    """Return the cost of a map's errors. What brightness explains is left to the curve, which is finer."""
    block_place = place.logsumexp(2) - math.log(4)
    error = block_map - block_place
    between = _cost(error - (weight * error).sum(1, keepdim=True))
    within = _cost((predicted - block_map[..., None]).exp() - (place - block_place[..., None]).exp()).mean(2)
    return (weight * (0.3 * between + 0.8 * dense * within)).sum(1)


def _harm(assumed: Tensor, noise: Tensor, detail: Tensor, weight: Tensor) -> tuple[Tensor, Tensor]:
    """Return the log of the factor by which the assumed noise raises a Wiener filter's error.

    The second value is the same for lost detail alone, which is worse than noise that stays and counts twice.
    """
    seen = detail + noise + 1e-14
    # A block's mean is not shrunk.
    weight = weight * (torch.arange(BINS**2) > 0) / seen
    least = (weight * noise * (detail + 0.1 * noise)).sum((1, 2, 3)) + _INVISIBLE
    miss = torch.minimum(assumed, seen) - noise
    lost, left = ((weight * functional.relu(part).square()).sum((1, 2, 3)) / least for part in (miss, -miss))
    return torch.log1p(lost + left), torch.log1p(lost)


def _speckle_loss(network: Network, batch: tuple[Inputs, Tensor]) -> Tensor:
    return _cost(3 * network.first_pass(batch[0]).energies[:, : ENERGIES // 3] - batch[1]).mean()
