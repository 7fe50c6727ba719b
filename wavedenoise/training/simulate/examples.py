"""Clean and noisy pictures of every kind that training meets, with the noise that went into them."""

from dataclasses import dataclass, replace

import numpy as np

from wavedenoise.array_types import Floats
from wavedenoise.noise.blocks import cut_blocks
from wavedenoise.training.data.corpus import Corpus, at_noisy_mean
from wavedenoise.training.data.generated import drawing, page, texture
from wavedenoise.training.primitives import Rng, blurred, local_mean, log_uniform
from wavedenoise.training.simulate import camera, edits
from wavedenoise.training.simulate.raw import through_sensor

_KINDS = "pair", "raw", "camera", "photons", "white", "grain"
_SHARES = {1: (0.05, 0.06, 0.22, 0.27, 0.25, 0.15), 3: (0.15, 0.11, 0.3, 0.1, 0.13, 0.21)}
"""The share of each of those kinds, by the number of channels."""


@dataclass(frozen=True)
class Example:
    """A simulated picture. Each is (channels, size, size) in 0..1, or in ln(intensity) for speckle."""

    clean: Floats
    noisy: Floats
    noise: Floats
    """What the noise added. JPEG's loss of clean detail is not part of it."""
    strength: Floats | None = None
    """(size, size): the factor on σ that the place alone accounts for."""
    white: bool = False
    """Whether the noise is known to have a flat spectrum, and no dependence on brightness."""
    weight: Floats | None = None
    """How much the error at each pixel counts, if not as usual."""
    blend: Floats | None = None
    """(size, size): how far the noise has turned from one grain to another."""


def white_example(rng: Rng, clean: Floats, sigma: float) -> Example:
    noise = rng.standard_normal(clean.shape, np.float32) * np.float32(sigma)
    return Example(clean, clean + noise, noise, white=True)


def clean_example(rng: Rng, corpus: Corpus, channels: int, size: int) -> Example:
    """Make a drawing or a detailed photo as an 8-bit file holds it, with no noise or faint white noise."""
    kind = rng.random()
    if kind < 0.12:
        picture = drawn(rng, channels, size, sharp_share=0.7)
    else:
        zoom = rng.choice([1, 1, log_uniform(rng, 1, 2.5)])
        if kind < 0.34:
            picture = texture(rng, channels, size)
        elif kind < 0.6:
            picture = busiest_crop(rng, corpus, channels, size, zoom)
        else:
            picture = corpus.detailed_crop(rng, channels, size, zoom)
        if rng.random() < 0.3:
            picture = edits.sharpened(rng, picture, rng.uniform(0.6, 2))
        if rng.random() < 0.3:
            picture = camera.with_soft_chroma(rng, picture.clip(0, 1))
    picture = camera.stored(picture, int(rng.integers(80, 99)) if rng.random() < 0.25 else None)
    if rng.random() < 0.6:
        return Example(picture, picture, np.zeros_like(picture), white=True)
    example = white_example(rng, picture, log_uniform(rng, 1, 7) / 255)
    return replace(example, noisy=camera.stored(example.noisy)) if rng.random() < 0.7 else example


def real_example(rng: Rng, corpus: Corpus, channels: int, size: int) -> Example:
    """Make a picture with the noise of a camera or a microscope, which may have been edited afterwards."""
    if channels == 3 and rng.random() < 0.02:
        grey, table = real_example(rng, corpus, 1, size), edits.colour_table(rng)
        noisy = camera.stored(edits.tinted(grey.noisy, table))
        clean = at_noisy_mean(edits.tinted(grey.clean, table), noisy)
        return Example(clean, noisy, noisy - clean, grey.strength)
    if rng.random() < 0.08:
        small = captured_example(rng, corpus, channels, 2 * int(size / log_uniform(rng, 1.15, 3.5) / 2))
        planes = edits.enlarged(rng, np.concatenate([small.clean, small.noisy, small.noise]), size)
        clean, noisy, noise = np.split(planes, 3)
        strength = None if small.strength is None else edits.enlarged(rng, small.strength[None], size)[0]
        example = Example(
            clean, camera.stored(noisy), noise + camera.stored(noisy) - noisy.clip(0, 1), strength
        )
    else:
        example = captured_example(rng, corpus, channels, size)
    if rng.random() < 0.16:
        region, paint = edits.quiet_region(rng, size), edits.painted_over(rng, example.clean)
        paint = camera.stored(paint) if rng.random() < 0.85 else paint
        clean, noisy = (np.where(region, paint, picture) for picture in (example.clean, example.noisy))
        strength = (1 if example.strength is None else example.strength) * (~region).astype(np.float32)
        example = Example(clean, noisy, example.noise * ~region, strength, example.white)
    return example


def captured_example(rng: Rng, corpus: Corpus, channels: int, size: int, kind: str = "") -> Example:
    """Make a picture as a device writes it, with one of `_KINDS` of noise: by default a random one."""
    kind = kind or rng.choice(_KINDS, p=_SHARES[channels])
    if kind == "pair" and (pair := corpus.pair_crop(rng, channels, size)):
        return in_a_file(rng, *pair, None, jpeg_share=0.1)
    # Seen at 100 %, real pictures are softer than the reduced ones of a training set.
    zoom = log_uniform(rng, 1.1, 3.5) if rng.random() < (0.3 if kind == "white" else 0.6) else 1
    if kind in ("pair", "raw"):
        clean, noisy = through_sensor(rng, corpus.crop(rng, 3, size, zoom))
        if channels == 1:
            clean, noisy = clean.mean(axis=0, keepdims=True), noisy.mean(axis=0, keepdims=True)
        return in_a_file(rng, at_noisy_mean(clean, noisy), noisy, None, jpeg_share=0.25)
    if rng.random() < (0.2 if kind == "white" else 0.06):
        clean = drawn(rng, channels, size, sharp_share=0.1)
    elif rng.random() < (0.08 if kind == "white" else 0.02):
        clean = texture(rng, channels, size)
    else:
        clean = corpus.crop(rng, channels, size, zoom)
    if rng.random() < 0.05:
        clean = (clean + edits.points(rng, clean.shape)).clip(0, 1)
    strength = edits.uneven_strength(rng, size) if rng.random() < (0.3 if kind == "white" else 0.1) else None
    factor = np.float32(1) if strength is None else strength
    if kind == "camera":
        clean = camera.with_soft_chroma(rng, clean) * np.float32(rng.uniform(0.5, 1))
        noisy = clean + factor * (camera.through_camera(rng, clean) - clean)
        return in_a_file(rng, clean, noisy, strength, jpeg_share=0.65)
    if kind == "photons":
        clean = fluorescent(rng, corpus, clean) if rng.random() < 0.7 else clean
        noisy = camera.photon_counted(rng, clean)
        if rng.random() < 0.5:
            return Example(clean, noisy, noisy - clean)
        return in_a_file(rng, at_noisy_mean(clean, noisy.clip(0, 1)), noisy, None, jpeg_share=0.1)
    if kind == "white":
        return clipped_white(rng, clean, strength)
    noisy = clean + factor * camera.grain(rng, clean.shape) * np.float32(log_uniform(rng, 3, 30) / 255)
    return in_a_file(rng, at_noisy_mean(clean, noisy.clip(0, 1)), noisy, strength, jpeg_share=0.3)


def drawn(rng: Rng, channels: int, size: int, sharp_share: float) -> Floats:
    """Draw a page or a drawing, either sharp or as a scanner would see it."""
    picture = (page if rng.random() < 0.45 else drawing)(rng, channels, size)
    if rng.random() < sharp_share:
        return picture
    picture = blurred(picture, rng.uniform(0.2, 1))
    return np.asarray(0.5 + (picture - 0.5) * np.float32(rng.uniform(0.8, 1)))


def busiest_crop(rng: Rng, corpus: Corpus, channels: int, size: int, zoom: float) -> Floats:
    """Choose, of four crops, the one whose flatter blocks have the most energy."""

    def flat_energy(picture: Floats) -> float:
        steps = np.square(cut_blocks(np.diff(picture[:1], axis=1))).mean(axis=(2, 3))
        return float(np.quantile(steps, 0.1))

    return max((corpus.crop(rng, channels, size, zoom) for _ in range(4)), key=flat_energy)


def clipped_white(rng: Rng, clean: Floats, strength: Floats | None) -> Example:
    """Add white noise and clip. The example's `noise` is that before clipping, which predicts the bias."""
    if rng.random() < 0.25:
        clean = clean * np.float32(rng.uniform(1, 2.6)) - np.float32(rng.choice([0, rng.uniform(0, 0.4)]))
    sigma = np.float32(log_uniform(rng, 2, 55) / 255) * (1 if strength is None else strength)
    noise = rng.standard_normal(clean.shape, np.float32) * sigma
    if rng.random() < 0.25:
        return Example(clean, clean + noise, noise, strength, white=True)
    mean = _mean_above_zero(clean, sigma) - _mean_above_zero(clean - 1, sigma)
    return Example(mean, camera.stored(clean + noise), noise, strength, white=True)


def _mean_above_zero(values: Floats, sigma: Floats | np.float32) -> Floats:
    """Return the mean of max(value + noise, 0). The softplus is within 0.01 σ of the exact curve."""
    return np.asarray(np.logaddexp(0, 1.76 * values / sigma) * sigma / 1.76, np.float32)


def in_a_file(rng: Rng, clean: Floats, noisy: Floats, strength: Floats | None, jpeg_share: float) -> Example:
    """Clip and round the noisy picture to 8 bits, and pass that share of pictures through JPEG."""
    if rng.random() >= jpeg_share:
        noisy = camera.stored(noisy) if rng.random() < 0.85 else noisy.clip(0, 1)
        return Example(clean, noisy, noisy - clean, strength)
    quality, subsampled = int(rng.choice([75, int(rng.integers(60, 99))])), rng.random() < 0.8
    noisy, reference = (camera.stored(picture, quality, subsampled) for picture in (noisy, clean))
    if subsampled and len(clean) == 3:
        # The colour detail that the file never held is not the denoiser's to guess.
        clean = camera.stored(clean, 100)
    return Example(clean, noisy, noisy - reference, strength)


def fluorescent(rng: Rng, corpus: Corpus, picture: Floats) -> Floats:
    """Turn a picture into bright structures on a dark ground, often a different one in each channel."""
    if len(picture) == 3 and rng.random() < 0.6:
        picture = np.concatenate([corpus.crop(rng, 1, picture.shape[1], rng.uniform(1, 2)) for _ in range(3)])
    if rng.random() < 0.5:
        picture = np.abs(picture - local_mean(picture, 19))
    glow = blurred(picture.clip(0) ** rng.uniform(1, 3), rng.uniform(0.4, 1.6))
    glow *= rng.uniform(0.3, 1) / (np.quantile(glow[:, ::2, ::2], 0.998) + 1e-3)
    return np.asarray(np.clip(glow + log_uniform(rng, 0.002, 0.15), 0, 1), np.float32)
