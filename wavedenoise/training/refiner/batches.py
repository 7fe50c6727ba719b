"""Crops of pictures that the shipped cascade has denoised, for the refiner to correct."""

from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from wavedenoise.array_types import Floats
from wavedenoise.shrinkage.cascade.shrinker import cascade_shrinker
from wavedenoise.shrinkage.refiner.layout import NoiseSummary, inputs
from wavedenoise.training.cascade.camera import Rng
from wavedenoise.training.cascade.told import Teller, Told
from wavedenoise.window import Window

_BATCH, _CROP = 16, 64
_WHITE_SIDE, _SEAM = 136, 4
_POOL = 400
_USES = 1.5, 2.5
"""How often a pixel is trained on, in white noise and in the others, which are slower to make."""


class Piloted(NamedTuple):
    inputs: Floats
    shortfall: Floats
    """The clean picture less the pilot, in units of the picture's σ."""
    scale: Floats
    """What a correction is multiplied by to be in those units."""
    spectrum: Floats


class Batches:
    def __init__(self, teller: Teller, white_share: float, rng: Rng) -> None:
        self._teller, self._white_share, self._rng = teller, white_share, rng
        self._white = _Pool(self._mosaic, _USES[0], rng)
        self._real = _Pool(self._with_real_noise, _USES[1], rng)

    def draw(self) -> list[Tensor]:
        """The fields of `Piloted`."""
        pools = (self._white if self._rng.random() < self._white_share else self._real for _ in range(_BATCH))
        crops = [pool.crop() for pool in pools]
        return [torch.from_numpy(np.stack(part)) for part in zip(*crops, strict=True)]

    def _with_real_noise(self) -> list[Piloted]:
        told = self._teller.real()
        return [_piloted(told, _denoised(told), Window.whole(told.noisy.shape))]

    def _mosaic(self) -> list[Piloted]:
        told, windows = self._teller.mosaic(_WHITE_SIDE)
        pilot = _denoised(told)
        return [_piloted(told, pilot, window.grown(-_SEAM)) for window in windows]


def _denoised(told: Told) -> Floats:
    """By one run of the shipped cascade."""
    cascade = cascade_shrinker("auto", told.statistics(), grids=1)
    return cascade.shrink(np.asarray(told.noisy, np.float32), Window.whole(told.noisy.shape))


def _piloted(told: Told, pilot: Floats, window: Window) -> Piloted:
    noise, clean, noisy, pilot = told.noise, *(part[window.index] for part in (told.clean, told.noisy, pilot))
    summary = NoiseSummary.of(noise.spectra, noise.curve)
    places = np.arange(window.top, window.bottom), np.arange(window.left, window.right)
    levels = summary.levels(pilot, noise.map.at(*places) if noise.map else None)
    scale = np.broadcast_to(levels * summary.shares / np.float32(noise.sigma), pilot.shape)
    shortfall = np.asarray((clean - pilot) / noise.sigma, np.float32)
    return Piloted(inputs(noisy, pilot, levels), shortfall, scale, summary.spectrum)


class _Pool:
    """The latest examples of one kind."""

    def __init__(self, make: Callable[[], Sequence[Piloted]], uses: float, rng: Rng) -> None:
        self._make, self._uses, self._rng = make, uses, rng
        self._examples: deque[Piloted] = deque(maxlen=_POOL)
        self._crops_left = 0.0

    def crop(self) -> Piloted:
        if self._crops_left <= 0:
            self._examples.extend(made := self._make())
            self._crops_left += self._uses * sum(each.shortfall[0].size for each in made) / _CROP**2
        self._crops_left -= 1
        *planes, spectrum = self._examples[self._rng.integers(len(self._examples))]
        # At even places, so that the refiner's cells lie on the cascade's grid as they do in use.
        top, left = 2 * self._rng.integers((planes[0].shape[1] - _CROP) // 2 + 1, size=2)
        shown, shortfall, scale = (plane[:, top : top + _CROP, left : left + _CROP] for plane in planes)
        return Piloted(shown, shortfall, scale, spectrum)
