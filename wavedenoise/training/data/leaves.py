"""Generated pictures: dead leaves, filled with flat colour, shading, weaves and pieces of photographs.

A few dozen photographs hold too few edges, thin lines and regular textures to learn those from.
"""

from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageDraw

from wavedenoise.array_types import Array, Floats
from wavedenoise.training.primitives import Rng, blurred, log_uniform, rotation, smooth_field

_SIZE, _SUPERSAMPLING = 256, 2


def leaf_labels(rng: Rng, size: int, count: int, smallest: float) -> Array:
    """Draw `count` overlapping discs, polygons and lines, and return which is on top at each pixel."""
    canvas = Image.new("I", (size, size), 0)
    draw = ImageDraw.Draw(canvas)
    radii = np.minimum(smallest / rng.random(count) ** 0.6, size / 2)
    # Big leaves tend to lie underneath, or one would hide all the others.
    radii = radii[np.argsort(-radii * rng.lognormal(0, 0.8, count))]
    heading, square = rng.choice([0, rng.uniform(0, np.pi)]), rng.random()
    for label, radius in enumerate(radii[1:], 1):
        centre, kind = rng.uniform(0, size, 2), rng.random()
        angle = heading + np.pi / 2 * rng.integers(2) if rng.random() < square else rng.uniform(0, np.pi)
        if kind < 0.4:
            turn = np.linspace(0, 2 * np.pi, 40, endpoint=False)
            wobble = 1 + 0.25 * rng.random() * np.sin(rng.integers(2, 6) * turn + angle)
            outline = np.stack([np.cos(turn), np.sin(turn) * rng.uniform(0.3, 1)]) * wobble * radius
        elif kind < 0.55:
            outline = rng.normal(0, radius, (2, 3))
        else:
            length, width = (
                (radius, radius * rng.uniform(0.2, 1)) if kind < 0.85 else (4 * radius, rng.uniform(0.4, 3))
            )
            outline = np.array([[-1, 1, 1, -1], [-1, -1, 1, 1]]) * [[length], [width]]
        draw.polygon(((rotation(angle) @ outline).T + centre).ravel().tolist(), fill=label)
    return np.asarray(canvas)


def dead_leaves(rng: Rng, photos: Sequence[Floats]) -> Floats:
    """Draw a colour picture in 0..1, with the colours and some textures of `photos`."""
    fine = _SIZE * _SUPERSAMPLING
    count = int(log_uniform(rng, 25, 500))
    labels = leaf_labels(rng, fine, count, rng.uniform(0.5, 1.2) * fine / count**0.55 / 2.5)
    palette = photos[int(rng.integers(len(photos)))]
    picked = palette.reshape(len(palette), -1)[:, rng.integers(palette[0].size, size=count)]
    colours = (
        picked * np.ones((3, 1)) + rng.normal(0, 0.1, count) + rng.normal(0, 0.1 * rng.random(), (3, count))
    )
    shading = smooth_field(rng, fine, 8) * rng.normal(0, 0.06, count)[labels]
    texture = _weaves(rng, labels, count) + _photo_pieces(rng, photos, labels, count) + shading
    tint = 1 + rng.normal(0, 0.2, (3, count))
    picture = (colours[:, labels] + texture * tint[:, labels]).astype(np.float32)
    picture = blurred(picture, rng.uniform(0.4, 1.5))
    shape = (3, _SIZE, _SUPERSAMPLING, _SIZE, _SUPERSAMPLING)
    return np.asarray(np.clip(picture.reshape(shape).mean(axis=(2, 4)), 0, 1), np.float32)


def _weaves(rng: Rng, labels: Array, count: int) -> Array:
    """Draw stripes and plaids on some leaves, bent as cloth is."""
    size = len(labels)
    rows, columns = np.mgrid[:size, :size].astype(np.float32)
    bend = rng.uniform(0, 9, count).astype(np.float32)[labels]
    rows, columns = rows + bend * smooth_field(rng, size, 7), columns + bend * smooth_field(rng, size, 7)
    frequency = 2 * np.pi / _SUPERSAMPLING / np.exp(rng.uniform(np.log(2.4), np.log(14), count))
    angle = rng.uniform(0, np.pi, count)
    along, across = ((frequency * wave(angle)).astype(np.float32)[labels] for wave in (np.cos, np.sin))
    crossed = (rng.random(count) < 0.25)[labels]
    wave = np.sin(along * rows + across * columns) + crossed * np.sin(across * rows - along * columns)
    sharpness = rng.uniform(0.3, 2, count).astype(np.float32)[labels]
    contrast = (rng.random(count) < 0.5 * rng.random()) * rng.uniform(0.02, 0.28, count)
    return np.asarray(np.tanh(sharpness * wave) / np.tanh(sharpness) * contrast[labels])


def _photo_pieces(rng: Rng, photos: Sequence[Floats], labels: Array, count: int) -> Array:
    size = len(labels)
    pieces = np.zeros((4, size, size), np.float32)
    for piece in pieces:
        grey = Image.fromarray(photos[int(rng.integers(len(photos)))].mean(axis=0))
        side = min(*grey.size, int(size * rng.uniform(0.4, 1)))
        left, top = (int(rng.integers(extent - side + 1)) for extent in grey.size)
        box = left, top, left + side, top + side
        piece[:] = np.asarray(grey.resize((size, size), Image.Resampling.BICUBIC, box))
        piece -= piece.mean()
    chosen = np.take_along_axis(pieces, rng.integers(len(pieces), size=count)[labels][None], 0)[0]
    return np.asarray(chosen * ((rng.random(count) < 0.6) * rng.uniform(-1, 1, count))[labels])
