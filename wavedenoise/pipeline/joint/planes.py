"""A picture's parts, each denoised alone and put aside until the slabs that hold it have improved it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from wavedenoise.array_types import Floats
from wavedenoise.noise.model import NoiseModel
from wavedenoise.noise.spectrum import Spectrum
from wavedenoise.source import Canvas
from wavedenoise.window import Window

_LEAST_VARIANCE = 1e-4


@dataclass(frozen=True, eq=False)
class Plane:
    """One channel of a part, in the noise domain."""

    part: str
    channel: int
    noise: NoiseModel
    noisy: Canvas
    pilot: Canvas
    """As it is denoised alone."""
    result: Canvas
    luma: Canvas
    """The pilot of the part's first channel."""
    corner: tuple[int, int]
    """Its first row and column in the scene."""
    has_stars: bool

    @property
    def whole(self) -> Window:
        return Window.whole(self.pilot.shape)

    @property
    def spectrum(self) -> Spectrum:
        return self.noise.spectra[self.channel]

    @property
    def offset(self) -> float:
        """What the noise domain has taken off this channel, in the file's units."""
        return 0.0 if self.channel else self.noise.offset * math.sqrt(len(self.noise.spectra))

    def variance(self, window: Window, pilot: Floats) -> Floats:
        """Relative to its mean over the picture. `pilot` is that window's."""
        variance = np.ones_like(pilot)
        if curve := self.noise.curve:
            luma = self.luma.read(window).values[0] if self.channel else pilot
            variance *= np.interp(luma, curve.brightness, curve.variance[self.channel])
        if self.noise.map:
            variance *= self.noise.map.over(window)
        return np.asarray(np.maximum(variance, _LEAST_VARIANCE))

    def release(self) -> None:
        """All but the result."""
        self.noisy.close()
        self.pilot.close()


class Finished:
    """A `Shrinker` whose work is done."""

    halo, period, tile = 0, 1, (512, 1024)

    def __init__(self, results: list[Canvas], described: dict[str, Any]) -> None:
        self._results, self._described = results, described

    def shrink(self, block: Floats, inner: Window, origin: tuple[int, int] = (0, 0)) -> Floats:
        window = inner.from_corner_of(Window(*origin, *origin))
        return np.concatenate([result.read(window).values for result in self._results])

    def describe(self) -> dict[str, Any]:
        return dict(self._described)
