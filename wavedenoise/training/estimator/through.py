"""A loss for the estimator: the error of a cascade that assumes the noise that was predicted."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional

from wavedenoise.noise.blocks import BIN_SHARES, SIDE
from wavedenoise.noise.learned.network import Prediction
from wavedenoise.noise.learned.places import on_quarters
from wavedenoise.noise.spectrum import BINS, SPREAD
from wavedenoise.shrinkage.learned.cascade.model import FAMILIES, load_cascade
from wavedenoise.shrinkage.protocol import extend_curve
from wavedenoise.training.cascade.network import AssumedNoise, CascadeNetwork
from wavedenoise.training.estimator.cases import CROP_BLOCKS, Crop
from wavedenoise.training.loop.descent import TrainingRun

_INVISIBLE = (1 / 255) ** 2
"""A squared error that is too small to see."""
_ERROR_FLOOR = 0.06
"""This share of the input's squared error is added to the result's, or flat crops would dominate."""
_SEAM = 4
"""A crop wraps round, so its outermost pixels do not count."""


class CascadeLoss:
    """Runs the grey and the colour cascade of a shipped family on the noise that the estimator predicts."""

    def __init__(self, family: str, run: TrainingRun) -> None:
        self._cascades, self._low = {}, run.precision
        for model in (load_cascade(FAMILIES[family][kind]) for kind in ("grey", "colour")):
            self._cascades[model.channels] = CascadeNetwork.of(model).requires_grad_(False).to(run.device)

    def loss(self, prediction: Prediction, crops: Sequence[tuple[Tensor, Crop]]) -> Tensor:
        """Return the mean log of the result's error relative to the input's."""
        gains = [
            self._gains(Prediction(*(part[cases] for part in prediction)), crop) for cases, crop in crops
        ]
        losses = torch.cat(gains)
        # A result that is worse than its input counts twice.
        return (losses + functional.relu(losses)).mean()

    def _gains(self, prediction: Prediction, crop: Crop) -> Tensor:
        assumed, sigma = assumed_noise(prediction, crop)
        result = self._cascades[crop.noisy.shape[1]](crop.noisy / sigma, assumed, self._low) * sigma
        after, before = (
            ((part - crop.clean).square() * crop.weight)[..., _SEAM:-_SEAM, _SEAM:-_SEAM].mean((1, 2, 3))
            for part in (result, crop.noisy)
        )
        return torch.log((after + _ERROR_FLOOR * before + _INVISIBLE) / (before + _INVISIBLE))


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
