"""Judges the estimator's answer by the result that a cascade makes of it."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional

from wavedenoise.noise.blocks import BIN_SHARES, SIDE
from wavedenoise.noise.learned.network import Prediction
from wavedenoise.noise.learned.places import on_quarters
from wavedenoise.noise.spectrum import BINS, SPREAD
from wavedenoise.shrinkage.learned.cascade.model import CascadeModel
from wavedenoise.training.cascade.fit import begin_from
from wavedenoise.training.cascade.network import Cascade, Conditions, low_precision
from wavedenoise.training.estimator.cases import CROP_BLOCKS, Crop

_UNSEEN = (1 / 255) ** 2
"""A squared error that nobody minds."""
_EASY = 0.06
"""Of the input's squared error. It is added to the result's, so that flat crops do not outweigh the rest."""
_SEAM = 4
"""A crop wraps round, so its outermost pixels do not count."""


class Through:
    def __init__(self, models: Sequence[CascadeModel], device: str) -> None:
        self._cascades, self._low = {}, low_precision(device)
        for model in models:
            self._cascades[model.channels] = cascade = Cascade(model.channels, model.stages)
            begin_from(cascade, model.arrays)
            cascade.requires_grad_(False).to(device)

    def loss(self, prediction: Prediction, crops: Sequence[tuple[Tensor, Crop]]) -> Tensor:
        """Return the mean log of the result's error over the input's."""
        gains = [
            self._gains(Prediction(*(part[cases] for part in prediction)), crop) for cases, crop in crops
        ]
        losses = torch.cat(gains)
        # A result that is worse than its input counts twice.
        return (losses + functional.relu(losses)).mean()

    def _gains(self, prediction: Prediction, crop: Crop) -> Tensor:
        told, sigma = conditions(prediction, crop)
        result = self._cascades[crop.noisy.shape[1]](crop.noisy / sigma, told, self._low) * sigma
        after, before = (
            ((part - crop.clean).square() * crop.weight)[..., _SEAM:-_SEAM, _SEAM:-_SEAM].mean((1, 2, 3))
            for part in (result, crop.noisy)
        )
        return torch.log((after + _EASY * before + _UNSEEN) / (before + _UNSEEN))


def conditions(prediction: Prediction, crop: Crop) -> tuple[Conditions, Tensor]:
    """State what `estimate_noise` would tell a cascade of the crops. Return their σ too."""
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
    brightness, curves = _extended(levels, prediction.curves[..., :channels].exp().mT)
    grain = prediction.grain[cases, blocks, :channels].exp().unflatten(1, (CROP_BLOCKS, CROP_BLOCKS))
    return Conditions(
        power, brightness, curves, strength, torch.zeros(count), torch.zeros(count, 0), grain
    ), sigma


def _extended(levels: Tensor, curves: Tensor) -> tuple[Tensor, Tensor]:
    """Continue the curves past both ends, as `extended_curve` does."""
    at = levels[:, None]
    span, darkest, brightest = at[..., -1:] - at[..., :1], curves[..., :1], curves[..., -1:]
    rise = functional.relu((brightest - curves[..., -3:-2]) / (at[..., -1:] - at[..., -3:-2])) * span
    fall = functional.relu((curves[..., 2:3] - darkest) / (at[..., 2:3] - at[..., :1])) * span / 10
    ends = torch.maximum(darkest - fall, darkest / 2), brightest + torch.minimum(rise, 2 * brightest)
    knots = torch.cat([at[..., :1] - span / 10, at, at[..., -1:] + span], 2)
    return knots[:, 0], torch.cat([ends[0], curves, ends[1]], 2)
