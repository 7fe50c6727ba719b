"""Clean and speckled scenes of every kind that training meets, in ln(intensity)."""

from dataclasses import replace

import numpy as np
from scipy import ndimage, special

from wavedenoise.array_types import Floats
from wavedenoise.noise.speckle.gamma import looks_from_log_std
from wavedenoise.training.data.corpus import Corpus
from wavedenoise.training.primitives import Rng, log_uniform, rotation
from wavedenoise.training.simulate import edits, radar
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
        return radar.parcels(rng, size)
    picture = corpus.crop(rng, 1, size, log_uniform(rng, 1.1, 2.5) if rng.random() < 0.25 else 1)
    return radar.log_reflectivity(rng, picture)


def _speckled(clean: Floats, speckle: Floats) -> Example:
    noise = np.log(np.maximum(speckle, 1e-6))
    noise -= noise.mean()
    return Example(clean, clean + noise, noise)


def _plain(rng: Rng, corpus: Corpus, size: int) -> Example:
    return _speckled(_scene(rng, corpus, size, 0.06), radar.speckle(rng, size))


def _focused(rng: Rng, corpus: Corpus, size: int) -> Example:
    """Make a scene with point targets, which have lobes and no speckle, and add coherently to the ground."""
    looks = 1 if rng.random() < 0.5 else int(rng.integers(2, 7))
    focusing, ground = radar.Focusing(rng, size, looks), np.exp(_scene(rng, corpus, size, 0.55))
    fields = focusing.fields(looks)
    points = focusing.points(ground[0]) if rng.random() < 0.8 else np.float32(0)
    noise = np.log(np.mean(np.abs(fields) ** 2, axis=0, keepdims=True) + 1e-6)
    seen = np.mean(np.abs(np.sqrt(ground) * fields + points) ** 2, axis=0, keepdims=True) + 1e-6 * ground
    clean = np.log(ground + np.abs(points) ** 2)
    return Example(clean, np.log(seen) - noise.mean(), noise - noise.mean(), weight=np.ones_like(clean))


def _town(rng: Rng, corpus: Corpus, size: int) -> Example:
    built, scatterers = radar.town(rng, size)
    example = _speckled(_scene(rng, corpus, size, 0.65) + scatterers, radar.speckle(rng, size))
    return replace(example, weight=np.where(built, np.float32(_IN_TOWNS), np.float32(1)))


def _floored(rng: Rng, corpus: Corpus, size: int) -> Example:
    """Make a scene whose thermal noise was subtracted, clipped at zero, and added back."""
    scene, speckle = np.exp(_scene(rng, corpus, size, 0.55)), radar.speckle(rng, size)
    floor = float(np.quantile(scene[:, ::4, ::4], rng.uniform(0.05, 0.5))) * log_uniform(rng, 0.5, 8)
    example = _speckled(np.log(scene + floor), speckle)
    looks = max(looks_from_log_std(float(example.noise.std())), 1)
    lowest = np.float32(np.log(floor) - np.log(speckle).mean())
    clean = np.log(radar.floored_mean(scene + floor, floor, looks))
    return Example(clean, np.maximum(example.noisy, lowest), example.noise, weight=np.ones_like(clean))


def _uneven(rng: Rng, corpus: Corpus, size: int) -> Example:
    """Make a scene whose looks vary, as over relief in a terrain-corrected product."""
    strength = edits.uneven_strength(rng, size) ** 0.5
    looks = log_uniform(rng, 1.5, 8) * (strength.max() / strength) ** 2
    noise = np.log(radar.uneven_speckle(rng, looks)) - (special.digamma(looks) - np.log(looks))
    clean, variance = _scene(rng, corpus, size, 0.3), 1 / looks + 0.6 / looks**2
    return Example(clean, clean + noise, noise, np.sqrt(variance / variance.mean()))


def _geocoded(rng: Rng, corpus: Corpus, size: int) -> Example:
    """Make a scene that was resampled to a rotated and perhaps finer map grid."""
    looks, angle = int(rng.integers(1, 7)), rng.uniform(-0.3, 0.3)
    speckle = np.mean(np.abs(radar.Focusing(rng, size, looks, 2.2).fields(looks)) ** 2, axis=0)
    turn = rotation(angle) / rng.uniform(1, 3.2)
    order, scene = int(rng.integers(2)), np.exp(_scene(rng, corpus, size, 0.3)[0])
    clean, noisy, noise = (
        np.log(ndimage.affine_transform(each, turn, order=order, mode="grid-wrap")[None] + np.float32(1e-12))
        for each in (scene, scene * speckle, speckle)
    )
    return Example(clean, noisy - noise.mean(), noise - noise.mean())
