"""Fits the blind noise estimator, both to the true noise and to a cascade's result with its prediction."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from wavedenoise.noise.blocks import BIN_SHARES, SIDE
from wavedenoise.noise.learned.features import ENERGIES
from wavedenoise.noise.learned.network import (
    FIRST_LAYERS,
    SECOND_LAYERS,
    THIRD_LAYERS,
    Inputs,
    Network,
    Prediction,
)
from wavedenoise.noise.learned.places import Places, on_quarters
from wavedenoise.noise.spectrum import BINS, SPREAD
from wavedenoise.shrinkage.learned.cascade.model import FAMILIES, load_cascade
from wavedenoise.shrinkage.learned.model_file import ModelFile, encode_model
from wavedenoise.shrinkage.protocol import extend_curve
from wavedenoise.training.cascade.network import AssumedNoise, CascadeNetwork
from wavedenoise.training.data.corpus import Corpora
from wavedenoise.training.estimator.cases import (
    CROP_BLOCKS,
    Crop,
    EstimatorBatch,
    Truth,
    batches,
    speckle_batches,
)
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

_LEAST_ERROR = (1 / 255) ** 2
"""A squared error that is too small to see in a cascade's result."""
_ERROR_FLOOR = 0.06
"""This share of the input's squared error is added to the result's, or flat crops would dominate."""
_SEAM = 4
"""A crop wraps round, so its outermost pixels do not count."""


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
    cascades = {}
    if kind != "speckle" and through != "none":
        for model in (load_cascade(FAMILIES[through][each]) for each in ("grey", "colour")):
            cascades[model.channels] = CascadeNetwork.of(model).requires_grad_(False).to(run.device)

    def loss(batch: EstimatorBatch) -> Tensor:
        prediction = network.predict(batch.inputs, batch.places)
        cost = _measuring_loss(*_every_other_block(prediction, batch))
        if not batch.crops:
            return cost
        prediction = network.centred(prediction, batch.inputs)
        return _ANCHOR * cost + _cascade_loss(cascades, prediction, batch.crops, run.precision)

    if kind == "speckle":
        learn(module, speckle_batches, partial(_speckle_loss, network), corpora, _RATE, run)
    else:
        rate = _RATE_THROUGH if cascades else _RATE
        learn(module, partial(batches, cropped=bool(cascades)), loss, corpora, rate, run)
    arrays = {name: weight.detach().cpu().half().numpy() for name, weight in weights.items()}
    return encode_model("estimator", {}, arrays)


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


def _cascade_loss(
    cascades: dict[int, CascadeNetwork],
    prediction: Prediction,
    crops: Sequence[tuple[Tensor, Crop]],
    low: torch.dtype,
) -> Tensor:
    """Return the mean log of a cascade's error, relative to its input's, if it assumes the prediction."""
    gains = []
    for cases, crop in crops:
        assumed, sigma = assumed_noise(Prediction(*(part[cases] for part in prediction)), crop)
        result = cascades[crop.noisy.shape[1]](crop.noisy / sigma, assumed, low) * sigma
        after, before = (
            ((part - crop.clean).square() * crop.weight)[..., _SEAM:-_SEAM, _SEAM:-_SEAM].mean((1, 2, 3))
            for part in (result, crop.noisy)
        )
        gains.append(torch.log((after + _ERROR_FLOOR * before + _LEAST_ERROR) / (before + _LEAST_ERROR)))
    losses = torch.cat(gains)
    # A result that is worse than its input counts twice.
    return (losses + functional.relu(losses)).mean()


def assumed_noise(prediction: Prediction, crop: Crop) -> tuple[AssumedNoise, Tensor]:
    """Convert a prediction as `estimate_noise` does, but with gradients. Return each crop's σ too."""
    (count, channels), spread = crop.noisy.shape[:2], torch.tensor(SPREAD, dtype=torch.float32)
    cases, blocks = torch.arange(count)[:, None], crop.blocks.long()
    energies = prediction.energies[:, :channels].clamp(min=-12)
    variances = energies.exp() @ torch.tensor(BIN_SHARES)
    power = (spread @ energies.unflatten(2, (BINS, BINS)) @ spread.T).exp()
    variance = variances.mean(1).view(-1, 1, 1, 1)
    power = power * variances[..., None, None] / (power.mean((2, 3), keepdim=True) * variance)
    sigma = variance.detach().sqrt()
    strength = on_quarters(prediction.map[cases, blocks].exp(), CROP_BLOCKS)[:, None] * variance / sigma**2
    strength = functional.interpolate(strength, scale_factor=SIDE // 2, mode="bilinear")[:, 0]
    levels = crop.levels / sigma.view(-1, 1) + 1e-2 * torch.arange(crop.levels.shape[1])
    knots, curves = extend_curve(levels[:, None], prediction.curves[..., :channels].exp().mT, torch)
    grain = prediction.grain[cases, blocks, :channels].exp().unflatten(1, (CROP_BLOCKS, CROP_BLOCKS))
    no_speckle = torch.zeros(count), torch.zeros(count, 0)
    return AssumedNoise(power, knots[:, 0], curves, strength, *no_speckle, grain), sigma
