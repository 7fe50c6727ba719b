"""Small generated pictures, and ways to run a plan on them."""

import numpy as np

from benchmarks.simulation import speckle, with_white_noise
from wavedenoise.config.loader import load_method
from wavedenoise.pipeline.plan import Known, make_plan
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
    return source, make_plan(source, load_method(preset), Known(**known))


def in_tiles(source, plan, rows, columns):
    result = np.empty(source.shape)
    for window in Window.whole(source.shape).tiles(rows, columns):
        result[window.index] = plan.denoise(source, window).after
    return result


def rms(values):
    return float(np.sqrt(np.mean(np.square(values, dtype=float))))


def decibels(ratio):
    return 10 * np.log10(ratio)
