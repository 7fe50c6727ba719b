"""Generated pictures that are texture all over, with no flat area in which to see the noise."""

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage

from wavedenoise.array_types import Array, Floats
from wavedenoise.training.primitives import Rng, filtered_noise, frequencies, log_uniform, smooth_field


def texture(rng: Rng, channels: int, size: int) -> Floats:
    """Draw a texture as (channels, size, size) in 0..1. As on any lit surface, colour changes with shade."""
    pattern = (_ridges, _strokes, _strokes, _rough)[rng.integers(4)](rng, size)
    pattern = (pattern - pattern.mean()) / (pattern.std() + 1e-6)
    pattern *= np.exp(rng.uniform(0, 0.3) * smooth_field(rng, size, int(rng.integers(3, 20))))
    shade = log_uniform(rng, 0.08, 0.5) * pattern + rng.uniform(0, 0.3) * smooth_field(rng, size, 4)
    colour = rng.uniform(0.2, 0.65) * rng.lognormal(0, rng.uniform(0, 0.4), (channels, 1, 1))
    picture = colour * (1 + shade * rng.normal(1, 0.1, (channels, 1, 1)))
    if channels == 3:
        hue = rng.normal(0, log_uniform(rng, 0.003, 0.04), (3, 1, 1))
        picture += hue * smooth_field(rng, size, int(log_uniform(rng, 4, size / 2)))
    return np.asarray(picture.clip(0, 1), np.float32)


def _fractal(rng: Rng, size: int, slope: float, stretch: float = 1) -> Floats:
    """Draw a field of variance 1 whose amplitudes fall as that power of the frequency."""
    turned = frequencies(size, -rng.uniform(0, np.pi))
    return filtered_noise(rng, 1, (np.hypot(turned.real * stretch, turned.imag) + 0.02) ** -slope)[0, ...]


def _ridges(rng: Rng, size: int) -> Array:
    """Draw cloth, wood, ripples or skin: bent stripes that are nowhere quite regular."""
    rows, columns = np.mgrid[:size, :size].astype(np.float32)
    angle, period = rng.uniform(0, np.pi), log_uniform(rng, 2.5, 16)
    bend = rng.uniform(0, 25) * smooth_field(rng, size, int(rng.integers(2, 6)))
    phase = (rows * np.cos(angle) + columns * np.sin(angle) + bend) * 2 * np.pi / period
    wave = np.sin(phase + rng.uniform(0, 0.9) * _fractal(rng, size, 2))
    wave *= 1 + rng.uniform(0, 0.5) * _fractal(rng, size, rng.uniform(1.2, 2.5))
    wave = np.tanh(
        rng.uniform(0.3, 1.5) * (wave + rng.uniform(0.1, 0.8) * _fractal(rng, size, rng.uniform(1, 2)))
    )
    return np.asarray(ndimage.gaussian_filter(wave, rng.uniform(0, 0.8)))


def _strokes(rng: Rng, size: int) -> Array:
    """Draw grass, fur, foliage or gravel: small things that hide one another. They are supersampled."""
    length, width = log_uniform(rng, 3, 30), int(rng.integers(2, 7))
    count = min(int(8 * size**2 / (length * width)), 9000)
    starts = rng.uniform(0, 2 * size, (count, 2))
    angles = rng.uniform(0, np.pi) + rng.normal(0, log_uniform(rng, 0.3, 3), count)
    ends = starts + length * rng.lognormal(0, 0.4, (count, 1)) * np.column_stack(
        [np.cos(angles), np.sin(angles)]
    )
    # What lies deeper is darker.
    shades = 40 + 200 * (np.linspace(0.3, 1, count) * rng.random(count)) ** rng.uniform(0.5, 1.5)
    image = Image.new("L", (2 * size, 2 * size), int(rng.integers(20, 120)))
    draw = ImageDraw.Draw(image)
    for line, shade in zip(np.hstack([starts, ends]).tolist(), shades.astype(int).tolist(), strict=True):
        draw.line(line, shade, width)
    return np.asarray(image.resize((size, size), Image.Resampling.LANCZOS), np.float32)


def _rough(rng: Rng, size: int) -> Array:
    """Draw stone, bark or water, lit from one side."""
    relief = _fractal(rng, size, rng.uniform(1.3, 2), rng.choice([1, log_uniform(rng, 1, 4)]))
    relief = np.abs(relief) if rng.random() < 0.5 else relief
    slope = relief - np.roll(relief, rng.permutation([1, int(rng.integers(-1, 2))]).tolist(), (0, 1))
    return np.asarray(np.tanh(slope / slope.std() * rng.uniform(0.2, 0.8) + rng.uniform(0.3, 1) * relief))
