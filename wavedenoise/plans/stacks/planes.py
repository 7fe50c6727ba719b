"""Holds the planes of a stack, each denoised alone, until their slabs have been filtered together."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from wavedenoise.array_types import Array, Floats
from wavedenoise.noise.model import NoiseModel
from wavedenoise.noise.spectrum import Spectrum
from wavedenoise.source import Canvas
from wavedenoise.window import Window

_LEAST_VARIANCE = 1e-4


@dataclass(frozen=True, eq=False)
class StackPlane:
    """One channel of a part, in the noise domain."""

    part: str
    channel: int
    noise: NoiseModel
    noisy: Canvas
    pilot: Canvas
    """The plane as it is when denoised alone."""
    result: Canvas
    luma: Canvas
    """The pilot of the part's first channel."""
    corner: tuple[int, int]
    """Its first row and column in the scene."""
    has_stars: bool
    strength: float
    """The ratio of the σ of `noise` to the true σ."""
    is_noise_given: bool
    """Whether the user gave the noise, which is then not measured again."""

    @property
    def whole(self) -> Window:
        return Window.whole(self.pilot.shape)

    @property
    def spectrum(self) -> Spectrum:
        return self.noise.spectra[self.channel]

    @property
    def offset(self) -> float:
        """What was subtracted from this channel on entering the noise domain, in the file's units."""
        return 0.0 if self.channel else self.noise.offset * math.sqrt(len(self.noise.spectra))

    def mirrored(self, window: Window) -> tuple[Array, Array]:
        """Return the rows and columns that fill a window, which may reach beyond the plane."""
        _, rows, columns = self.pilot.shape
        return _mirrored(window.top, window.bottom, rows), _mirrored(window.left, window.right, columns)

    def fields(self, window: Window) -> Floats:
        """Read a window's noisy values, its pilot and its variance, mirrored beyond the plane's edges."""
        rows, columns = self.mirrored(window)
        read = Window(int(rows.min()), int(columns.min()), int(rows.max()) + 1, int(columns.max()) + 1)
        noisy, pilot = (each.read(read).values[0] for each in (self.noisy, self.pilot))
        fields = np.stack([noisy, pilot, self._variance(read, pilot)])
        return fields if read == window else fields[:, rows - read.top][:, :, columns - read.left]

    def _variance(self, window: Window, pilot: Floats) -> Floats:
        """Return a window's variance, relative to its mean over the picture. `pilot` is that window's."""
        variance = np.ones_like(pilot)
        if self.noise.curve:
            luma = self.luma.read(window).values[0] if self.channel else pilot
            variance *= self.noise.variance_by_brightness(luma, self.channel)
        if self.noise.map:
            variance *= self.noise.map.over(window)
        return np.asarray(np.maximum(variance, _LEAST_VARIANCE))

    def release(self) -> None:
        """Free everything but the result."""
        self.noisy.close()
        self.pilot.close()


def _mirrored(start: int, stop: int, length: int) -> Array:
    return np.asarray(np.abs((np.arange(start, stop) + 0.5 + length) % (2 * length) - length), np.intp)


class Finished:
    """A `Shrinker` that only reads back the results of the slabs."""

    halo, period, tile = 0, 1, (512, 1024)

    def __init__(self, results: list[Canvas], described: dict[str, Any]) -> None:
        self._results, self._described = results, described

    def shrink(self, block: Floats, inner: Window, origin: tuple[int, int] = (0, 0)) -> Floats:
        window = inner.from_corner_of(Window(*origin, *origin))
        return np.concatenate([result.read(window).values for result in self._results])

    def describe(self) -> dict[str, Any]:
        return dict(self._described)
