"""A camera's raw pipeline, with no noise reduction: what a phone's sensor gives in poor light."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import ndimage

from wavedenoise.array_types import Floats
from wavedenoise.training.primitives import Rng, log_uniform


def through_sensor(rng: Rng, picture: Floats) -> tuple[Floats, Floats]:
    """Develop a colour picture of even sides in 0..1, without the sensor's noise and with it."""
    gamma, toe = rng.uniform(2, 2.6), log_uniform(rng, 1e-3, 6e-3)
    contrast = float(rng.choice([0, rng.uniform(0, 0.8)]))
    balance = np.array([rng.uniform(1.3, 2.4), 1, rng.uniform(1.3, 2.6)], np.float32)[:, None, None]
    matrix = -rng.uniform(0.2, 1) * rng.uniform(0, [[0, 1, 0.3], [0.4, 0, 0.7], [0.15, 1, 0]])
    matrix = (matrix + np.diag(1 - matrix.sum(axis=1))).astype(np.float32)
    light = picture**gamma * np.float32(log_uniform(rng, 0.04, 1))
    sites = _sites(picture.shape)
    mosaic = (np.tensordot(np.linalg.inv(matrix), light, 1) / balance * sites).sum(axis=0).clip(0)
    shot = log_uniform(rng, 6e-5, 1.2e-2)
    # Read noise grows with the gain as Brooks et al. (2019) measured, and has heavy tails.
    read = np.exp((2.18 * np.log(shot) + 1.2 + rng.normal(0.5, 0.9)) / 2)
    noisy = rng.poisson(mosaic / shot) * shot + read * rng.standard_t(log_uniform(rng, 2.5, 30), mosaic.shape)
    demosaic, floor = _DEMOSAICERS[rng.integers(len(_DEMOSAICERS))], rng.choice([0, -1], p=[0.7, 0.3])

    def developed(samples: Floats) -> Floats:
        planes = demosaic(samples.clip(floor, 1) * (balance * sites).sum(axis=0), sites)
        linear = np.tensordot(matrix, planes, 1).clip(0, 1)
        # The tone curve is a power law with a straight toe, as sRGB's is.
        toned = (linear + toe) ** (1 / gamma) - toe ** (1 / gamma)
        toned /= (1 + toe) ** (1 / gamma) - toe ** (1 / gamma)
        return np.asarray(toned + contrast * toned * (1 - toned) * (2 * toned - 1), np.float32)

    return developed(mosaic), developed(noisy.astype(np.float32))


def demosaiced(mosaic: Floats) -> Floats:
    """Interpolate a Bayer pattern bilinearly."""
    return _bilinear(mosaic, _sites((3, *mosaic.shape)))


def _sites(shape: tuple[int, ...]) -> Floats:
    sites = np.zeros(shape, np.float32)
    for channel, row, column in ((0, 0, 0), (1, 0, 1), (1, 1, 0), (2, 1, 1)):
        sites[channel, row::2, column::2] = 1
    return sites


def _correlated(values: Floats, taps: list[float], axis: int) -> Floats:
    return np.asarray(ndimage.correlate1d(values, taps, axis, mode="mirror"))


def _tent(values: Floats) -> Floats:
    return _correlated(_correlated(values, [0.5, 1, 0.5], -1), [0.5, 1, 0.5], -2)


def _bilinear(mosaic: Floats, sites: Floats) -> Floats:
    planes = _tent(mosaic * sites)
    planes[1] = _green(mosaic, sites, 0, 0.5)
    return planes


def _green(mosaic: Floats, sites: Floats, correction: float, share_across: Floats | float) -> Floats:
    """Interpolate green as the mean of its neighbours, corrected by the curvature of the local colour."""
    taps = [-correction / 4, 0.5, correction / 2, 0.5, -correction / 4]
    down, across = _correlated(mosaic, taps, 0), _correlated(mosaic, taps, 1)
    return np.where(sites[1] > 0, mosaic, down + (across - down) * share_across)


def _by_differences(mosaic: Floats, sites: Floats, correction: float, across: Floats | float = 0.5) -> Floats:
    """Interpolate red and blue through their differences from green.

    A `correction` of 0 gives smooth hues, and 1 gives the green filter of Malvar, He and Cutler (2004).
    """
    green = _green(mosaic, sites, correction, across)
    red, blue = green + _tent((mosaic - green) * sites[::2])
    return np.stack([red, green, blue])


def _binned(mosaic: Floats, sites: Floats) -> Floats:
    """Take each colour from the 2 × 2 square at the pixel."""
    sums = _correlated(_correlated(mosaic * sites, [1, 1], -1), [1, 1], -2)
    return np.asarray(sums / (4 * sites.mean((1, 2), keepdims=True)))


def _edge_directed(mosaic: Floats, sites: Floats) -> Floats:
    """Interpolate green along the axis that changes least (Hamilton and Adams 1997). Noise makes mazes."""
    down, across = (
        np.abs(_correlated(mosaic, [1, 0, -1], axis)) + np.abs(_correlated(mosaic, [-1, 0, 2, 0, -1], axis))
        for axis in (0, 1)
    )
    share = (_tent(across) < _tent(down)).astype(np.float32)
    return _by_differences(mosaic, sites, 1, share)


_DEMOSAICERS: tuple[Callable[[Floats, Floats], Floats], ...] = (
    _bilinear,
    _binned,
    partial(_by_differences, correction=0),
    partial(_by_differences, correction=1),
    _edge_directed,
)
