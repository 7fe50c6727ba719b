"""Small generated pictures, and ways to run a plan on them."""

import numpy as np
from scipy import ndimage
from skimage import data

from benchmarks.simulation import speckle, with_white_noise
from wavedenoise.config.loader import load_method
from wavedenoise.engine import planning
from wavedenoise.plans.noise_options import NoiseOptions
from wavedenoise.plans.parts import NoisyPicture
from wavedenoise.source import ArraySource
from wavedenoise.window import Window


def fields(rows=160, columns=192):
    """Flat areas, a disc and a slope, from 60 to 190."""
    y, x = np.mgrid[:rows, :columns]
    picture = 60 + 50 * (x > columns / 2) + 30 * y / rows
    disc = np.hypot(y - rows / 2, x - columns / 2) < min(rows, columns) / 4
    return (picture + 50 * disc).astype(np.float32)


def noisy_fields(rows=160, columns=192, sigma=12, seed=0):
    return with_white_noise(fields(rows, columns), sigma, seed)


def speckled_fields(rows=160, columns=192, looks=1, correlation=0.0, seed=0):
    return fields(rows, columns) ** 2 * speckle((rows, columns), looks, correlation, seed)


def plan_for(picture, preset="auto", **known):
    source = ArraySource(picture if picture.ndim == 3 else picture[None])
    return source, planning.plan_for(NoisyPicture(source, load_method(preset), NoiseOptions(**known)))


def in_tiles(source, plan, rows, columns):
    result = np.empty(source.shape)
    for window in Window.whole(source.shape).tiles(rows, columns):
        result[window.index] = plan.denoise(source, window).after
    return result


def rms(values):
    return float(np.sqrt(np.mean(np.square(values, dtype=float))))


def decibels(ratio):
    return 10 * np.log10(ratio)


def white(shape, seed=0):
    return with_white_noise(np.zeros(shape), 1, seed)


def as_bytes(picture):
    return np.clip(np.rint(picture), 0, 255).astype(np.uint8)


def salted(picture, share, seed=1):
    chance = np.random.default_rng(seed).random(picture.shape)
    return np.where(chance < share / 2, 0, np.where(chance > 1 - share / 2, 255, picture)).astype(
        picture.dtype
    )


def mosaic():
    """A photo as an RGGB sensor would count it."""
    light = 200 + 3000 * (data.stereo_motorcycle()[0][100:400, 150:570] / 255) ** 2.2 * [0.5, 1, 0.65]
    frame = light[..., 1].copy()
    frame[::2, ::2], frame[1::2, 1::2] = light[::2, ::2, 0], light[1::2, 1::2, 2]
    return frame


def best_blur_error(noisy, clean):
    widths = 0.5, 0.7, 1, 1.4, 2, 3, 4.5
    return min(rms(ndimage.gaussian_filter(noisy.astype(float), width) - clean) for width in widths)
