"""Scenes and speckle as a radar sees them."""

import numpy as np
from PIL import Image, ImageDraw
from scipy import fft, ndimage

from wavedenoise.array_types import Floats
from wavedenoise.training.cascade.camera import Rng, filtered, log_uniform


def log_reflectivity(rng: Rng, picture: Floats) -> Floats:
    """A grey picture in 0..1 as ln(intensity), at some contrast, with bright scatterers and lines."""
    if rng.random() < 0.55:
        scene = 2 * np.log(picture + log_uniform(rng, 0.004, 0.1))
    else:
        scene = picture * log_uniform(rng, 0.5, 8)
    if rng.random() < 0.3:
        scene = scene + np.log1p(_scatterers(rng, picture.shape[-1]))
    return np.asarray(scene, np.float32)


def _scatterers(rng: Rng, size: int) -> Floats:
    """Their power relative to the ground under them."""
    canvas = Image.new("F", (size, size), 0)
    draw = ImageDraw.Draw(canvas)
    for _ in range(rng.integers(6)):
        start = rng.uniform(0, size, 2)
        end = start + rng.normal(0, size / 3, 2) * (rng.random(2) < 0.8)
        draw.line([*start, *end], log_uniform(rng, 1, 300), int(rng.integers(1, 3)))
    for _ in range(rng.integers(5)):
        for point in rng.normal(rng.uniform(0, size, 2), log_uniform(rng, 4, 60), (rng.integers(1, 40), 2)):
            draw.point(point.tolist(), log_uniform(rng, 3, 300))
    return np.asarray(ndimage.gaussian_filter(np.asarray(canvas), rng.choice([0, rng.uniform(0.4, 0.9)])))


def speckle(rng: Rng, size: int) -> Floats:
    """Unit-mean intensity speckle of some number of looks and some correlation, (1, size, size)."""
    looks = 1.0 if rng.random() < 0.4 else log_uniform(rng, 1.5, 8 if rng.random() < 0.7 else 80)
    correlation = 0.0 if rng.random() < 0.25 else rng.uniform(0.05, 0.6 if looks == 1 else 0.85)
    if looks < 6.5:
        fields = _gaussian_fields(rng, 2 * round(looks), size, np.sqrt(correlation))
        intensity = np.mean(fields**2, axis=0, keepdims=True)
    else:
        # Wilson and Hilferty: the cube root of a gamma variable is all but Gaussian.
        field = _gaussian_fields(rng, 1, size, correlation)
        intensity = np.maximum(1 - 1 / (9 * looks) + field / (3 * np.sqrt(looks)), 0.05) ** 3
    if rng.random() < 0.2:
        # Geocoding interpolates detected pixels.
        intensity = ndimage.gaussian_filter(intensity, (0, *rng.uniform(0.3, 0.8, 2)), mode="wrap")
    return np.asarray(np.maximum(intensity, 1e-6), np.float32)


def _gaussian_fields(rng: Rng, count: int, size: int, correlation: float) -> Floats:
    """Unit fields whose neighbours correlate by about that much, along each axis a little differently."""
    fields = rng.standard_normal((count, size, size), np.float32)
    if correlation == 0:
        return fields
    lags = fft.fftfreq(size) * size
    exponent = rng.choice([2, rng.uniform(1.5, 2)])
    lines = [
        fft.fft(correlation ** (np.abs(lags) ** exponent * rng.lognormal(0, 0.2))).real for _ in range(2)
    ]
    if rng.random() < 0.3:
        # A processor's band limit.
        lines = [line * (np.abs(lags) < size * rng.uniform(0.33, 0.5)) for line in lines]
    power = np.outer(np.maximum(lines[0], 0), np.maximum(lines[1], 0)[: size // 2 + 1])
    fields = filtered(fields, np.sqrt(power))
    return np.asarray(fields / fields.std())
