"""All that is known of a picture's noise.

Its power at one frequency, in one channel and at one place is the product of the channel's spectrum, of its
brightness curve, of the map and of the map's grain.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.noise.clipping import Clipping
from wavedenoise.noise.spectrum import Spectrum
from wavedenoise.noise.tone import Tone
from wavedenoise.shrinkage.protocol import BrightnessCurve, NoiseMap

_DOUBTFUL = 0.15
"""The risk from which a measurement is doubted."""
_SHOWN_CELLS = 12
"""The number of cells along the longer side of the map in a report."""


@dataclass(frozen=True)
class NoiseModel:
    spectra: tuple[Spectrum, ...]
    """One for each channel (luma and two chroma), averaged over the picture. For speckle, that of its log."""
    curve: BrightnessCurve | None = None
    """None if the noise is the same at every brightness."""
    map: NoiseMap | None = None
    """None if the noise is the same in every place."""
    overview: Array | None = None
    map_by_level: Array | None = None
    """For output only: the map times the curve at each block, and the map's mean at the curve's levels."""
    bounds: tuple[float, float] | None = None
    """In training, these held the true σ four times in five. They are far apart if texture may be noise."""
    risk: float = 0.0
    """The chance, in training, that such a measurement gives a clearly worse result than the true noise."""
    clipping: Clipping | None = None
    looks: float | None = None
    """The equivalent number of looks of speckle, infinite if none was found. None for any other noise."""
    floor: float = 0.0
    """The noise power that was subtracted from speckled intensity, in its units."""
    is_signed: bool = False
    """Whether the input kept the negative powers that subtracting the floor left."""
    fill: float | None = None
    """The sample that stands for no data in a speckled picture, though nothing declares it."""
    estimator: str | None = "network"
    """What measured it. None if the user gave it."""
    tone: Tone | None = None
    """The curve that evens out the noise of linear light, if the picture needs one."""
    offset: float = 0.0
    unit: float = 1.0
    """The other fields are in the noise domain: (toned samples - offset) / unit, or for speckle its log."""

    @classmethod
    def white(cls, sigma: float, channels: int) -> Self:
        return cls((Spectrum.white(sigma),) * channels)

    @property
    def measured(self) -> bool:
        return self.estimator is not None

    @property
    def sigma(self) -> float:
        """The standard deviation of a sample, over all channels."""
        return math.sqrt(sum(spectrum.sigma**2 for spectrum in self.spectra) / len(self.spectra))

    @property
    def channel_variances(self) -> Array:
        return np.array([spectrum.sigma**2 for spectrum in self.spectra])

    @property
    def sample_sigma(self) -> float:
        """σ in the file's units. It has no meaning for speckle."""
        return self.sigma * self.unit

    @property
    def strongest_sigma(self) -> float:
        """σ in the file's units, at the brightness or in the place where the picture is noisiest."""
        in_places = math.sqrt(np.quantile(self.map.variance, 0.97)) if self.map else 1
        at_a_level = 0 if (by_brightness := self.by_brightness()) is None else by_brightness[1].max()
        return float(max(self.sample_sigma * in_places, at_a_level))

    @property
    def doubted(self) -> bool:
        """Whether texture and noise could not be told apart."""
        return self.risk > _DOUBTFUL

    def variance_by_brightness(self, luma: Array, channel: int = 0) -> Array:
        """Return the factor on a channel's variance at those values of luma, in the noise domain."""
        if self.curve is None:
            return np.ones(luma.shape)
        return np.asarray(np.interp(luma, self.curve.brightness, self.curve.variance[channel]))

    def scaled(self, factor: float, chroma_factor: float | None = None) -> Self:
        """Multiply σ by `factor`, or in chroma by `chroma_factor` if that is given."""
        luma, *chroma = self.spectra
        chroma = [part.scaled(factor if chroma_factor is None else chroma_factor) for part in chroma]
        bounds = self.bounds and (self.bounds[0] * factor, self.bounds[1] * factor)
        return replace(self, spectra=(luma.scaled(factor), *chroma), bounds=bounds)

    def for_channels(self, count: int) -> Self:
        """Adapt the noise to a picture of that many channels, each of which gets its mean power."""
        if count == len(self.spectra):
            return self
        power = np.mean([spectrum.power for spectrum in self.spectra], axis=0)
        noise_map = self.map and replace(self.map, grain=None)
        return replace(self, spectra=(Spectrum(power),) * count, curve=None, map=noise_map)

    def describe(self) -> dict[str, Any]:
        """Return the noise as JSON values in the file's units, for reports."""
        correlation = list(self.spectra[0].neighbour_correlation)
        if self.looks is not None:
            return {
                "model": "speckle",
                "measured": self.measured,
                "estimator": self.estimator,
                "looks": self.looks if math.isfinite(self.looks) else None,
                "looks_map": self._looks_map(),
                "floor": self.floor,
                "fill": self.fill,
                "log_sigma": self.sigma,
                "correlation": correlation,
            }
        # Twelve figures, so that a σ that was given comes back as it was.
        sigma, by_brightness = float(f"{self.sample_sigma:.12g}"), self.by_brightness()
        return {
            "model": "gaussian",
            "measured": self.measured,
            "estimator": self.estimator,
            "sigma": sigma,
            "channel_sigmas": [spectrum.sigma * self.unit for spectrum in self.spectra],
            "correlation": correlation,
            "sigma_by_brightness": None if by_brightness is None else by_brightness.T.tolist(),
            "sigma_map": None if self.map is None or self.overview is None else _coarse(self.overview, sigma),
            "grain_varies": bool(self.map and self.map.grain),
            "sigma_range": self.bounds and [float(bound * self.unit) for bound in self.bounds],
            "doubted": self.doubted,
            "clipped": self.clipping is not None,
            "tone": self.tone and ("log" if self.tone.is_log else "root"),
        }

    def _looks_map(self) -> list[list[float]] | None:
        from wavedenoise.noise.speckle.gamma import looks_from_log_std

        cells = _coarse(self.map.variance, self.sigma) if self.map else []
        return [[float(f"{looks_from_log_std(sigma):.3g}") for sigma in row] for row in cells] or None

    def by_brightness(self) -> Array | None:
        """Return a row of rising levels and a row of their σ, in the file's units. None if σ is constant."""
        if self.curve is None:
            return None
        channels = len(self.spectra)
        levels = self.curve.brightness[1:-1] * self.unit / math.sqrt(channels) + self.offset
        variance = self.channel_variances @ self.curve.variance[:, 1:-1]
        if self.map and self.map_by_level is not None:
            variance = variance * self.map_by_level
        sigmas = np.sqrt(variance / channels) * self.unit
        if self.tone:
            levels = self.tone.undo(levels)
            sigmas *= self.tone.stretch(levels)
        return np.array([levels, sigmas])


def _coarse(variance: Array, sigma: float) -> list[list[float]]:
    """Average a map into a few even cells, and return their σ row by row."""
    step = max(max(variance.shape) / _SHOWN_CELLS, 1)
    for axis, count in enumerate(variance.shape):
        edges = np.linspace(0, count, max(round(count / step), 1) + 1).round().astype(int)
        variance = np.add.reduceat(variance, edges[:-1], axis) / np.expand_dims(np.diff(edges), 1 - axis)
    return [[float(f"{value:.3g}") for value in row] for row in sigma * np.sqrt(variance)]
