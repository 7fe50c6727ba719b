"""Fits the blind noise estimator: to the true noise, and to the result that a cascade makes of its answer."""

import math
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from wavedenoise.array_types import Array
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
from wavedenoise.shrinkage.learned.cascade.model import CascadeModel
from wavedenoise.shrinkage.learned.model_file import encode_model
from wavedenoise.training.data.material import Split, learn
from wavedenoise.training.estimator.cases import Batch, Truth, batches, speckle_batches
from wavedenoise.training.estimator.through import Through
from wavedenoise.training.loop.descent import Run

_RATE, _RATE_THROUGH = 1e-3, 3e-4
_SMALL_LAYERS = "energies", "curve", "signs", "corrections", "map", "amendments", "risk", "local", "detail"
"""These start near zero, so that the layers before them decide at first."""
_BIN_SHARES = BIN_SHARES.tolist()
_CHANNEL_WEIGHTS = 1, 0.4, 0.4
_UNSEEN, _QUIETEST = (1.2 / 255) ** 2, (0.25 / 255) ** 2
"""A squared error that nobody minds, and a variance that is as good as none."""
_HARMFUL = 0.5
"""The log of a ratio of errors, about 2 dB, from which a result should be doubted."""
_ANCHOR = 0.35
"""The weight of the true noise beside a cascade's result. It keeps σ true for reports and other methods."""


def fit_estimator(
    split: Split, speckled: bool, start: Mapping[str, Array], cascades: Sequence[CascadeModel], run: Run
) -> bytes:
    """Return the model file's content. Layers that `start` lacks begin at random."""
    weights = {}
    for name, sizes in (FIRST_LAYERS if speckled else FIRST_LAYERS | SECOND_LAYERS | THIRD_LAYERS).items():
        gain = 0.03 if name in _SMALL_LAYERS else 1
        weights[f"{name}.weight"] = torch.randn(sizes) * gain / sizes[0] ** 0.5
        weights[f"{name}.bias"] = torch.zeros(sizes[1])
    weights = {
        name: nn.Parameter(
            (torch.tensor(start[name]) if name in start else weight).to(run.device, torch.float32)
        )
        for name, weight in weights.items()
    }
    network, module = Network(weights, torch), nn.ParameterList(weights.values())
    if speckled:
        learn(module, speckle_batches, partial(_speckle_loss, network), split, _RATE, run)
    else:
        through = Through(cascades, run.device) if cascades else None
        draw, rate = partial(batches, cropped=bool(through)), _RATE_THROUGH if through else _RATE
        learn(module, draw, partial(_loss, network, through), split, rate, run)
    arrays = {name: weight.detach().cpu().half().numpy() for name, weight in weights.items()}
    return encode_model("estimator", {}, arrays)


def _loss(network: Network, through: Through | None, batch: Batch) -> Tensor:
    prediction = network.predict(batch.inputs, batch.places)
    loss = _measuring_loss(*_on_half(prediction, batch))
    if through is None or not batch.crops:
        return loss
    return _ANCHOR * loss + through.loss(network.centred(prediction, batch.inputs), batch.crops)


def _on_half(told: Prediction, batch: Batch) -> tuple[Prediction, Inputs, Places, Truth]:
    """Keep every other block, like a chessboard's squares: the loss is as good, and takes half as long."""
    inputs, places, half = batch.inputs, batch.places, np.s_[:, ::2]
    return (
        told._replace(map=told.map[half], grain=told.grain[half]),
        inputs._replace(shares=inputs.shares[half]),
        places._replace(notes=places.notes[half]),
        Truth(*(part[half] for part in batch.truth)),
    )


def _cost(error: Tensor) -> Tensor:
    """Price an error in a log variance. The price grows slowly, since some cases cannot be told apart."""
    return torch.log1p(functional.smooth_l1_loss(error, torch.zeros_like(error), beta=0.07, reduction="none"))


def _measuring_loss(told: Prediction, inputs: Inputs, places: Places, truth: Truth) -> Tensor:
    """Price the distance from the true noise. Energies are (cases, blocks, channels, bins)."""
    used = (torch.arange(3) < 1 + 2 * inputs.blocks[:, :1, -2]).float()
    shares, block_map = torch.tensor(_BIN_SHARES), told.map.logsumexp(2) - math.log(4)
    level = (inputs.shares @ told.curves.exp()).log() + block_map[..., None]
    logs = told.energies[:, None] + told.grain + level[..., None]
    # From here on, energies are as they would show.
    found, true, detail = (
        (part + truth.weight[..., None, None]).clamp(-40, 20).exp()
        for part in (logs, truth.energy, truth.detail)
    )
    seen = ((places.usable + 1e-6) / (places.usable + 1e-6).sum(1, keepdim=True))[..., None]
    power = (true * shares).sum(3, keepdim=True)
    mean_power = (seen * power).sum(1, keepdim=True)
    least = _QUIETEST + 1e-3 * mean_power
    # Where there is next to no noise, it matters little how little: `_harm` sees to any detail there.
    weight = seen * ((power + _QUIETEST) / (power + _QUIETEST + 0.1 * mean_power)).clamp(min=0.15)
    weight = weight / weight.sum(1, keepdim=True)
    # Bins count alike, and again by their share of the noise: blotches have all theirs in a few.
    emphasis = weight * (0.7 / BINS**2 + 0.3 * shares * (true + least) / (power + least))
    floor = least + 1e-3 * power
    local = (emphasis * _cost(((found + floor) / (true + floor)).log())).sum((1, 3))
    found_mean, true_mean = ((seen * part).sum(1) + least[:, 0] for part in (found, true))
    error = (found_mean / true_mean).log()
    overall = (emphasis.sum(1) * (_cost(error) + 0.15 * functional.relu(-error - 1))).sum(2)
    # Clean photos have a little noise of their own, so finding some costs less.
    lenience = torch.where(mean_power[:, 0, 0, 0] < _QUIETEST / 100, 0.5, 1)
    costs = ((1.1 * local + 0.7 * overall) * used * torch.tensor(_CHANNEL_WEIGHTS)).sum(1) * lenience
    costs = (
        costs
        + _map_cost(told.map, block_map, truth.place, weight[..., 0, 0], places.dense[..., 0]) * lenience**2
    )
    # A grain costs time, and says less than a curve of the ground between the blocks.
    costs = costs + 0.1 * (told.grain.abs().mean((1, 3)) * used).mean(1)
    shares = shares * used[..., None]
    miss = ((true_mean * shares).sum((1, 2)) / (found_mean.detach() * shares).sum((1, 2))).log()
    miss, deciles = miss.clamp(-4, 4)[:, None] - told.bounds, torch.tensor([0.1, 0.9])
    costs = costs + 0.3 * torch.maximum(deciles * miss, (deciles - 1) * miss).sum(1)
    harm, lost = _harm(found, true, detail, seen * (shares / used.sum(1)[:, None, None])[:, None])
    is_harmed = torch.sigmoid(8 * (harm.detach() - _HARMFUL))
    doubt = functional.binary_cross_entropy_with_logits(told.risk, is_harmed, reduction="none")
    return torch.mean(costs + 1.5 * (harm + lost) + 0.3 * doubt)


def _map_cost(told: Tensor, block_map: Tensor, place: Tensor, weight: Tensor, dense: Tensor) -> Tensor:
    """Price a map's errors. What brightness can explain is the curve's, which follows finer detail."""
    block_place = place.logsumexp(2) - math.log(4)
    error = block_map - block_place
    between = _cost(error - (weight * error).sum(1, keepdim=True))
    within = _cost((told - block_map[..., None]).exp() - (place - block_place[..., None]).exp()).mean(2)
    return (weight * (0.3 * between + 0.8 * dense * within)).sum(1)


def _harm(told: Tensor, noise: Tensor, detail: Tensor, weight: Tensor) -> tuple[Tensor, Tensor]:
    """Return the log of how much more error a Wiener filter leaves when told that noise and not the truth.

    With it comes the same for lost detail alone. That is worse than noise that stays, and counts twice.
    """
    seen = detail + noise + 1e-14
    # A block's mean is not shrunk.
    weight = weight * (torch.arange(BINS**2) > 0) / seen
    least = (weight * noise * (detail + 0.1 * noise)).sum((1, 2, 3)) + _UNSEEN
    miss = torch.minimum(told, seen) - noise
    lost, left = ((weight * functional.relu(part).square()).sum((1, 2, 3)) / least for part in (miss, -miss))
    return torch.log1p(lost + left), torch.log1p(lost)


def _speckle_loss(network: Network, batch: tuple[Inputs, Tensor]) -> Tensor:
    return _cost(3 * network.first_pass(batch[0]).energies[:, : ENERGIES // 3] - batch[1]).mean()
