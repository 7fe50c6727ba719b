"""Noisy stacks, each with the cascade's result for every plane, which is called the pilot."""

from dataclasses import dataclass

import numpy as np

from wavedenoise.array_types import Array, Floats
from wavedenoise.noise.colour import to_opponent
from wavedenoise.noise.spectrum import CELLS, Spectrum
from wavedenoise.shrinkage.learned.cascade.shrinker import cascade_shrinker
from wavedenoise.shrinkage.protocol import BrightnessCurve, PictureStatistics
from wavedenoise.training.data.corpus import Corpus
from wavedenoise.training.joint import scenes
from wavedenoise.training.joint.volumes import volume
from wavedenoise.training.primitives import Rng, filtered, log_uniform
from wavedenoise.training.simulate.camera import random_response
from wavedenoise.window import Window

SIZE, PLANES, TWO_AXES = 2 * CELLS, 16, (10, 4)
_KINDS = {"time": 0.52, "bands": 0.32, "unrelated": 0.16}


@dataclass(frozen=True)
class StackExample:
    fields: Array
    """The clean, noisy and pilot stacks in σ, and the assumed variance. Each is (*axes, rows, columns)."""
    power: Floats
    """The noise's power spectrum, (CELLS, CELLS)."""


def one_axis_example(rng: Rng, corpus: Corpus, is_volume: bool) -> StackExample:
    kind = rng.choice(list(_KINDS), p=list(_KINDS.values()))
    channels = 3 if rng.random() < 0.12 else 1
    if is_volume:
        clean = volume(rng, corpus, PLANES, SIZE)[:, None]
        if rng.random() < 0.25:
            # The light fades with depth, or away from the focus.
            away = (np.arange(PLANES) - rng.uniform(0, PLANES)) / log_uniform(rng, 2, 10)
            clean *= np.exp(-(np.abs(away) ** rng.choice([1, 2]))).astype(np.float32)[:, None, None, None]
    elif kind == "time":
        clean = scenes.time_lapse(rng, corpus, PLANES, channels, SIZE)
    elif kind == "unrelated":
        clean = scenes.unrelated(rng, corpus, PLANES, channels, SIZE)
    else:
        clean = scenes.bands(rng, corpus, PLANES, SIZE)
        clean = clean * rng.lognormal(0, rng.choice([0, 0.6]), (PLANES, 1, 1, 1)).astype(np.float32)
    return _noisy(rng, clean)


def two_axis_example(rng: Rng, corpus: Corpus, is_volume: bool) -> StackExample:
    """Make slices or frames, each in several bands or at several times."""
    length, count = TWO_AXES

    def source() -> Floats:
        if is_volume:
            return volume(rng, corpus, length, SIZE)
        return scenes.time_lapse(rng, corpus, length, 1, SIZE)[:, 0]

    sources = int(rng.choice([1, 2, count]))
    weights = rng.dirichlet(np.full(sources, log_uniform(rng, 0.1, 5)), count).astype(np.float32)
    if sources == count and rng.random() < 0.6:
        weights = np.eye(count, dtype=np.float32)
    clean = np.einsum("bs,szyx->zbyx", weights, [source() for _ in range(sources)])
    made = _noisy(rng, clean.reshape(-1, 1, SIZE, SIZE))
    return StackExample(made.fields.reshape(-1, *TWO_AXES, SIZE, SIZE), made.power)


def _noisy(rng: Rng, clean: Floats) -> StackExample:
    """Add noise to (planes, channels, rows, columns), and denoise each plane. Keep one opponent channel."""
    kind, channels = rng.random(), clean.shape[1]
    sigma, power = log_uniform(rng, 5, 100) / 255, np.ones((CELLS, CELLS), np.float32)
    if is_faint := rng.random() < 0.12:
        sigma = log_uniform(rng, 0.3, 1.5)
    noise, curve = rng.standard_normal(clean.shape, np.float32), None
    if kind < 0.3 and channels == 1:
        gain = 1 / log_uniform(rng, *((0.7, 6) if is_faint else (2, 400)))
        read = rng.choice([0, log_uniform(rng, 0.3, 3)])
        clean = clean.clip(0) + np.float32(log_uniform(rng, 0.003, 0.2))
        counts: Array = rng.poisson(clean / gain)
        if rng.random() < 0.35:
            # A photomultiplier gives each photon a gain of its own.
            steadiness = log_uniform(rng, 1, 8)
            counts = rng.gamma(counts * steadiness, 1 / steadiness)
        noise = (counts + read * noise) * gain - clean
        sigma, levels = float(noise.std()), np.linspace(0, clean.max(), 9)
        # A measured curve is never quite right, and flatter than the truth in the dark.
        variance = (
            gain * np.maximum(levels, clean.mean() * rng.uniform(0.1, 0.5)) + (read * gain) ** 2
        ) / sigma**2
        variance /= np.interp(clean, levels, variance).mean()
        noise = noise / sigma
        curve = BrightnessCurve(levels / sigma, variance[None] ** rng.uniform(0.8, 1.05))
    elif kind > 0.85:
        response = random_response(rng, clean.shape, 0.15)
        noise, energy = filtered(noise, response), response[:, :CELLS] ** 2
        power = ((energy[:CELLS] + energy[: -CELLS - 1 : -1]) / (2 * np.mean(response**2))).astype(np.float32)
    # A measured σ is often off by a tenth.
    misjudged = rng.lognormal(0, 0.02) if rng.random() < 0.5 else rng.lognormal(-0.03, 0.1)
    clean = np.stack([to_opponent(plane) for plane in (clean / (sigma * misjudged)).astype(np.float32)])
    noisy = (clean + noise / misjudged).astype(np.float32)
    statistics = PictureStatistics((SIZE, SIZE), [Spectrum(power)] * channels, (), 1.0, None, curve=curve)
    shrinker = cascade_shrinker("auto", statistics)
    pilot = np.stack([shrinker.shrink(plane, Window(0, 0, SIZE, SIZE)) for plane in noisy])
    assumed = np.interp(pilot, curve.brightness, curve.variance[0]) if curve else np.ones_like(pilot)
    # Each plane is in units of its own σ.
    level = assumed.mean(axis=(2, 3), keepdims=True)
    fields = np.array(
        [*(each / np.sqrt(level) for each in (clean, noisy, pilot)), assumed / level], np.float32
    )
    return StackExample(fields[:, :, rng.integers(channels)], power)
