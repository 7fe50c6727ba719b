"""Fits the blind noise estimator to simulated and real noise, and to clean pictures."""

from collections.abc import Callable, Mapping

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from wavedenoise.array_types import Array
from wavedenoise.noise.blocks import BIN_SHARES, BINS, SIDE, bin_energies, cut_blocks
from wavedenoise.noise.colour import to_opponent
from wavedenoise.noise.estimator import Lattice, inputs_of, speckle_features
from wavedenoise.noise.features import ENERGIES, LEFT_OUT
from wavedenoise.noise.network import FIRST_LAYERS, SECOND_LAYERS, Inputs, Network, neighbourhoods
from wavedenoise.shrinkage.model_file import encode_model
from wavedenoise.training.cascade import examples
from wavedenoise.training.cascade.camera import Rng, log_uniform
from wavedenoise.training.cascade.corpus import Corpus
from wavedenoise.training.cascade.descent import Run
from wavedenoise.training.cascade.examples import Example
from wavedenoise.training.cascade.material import Material, Split, learn
from wavedenoise.training.cascade.pairs import Pairs
from wavedenoise.training.cascade.radar_examples import even_example
from wavedenoise.training.cascade.truth import TrueNoise

_LATTICE = 13
_SIDE = _LATTICE * SIDE
_BATCH = 20
_NEW_A_STEP = 3
_POOL = 16_000
_RATE = 2e-3
_SMALL_LAYERS = "energies", "curve", "signs", "corrections", "map"
"""These start near zero, so that the layers before them decide at first."""
_CHANNEL_WEIGHTS = torch.tensor([1, 0.4, 0.4])
_UNSEEN = (1.2 / 255) ** 2
"""A squared error that nobody minds."""
_Case = tuple[Array, ...]


def fit_estimator(split: Split, speckled: bool, start: Mapping[str, Array], run: Run) -> bytes:
    """The model file's content. Layers that `start` lacks begin at random."""
    weights = {}
    for name, (inputs, outputs) in (FIRST_LAYERS if speckled else FIRST_LAYERS | SECOND_LAYERS).items():
        gain = 0.1 if name in _SMALL_LAYERS else 1
        weights[f"{name}.weight"] = torch.randn(inputs, outputs) * gain / inputs**0.5
        weights[f"{name}.bias"] = torch.zeros(outputs)
    weights = {
        name: nn.Parameter(torch.tensor(start[name]) if name in start else weight)
        for name, weight in weights.items()
    }
    network = Network(weights, torch)

    def loss_on(material: Material, rng: Rng) -> Callable[[], Tensor]:
        if speckled:
            draw = _pooled(rng, lambda: _speckle_case(rng, material.corpus))
            return lambda: _speckle_loss(network, draw())
        draw = _pooled(rng, lambda: _case(rng, _example(rng, material.corpus, material.pairs)))
        return lambda: _loss(network, draw())

    learn(nn.ParameterList(weights.values()), loss_on, split, _RATE, run)
    arrays = {name: weight.detach().half().numpy() for name, weight in weights.items()}
    return encode_model("estimator", {}, arrays)


def _pooled(rng: Rng, make: Callable[[], _Case | None]) -> Callable[[], list[Tensor]]:
    """Simulation is slow, so a case serves several batches."""
    pool: list[_Case] = []

    def draw() -> list[Tensor]:
        # Validation takes no gradients, and wants no case twice.
        wanted = len(pool) + (_NEW_A_STEP if pool and torch.is_grad_enabled() else _BATCH)
        while len(pool) < wanted:
            if case := make():
                pool.append(case)
        del pool[:-_POOL]
        chosen = [pool[index] for index in rng.integers(len(pool), size=_BATCH)]
        chosen = chosen if torch.is_grad_enabled() else pool[-_BATCH:]
        return [torch.from_numpy(np.stack(part)).float() for part in zip(*chosen, strict=True)]

    return draw


def _example(rng: Rng, corpus: Corpus, pairs: Pairs) -> Example:
    channels, kind = (1 if rng.random() < 0.48 else 3), rng.random()
    if kind < 0.3:
        return examples.clean_example(rng, corpus, channels, _SIDE)
    if kind < 0.38:
        picture = examples.detailed_crop(rng, corpus, channels, _SIDE)
        return examples.white_example(rng, picture, log_uniform(rng, 5, 110) / 255)
    return examples.real_example(rng, corpus, pairs, channels, _SIDE)


def _case(rng: Rng, example: Example) -> _Case | None:
    """The inputs; then the logs of the true energies, levels and map, and of the clean picture's energies."""
    lattice = Lattice.covering(example.noisy)
    if rng.random() < 0.08:
        # Small pictures have few blocks.
        usable = lattice.usable.reshape(_LATTICE, _LATTICE)
        usable[rng.integers(2, _LATTICE) :] = usable[:, rng.integers(2, _LATTICE) :] = False
    features = lattice.features()
    if features is None:
        return None
    truth, channels = TrueNoise.of(example, features), len(example.clean)
    clean = bin_energies(cut_blocks(to_opponent(example.noisy - example.noise))).reshape(
        channels, -1, BINS**2
    )
    energy, level = np.zeros((3, BINS**2)), np.zeros((_LATTICE**2, 3))
    detail = np.zeros((_LATTICE**2, 3, BINS**2), np.float16)
    energy[:channels], level[:, :channels] = np.log(truth.energy) - features.reference, np.log(truth.level)
    detail[:, :channels] = np.log(clean.swapaxes(0, 1) + 1e-12) - features.reference
    blocks, *others = (part[0] for part in inputs_of(features))
    notes = np.array([np.log(_UNSEEN) - features.reference, not example.noise.any()])
    return (
        blocks.astype(np.float16),
        *others,
        energy,
        level,
        np.log(truth.place),
        detail,
        np.arange(3) < channels,
        notes,
    )


def _cost(error: Tensor) -> Tensor:
    """Of an error in a log variance. It grows slowly, since some cases cannot be told apart."""
    return torch.log1p(functional.smooth_l1_loss(error, torch.zeros_like(error), beta=0.05, reduction="none"))


def _loss(network: Network, batch: list[Tensor]) -> Tensor:
    inputs, (energy, level, place, detail, used, notes) = Inputs(*batch[:5]), batch[5:]
    around = torch.from_numpy(neighbourhoods(_LATTICE))
    prediction = network.predict(inputs, around, around)
    told_energy = prediction.energies.view_as(energy)
    told_level = (inputs.shares @ prediction.curves.exp()).log() + prediction.map[..., None]
    counted = (inputs.log_weights[..., :1] > LEFT_OUT / 2).float()
    # Where there is next to no noise, it matters little how little: `_harm` sees to any detail there.
    weight = counted * (level + 3).sigmoid().clamp(min=0.15)
    weight = weight / weight.sum(1, keepdim=True)
    level_error = told_level - level
    shift = (weight * level_error).sum(1, keepdim=True)
    error = told_energy - energy + shift.mT
    noiseless = notes[:, 1, None, None]
    # Noise that is too faint to matter may be put at anything fainter, and costs less when overstated.
    error = torch.where(noiseless > 0, 0.5 * functional.relu(error - 1.5), error)
    # Bins count alike, and again by their share of the noise: blotches have all theirs in a few.
    shares = torch.from_numpy(BIN_SHARES) * used[..., None]
    emphasis = 0.7 / BINS**2 + 0.3 * torch.softmax(energy + torch.from_numpy(BIN_SHARES).log(), 2)
    spectrum = (emphasis * (_cost(error) + 0.1 * functional.relu(-error - 1))).sum(2)
    places = (weight * _cost(level_error - shift) * (1 - 0.8 * noiseless)).sum(1)
    costs = ((spectrum + 0.9 * places) * used * _CHANNEL_WEIGHTS).sum(1)
    # What brightness can explain is the curve's, which follows detail finer than a block.
    map_error = prediction.map - place
    map_error = map_error - (weight[..., 0] * map_error).sum(1, keepdim=True)
    costs = costs + 0.4 * (weight[..., 0] * _cost(map_error)).sum(1)
    told, true = (
        ((part.exp() * shares).sum(2) * (counted * factor.exp()).sum(1)).sum(1).log()
        for part, factor in ((told_energy.detach(), told_level.detach()), (energy, level))
    )
    miss = (true - told).clamp(-4, 4)[:, None] - prediction.bounds
    deciles = torch.tensor([0.1, 0.9])
    costs = costs + 0.4 * torch.maximum(deciles * miss, (deciles - 1) * miss).sum(1)
    told_bins = told_energy.clamp(-30, 20).exp()[:, None] * told_level.exp()[..., None]
    true_bins = energy.exp()[:, None] * level.exp()[..., None]
    harm = _harm(told_bins, true_bins, detail.exp(), shares[:, None] * counted[..., None], notes[:, 0].exp())
    return torch.mean(costs + 1.2 * harm)


def _harm(told: Tensor, noise: Tensor, detail: Tensor, weight: Tensor, unseen: Tensor) -> Tensor:
    """The log of how much more error a Wiener filter leaves when told that noise instead of the truth.

    This is what makes the estimator lean to keeping a picture whose texture may be noise.
    """
    seen = detail + noise
    weight = weight / (seen * weight.sum((1, 2, 3), keepdim=True))
    # A block's mean is not shrunk.
    weight[..., 0] = 0
    least = (weight * noise * (detail + 0.1 * noise)).sum((1, 2, 3)) + unseen
    return torch.log1p((weight * (torch.minimum(told, seen) - noise).square()).sum((1, 2, 3)) / least)


def _speckle_case(rng: Rng, corpus: Corpus) -> _Case | None:
    example = even_example(rng, corpus, _SIDE)
    features = speckle_features(cut_blocks(example.noisy))
    if features is None:
        return None
    energy = np.log(bin_energies(cut_blocks(example.noise)).mean(axis=1).ravel()) - features.reference
    return *(part[0] for part in inputs_of(features)), energy


def _speckle_loss(network: Network, batch: list[Tensor]) -> Tensor:
    return _cost(3 * network.first_pass(Inputs(*batch[:5])).energies[:, : ENERGIES // 3] - batch[5]).mean()
