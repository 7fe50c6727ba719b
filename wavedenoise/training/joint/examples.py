"""Noisy stacks, each with the cascade's result for every plane, which is called the pilot.

Clean time-lapses and bands are generated as (planes, channels, rows, columns) in about 0..1.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from wavedenoise.array_types import Array, Floats
from wavedenoise.noise.colour import to_opponent
from wavedenoise.noise.spectrum import CELLS, Spectrum
from wavedenoise.shrinkage.learned.cascade.shrinker import cascade_shrinker
from wavedenoise.shrinkage.protocol import BrightnessCurve, PictureStatistics
from wavedenoise.training.data.corpus import Corpus
from wavedenoise.training.joint.volumes import volume
from wavedenoise.training.primitives import Rng, blurred, filtered, local_mean, log_uniform, smooth_field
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
        clean = _time_lapse(rng, corpus, PLANES, channels, SIZE)
    elif kind == "unrelated":
        clean = _unrelated(rng, corpus, PLANES, channels, SIZE)
    else:
        clean = _bands(rng, corpus, PLANES, SIZE)
        clean = clean * rng.lognormal(0, rng.choice([0, 0.6]), (PLANES, 1, 1, 1)).astype(np.float32)
    return _noisy(rng, clean)


def two_axis_example(rng: Rng, corpus: Corpus, is_volume: bool) -> StackExample:
    """Make slices or frames, each in several bands or at several times."""
    length, count = TWO_AXES

    def source() -> Floats:
        if is_volume:
            return volume(rng, corpus, length, SIZE)
        return _time_lapse(rng, corpus, length, 1, SIZE)[:, 0]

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


def _time_lapse(rng: Rng, corpus: Corpus, frames: int, channels: int, size: int) -> Floats:
    stack = _shot(rng, corpus, frames, channels, size)
    if rng.random() < 0.2:
        cut = int(rng.integers(1, frames))
        stack[cut:] = _shot(rng, corpus, frames - cut, channels, size)
    if rng.random() < 0.4:
        _add_moving_things(rng, corpus, stack)
    if rng.random() < 0.5:
        _add_flashes(rng, stack)
    if rng.random() < 0.25:
        fading = rng.normal(0, 0.03) * np.arange(frames) + rng.normal(0, rng.choice([0, 0.05]), frames)
        stack *= np.exp(fading).astype(np.float32)[:, None, None, None]
    return stack


def _bands(rng: Rng, corpus: Corpus, count: int, size: int) -> Floats:
    """Mix a few pictures into bands. The pictures are one scene's colours, or have nothing in common."""
    sources = [*_picture(rng, corpus, 3, size)] * (rng.random() < 0.7)
    sources += [
        _picture(rng, corpus, 1, size)[0] for _ in range(rng.integers(not sources, 4) + (not sources))
    ]
    weights = rng.dirichlet(np.full(len(sources), log_uniform(rng, 0.15, 3)), count)
    if rng.random() < 0.4:
        weights = ndimage.gaussian_filter1d(weights, rng.uniform(0.5, 2), axis=0)
    if rng.random() < 0.3:
        weights += rng.normal(0, 0.3, weights.shape)
    stack = np.tensordot(weights.astype(np.float32), sources, 1)
    if rng.random() < 0.3:
        stack = np.abs(stack) ** rng.lognormal(0, 0.4, (count, 1, 1)).astype(np.float32)
    for band in np.flatnonzero(rng.random(count) < rng.choice([0, 0, 0.2])):
        # Another sensor's band is coarser, or shows something else.
        coarser = ndimage.gaussian_filter(stack[band], rng.uniform(0.6, 2.5))
        stack[band] = coarser if rng.random() < 0.5 else _picture(rng, corpus, 1, size)[0]
    return np.asarray(stack[:, None])


def _unrelated(rng: Rng, corpus: Corpus, count: int, channels: int, size: int) -> Floats:
    return np.stack([_picture(rng, corpus, channels, size) for _ in range(count)])


def _picture(rng: Rng, corpus: Corpus, channels: int, size: int) -> Floats:
    picture = corpus.detailed_crop(rng, channels, size, rng.choice([1, 1, log_uniform(rng, 1, 3)]))
    if rng.random() < 0.2:
        # These are bright structures on a dark ground, as under a fluorescence microscope.
        detail = np.abs(picture - local_mean(picture, 19)) ** rng.uniform(1, 2)
        glow = blurred(detail, rng.uniform(0.6, 2))
        return np.asarray(glow / (glow.max() + 1e-6), np.float32)
    return picture


def _shot(rng: Rng, corpus: Corpus, frames: int, channels: int, size: int) -> Floats:
    """Make the frames of one scene that is still, shakes, pans or deforms."""
    if channels == 1 and rng.random() < 0.12:
        picture = volume(rng, corpus, 1, size)
    else:
        picture = _picture(rng, corpus, channels, size)
    kind, times = rng.random(), np.arange(frames)[:, None]
    if kind < 0.45:
        return np.stack([picture] * frames)
    if kind < 0.6:
        moves = rng.normal(0, log_uniform(rng, 0.15, 1.5), (frames, 2))[..., None, None]
    elif kind < 0.88:
        moves = (times * rng.normal(0, log_uniform(rng, 0.1, 5), 2))[..., None, None]
        # Motion by whole pixels is taken out before the planes are filtered.
        moves -= np.rint(moves) * (rng.random() < 0.3)
    else:
        flow = np.stack([smooth_field(rng, size, int(rng.integers(3, 9))) for _ in range(2)])
        moves = times[..., None, None] * flow * log_uniform(rng, 0.1, 2)
    return np.stack([_moved(picture, move) for move in moves])


def _moved(picture: Floats, move: Array) -> Floats:
    places = np.indices(picture.shape[1:]) + move
    return np.stack([ndimage.map_coordinates(plane, places, order=2, mode="mirror") for plane in picture])


def _add_moving_things(rng: Rng, corpus: Corpus, stack: Floats) -> None:
    _, channels, size, _ = stack.shape
    for _ in range(rng.integers(1, 6)):
        skin = corpus.crop(rng, channels, size) * rng.choice([0, 1]) + rng.uniform(-0.2, 0.6)
        start, speed = rng.uniform(0, size, 2), rng.normal(0, log_uniform(rng, 0.5, 8), 2)
        radius, opacity = log_uniform(rng, 2, 25), rng.choice([1, rng.uniform(0.2, 1)])
        for time, frame in enumerate(stack):
            centre = (start + speed * time) % size
            cover = np.clip(radius - _distances(size, centre), 0, 1) * opacity
            frame += cover * (np.roll(skin, tuple(np.rint(centre).astype(int)), (1, 2)) - frame)


def _add_flashes(rng: Rng, stack: Floats) -> None:
    """Add spots that show on one frame, or that fade as a calcium signal does."""
    frames, _, size, _ = stack.shape
    height, decay = log_uniform(rng, 0.08, 0.8), rng.choice([0, 0, rng.uniform(0.3, 0.9)])
    for _ in range(int(log_uniform(rng, 8, 120))):
        distance = _distances(size, rng.uniform(0, size, 2)) / log_uniform(rng, 1, 5)
        spot = np.exp(-(distance**2) / 2) if rng.random() < 0.7 else distance < 1.3
        spot, start = spot * height * rng.uniform(0.4, 1) * rng.choice([1, 1, 1, -1]), rng.integers(frames)
        for time in range(start, frames if decay else start + 1):
            stack[time] += spot * decay ** (time - start)


def _distances(size: int, centre: Array) -> Floats:
    down, across = (np.arange(size, dtype=np.float32) - float(at) for at in centre)
    return np.asarray(np.hypot(down[:, None], across))
