"""Fits a refiner to the errors that the shipped cascades leave. A cascade's result is called the pilot."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from wavedenoise.array_types import Floats
from wavedenoise.noise.learned.network import Network
from wavedenoise.noise.model import NoiseModel
from wavedenoise.shrinkage.learned.cascade.shrinker import cascade_shrinker
from wavedenoise.shrinkage.learned.model_file import ModelFile, encode_model
from wavedenoise.shrinkage.learned.refiner.model import (
    GAIN,
    LIMIT,
    SHAPES,
    SUBBANDS,
    RefinerShape,
    inputs,
    load_refiner,
    log_spectrum,
    noise_levels,
)
from wavedenoise.shrinkage.protocol import PictureStatistics
from wavedenoise.training.cascade import examples
from wavedenoise.training.cascade.examples import RECIPES, CascadeExample, CascadeRecipe
from wavedenoise.training.cascade.fit import log_error
from wavedenoise.training.data.corpus import Corpora, Corpus
from wavedenoise.training.layers import load_weights, stored_weights
from wavedenoise.training.loop.descent import TrainingRun, learn
from wavedenoise.training.loop.feeding import recycle, stack_fields
from wavedenoise.training.primitives import Rng
from wavedenoise.window import Window

_INITIAL_GAINS = {"first": 1, "second": 0.3, "up": 0.5, "leave": 0.01}
"""At first each block adds little, and the whole network corrects next to nothing."""

_RATE, _RATE_FROM_A_START, _WEIGHT_DECAY = 1.5e-3, 5e-4, 0.1
_BATCH, _CROP, _POOL = 16, 64, 400
_MOSAIC, _WHITE_SIDE, _SEAM = 4, 136, 4
_SHARES = {"full": (0.7, 0.1, 0.12, 0.08), "light": (0, 0.5, 0, 0.5)}
"""The shares of crops that are grey and colour with white noise, then grey and colour with other noise."""
_FAMILIES = {"full": "dense", "light": "auto"}
_WHITE_USES, _REAL_USES = 1.5, 2.5
"""How often each pixel is trained on. Realistic noise is slower to make, so it is used more."""


class _Convolution(nn.Module):
    """A zero-padded convolution whose weights are a matrix, since the optimiser works best on matrices."""

    def __init__(self, outputs: int, side: int, inputs: int, gain: float) -> None:
        super().__init__()
        self._side, count = side, side * side * inputs
        self.weight = nn.Parameter(torch.randn(outputs, count) * gain / count**0.5)
        self.bias = nn.Parameter(torch.zeros(outputs))

    def forward(self, values: Tensor) -> Tensor:
        side = self._side
        weight = self.weight.to(values.dtype).unflatten(1, (side, side, -1)).permute(0, 3, 1, 2)
        stride = 2 if side == 2 else 1
        return functional.conv2d(values, weight, self.bias.to(values.dtype), stride, (side - stride) // 2)


class Refiner(nn.Module):
    """The refiner in PyTorch, which is trained, and which the kernels are tested against."""

    def __init__(self, shape: RefinerShape) -> None:
        super().__init__()
        self.shape = shape
        self.layers = nn.ModuleDict(
            {
                name: _Convolution(*sizes, _INITIAL_GAINS.get(name.split("_")[0], 1))
                for name, sizes in shape.layers().items()
            }
        )
        self.spectrum = nn.Parameter(torch.zeros(shape.fine + shape.coarse, SUBBANDS**2))

    def forward(self, inputs: Tensor, spectrum: Tensor, low: torch.dtype = torch.float32) -> Tensor:
        """Return the correction, in σ. The numbers of rows and of columns must be even."""
        shape, layers = self.shape, self.layers
        biases = (spectrum @ self.spectrum.T).to(low)[..., None, None]
        fine = layers["enter"](inputs.to(low, memory_format=torch.channels_last)) + biases[:, : shape.fine]
        fine = self._block(0, fine)
        if shape.blocks:
            coarse = layers["down"](fine) + biases[:, shape.fine :]
            for block in range(1, shape.blocks + 1):
                coarse = self._block(block, coarse)
            quarters = layers["up"](coarse).permute(0, 2, 3, 1).unflatten(3, (2, -1)).transpose(2, 3)
            fine = fine + quarters.reshape(len(fine), *fine.shape[2:], -1).permute(0, 3, 1, 2)
        correction: Tensor = layers["leave"](self._block(shape.blocks + 1, fine)).float() * GAIN
        return correction.clamp(-LIMIT, LIMIT)

    def _block(self, index: int, values: Tensor) -> Tensor:
        change: Tensor = self.layers[f"second_{index}"](self.layers[f"first_{index}"](values).abs())
        return values + change


class _RefinerExample(NamedTuple):
    inputs: Floats
    shortfall: Floats
    """The clean luma minus the pilot's, in units of its σ."""
    scale: Floats
    """The factor that puts a correction in those units."""
    spectrum: Floats


def fit_refiner(
    corpora: Corpora, kind: str, start: ModelFile | None, estimator: Network, run: TrainingRun
) -> bytes:
    """Train a `full` or a `light` refiner, and return the content of its model file."""
    network = Refiner(load_refiner(str(start.path)).shape if start else SHAPES[kind])
    if start:
        load_weights(network, start.arrays)

    def loss(batch: list[Tensor]) -> Tensor:
        """Return the log of the error, relative to that of the cascade alone."""
        shown, shortfall, scale, spectrum = batch
        error = shortfall - scale * network(shown, spectrum, run.precision)
        return log_error(error.square()) - log_error(shortfall.square())

    rate = _RATE_FROM_A_START if start else _RATE
    learn(network, partial(_batches, kind, estimator), loss, corpora, rate, run, _WEIGHT_DECAY)
    return encode_model("refiner", asdict(network.shape), stored_weights(network))


def _batches(kind: str, estimator: Network, rng: Rng, corpus: Corpus, scale: int) -> Iterator[list[Tensor]]:
    def supply(recipe: CascadeRecipe, is_white: bool) -> Iterator[tuple[list[_RefinerExample], float]]:
        while True:
            if is_white:
                example, windows = _white_mosaic(rng, corpus, recipe)
            else:
                example = examples.with_real_noise(rng, corpus, recipe, estimator)
                windows = [Window.whole(example.noisy.shape)]
            crops = sum(window.pixels for window in windows) / _CROP**2
            uses = _WHITE_USES if is_white else _REAL_USES
            yield list(_after_cascade(example, _FAMILIES[kind], windows)), uses * crops

    recipes = RECIPES["grey"], RECIPES["colour"]
    pools = [
        recycle(supply(recipe, is_white), _POOL, rng) for is_white in (True, False) for recipe in recipes
    ]
    while True:
        chosen = rng.choice(len(pools), _BATCH * scale, p=_SHARES[kind])
        yield stack_fields(_crop(rng, next(pools[index])) for index in chosen)


def _white_mosaic(rng: Rng, corpus: Corpus, recipe: CascadeRecipe) -> tuple[CascadeExample, list[Window]]:
    """Lay examples side by side, so that they share the cascade's wide margin. Return their windows too."""
    side = _MOSAIC * _WHITE_SIDE
    clean, noisy = np.empty((2, recipe.channels, side, side), np.float32)
    windows = list(Window(0, 0, side, side).tiles(_WHITE_SIDE, _WHITE_SIDE))
    for window in windows:
        example = examples.with_white_noise(rng, corpus, recipe, _WHITE_SIDE)
        offset = example.clean.mean(axis=(1, 2), keepdims=True)
        clean[window.index] = (example.clean - offset) / example.assumed_noise.sigma
        noisy[window.index] = (example.noisy - offset) / example.assumed_noise.sigma
    mosaic = CascadeExample(clean, noisy, NoiseModel.white(1, recipe.channels))
    return mosaic, [window.grown(-_SEAM) for window in windows]


def _after_cascade(
    example: CascadeExample, family: str, windows: Sequence[Window]
) -> Iterator[_RefinerExample]:
    """Denoise the example with a shipped cascade, and yield what the refiner learns from in each window."""
    noise, whole = example.assumed_noise, Window.whole(example.noisy.shape)
    shape, luma = (whole.height, whole.width), noise.spectra[0]
    statistics = PictureStatistics(shape, noise.spectra, [], 1, None, curve=noise.curve, map=noise.map)
    pilots = cascade_shrinker(family, statistics, grids=1).shrink(
        np.asarray(example.noisy, np.float32), whole
    )
    for window in windows:
        clean, noisy, pilot = (part[0][window.index] for part in (example.clean, example.noisy, pilots))
        levels = noise_levels(statistics, pilot, window)
        scale = np.broadcast_to(levels / np.float32(luma.sigma), (1, *pilot.shape))
        shortfall = np.asarray((clean - pilot)[None] / luma.sigma, np.float32)
        yield _RefinerExample(inputs(noisy, pilot, levels), shortfall, scale, log_spectrum(luma))


def _crop(rng: Rng, example: _RefinerExample) -> list[Floats]:
    *planes, spectrum = example
    # The corner is even, so that the refiner's cells lie on the cascade's grid as they do in use.
    top, left = 2 * rng.integers((planes[0].shape[1] - _CROP) // 2 + 1, size=2)
    return [*(plane[:, top : top + _CROP, left : left + _CROP] for plane in planes), spectrum]
