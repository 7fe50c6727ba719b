"""Clean and speckled scenes of every kind that training meets, as a radar sees them, in ln(intensity)."""

from dataclasses import replace

import numpy as np
from PIL import Image, ImageDraw
from scipy import fft, ndimage, special

from wavedenoise.array_types import Array, Floats, Mask
from wavedenoise.noise.speckle.gamma import looks_from_log_std
from wavedenoise.training.data.corpus import Corpus
from wavedenoise.training.primitives import Rng, filtered, log_uniform, rotation
from wavedenoise.training.simulate import edits
from wavedenoise.training.simulate.examples import Example

_IN_TOWNS = 0.1
"""The weight of a town's pixels. Their error cannot be lowered, and would swamp that of the ground."""


def speckle_example(rng: Rng, corpus: Corpus, size: int) -> Example:
    """Make a speckled scene of any kind. The log of the speckle is given a mean of zero."""
    kinds = _plain, _focused, _town, _floored, _uneven, _geocoded
    return kinds[rng.choice(len(kinds), p=(0.48, 0.25, 0.07, 0.06, 0.05, 0.09))](rng, corpus, size)


def even_example(rng: Rng, corpus: Corpus, size: int) -> Example:
    """Make a scene with the same speckle all over, as the estimator is shown it."""
    kinds = _plain, _focused, _town, _geocoded
    return kinds[rng.choice(len(kinds), p=(0.48, 0.24, 0.1, 0.18))](rng, corpus, size)


def _scene(rng: Rng, corpus: Corpus, size: int, parcel_share: float) -> Floats:
    if rng.random() < parcel_share:
        return _parcels(rng, size)
    picture = corpus.crop(rng, 1, size, log_uniform(rng, 1.1, 2.5) if rng.random() < 0.25 else 1)
    return _log_reflectivity(rng, picture)


def _speckled(clean: Floats, speckle: Floats) -> Example:
    noise = np.log(np.maximum(speckle, 1e-6))
    noise -= noise.mean()
    return Example(clean, clean + noise, noise)


def _plain(rng: Rng, corpus: Corpus, size: int) -> Example:
    return _speckled(_scene(rng, corpus, size, 0.06), _speckle(rng, size))


def _focused(rng: Rng, corpus: Corpus, size: int) -> Example:
    """Make a scene with point targets, which have lobes and no speckle, and add coherently to the ground."""
    looks = 1 if rng.random() < 0.5 else int(rng.integers(2, 7))
    focusing, ground = _Focusing(rng, size, looks), np.exp(_scene(rng, corpus, size, 0.55))
    fields = focusing.fields(looks)
    points = focusing.points(ground[0]) if rng.random() < 0.8 else np.float32(0)
    noise = np.log(np.mean(np.abs(fields) ** 2, axis=0, keepdims=True) + 1e-6)
    seen = np.mean(np.abs(np.sqrt(ground) * fields + points) ** 2, axis=0, keepdims=True) + 1e-6 * ground
    clean = np.log(ground + np.abs(points) ** 2)
    return Example(clean, np.log(seen) - noise.mean(), noise - noise.mean(), weight=np.ones_like(clean))


def _town(rng: Rng, corpus: Corpus, size: int) -> Example:
    built, scatterers = _buildings(rng, size)
    example = _speckled(_scene(rng, corpus, size, 0.65) + scatterers, _speckle(rng, size))
    return replace(example, weight=np.where(built, np.float32(_IN_TOWNS), np.float32(1)))


def _floored(rng: Rng, corpus: Corpus, size: int) -> Example:
    """Make a scene whose thermal noise was subtracted, clipped at zero, and added back."""
    scene, speckle = np.exp(_scene(rng, corpus, size, 0.55)), _speckle(rng, size)
    floor = float(np.quantile(scene[:, ::4, ::4], rng.uniform(0.05, 0.5))) * log_uniform(rng, 0.5, 8)
    example = _speckled(np.log(scene + floor), speckle)
    looks = max(looks_from_log_std(float(example.noise.std())), 1)
    lowest = np.float32(np.log(floor) - np.log(speckle).mean())
    clean = np.log(_floored_mean(scene + floor, floor, looks))
    return Example(clean, np.maximum(example.noisy, lowest), example.noise, weight=np.ones_like(clean))


def _uneven(rng: Rng, corpus: Corpus, size: int) -> Example:
    """Make a scene whose looks vary, as over relief in a terrain-corrected product."""
    strength = edits.uneven_strength(rng, size) ** 0.5
    looks = log_uniform(rng, 1.5, 8) * (strength.max() / strength) ** 2
    noise = np.log(_uneven_speckle(rng, looks)) - (special.digamma(looks) - np.log(looks))
    clean, variance = _scene(rng, corpus, size, 0.3), 1 / looks + 0.6 / looks**2
    return Example(clean, clean + noise, noise, np.sqrt(variance / variance.mean()))


def _geocoded(rng: Rng, corpus: Corpus, size: int) -> Example:
    """Make a scene that was resampled to a rotated and perhaps finer map grid."""
    looks, angle = int(rng.integers(1, 7)), rng.uniform(-0.3, 0.3)
    speckle = np.mean(np.abs(_Focusing(rng, size, looks, 2.2).fields(looks)) ** 2, axis=0)
    turn = rotation(angle) / rng.uniform(1, 3.2)
    order, scene = int(rng.integers(2)), np.exp(_scene(rng, corpus, size, 0.3)[0])
    clean, noisy, noise = (
        np.log(ndimage.affine_transform(each, turn, order=order, mode="grid-wrap")[None] + np.float32(1e-12))
        for each in (scene, scene * speckle, speckle)
    )
    return Example(clean, noisy - noise.mean(), noise - noise.mean())


def _log_reflectivity(rng: Rng, picture: Floats) -> Floats:
    """Convert a grey picture in 0..1 to ln(intensity) at some contrast, with bright scatterers and lines."""
    if rng.random() < 0.55:
        scene = 2 * np.log(picture + log_uniform(rng, 0.004, 0.1))
    else:
        scene = picture * log_uniform(rng, 0.5, 8)
    if rng.random() < 0.3:
        scene = scene + np.log1p(_scatterers(rng, picture.shape[-1]))
    return np.asarray(scene, np.float32)


def _scatterers(rng: Rng, size: int) -> Floats:
    """Draw bright points and lines, as their power relative to the ground under them."""
    canvas = Image.new("F", (size, size), 0)
    draw = ImageDraw.Draw(canvas)
    for _ in range(rng.integers(6)):
        start = rng.uniform(0, size, 2)
        end = start + rng.normal(0, size / 3, 2) * (rng.random(2) < 0.8)
        draw.line([*start, *end], log_uniform(rng, 1, 300), int(rng.integers(1, 3)))
    for _ in range(rng.integers(5)):
        for point in rng.normal(rng.uniform(0, size, 2), log_uniform(rng, 4, 60), (rng.integers(1, 40), 2)):
            draw.point(point.tolist(), log_uniform(rng, 3, 300))
    return np.asarray(ndimage.gaussian_filter(np.asarray(canvas), rng.choice([0, rng.uniform(0.4, 0.9)])))


def _speckle(rng: Rng, size: int) -> Floats:
    """Draw (1, size, size) intensity speckle of mean 1, with random looks and correlation."""
    looks = 1.0 if rng.random() < 0.4 else log_uniform(rng, 1.5, 8 if rng.random() < 0.7 else 80)
    correlation = 0.0 if rng.random() < 0.25 else rng.uniform(0.05, 0.6 if looks == 1 else 0.85)
    if looks < 6.5:
        fields = _gaussian_fields(rng, 2 * round(looks), size, np.sqrt(correlation))
        intensity = np.mean(fields**2, axis=0, keepdims=True)
    else:
        intensity = _gamma_field(rng, size, correlation, looks)
    if rng.random() < 0.2:
        # Geocoding interpolates detected pixels.
        intensity = ndimage.gaussian_filter(intensity, (0, *rng.uniform(0.3, 0.8, 2)), mode="wrap")
    return np.asarray(np.maximum(intensity, 1e-6), np.float32)


def _gamma_field(rng: Rng, size: int, correlation: float, looks: Floats | float) -> Array:
    """Draw correlated speckle. The cube root of a gamma variable is nearly Gaussian (Wilson and Hilferty)."""
    field = _gaussian_fields(rng, 1, size, correlation)
    return np.asarray(np.maximum(1 - 1 / (9 * looks) + field / (3 * np.sqrt(looks)), 0.05) ** 3)


def _gaussian_fields(rng: Rng, count: int, size: int, correlation: float) -> Floats:
    """Draw fields of variance 1 whose neighbours correlate by about that much, depending on the axis."""
    fields = rng.standard_normal((count, size, size), np.float32)
    if correlation == 0:
        return fields
    lags = fft.fftfreq(size) * size
    exponent = rng.choice([2, rng.uniform(1.5, 2)])
    lines = [
        fft.fft(correlation ** (np.abs(lags) ** exponent * rng.lognormal(0, 0.2))).real for _ in range(2)
    ]
    if rng.random() < 0.3:
        # A SAR processor limits the band.
        lines = [line * (np.abs(lags) < size * rng.uniform(0.33, 0.5)) for line in lines]
    power = np.outer(np.maximum(lines[0], 0), np.maximum(lines[1], 0)[: size // 2 + 1])
    fields = filtered(fields, np.sqrt(power))
    return np.asarray(fields / fields.std())


class _Focusing:
    """A processor's band limit and taper, which give speckle its grain and a point its lobes."""

    def __init__(self, rng: Rng, size: int, looks: int, most_oversampling: float = 4.6) -> None:
        self._rng, self._size = rng, size
        oversampling = log_uniform(rng, 1, 4.6) if looks == 1 else log_uniform(rng, 1.1, 3.4)
        oversampling = min(oversampling, most_oversampling)
        taper = rng.choice([1, 0.75, rng.uniform(0.54, 1)])
        across = fft.fftfreq(size) * np.maximum(oversampling * rng.lognormal(0, 0.1, (2, 1)), 1)
        lines = (np.abs(across) <= 0.5) * (taper + (1 - taper) * np.cos(2 * np.pi * across))
        self._lines = (lines / np.sqrt(np.mean(lines**2, axis=1, keepdims=True))).astype(np.float32)

    def fields(self, looks: int) -> Array:
        """Draw a complex field of power 1 for each look."""
        white = self._rng.standard_normal((looks, self._size, self._size, 2), np.float32).view(np.complex64)
        return np.asarray(
            fft.ifft2(white[..., 0] * np.outer(*self._lines), norm="ortho") / np.float32(2**0.5)
        )

    def points(self, ground: Floats) -> Array:
        """Draw the complex echoes of ships, pylons and the like, from 3 to 60 dB above `ground`."""
        rng, size = self._rng, self._size
        places, excesses = [], []
        for _ in range(int(log_uniform(rng, 3, 70))):
            count = 1 if rng.random() < 0.75 else rng.integers(2, 9)
            along = np.arange(count)[:, None] * rng.normal(0, 1.5, 2) + rng.normal(0, 0.5, (count, 2))
            places.append((rng.uniform(0, size, 2) + along) % size)
            strongest = rng.uniform(25, 60) if rng.random() < 2 / (len(places) + 8) else rng.uniform(3, 25)
            excesses.append(strongest - rng.exponential(4, count) * (count > 1))
        place, excess = np.concatenate(places), np.concatenate(excesses)
        if rng.random() < 0.15:
            place = place.round() % size
        echoes = np.sqrt(ground[tuple(place.astype(int).T)] * 10 ** (excess / 10))
        down, across = (
            fft.ifft(line / line.mean() * np.exp(-2j * np.pi * np.outer(centres, fft.fftfreq(size))))
            for line, centres in zip(self._lines, place.T, strict=True)
        )
        return np.asarray(
            (down.T * echoes * np.exp(2j * np.pi * rng.random(len(echoes)))) @ across, np.complex64
        )


def _parcels(rng: Rng, size: int) -> Floats:
    """Draw the ln(intensity) of fields or open water, as (1, size, size)."""
    seeds = rng.uniform(0, size, (int(log_uniform(rng, 1, 40)), 2, 1, 1)).astype(np.float32)
    nearest = np.square(np.indices((size, size), np.float32) - seeds).sum(axis=1).argmin(axis=0)
    return np.asarray(rng.normal(0, log_uniform(rng, 0.3, 1.6), len(seeds))[nearest][None], np.float32)


def _buildings(rng: Rng, size: int) -> tuple[Mask, Floats]:
    """Draw where the buildings stand, and the log of the factor by which they outshine the ground."""
    canvas = Image.new("1", (size, size))
    for _ in range(rng.integers(2, 14)):
        turn = rotation(0 if rng.random() < 0.4 else rng.uniform(0, np.pi)).T
        corners = (
            np.array([(-1, -1), (-1, 1), (1, 1), (1, -1)]) * rng.uniform(0.3, 1, 2) * log_uniform(rng, 6, 45)
        )
        ImageDraw.Draw(canvas).polygon((corners @ turn + rng.uniform(0, size, 2)).ravel().tolist(), 1)
    texture = ndimage.gaussian_filter(
        rng.standard_normal((size, size)), rng.choice([0, rng.uniform(0.3, 1.2)])
    )
    built = np.asarray(canvas)[None]
    return built, np.asarray(
        built * (rng.uniform(0, 2.6) + rng.uniform(0.8, 2) * texture / texture.std()), np.float32
    )


def _uneven_speckle(rng: Rng, looks: Floats) -> Floats:
    """Draw speckle of mean 1 that has those looks, 1.5 or more, at each pixel."""
    if rng.random() < 0.5:
        return np.asarray(rng.gamma(looks, 1 / looks)[None], np.float32)
    return _gamma_field(rng, len(looks), rng.uniform(0.05, 0.7), looks)


def _floored_mean(mean: Array, floor: float, looks: float) -> Floats:
    """Return the mean of speckle about `mean`, once all that is under `floor` has been raised to it."""
    limit = looks * floor / mean
    return np.asarray(
        floor * special.gammainc(looks, limit) + mean * special.gammaincc(looks + 1, limit), np.float32
    )
