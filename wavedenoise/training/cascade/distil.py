"""Prunes a cascade, and trains it to give what its dense self gives on two grids.

A teacher's result is a far steadier target than the clean picture, most of whose difference from any estimate
cannot be predicted. So a short run recovers what pruning costs.
"""

from collections import deque
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn

from wavedenoise.noise.network import Network
from wavedenoise.shrinkage.cascade.model import CascadeModel
from wavedenoise.shrinkage.cascade.shrinker import CascadeShrinker
from wavedenoise.shrinkage.refiner.shrinker import refined
from wavedenoise.training.cascade.batches import Batches
from wavedenoise.training.cascade.camera import Rng
from wavedenoise.training.cascade.descent import Run
from wavedenoise.training.cascade.fit import begin_from, encode_cascade
from wavedenoise.training.cascade.material import Material, Split, learn
from wavedenoise.training.cascade.network import Cascade, Layer, low_precision
from wavedenoise.training.cascade.pruning import prune
from wavedenoise.training.cascade.recipes import RECIPES, Recipe
from wavedenoise.training.cascade.told import Teller, Told
from wavedenoise.window import Window

_RATE = 3e-4
_SHARES = {"grey": 0.65, "colour": 0.55}
"""Of the products that are kept."""
_ROUNDS, _PRUNING_PART = 4, 0.2
"""It is pruned that many times, within that part of the run."""
_CROP, _RIM = 128, 12
"""The teacher saw beyond a crop's edge, so the rim does not count."""
_EASY = 0.02
"""In σ². It is lower than in plain training, or what serves very noisy pictures would be pruned first."""
_BATCH = 2
_POOL, _USES = 300, 2


class _Student(nn.Module):
    """Counts its steps where a checkpoint holds them."""

    steps: Tensor

    def __init__(self, cascade: Cascade) -> None:
        super().__init__()
        self.cascade = cascade
        self.register_buffer("steps", torch.tensor(0))
        self.layers = [layer for layer in cascade.modules() if isinstance(layer, Layer)]
        for layer in self.layers:
            layer.kept = torch.ones_like(layer.weight, dtype=torch.bool)


def distil_cascade(split: Split, start: CascadeModel, estimator: Network, run: Run) -> bytes:
    """The model file's content."""
    recipe, low = RECIPES[start.purpose], low_precision()
    network = Cascade(start.channels, start.stages)
    begin_from(network, start.arrays)
    student = _Student(network)
    shares = {
        int(_PRUNING_PART * run.steps * done): _SHARES[start.purpose] ** done**0.5
        for done in np.arange(1, _ROUNDS + 1) / _ROUNDS
    }

    def loss_on(material: Material, rng: Rng) -> Callable[[], Tensor]:
        batches = Batches(recipe, _Teacher(start, recipe, material, estimator, rng), rng, _BATCH, _CROP)

        def error() -> Tensor:
            batch = batches.draw()
            estimate: Tensor = network(batch.noisy, batch.told, low)
            return ((estimate - batch.clean) * batch.weight.sqrt())[..., _RIM:-_RIM, _RIM:-_RIM]

        def loss() -> Tensor:
            if torch.is_grad_enabled():
                if share := shares.get(int(student.steps)):
                    prune(network, share, error)
                student.steps += 1
            return error().square().mean()

        return loss

    learn(student, loss_on, split, _RATE, run)
    for layer in student.layers:
        layer.weight.data, layer.kept = layer.masked().detach(), None
    return encode_cascade(network, start.purpose, grids=1)


class _Teacher(Teller):
    """Its clean pictures are a cascade's results on two grids. With white noise, they are refined too."""

    def __init__(
        self, cascade: CascadeModel, recipe: Recipe, material: Material, estimator: Network, rng: Rng
    ) -> None:
        super().__init__(recipe, material, estimator, rng)
        self._cascade = cascade
        self._white: deque[Told] = deque(maxlen=_POOL)
        self._uses_left = 0

    def white(self, size: int) -> Told:
        if not self._uses_left:
            mosaic, windows = self.mosaic(size + 16)
            self._white.extend(self._taught(mosaic, windows, refines=True))
            self._uses_left = _USES * len(windows)
        self._uses_left -= 1
        clean, noisy, noise, weight = self._white[self._rng.integers(len(self._white))]
        down, across = self._rng.choice([-1, 1], 2)
        return Told(clean[:, ::down, ::across], noisy[:, ::down, ::across], noise, weight)

    def real(self) -> Told:
        told = super().real()
        return self._taught(told, [Window.whole(told.noisy.shape)], refines=False)[0]

    def _taught(self, told: Told, windows: list[Window], refines: bool) -> list[Told]:
        statistics = told.statistics()
        cascade = CascadeShrinker(self._cascade, "", statistics, grids=2)
        teacher = refined(cascade, "full", statistics) if refines else cascade
        noisy = np.asarray(told.noisy, np.float32)
        result, taught = teacher.shrink(noisy, Window.whole(noisy.shape)), []
        for window in windows:
            # The slope of PSNR at the teacher's own error.
            error = np.mean(np.square((result - told.clean)[window.index])) / told.noise.sigma**2
            weight = np.full((1, window.height, window.width), 1 / (error + _EASY), np.float32)
            taught.append(Told(result[window.index], noisy[window.index], told.noise, weight))
        return taught
