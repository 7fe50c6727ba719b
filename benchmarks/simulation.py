"""Seeded noise for benchmarks and tests. Training has its own, and shares no code with this."""

import numpy as np
from scipy import ndimage

from wavedenoise.array_types import Array, Floats


def with_white_noise(clean: Array, sigma: float, seed: int = 0) -> Floats:
    noise = np.random.default_rng(seed).standard_normal(clean.shape, np.float32)
    return np.asarray(clean + np.float32(sigma) * noise, np.float32)


def speckle(shape: tuple[int, int], looks: int, correlation: float = 0, seed: int = 0) -> Floats:
    """Simulate intensity of mean 1: the mean of 2L squared Gaussian fields of autocorrelation ρ^(k²/2)."""
    fields = np.random.default_rng(seed).standard_normal((2 * looks, *shape), np.float32)
    if correlation:
        lags = np.fft.fftfreq(64, 1 / 64)
        power = np.fft.fft(correlation ** (lags**2 / 2)).real
        taps = np.fft.fftshift(np.fft.ifft(np.sqrt(np.maximum(power, 0))).real)[24:41]
        for axis in (1, 2):
            fields = ndimage.correlate1d(fields, taps / np.linalg.norm(taps), axis, mode="wrap")
    return np.asarray(np.mean(fields**2, axis=0))


def star_field(side: int, places: Array, peaks: Array, width: float) -> Array:
    """Draw Gaussian stars at (stars, 2) places, with those peaks and that full width at half maximum."""
    down, across = (0.5 ** (2 * (np.arange(side) - centres[:, None]) / width) ** 2 for centres in places.T)
    return np.asarray((down.T * peaks) @ across)
