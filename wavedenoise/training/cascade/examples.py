"""Pairs of clean and noisy pictures in the noise domain, with the noise that went into them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from wavedenoise.arrays import Array, Floats
from wavedenoise.noise.blocks import bin_energies, cut_blocks
from wavedenoise.noise.colour import to_opponent
from wavedenoise.noise.profile import level_weights
from wavedenoise.training.cascade import camera, radar
from wavedenoise.training.cascade.camera import Rng, log_uniform
from wavedenoise.training.cascade.corpus import Corpus

QUIETEST = 0.15 / 255
"""A deviation that stands for no noise at all."""


@dataclass(frozen=True)
class Example:
    clean: Floats
    noisy: Floats
    noise: Floats
    """What the noise added. JPEG's loss of clean detail is not part of it."""
    from_camera: bool = False


@dataclass(frozen=True)
class TrueNoise:
    """An example's noise, in the terms in which the estimator gives it."""

    energy: Array
    levels: Array
    variance: Array

    @classmethod
    def of(cls, noisy_blocks: Floats, noise_blocks: Floats) -> TrueNoise:
        energies = bin_energies(noise_blocks)
        energy = energies.mean(axis=1)
        brightness = noisy_blocks[0].mean(axis=(1, 2))
        weights = level_weights(brightness)
        power = np.square(noise_blocks).mean(axis=(0, 2, 3)) + QUIETEST**2
        variance = np.maximum(weights @ power / power.mean(), 0.02)
        return cls(energy + 1e-4 * energy.mean() + QUIETEST**2, weights @ brightness, variance)

    @classmethod
    def in_example(cls, example: Example) -> TrueNoise:
        return cls.of(cut_blocks(example.noisy, 12), cut_blocks(example.noise, 12))


def white_example(rng: Rng, corpus: Corpus, channels: int, size: int) -> tuple[Example, float]:
    """With white Gaussian noise, whose deviation is returned too."""
    clean = to_opponent(corpus.crop(rng, channels, size))
    sigma = (log_uniform(rng, 9, 60) if rng.random() < 0.85 else log_uniform(rng, 0.7, 110)) / 255
    noise = rng.standard_normal(clean.shape, np.float32) * np.float32(sigma)
    return Example(clean, clean + noise, noise), sigma


def real_example(rng: Rng, corpus: Corpus, channels: int, size: int) -> Example:
    """With the noise of a camera or a microscope, usually as an 8-bit file holds it."""
    kind = rng.choice(
        ["camera", "photons", "plain"], p=[0.7, 0.15, 0.15] if channels == 3 else [0.4, 0.35, 0.25]
    )
    # Seen at 100 %, real pictures are softer than the reduced ones of a training set.
    clean = corpus.crop(rng, channels, size, log_uniform(rng, 1.1, 3.5) if rng.random() < 0.6 else 1)
    quality = None
    if kind == "camera":
        clean = camera.with_soft_chroma(rng, clean) * np.float32(rng.uniform(0.5, 1))
        noisy = camera.through_camera(rng, clean)
        quality = int(rng.choice([75, int(rng.integers(60, 99))])) if rng.random() < 0.65 else None
    elif kind == "photons":
        clean = _fluorescent(rng, corpus, clean) if rng.random() < 0.7 else clean
        noisy = camera.photon_counted(rng, clean)
    else:
        white = rng.random() < 0.35
        uneven = camera.streaked_noise if rng.random() < 0.35 else camera.correlated_noise
        grain = (camera.white_noise if white else uneven)(rng, clean.shape)
        noisy = clean + grain * np.float32(log_uniform(rng, 3, 50 if white else 30) / 255)
        quality = int(rng.integers(70, 99)) if rng.random() < 0.2 else None
    if rng.random() < 0.05:
        top, left = rng.integers(size - 20, size=2)
        flat = np.s_[:, top : top + rng.integers(20, 90), left : left + rng.integers(20, 90)]
        clean[flat] = noisy[flat] = rng.choice([0, 255, int(255 * clean[flat].mean())]) / 255
    reference, subsampled = clean, rng.random() < 0.8
    if quality is not None or rng.random() < 0.8:
        noisy = camera.stored(noisy, quality, subsampled)
        reference = clean if quality is None else camera.stored(clean, quality, subsampled)
    if quality is not None and subsampled and channels == 3:
        # The colour detail that the file never held is not the denoiser's to guess.
        clean = camera.stored(clean, 100)
    return Example(to_opponent(clean), to_opponent(noisy), to_opponent(noisy - reference), kind == "camera")


def speckle_example(rng: Rng, corpus: Corpus, size: int) -> Example:
    """In ln(intensity), with the speckle's mean taken out."""
    picture = corpus.crop(rng, 1, size, log_uniform(rng, 1.1, 2.5) if rng.random() < 0.25 else 1)
    clean = radar.log_reflectivity(rng, picture)
    noise = np.log(radar.speckle(rng, size))
    noise -= noise.mean()
    return Example(clean, clean + noise, noise)


def _fluorescent(rng: Rng, corpus: Corpus, picture: Floats) -> Floats:
    """Bright structures on a dark ground; in colour, often a different one in each channel."""
    if len(picture) == 3 and rng.random() < 0.6:
        picture = np.concatenate([corpus.crop(rng, 1, picture.shape[1], rng.uniform(1, 2)) for _ in range(3)])
    if rng.random() < 0.5:
        picture = np.abs(picture - ndimage.gaussian_filter(picture, (0, 6, 6)))
    glow = ndimage.gaussian_filter(picture ** rng.uniform(1, 3), (0, *[rng.uniform(0.4, 1.6)] * 2))
    glow *= rng.uniform(0.3, 1) / (np.quantile(glow, 0.998) + 1e-3)
    return np.asarray(np.clip(glow + log_uniform(rng, 0.002, 0.08), 0, 1), np.float32)
