"""Generated pictures, which hold no noise at all.

Dead leaves have the edges, thin lines and regular textures of which a few dozen photographs hold too few.
Drawings are flat shapes, screenshots, charts and test patterns. Textures have no flat area in which to see
the noise.
"""

import string
from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from wavedenoise.array_types import Array, Floats
from wavedenoise.training.primitives import (
    Rng,
    blurred,
    filtered_noise,
    frequencies,
    log_uniform,
    rotation,
    smooth_field,
)

_SIZE, _SUPERSAMPLING = 256, 2

_LETTERS = list(string.ascii_letters + string.digits + " " * 10)


def _leaf_labels(rng: Rng, size: int, count: int, smallest: float) -> Array:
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
    """Draw colour leaves in 0..1, filled with flat colour, shading, weaves and pieces of `photos`."""
    fine = _SIZE * _SUPERSAMPLING
    count = int(log_uniform(rng, 25, 500))
    labels = _leaf_labels(rng, fine, count, rng.uniform(0.5, 1.2) * fine / count**0.55 / 2.5)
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


def drawing(rng: Rng, channels: int, size: int) -> Floats:
    """Draw shapes, or panels, lines and text, as (channels, size, size) in 0..1."""
    if rng.random() < 0.4:
        return _shapes(rng, channels, size)
    image = Image.new("RGB", (size, size), _ink(rng))
    draw = ImageDraw.Draw(image)
    for paint in (_panels, _lines, _text):
        if rng.random() < 0.65:
            paint(rng, draw, size)
    picture = np.moveaxis(np.asarray(image, np.float32), 2, 0)[:channels] / 255
    return np.asarray(picture.transpose(0, 2, 1) if rng.random() < 0.3 else picture)


def page(rng: Rng, channels: int, size: int) -> Floats:
    """Draw closely set dark text on light paper, or the reverse."""
    paper, ink = int(rng.choice([255, int(rng.integers(190, 255))])), int(rng.integers(70))
    paper, ink = (paper, ink) if rng.random() < 0.8 else (255 - paper, 255 - ink)
    image = Image.new("L", (size, size), paper)
    _text(rng, ImageDraw.Draw(image), size, (ink,), 1.4)
    return np.repeat(np.asarray(image, np.float32)[None] / 255, channels, axis=0)


def _shapes(rng: Rng, channels: int, size: int) -> Floats:
    count = int(rng.integers(5, 600))
    inks = rng.random((channels, rng.choice([2, 5, count])), np.float32)
    fine = inks[:, _leaf_labels(rng, 2 * size, count, rng.uniform(2, 12)) % inks.shape[1]]
    if rng.random() < 0.5:
        return np.asarray(fine[:, ::2, ::2])
    return np.asarray(fine.reshape(channels, size, 2, size, 2).mean(axis=(2, 4)))


def _ink(rng: Rng) -> tuple[int, ...]:
    return (
        tuple(rng.integers(256, size=3).tolist()) if rng.random() < 0.5 else (255 * int(rng.integers(2)),) * 3
    )


def _panels(rng: Rng, draw: ImageDraw.ImageDraw, size: int) -> None:
    """Draw rectangles that are plain, striped or graded."""
    for _ in range(rng.integers(1, 25)):
        left, top = rng.integers(-20, size, 2).tolist()
        width, height = (int(log_uniform(rng, 6, size)) for _ in range(2))
        first, second, striped = np.array(_ink(rng)), np.array(_ink(rng)), rng.random() < 0.3
        period = int(rng.integers(1, 5))
        for row in range(height):
            share = row // period % 2 if striped else row / height * (period == 1)
            colour = np.rint(first + share * (second - first)).astype(int)
            draw.line([left, top + row, left + width, top + row], tuple(colour.tolist()))


def _lines(rng: Rng, draw: ImageDraw.ImageDraw, size: int) -> None:
    for _ in range(rng.integers(1, 30)):
        steps = rng.normal(0, log_uniform(rng, 2, 60), (rng.integers(2, 30), 2))
        path = rng.uniform(0, size, 2) + steps.cumsum(axis=0)
        draw.line(path.ravel().tolist(), _ink(rng), int(rng.integers(1, 3)))


def _text(
    rng: Rng, draw: ImageDraw.ImageDraw, size: int, ink: tuple[int, ...] = (), spacing: float = 2
) -> None:
    height, ink = int(log_uniform(rng, 8, 24)), ink or _ink(rng)
    font = ImageFont.load_default(height)
    draw.fontmode = "1" if rng.random() < 0.3 else "L"
    for top in range(0, size, int(height * rng.uniform(1.1, spacing))):
        draw.text((0, top), "".join(rng.choice(_LETTERS, 2 * size // height)), ink, font)


def texture(rng: Rng, channels: int, size: int) -> Floats:
    """Draw a texture as (channels, size, size) in 0..1. As on any lit surface, colour changes with shade."""
    pattern = (_ridges, _strokes, _strokes, _rough)[rng.integers(4)](rng, size)
    pattern = (pattern - pattern.mean()) / (pattern.std() + 1e-6)
    pattern *= np.exp(rng.uniform(0, 0.3) * smooth_field(rng, size, int(rng.integers(3, 20))))
    shade = log_uniform(rng, 0.08, 0.5) * pattern + rng.uniform(0, 0.3) * smooth_field(rng, size, 4)
    colour = rng.uniform(0.2, 0.65) * rng.lognormal(0, rng.uniform(0, 0.4), (channels, 1, 1))
    picture = colour * (1 + shade * rng.normal(1, 0.1, (channels, 1, 1)))
    if channels == 3:
        hue = rng.normal(0, log_uniform(rng, 0.003, 0.04), (3, 1, 1))
        picture += hue * smooth_field(rng, size, int(log_uniform(rng, 4, size / 2)))
    return np.asarray(picture.clip(0, 1), np.float32)


def _fractal(rng: Rng, size: int, slope: float, stretch: float = 1) -> Floats:
    """Draw a field of variance 1 whose amplitudes fall as that power of the frequency."""
    turned = frequencies(size, -rng.uniform(0, np.pi))
    return filtered_noise(rng, 1, (np.hypot(turned.real * stretch, turned.imag) + 0.02) ** -slope)[0, ...]


def _ridges(rng: Rng, size: int) -> Array:
    """Draw cloth, wood, ripples or skin: bent stripes that are nowhere quite regular."""
    rows, columns = np.mgrid[:size, :size].astype(np.float32)
    angle, period = rng.uniform(0, np.pi), log_uniform(rng, 2.5, 16)
    bend = rng.uniform(0, 25) * smooth_field(rng, size, int(rng.integers(2, 6)))
    phase = (rows * np.cos(angle) + columns * np.sin(angle) + bend) * 2 * np.pi / period
    wave = np.sin(phase + rng.uniform(0, 0.9) * _fractal(rng, size, 2))
    wave *= 1 + rng.uniform(0, 0.5) * _fractal(rng, size, rng.uniform(1.2, 2.5))
    wave = np.tanh(
        rng.uniform(0.3, 1.5) * (wave + rng.uniform(0.1, 0.8) * _fractal(rng, size, rng.uniform(1, 2)))
    )
    return np.asarray(ndimage.gaussian_filter(wave, rng.uniform(0, 0.8)))


def _strokes(rng: Rng, size: int) -> Array:
    """Draw grass, fur, foliage or gravel: small things that hide one another. They are supersampled."""
    length, width = log_uniform(rng, 3, 30), int(rng.integers(2, 7))
    count = min(int(8 * size**2 / (length * width)), 9000)
    starts = rng.uniform(0, 2 * size, (count, 2))
    angles = rng.uniform(0, np.pi) + rng.normal(0, log_uniform(rng, 0.3, 3), count)
    ends = starts + length * rng.lognormal(0, 0.4, (count, 1)) * np.column_stack(
        [np.cos(angles), np.sin(angles)]
    )
    # What lies deeper is darker.
    shades = 40 + 200 * (np.linspace(0.3, 1, count) * rng.random(count)) ** rng.uniform(0.5, 1.5)
    image = Image.new("L", (2 * size, 2 * size), int(rng.integers(20, 120)))
    draw = ImageDraw.Draw(image)
    for line, shade in zip(np.hstack([starts, ends]).tolist(), shades.astype(int).tolist(), strict=True):
        draw.line(line, shade, width)
    return np.asarray(image.resize((size, size), Image.Resampling.LANCZOS), np.float32)


def _rough(rng: Rng, size: int) -> Array:
    """Draw stone, bark or water, lit from one side."""
    relief = _fractal(rng, size, rng.uniform(1.3, 2), rng.choice([1, log_uniform(rng, 1, 4)]))
    relief = np.abs(relief) if rng.random() < 0.5 else relief
    slope = relief - np.roll(relief, rng.permutation([1, int(rng.integers(-1, 2))]).tolist(), (0, 1))
    return np.asarray(np.tanh(slope / slope.std() * rng.uniform(0.2, 0.8) + rng.uniform(0.3, 1) * relief))
