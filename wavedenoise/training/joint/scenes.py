"""Generated time-lapses and bands, (planes, channels, rows, columns) in about 0..1."""

import numpy as np
from scipy import ndimage

from wavedenoise.array_types import Array, Floats
from wavedenoise.training.data.corpus import Corpus
from wavedenoise.training.joint.volumes import volume
from wavedenoise.training.primitives import Rng, blurred, local_mean, log_uniform, smooth_field


def time_lapse(rng: Rng, corpus: Corpus, frames: int, channels: int, size: int) -> Floats:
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


def bands(rng: Rng, corpus: Corpus, count: int, size: int) -> Floats:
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


def unrelated(rng: Rng, corpus: Corpus, count: int, channels: int, size: int) -> Floats:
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
