"""Crops of pictures that the shipped cascades have denoised, for the refiner to correct."""

from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from wavedenoise.array_types import Floats
from wavedenoise.noise.learned.network import Network
from wavedenoise.shrinkage.learned.cascade.shrinker import cascade_shrinker
from wavedenoise.shrinkage.learned.refiner.layout import inputs, log_spectrum, noise_levels
from wavedenoise.training.cascade.recipes import RECIPES
from wavedenoise.training.data.material import Material
from wavedenoise.training.simulate.assumed_noise import Teller, Told
from wavedenoise.training.simulate.camera import Rng
from wavedenoise.window import Window

_BATCH, _CROP = 16, 64
_WHITE_SIDE, _SEAM = 136, 4
_SHARES = {"full": (0.7, 0.1, 0.12, 0.08), "light": (0, 0.5, 0, 0.5)}
"""Of crops: grey and colour with white noise, then grey and colour with the other kinds."""
_FAMILIES = {"full": "dense", "light": "auto"}
_POOL = 400
_USES = 1.5, 2.5
"""How often a pixel is trained on, in white noise and in the others, which are slower to make."""


class Piloted(NamedTuple):
    inputs: Floats
    shortfall: Floats
    """The clean luma less the pilot's, in units of its σ."""
    scale: Floats
    """What a correction is multiplied by to be in those units."""
    spectrum: Floats


class Batches:
    def __init__(self, material: Material, estimator: Network, kind: str, rng: Rng, scale: int) -> None:
        self._rng, self._shares, self._count = rng, _SHARES[kind], _BATCH * scale
        tellers = [Teller(RECIPES[name], material, estimator, rng) for name in ("grey", "colour")]
        self._pools = [
            _Pool(partial(make, teller, _FAMILIES[kind]), uses, rng)
            for make, uses in zip((_with_white_noise, _with_real_noise), _USES, strict=True)
            for teller in tellers
        ]

    def draw(self) -> list[Tensor]:
        """The fields of `Piloted`."""
        crops = [
            self._pools[pool].crop()
            for pool in self._rng.choice(len(self._pools), self._count, p=self._shares)
        ]
        return [torch.from_numpy(np.stack(part)) for part in zip(*crops, strict=True)]


def _with_real_noise(teller: Teller, family: str) -> list[Piloted]:
    told = teller.real()
    return _piloted(told, family, [Window.whole(told.noisy.shape)])


def _with_white_noise(teller: Teller, family: str) -> list[Piloted]:
    told, windows = teller.mosaic(_WHITE_SIDE)
    return _piloted(told, family, [window.grown(-_SEAM) for window in windows])


def _piloted(told: Told, family: str, windows: Sequence[Window]) -> list[Piloted]:
    statistics, noise = told.statistics(), told.noise.spectra[0]
    cascade = cascade_shrinker(family, statistics, grids=1)
    pilots = cascade.shrink(np.asarray(told.noisy, np.float32), Window.whole(told.noisy.shape))

    def cut(window: Window) -> Piloted:
        clean, noisy, pilot = (part[0][window.index] for part in (told.clean, told.noisy, pilots))
        levels = noise_levels(statistics, pilot, window)
        scale = np.broadcast_to(levels / np.float32(noise.sigma), (1, *pilot.shape))
        shortfall = np.asarray((clean - pilot)[None] / noise.sigma, np.float32)
        return Piloted(inputs(noisy, pilot, levels), shortfall, scale, log_spectrum(noise))

    return [cut(window) for window in windows]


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
