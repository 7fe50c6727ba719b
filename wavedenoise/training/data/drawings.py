"""Generated pictures that hold no noise at all: flat shapes, screenshots, charts and test patterns."""

import string

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from wavedenoise.array_types import Floats
from wavedenoise.training.data.leaves import leaf_labels
from wavedenoise.training.primitives import Rng, log_uniform

_LETTERS = list(string.ascii_letters + string.digits + " " * 10)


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
    fine = inks[:, leaf_labels(rng, 2 * size, count, rng.uniform(2, 12)) % inks.shape[1]]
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
