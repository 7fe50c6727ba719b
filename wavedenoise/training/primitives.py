"""The random draws and image operations that generated scenes and simulated noise are built from.

Pictures are (channels, rows, columns).
"""

import numpy as np
from PIL import Image
from scipy import fft, ndimage

from wavedenoise.array_types import Array, Floats

Rng = np.random.Generator


def log_uniform(rng: Rng, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def smooth_field(rng: Rng, size: int, cells: int) -> Floats:
    """Draw a square of random hills, `cells` of them a side, with a variance of about 1."""
    return resized(rng.standard_normal((1, cells, cells), np.float32), size, Image.Resampling.BICUBIC)[0, ...]


def random_crop(rng: Rng, picture: Floats, rows: int, columns: int) -> Floats:
    top, left = rng.integers(picture.shape[-2] - rows + 1), rng.integers(picture.shape[-1] - columns + 1)
    return picture[..., top : top + rows, left : left + columns]


def resized(picture: Floats, size: int, resampling: Image.Resampling) -> Floats:
    return np.array([Image.fromarray(plane).resize((size, size), resampling) for plane in picture])


def blurred(picture: Floats, width: float) -> Floats:
    return np.asarray(ndimage.gaussian_filter(picture, (0, width, width)))


def local_mean(picture: Floats, side: int) -> Floats:
    return np.asarray(ndimage.uniform_filter(picture, (0, side, side)))


def rotation(angle: float) -> Array:
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def frequencies(size: int, angle: float = 0) -> Array:
    """Return the frequencies of a square's real FFT as complex numbers, rotated by `angle`."""
    return np.asarray((fft.fftfreq(size)[:, None] + 1j * fft.rfftfreq(size)) * np.exp(1j * angle))


def gaussian_response(size: int, width: float, across: float | None = None, angle: float = 0) -> Array:
    """Return the frequency response of a Gaussian blur, which is round unless `across` is given."""
    turned = frequencies(size, angle)
    exponent = (turned.real * width) ** 2 + (turned.imag * (across or width)) ** 2
    return np.asarray(np.exp(-2 * np.pi**2 * exponent))


def filtered(fields: Array, response: Array) -> Floats:
    """Filter white noise by a frequency response, which is scaled to preserve the variance."""
    response = (response / np.sqrt(np.mean(response**2))).astype(np.float32)
    return np.asarray(fft.irfft2(fft.rfft2(fields) * response, fields.shape[-2:]), np.float32)


def filtered_noise(rng: Rng, channels: int, response: Array) -> Floats:
    """Draw squares of Gaussian noise of variance 1 with that frequency response."""
    return filtered(rng.standard_normal((channels, len(response), len(response)), np.float32), response)
