"""Noise as cameras and microscopes make it. Pictures are square, and (channels, rows, columns) in 0..1."""

import io

import numpy as np
from PIL import Image
from scipy import ndimage

from wavedenoise.array_types import Array, Floats
from wavedenoise.noise.colour import from_opponent, to_opponent
from wavedenoise.training.primitives import (
    Rng,
    blurred,
    filtered,
    filtered_noise,
    frequencies,
    gaussian_response,
    log_uniform,
)
from wavedenoise.training.simulate.raw import demosaiced


def random_response(rng: Rng, shape: tuple[int, ...], lowest_cutoff: float) -> Array:
    """Draw the frequency response of some resampling, in-camera noise reduction and sharpening."""
    if rng.random() < 0.12:
        return np.ones((shape[-2], shape[-1] // 2 + 1))
    stretch = rng.lognormal(0, 0.15 if rng.random() < 0.75 else 0.5)
    # Some sensors and demosaicers favour a diagonal, and a picture may have been turned.
    angle = rng.choice([0, np.pi / 4, rng.uniform(0, np.pi)])
    frequency = frequencies(shape[-1], angle)
    radius = np.hypot(frequency.real * stretch, frequency.imag / stretch)
    low_pass = np.exp(-((radius / log_uniform(rng, lowest_cutoff, 0.7)) ** rng.uniform(1, 3)))
    sharpening = 1 + rng.choice([0, rng.uniform(0, 2)]) * (1 - np.exp(-((radius / 0.2) ** 2)))
    blotches = rng.choice([0, rng.uniform(0, 3)]) * np.exp(-radius / log_uniform(rng, 0.02, 0.1))
    return np.asarray(low_pass * sharpening + blotches + log_uniform(rng, 0.01, 0.3))


def correlated_noise(rng: Rng, shape: tuple[int, ...]) -> Floats:
    """Draw luma noise of variance 1, and chroma noise with a strength and a grain of its own."""
    noise = rng.standard_normal(shape, np.float32)
    if rng.random() < 0.25:
        # At a high gain some pixels are far noisier than the rest, and more often bright than dark.
        noise *= np.exp(rng.uniform(0.15, 0.6) * rng.standard_normal(shape, np.float32))
        noise += np.float32(rng.uniform(0, 0.5)) * (np.abs(noise) - np.abs(noise).mean())
    if len(noise) == 3 and rng.random() < 0.5:
        noise = demosaiced(noise[0])
    elif len(noise) == 1 and rng.random() < 0.2:
        noise = demosaiced(noise[0])[rng.integers(2)][None]
    noise = to_opponent(noise)
    noise[:1] = filtered(noise[:1], random_response(rng, shape, 0.13))
    if len(noise) == 3:
        chroma = filtered(noise[1:], random_response(rng, shape, 0.04))
        noise[1:] = chroma * log_uniform(rng, 0.15, 1.1) * rng.lognormal(0, 0.15, (2, 1, 1))
    return np.asarray(from_opponent(noise / noise[0].std() * np.sqrt(len(noise))), np.float32)


def white_noise(rng: Rng, shape: tuple[int, ...]) -> Floats:
    """Draw white noise of variance about 1. Colour channels may differ in strength, and may share a part."""
    noise = rng.standard_normal(shape, np.float32)
    if len(noise) == 3 and rng.random() < 0.5:
        shared = rng.choice([0, rng.random()])
        noise = np.sqrt(1 - shared) * noise + np.sqrt(shared) * rng.standard_normal(shape[1:])
        noise *= rng.lognormal(0, rng.uniform(0, 0.35), (3, 1, 1))
    return np.asarray(noise, np.float32)


def streaked_noise(rng: Rng, shape: tuple[int, ...]) -> Floats:
    """Draw noise that is smeared along one axis, as by a scanner or a resampling."""
    blur = rng.permutation([log_uniform(rng, 0.5, 3.5), rng.choice([0, rng.uniform(0, 1)])])
    noise = ndimage.gaussian_filter(white_noise(rng, shape), (0, *blur))
    return np.asarray(noise / noise.std(), np.float32)


def blotchy_noise(rng: Rng, shape: tuple[int, ...]) -> Floats:
    """Draw coarse blotches of colour under fine grain, as a camera's own noise reduction leaves them."""
    response = gaussian_response(shape[-1], log_uniform(rng, 1.2, 6))
    planes = np.zeros(shape, np.float32)
    planes[1:] = filtered_noise(rng, 2, response) * rng.uniform(0.4, 1.2)
    fine = (correlated_noise if rng.random() < 0.4 else white_noise)(rng, shape)
    return np.asarray(from_opponent(planes) + fine * np.float32(log_uniform(rng, 0.15, 1)))


def grain(rng: Rng, shape: tuple[int, ...]) -> Floats:
    """Draw any kind of noise of variance about 1 that does not depend on the picture."""
    kinds = correlated_noise, streaked_noise, white_noise, blotchy_noise
    shares = (0.22, 0.08, 0.15, 0.55) if shape[0] == 3 else (0.65, 0.25, 0.1, 0)
    return kinds[rng.choice(len(kinds), p=shares)](rng, shape)


def with_soft_chroma(rng: Rng, picture: Floats) -> Floats:
    """Blur the chroma, as demosaicing and a camera's own noise reduction do."""
    if len(picture) == 1 or rng.random() < 0.15:
        return picture
    planes = to_opponent(picture)
    planes[1:] = blurred(planes[1:], log_uniform(rng, 1, 4))
    return np.asarray(np.clip(from_opponent(planes), 0, 1), np.float32)


def through_camera(rng: Rng, clean: Floats) -> Floats:
    """Add shot and read noise in linear light, and apply a tone curve with a toe."""
    toe, gamma = log_uniform(rng, 0.03, 0.4), rng.uniform(1.6, 2.6)
    light = (clean + toe) ** gamma
    std = np.sqrt(light - toe**gamma + log_uniform(rng, 1e-3, 0.1))
    if rng.random() < 0.5:
        # The shoulder of the tone curve flattens the noise of highlights.
        std = std * (1 - rng.uniform(0.3, 0.9) * clean**2)
    slope = gamma * light / (clean + toe)
    sigma = log_uniform(rng, 1.2, 22) / 255
    if rng.random() < 0.85:
        std = std * _edge_factor(rng, clean, sigma)
    gain = sigma / np.sqrt(np.mean((std / slope) ** 2))
    noise = _shaded_chroma(rng, clean, correlated_noise(rng, clean.shape))
    noisy = np.maximum(light + gain * std * noise, 0) ** (1 / gamma) - toe
    return np.asarray(noisy, np.float32)


def _shaded_chroma(rng: Rng, clean: Floats, noise: Floats) -> Floats:
    """Scale chroma noise by the brightness, since a camera treats shadows and highlights differently."""
    if len(noise) == 1 or rng.random() < 0.5:
        return noise
    planes, luma = to_opponent(noise), clean.mean(axis=0)
    planes[1:] *= np.exp(np.float32(rng.normal(-0.7, 1.6)) * (luma - luma.mean()))
    return from_opponent(planes)


def _edge_factor(rng: Rng, clean: Floats, sigma: float) -> Array:
    """Return a factor on the noise that rises at edges: a camera smooths flat areas and sharpens the rest."""
    luma = clean.mean(axis=0)
    activity = ndimage.gaussian_filter(ndimage.gaussian_gradient_magnitude(luma, 1), rng.uniform(0.7, 2))
    share = activity / (activity + sigma * log_uniform(rng, 0.3, 2))
    return np.asarray(1 + rng.uniform(1, 5) * share)


def photon_counted(rng: Rng, clean: Floats) -> Floats:
    """Draw Poisson counts with a noisy gain and some read noise, as from a photomultiplier or a sensor."""
    photons = log_uniform(rng, 0.6, 6) if rng.random() < 0.33 else log_uniform(rng, 4, 400)
    peaks = photons * rng.lognormal(0, rng.choice([0, 0.3]), (len(clean), 1, 1))
    counts = rng.poisson(clean.clip(0) * peaks)
    if rng.random() < 0.5:
        # A photomultiplier gives each photon its own gain, so a dark ground has lone bright pixels.
        order = log_uniform(rng, 1.2, 10)
        counts = rng.standard_gamma(counts * order) / order
    read = np.sqrt(rng.choice([0, log_uniform(rng, 0.01, 10)]) * min(photons / 10, 1))
    noise = (counts + read * rng.standard_normal(clean.shape, np.float32)) / peaks - clean
    kind = rng.random()
    if kind < 0.25:
        # A scanning detector's bandwidth smears its noise along the line.
        noise = ndimage.gaussian_filter1d(noise, rng.uniform(0.3, 0.6), axis=int(rng.integers(1, 3)))
    elif kind < 0.45 and photons > 6:
        # The microscope has a colour camera, or the picture was resampled.
        if rng.random() < 0.5:
            noise = np.stack([demosaiced(plane)[rng.integers(2)] for plane in noise])
        else:
            noise = filtered(noise, random_response(rng, noise.shape, 0.2))
    return np.asarray(clean + noise, np.float32)


def stored(picture: Floats, quality: int | None = None, subsampled: bool = True) -> Floats:
    """Clip and round a picture to 8 bits, and pass it through JPEG if a quality is given."""
    samples = np.rint(np.clip(picture, 0, 1) * 255).astype(np.uint8)
    if quality is not None:
        buffer = io.BytesIO()
        image = Image.fromarray(samples[0] if len(samples) == 1 else np.moveaxis(samples, 0, 2))
        image.save(buffer, "JPEG", quality=quality, subsampling=2 if subsampled else 0)
        samples = np.moveaxis(np.atleast_3d(np.asarray(Image.open(buffer))), 2, 0)
    return np.ascontiguousarray(samples, np.float32) / np.float32(255)
