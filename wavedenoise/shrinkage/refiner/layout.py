"""The shape of a refiner and what it is shown, shared by training and inference.

It has residual blocks of two 3 × 3 convolutions: one block on pixels, several on cells of 2 × 2 pixels, and
one more on pixels. It sees the slopes of the cascade's result (the pilot) and what the cascade removed.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wavedenoise.array_types import Array, Floats
from wavedenoise.shrinkage.cascade.layout import dct_basis
from wavedenoise.shrinkage.protocol import BrightnessCurve, SubbandNoise

INPUTS = 3
"""For each channel: the pilot's slope down, its slope across, and the noisy picture less the pilot."""
SUBBANDS = 4
"""Along each side of the summary of a channel's spectrum."""
LIMIT = 3.0
"""No pixel is corrected by more than this many σ."""
GAIN = 0.3
"""A correction in σ over the last layer's output."""
_LARGEST_INPUT = 16.0
"""Inputs level off towards this, so that an edge of a thousand σ looks like one that training saw."""
_QUIETEST_SUBBAND = 0.02


@dataclass(frozen=True)
class RefinerShape:
    channels: int
    fine: int = 24
    coarse: int = 48
    """These two are the hidden values a pixel and a cell."""
    blocks: int = 3
    """On cells."""

    @property
    def reach(self) -> int:
        """In pixels: a slope, six convolutions of pixels, the rest of a cell, and the blocks on cells."""
        return 1 + 6 + 1 + 4 * self.blocks

    def layers(self) -> dict[str, tuple[int, int, int]]:
        """By name: outputs, the side of the filter, and inputs. Weights run over rows, columns and inputs."""
        layers = {
            "enter": (self.fine, 3, INPUTS * self.channels),
            "down": (self.coarse, 2, self.fine),
            "up": (4 * self.fine, 1, self.coarse),
            "leave": (self.channels, 3, self.fine),
        }
        for block, width in enumerate((self.fine, *[self.coarse] * self.blocks, self.fine)):
            layers |= {f"{half}_{block}": (width, 3, width) for half in ("first", "second")}
        return layers


@dataclass(frozen=True)
class NoiseSummary:
    """What a refiner is told of the noise, but for its map."""

    sigmas: Floats
    """(channels, 1, 1)."""
    spectrum: Floats
    """The log of each subband's σ over the σ of a sample. Zero for white noise."""
    curve: BrightnessCurve | None

    @classmethod
    def of(cls, noise: Sequence[SubbandNoise], curve: BrightnessCurve | None) -> "NoiseSummary":
        sigmas = np.array([part.sigma for part in noise], np.float32)
        filters = list(dct_basis(SUBBANDS, SUBBANDS))
        stds = np.ravel([part.stds(filters, filters) for part in noise]) / _rms(sigmas)
        spectrum = np.log(np.maximum(stds, _QUIETEST_SUBBAND), dtype=np.float32)
        return cls(sigmas[:, None, None], spectrum, curve)

    @property
    def shares(self) -> Floats:
        """Each channel's σ over the σ of a sample."""
        return self.sigmas / np.float32(_rms(self.sigmas))

    def levels(self, pilot: Floats, mapped: Floats | None) -> Floats:
        """The σ of a sample at each pixel, (1, rows, columns) or one for all. `mapped` is the noise map."""
        variance = np.ones((1, 1, 1), np.float32) if mapped is None else mapped[None]
        if self.curve:
            mean = np.square(self.shares).ravel() @ self.curve.variance / len(pilot)
            variance = variance * np.interp(pilot[:1], self.curve.brightness, mean).astype(np.float32)
        return np.asarray(np.sqrt(np.maximum(variance, 1e-8)) * np.float32(_rms(self.sigmas)))


def inputs(noisy: Floats, pilot: Floats, levels: Floats) -> Floats:
    """(INPUTS × channels, rows, columns). No offset of the picture changes them."""
    values = np.zeros((INPUTS, *pilot.shape), np.float32)
    np.subtract(pilot[:, 1:], pilot[:, :-1], out=values[0, :, :-1])
    np.subtract(pilot[:, :, 1:], pilot[:, :, :-1], out=values[1, :, :, :-1])
    np.subtract(noisy, pilot, out=values[2])
    values[2] *= 0.5
    for part in values:
        part /= levels * _LARGEST_INPUT
        part *= _LARGEST_INPUT / np.sqrt(1 + part * part)
    return values.reshape(-1, *pilot.shape[1:])


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values, dtype=float))))
