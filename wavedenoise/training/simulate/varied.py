"""Examples whose noise or scene is unlike a camera's: they teach the estimator where its usual cues fail."""

from dataclasses import replace

import numpy as np
from PIL import Image
from scipy import ndimage

from wavedenoise.array_types import Array, Floats
from wavedenoise.training.data.corpus import Corpus, at_noisy_mean
from wavedenoise.training.data.generated import drawing
from wavedenoise.training.primitives import (
    Rng,
    blurred,
    filtered_noise,
    gaussian_response,
    local_mean,
    log_uniform,
    resized,
    smooth_field,
)
from wavedenoise.training.simulate import camera, edits
from wavedenoise.training.simulate.examples import (
    Example,
    busiest_crop,
    fluorescent,
    in_a_file,
    white_example,
)
from wavedenoise.training.simulate.grains import any_grain, random_angle, smeared_noise


def grainy_example(rng: Rng, corpus: Corpus, channels: int, size: int) -> Example:
    """Make even noise of any grain, from faint to strong."""
    clean = _scene(rng, corpus, channels, size)
    noise = any_grain(rng, clean.shape)
    if rng.random() < 0.3:
        noise = (noise + any_grain(rng, clean.shape) * np.float32(rng.uniform(0.4, 1.2))) * np.float32(0.75)
    if rng.random() < 0.1:
        # The noise is a share of each colour, as a render's is after a tone curve.
        noise = rng.standard_normal((1, size, size), np.float32) * np.float32(rng.uniform(1, 2))
        relative = (clean + np.float32(0.06)) / (clean.mean() + np.float32(0.06))
        noise = noise * relative ** np.float32(rng.choice([0, rng.random()]))
    elif rng.random() < 0.2:
        luma = clean.mean(axis=0) + np.float32(0.06)
        noise = noise * (luma / luma.mean()) ** np.float32(rng.uniform(-0.5, 1))
    return _saved(rng, clean, noise * np.float32(log_uniform(rng, 1.6, 26) / 255))


def changing_example(rng: Rng, corpus: Corpus, channels: int, size: int) -> Example:
    """Make noise whose grain or strength changes over the picture, gradually or at a border."""
    clean, sigma = _scene(rng, corpus, channels, size), log_uniform(rng, 5, 42) / 255
    kind = rng.random()
    if kind < 0.5:
        blend = (_region(rng, size) ^ (rng.random() < 0.2)).astype(np.float32)
        rest = log_uniform(rng, 0.03, 0.5) if kind < 0.4 else rng.uniform(0.5, 1.3)
    else:
        field = edits.uneven_strength(rng, size)
        blend, rest, sigma = (field - field.min()) / np.ptp(field), log_uniform(rng, 0.5, 1.2), 0.7 * sigma
    if rest >= 0.5 and rng.random() < 0.5:
        # The streaks change direction, as they do round dense objects in tomography.
        widths, angle = (log_uniform(rng, 1, 3.5), rng.uniform(0.1, 0.7)), random_angle(rng)
        shape = int(rng.choice([1, channels])), size, size
        first, second = (
            smeared_noise(rng, shape, widths, angle + turn) * np.ones_like(clean) for turn in (0, np.pi / 2)
        )
    else:
        # A patch of coarse or grey noise could not be told from a patch of gravel.
        is_white = rng.random() < (0.75 if rest < 0.5 else 0.3)
        first = camera.white_noise(rng, clean.shape) if is_white else any_grain(rng, clean.shape, 0)
        second = first if rest < 0.5 and rng.random() < 0.65 else any_grain(rng, clean.shape, 0)
    one, other = np.sqrt(blend), np.float32(rest) * np.sqrt(1 - blend)
    strength = np.hypot(one, other)
    noise = first * strength if second is first else first * one + second * other
    example = _saved(rng, clean, noise * np.float32(sigma))
    return replace(example, strength=strength, blend=blend)


def linear_example(rng: Rng, corpus: Corpus, channels: int, size: int) -> Example:
    """Make linear light with shot noise, or with a render's. Errors count as a tone curve shows them."""
    gamma, peak = rng.uniform(1.6, 2.8), log_uniform(rng, 80, 30000)
    light = _scene(rng, corpus, channels, size).clip(0) ** np.float32(gamma)
    if rng.random() < 0.2:
        light = light * log_uniform(rng, 0.02, 0.5) + np.abs(edits.points(rng, light.shape))
    if rng.random() < 0.15:
        light = light * (1 + log_uniform(rng, 1, 100) * _soft_region(rng, size))
    light = (light * peak + log_uniform(rng, 0.5, 50)).astype(np.float32)
    read = rng.choice([0, log_uniform(rng, 0.5, 8)])
    if rng.random() < 0.2:
        noise = light * np.expm1(any_grain(rng, light.shape).clip(-4, 4) * log_uniform(rng, 0.03, 0.25))
        clean, gamma = light * (1 + (noise / light).mean()), 5
        noise = noise + light - clean
    elif rng.random() < 0.25:
        clean, noise = light, any_grain(rng, light.shape) * np.sqrt(light + read**2)
    else:
        clean, noise = light, rng.poisson(light) - light + read * rng.standard_normal(light.shape, np.float32)
    slope = ((light.mean(axis=0, keepdims=True) + 3 + read**2) / peak) ** (1 / gamma - 1) / gamma
    clean, noise, weight = (part.astype(np.float32) for part in (clean / peak, noise / peak, slope**2))
    return Example(clean, clean + noise, noise, weight=weight)


def scanned_example(rng: Rng, corpus: Corpus, channels: int, size: int) -> Example:
    """Make an object on empty ground, as a scanner sees it."""
    inside, sigma = _soft_region(rng, size, 0.25), np.float32(log_uniform(rng, 3, 25) / 255)
    scene = _scene(rng, corpus, channels, size) * np.float32(rng.uniform(0.3, 0.8))
    clean, kind = inside * (scene + np.float32(rng.uniform(0, 0.25))), rng.random()
    if kind < 0.45:
        # The magnitude of complex samples has weaker and skewed noise where there is no signal.
        response = gaussian_response(size, rng.choice([0, rng.uniform(0.3, 1.3), rng.uniform(0.3, 1.3)]))
        real, imaginary = np.split(sigma * filtered_noise(rng, 2 * channels, response), 2)
        noisy = np.hypot(clean + real, imaginary)
        mean = np.sqrt(clean**2 + sigma**2 * (1 + np.float32(np.pi / 2 - 1) / (1 + (clean / sigma) ** 2)))
        return Example(mean, noisy, noisy - mean)
    strength = inside + np.float32(rng.choice([0, 1, rng.uniform(0.1, 1)])) * (1 - inside)
    noise = any_grain(rng, clean.shape) * strength * sigma
    if kind > 0.7:
        # Soft tissue lies between air and bone, hundreds of σ from both.
        shell = np.abs(inside - ndimage.uniform_filter(inside, int(rng.integers(3, 25))))
        clean = clean + log_uniform(rng, 1, 15) * (inside + shell * rng.uniform(0, 5) * (0.5 + scene))
    return Example(clean.astype(np.float32), (clean + noise).astype(np.float32), noise, strength)


def starry_example(rng: Rng, _corpus: Corpus, channels: int, size: int) -> Example:
    """Make a field of stars, from a few to so many that only their skew tells them from noise."""
    count, fine = int(size**2 * log_uniform(rng, 4e-3, 1.5)), 2 * size
    fluxes = (1 + rng.pareto(rng.uniform(0.7, 1.7), count)).clip(max=1e4)
    fluxes = fluxes * rng.lognormal(0, 0.2, (channels, count))
    places, width = rng.integers(fine**2, size=count), 2 * log_uniform(rng, 0.4, 1.6)
    points = np.array([np.bincount(places, flux, fine**2) for flux in fluxes], np.float32)
    stars = ndimage.gaussian_filter1d(points.reshape(-1, fine, fine), width, axis=1)[:, ::2]
    stars = ndimage.gaussian_filter1d(stars, width, axis=2)[..., ::2] * (2 * np.pi * width**2)
    # The sky is in units of the noise's σ, and the faintest stars reach 0.3 to 6 of those.
    stars = stars * log_uniform(rng, 0.3, 6)
    sky = stars + rng.choice([0, log_uniform(rng, 0.5, 10)]) * smooth_field(rng, size, 6)
    noise = any_grain(rng, sky.shape) if rng.random() < 0.35 else camera.white_noise(rng, sky.shape)
    noise = noise * np.sqrt(1 + sky.clip(0) / log_uniform(rng, 5, 500))
    clean, noise = (np.asarray(part * 8 / 255, np.float32) for part in (sky, noise))
    return Example(clean, clean + noise, noise)


def reduced_example(rng: Rng, corpus: Corpus, channels: int, size: int) -> Example:
    """Make a clean picture that was reduced and sharpened for the web, and so has detail at every pixel."""
    if size < 100 and rng.random() < 0.25:
        picture = _icon(rng, channels, size)
    elif rng.random() < 0.3:
        picture = _roughened(rng, corpus, corpus.crop(rng, channels, size))
    elif rng.random() < 0.45:
        picture = _fine_texture(rng, corpus, channels, size)
    elif rng.random() < 0.2:
        # This one is reduced with too little smoothing, so that fine detail aliases.
        picture = blurred(corpus.crop(rng, channels, 2 * size), rng.uniform(0.15, 0.7))[:, ::2, ::2]
    else:
        picture = corpus.crop(rng, channels, size, size / log_uniform(rng, max(size, 100), 400))
    if size >= 100 and rng.random() < 0.25:
        # Only the subject is in focus.
        behind = corpus.crop(rng, channels, size, log_uniform(rng, 1.5, 10))
        picture = behind + (picture - behind) * _soft_region(rng, size, 0.15)
    if rng.random() < 0.4:
        picture = edits.sharpened(rng, picture, rng.uniform(0.5, 1.5))
    picture = camera.stored(
        picture, int(rng.integers(70, 99)) if rng.random() < 0.45 else None, rng.random() < 0.5
    )
    return white_example(rng, picture, 0 if rng.random() < 0.7 else log_uniform(rng, 2.5, 35) / 255)


def _icon(rng: Rng, channels: int, size: int) -> Floats:
    """Draw shapes or text, or ramps that start again at borders, perhaps in few colours."""
    if rng.random() < 0.5:
        resampling = Image.Resampling.LANCZOS if rng.random() < 0.6 else Image.Resampling.NEAREST
        planes = drawing(rng, channels, int(rng.integers(max(size, 64), 160)))
        picture: Array = resized(planes, size, resampling)
    else:
        slopes = rng.normal(0, log_uniform(rng, 0.5, 6), (channels, 2)) * (rng.random((channels, 2)) < 0.7)
        ramps = np.tensordot(slopes, np.indices((size, size)) / size, 1) + rng.random((channels, 1, 1))
        picture = ramps % 1 if rng.random() < 0.5 else np.abs(ramps % 2 - 1)
    levels = int(rng.choice([255, 255, 15, 5]))
    return np.asarray(np.rint(picture * levels) / levels, np.float32)


def _scene(rng: Rng, corpus: Corpus, channels: int, size: int) -> Floats:
    """Crop a photo, a texture, something blurred or glowing as in a microscope, or two that meet."""
    if rng.random() < 0.1:
        return _fine_texture(rng, corpus, channels, size)
    if rng.random() < 0.05:
        return _roughened(rng, corpus, corpus.crop(rng, channels, size))
    picture, kind = corpus.crop(rng, channels, size, rng.choice([1, 1, log_uniform(rng, 1, 3)])), rng.random()
    if kind < 0.12:
        return fluorescent(rng, corpus, picture)
    if kind < 0.24:
        return blurred(picture, rng.uniform(0.6, 2))
    if kind < 0.36:
        other = corpus.crop(rng, channels, size, rng.choice([1, log_uniform(rng, 2, 8)]))
        return picture + (other - picture) * _soft_region(rng, size)
    return picture


def _fine_texture(rng: Rng, corpus: Corpus, channels: int, size: int) -> Floats:
    """Crop what is most easily taken for noise, such as gravel or a lawn, and raise its contrast."""
    if rng.random() < 0.2:
        return _fur(rng, corpus.crop(rng, channels, size, log_uniform(rng, 3, 30)))
    zoom = 1 / rng.choice([1, log_uniform(rng, 1, 2)])
    picture = busiest_crop(rng, corpus, channels, size, zoom)
    ground = local_mean(picture, int(rng.integers(3, 12)))
    detail, mean = picture - ground, ground.mean(axis=(1, 2), keepdims=True)
    detail *= np.clip(log_uniform(rng, 0.025, 0.14) / (detail.std() + 1e-4), 1, 5)
    ground = (mean + 0.5) / 2 + (ground - mean) * np.float32(rng.uniform(0.3, 1))
    if rng.random() < 0.4:
        ground = ground + _soft_region(rng, size) * np.float32(rng.uniform(-0.25, 0.35))
    return np.asarray(np.clip(ground + detail, 0, 1), np.float32)


def _fur(rng: Rng, ground: Floats) -> Floats:
    """Cover the ground with long strands whose direction wanders, unlike that of a sensor's streaks."""
    size = ground.shape[1]
    angle = smooth_field(rng, size, int(rng.integers(2, 7))) * rng.uniform(0.4, 1.2) + rng.uniform(0, np.pi)
    seeds = filtered_noise(rng, 1, gaussian_response(size, rng.uniform(0.3, 0.8)))[0]
    places = np.indices((size, size))
    step, reach = np.array([np.sin(angle), np.cos(angle)]), int(log_uniform(rng, 4, 14))
    strands = np.sum(
        [seeds[*np.rint(places + at * step).astype(int) % size] for at in range(-reach, reach)], axis=0
    )
    strands = ndimage.gaussian_filter(strands, 0.45)
    strands *= log_uniform(rng, 0.06, 0.35) / strands.std()
    return np.asarray(np.clip((0.2 + 0.6 * ground) * (1 + strands), 0, 1), np.float32)


def _roughened(rng: Rng, corpus: Corpus, picture: Floats) -> Floats:
    """Give a picture's surfaces the grain of sand or stone. Unlike noise, it is not equally strong on all."""
    channels, size, _ = picture.shape
    if channels == 3 and rng.random() < 0.5:
        # These are small bumps, lit from one side.
        heights = filtered_noise(rng, 1, gaussian_response(size, rng.uniform(0.2, 0.9)))
        heights = np.exp(heights * np.float32(rng.uniform(0.1, 0.5)))
        texture = heights - np.float32(rng.uniform(0, 1)) * np.roll(heights, rng.integers(-1, 2, 2), (1, 2))
    else:
        texture = _fine_texture(rng, corpus, 1, size)
    texture = texture - local_mean(texture, int(rng.choice([3, 5, 9])))
    surfaces = ndimage.uniform_filter(np.tensordot(rng.normal(size=channels), picture, 1), 5)
    surfaces = (surfaces - surfaces.mean()) / (surfaces.std() + 1e-4) * rng.uniform(0, 0.6)
    strength = np.exp(
        (surfaces + smooth_field(rng, size, int(rng.integers(3, 20))) * rng.uniform(0.15, 0.45)).clip(-3, 1)
    )
    if rng.random() < 0.3:
        strength = strength * _soft_region(rng, size, 0.2)
    change = texture / (texture.std() + 1e-6) * strength * log_uniform(rng, 0.025, 0.16)
    tint = 1 + rng.normal(0, 0.1, (channels, 1, 1))
    return np.asarray(picture + tint * change * (picture + rng.uniform(0.02, 0.3)), np.float32).clip(0, 1)


def _saved(rng: Rng, clean: Floats, noise: Floats) -> Example:
    """Add the noise, and store most pictures as an 8-bit file would."""
    if rng.random() < 0.3:
        return Example(clean, clean + noise, noise)
    noisy = clean + noise
    example = in_a_file(rng, at_noisy_mean(clean, noisy.clip(0, 1)), noisy, None, 0.2)
    is_white = (
        max(abs((noise * np.roll(noise, 1, axis)).sum()) for axis in (1, 2)) < 0.1 * np.square(noise).sum()
    )
    is_plain = np.abs(example.noisy - noisy.clip(0, 1)).max() < 1 / 255
    # White noise is measured as it was before clipping, since the bias is predicted from that.
    return replace(example, noise=noise) if is_white and is_plain else example


def _region(rng: Rng, size: int, least: float = 0.08) -> Array:
    """Mark a rectangle, an ellipse, a half plane or some blobs."""
    centre, radii = rng.uniform(0.15, 0.85, (2, 1, 1)), rng.uniform(least, 0.42, (2, 1, 1))
    down, across = (np.indices((size, size)) / size - centre) / radii
    kind = rng.random()
    if kind < 0.4:
        return np.asarray(np.maximum(np.abs(down), np.abs(across)) < 1)
    if kind < 0.7:
        return np.asarray(down**2 + across**2 < 1.2)
    if kind < 0.85:
        return np.asarray(down * rng.normal() + across * rng.normal() > 0)
    hills = smooth_field(rng, size, int(rng.integers(3, 7)))
    return np.asarray(hills > np.quantile(hills[::8, ::8], rng.uniform(0.4, 0.85)))


def _soft_region(rng: Rng, size: int, least: float = 0.08) -> Floats:
    return np.asarray(
        ndimage.gaussian_filter(_region(rng, size, least).astype(np.float32), rng.uniform(0.3, 1.8))
    )
