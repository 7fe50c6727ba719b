"""Feeds whole arrays to a meter, and makes noise of known statistics."""

import numpy as np
from scipy import ndimage

from wavedenoise.metrics.fidelity import references
from wavedenoise.metrics.meter import Meter
from wavedenoise.source import ArraySource, Denoised
from wavedenoise.window import Window


def planes(array):
    return None if array is None else array.reshape(-1, *array.shape[-2:])


def measure(before, after, *, speckle=None, clean=None, valid=None, roi=(), tile=(999, 999), each=map):
    whole = Denoised(Window.whole(before.shape), planes(before), planes(after), planes(valid))
    reference = None if clean is None else references([ArraySource(planes(clean))])[0]
    meter = Meter(whole.before.shape, speckle, reference=reference, roi=roi)
    tiles = [whole.crop(window) for window in whole.window.tiles(*tile)]
    np.random.default_rng(0).shuffle(tiles)
    list(each(meter.add, tiles))
    return meter.result()


def gaussian(shape, rng, blur=0):
    """Of deviation 1, correlated by a Gaussian of that width."""
    field = ndimage.gaussian_filter(rng.normal(size=shape), blur, mode="wrap")
    return field / field.std()


def speckle(shape, looks, rng, blur=0):
    return np.mean([gaussian(shape, rng, blur) ** 2 for _ in range(2 * looks)], axis=0)
