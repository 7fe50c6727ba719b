"""Noise of any grain and any distribution, wider in range than what cameras make."""

import numpy as np

from wavedenoise.array_types import Floats
from wavedenoise.training.primitives import (
    Rng,
    filtered,
    filtered_noise,
    frequencies,
    gaussian_response,
    log_uniform,
)
from wavedenoise.training.simulate import camera, edits


def any_grain(rng: Rng, shape: tuple[int, ...], grey_share: float = 0.15) -> Floats:
    """Make noise of about unit variance. In colour it may be grey, though texture is so far more often."""
    if shape[0] == 3 and rng.random() < grey_share:
        wide = log_uniform(rng, 0.5, 3)
        widths = wide, rng.choice([wide, wide, rng.uniform(0.1, wide)])
        return np.repeat(smeared_noise(rng, (1, *shape[1:]), widths, random_angle(rng)), 3, axis=0)
    if rng.random() < 0.14:
        side = int(shape[1] / log_uniform(rng, 1.1, 3.5))
        small = camera.white_noise(rng, (shape[0], side, side))
        return edits.enlarged(rng, small, shape[1]) * np.float32(1.15)
    kind = rng.random()
    if kind < 0.45:
        wide = log_uniform(rng, 0.35, 3)
        return smeared_noise(
            rng, shape, (wide, wide if kind < 0.3 else rng.uniform(0.1, wide)), random_angle(rng)
        )
    if kind < 0.53:
        # Filtered back-projection leaves little at the lowest frequencies.
        ramp = (np.abs(frequencies(shape[1])) + 0.01) ** rng.uniform(0.3, 1)
        return filtered_noise(rng, shape[0], ramp * gaussian_response(shape[1], rng.uniform(0.3, 1.6)))
    if kind < 0.68:
        return _not_gaussian(rng, shape)
    return (camera.grain if kind < 0.85 else camera.white_noise)(rng, shape)


def _not_gaussian(rng: Rng, shape: tuple[int, ...]) -> Floats:
    """Make white noise that is skewed, as a photomultiplier's is, or has long tails or none."""
    kind = rng.random()
    if kind < 0.5:
        noise = rng.standard_gamma(log_uniform(rng, 0.8, 8), shape)
    elif kind < 0.7:
        # These are a sensor's warm pixels.
        is_warm = rng.random(shape) < log_uniform(rng, 0.01, 0.1)
        noise = rng.standard_normal(shape) + is_warm * rng.exponential(rng.uniform(1, 3), shape)
    else:
        noise = rng.laplace(size=shape) if kind < 0.9 else rng.uniform(size=shape)
    return np.asarray((noise - noise.mean()) / noise.std(), np.float32)


def smeared_noise(rng: Rng, shape: tuple[int, ...], widths: tuple[float, float], angle: float) -> Floats:
    """Blur white noise by a Gaussian of those widths."""
    response = gaussian_response(shape[1], *widths, angle) + rng.choice([0, 0, log_uniform(rng, 0.005, 0.2)])
    return filtered(camera.white_noise(rng, shape), response)


def random_angle(rng: Rng) -> float:
    return float(rng.choice([0, np.pi / 2, rng.uniform(0, np.pi)]))
