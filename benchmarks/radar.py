"""Simulated radar scenes, focused as a SAR processor does it."""

import numpy as np
from scipy import ndimage


def power(decibels):
    return 10 ** (np.asarray(decibels, float) / 10)


def parcel_map(side, count, seed=0):
    """Divide a square into random parcels, and return the number of each pixel's parcel."""
    seeds = np.ones((side, side), bool)
    seeds.flat[np.random.default_rng(seed).choice(side * side, count, replace=False)] = False
    rows, columns = ndimage.distance_transform_edt(seeds, return_distances=False, return_indices=True)
    return np.unique(rows * side + columns, return_inverse=True)[1].reshape(side, side)


def parcels(side=256, count=10, seed=0):
    """Draw fields whose backscatter is from -18 to -6 dB."""
    return power(np.random.default_rng(seed + 1).uniform(-18, -6, count))[parcel_map(side, count, seed)]


def echo(reflectivity, rng):
    return np.sqrt(reflectivity / 2) * (rng.standard_normal((*reflectivity.shape, 2)) @ [1, 1j])


def focused(field, oversampling=1.2, doppler=0.0, hamming=0.75):
    """Limit an echo's bandwidth by a Hamming window of that coefficient, keeping its mean power."""
    for axis, centre in enumerate((doppler, 0)):
        offsets = oversampling * ((np.fft.fftfreq(field.shape[axis]) - centre + 0.5) % 1 - 0.5)
        window = np.where(abs(offsets) <= 0.5, hamming + (1 - hamming) * np.cos(2 * np.pi * offsets), 0)
        window = np.expand_dims(window / np.sqrt(np.mean(window**2)), 1 - axis)
        field = np.fft.ifft(np.fft.fft(field, axis=axis) * window, axis=axis)
    return field


def points(side, places, powers):
    """Simulate the echo of point scatterers that lie between pixels."""
    down, across = (
        np.exp(-2j * np.pi * np.outer(each, np.fft.fftfreq(side))) for each in np.transpose(places)
    )
    return np.fft.ifft2((down.T * np.sqrt(powers)) @ across)


def grd(reflectivity, rng, looks=4, oversampling=1.8, targets=0):
    """Simulate intensity whose speckle is about as correlated as that of Sentinel-1's IW GRDH."""
    fields = (focused(echo(reflectivity, rng) + targets, oversampling) for _ in range(looks))
    return (sum(abs(field) ** 2 for field in fields) / looks).astype(np.float32)


def covariance_scene(side=256, size=3, seed=0):
    """Return (rows, columns, size, size) matrices of parcels and thin lines, and each pixel's class."""
    rng, kinds = np.random.default_rng(seed), parcel_map(side, 12, seed)
    kinds[side // 5 :: side // 3] = 12
    kinds[:, side // 4 : side // 4 + 2] = 13
    mixing = echo(np.ones((14, size, size + 1)), rng) * np.sqrt(power(rng.uniform(-18, -6, (14, 1, 1))))
    return (mixing @ mixing.conj().mT)[kinds], kinds


def wishart(covariance, looks, rng):
    vectors = np.linalg.cholesky(covariance) @ echo(np.ones((*covariance.shape[:-1], looks)), rng)
    return vectors @ vectors.conj().mT / looks
