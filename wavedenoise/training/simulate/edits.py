"""What else happens to a picture and its noise: it is uneven, painted over, tinted, enlarged or sharpened."""

import numpy as np
from PIL import Image
from scipy import ndimage

from wavedenoise.array_types import Array, Floats, Mask
from wavedenoise.training.data.generated import drawing
from wavedenoise.training.primitives import Rng, blurred, local_mean, log_uniform, resized, smooth_field

_RESAMPLINGS = (
    Image.Resampling.BICUBIC,
    Image.Resampling.LANCZOS,
    Image.Resampling.BILINEAR,
    Image.Resampling.NEAREST,
)


def uneven_strength(rng: Rng, size: int) -> Floats:
    """Draw a factor on σ over a square: a ramp, a corrected vignette, hills, or the seam of a panorama."""
    rows, columns = np.mgrid[:size, :size].astype(np.float32) / size
    angle = rng.choice([rng.uniform(0, 2 * np.pi), rng.integers(4) * np.pi / 2])
    along = rows * np.cos(angle) + columns * np.sin(angle)
    shape = (
        along,
        along,
        (rows - rng.random()) ** 2 + (columns - rng.random()) ** 2,
        smooth_field(rng, size, int(rng.integers(2, 5))),
        1.0 * (along > np.quantile(along[::8, ::8], rng.uniform(0.2, 0.8))),
    )[rng.integers(5)]
    field = 1 + (shape - shape.min()) / np.ptp(shape) * (log_uniform(rng, 1.3, 8) - 1)
    return np.asarray(field / np.sqrt(np.mean(field**2)), np.float32)


def quiet_region(rng: Rng, size: int) -> Mask:
    """Mark a region that is to have no noise: a patch, a bar along one edge, or all but a patch."""
    region, kind = np.zeros((size, size), bool), rng.random()
    height, width = (int(log_uniform(rng, 20, 0.75 * size)) for _ in range(2))
    if kind < 0.4:
        region[:height] = True
        return np.rot90(region, int(rng.integers(4)))
    if kind > 0.88:
        height, width = rng.integers(size // 3, 3 * size // 4, 2)
    top, left = rng.integers(size - height), rng.integers(size - width)
    region[top : top + height, left : left + width] = True
    return ~region if kind > 0.88 else region


def painted_over(rng: Rng, clean: Floats) -> Floats:
    """Draw what fills a quiet region: a blur, a flat fill, a wedge, a caption, or the clean picture."""
    channels, size, kind = len(clean), clean.shape[1], rng.random()
    if kind < 0.3:
        return local_mean(clean, int(log_uniform(rng, 7, 40)))
    if kind < 0.4:
        return np.full_like(clean, rng.choice([0, 1, rng.random()]))
    if kind < 0.5:
        wedge: Floats = np.linspace(rng.random(), rng.random(), size, dtype=np.float32) * np.ones_like(clean)
        return wedge.swapaxes(1, 2) if rng.random() < 0.5 else wedge
    return drawing(rng, channels, size) if kind < 0.7 else clean


def colour_table(rng: Rng) -> Array:
    """Draw a tint or a table of false colours, as (3, levels)."""
    levels = np.linspace(0, 1, 64)
    if rng.random() < 0.5:
        return np.asarray(rng.permutation([1, *rng.uniform(rng.choice([0, 0.6]), 1, 2)])[:, None] * levels)
    knots = np.linspace(0, 1, rng.integers(3, 6))
    return np.array([np.interp(levels, knots, rng.random(len(knots)) * knots**0.5) for _ in range(3)])


def tinted(picture: Floats, table: Array) -> Floats:
    levels = np.linspace(0, 1, table.shape[1])
    return np.array([np.interp(picture[0], levels, colours) for colours in table], np.float32)


def enlarged(rng: Rng, planes: Floats, size: int) -> Floats:
    return resized(planes, size, _RESAMPLINGS[rng.choice(4, p=[0.35, 0.25, 0.25, 0.15])])


def sharpened(rng: Rng, picture: Floats, width: float) -> Floats:
    """Apply an unsharp mask of that width and a random amount."""
    return picture + np.float32(rng.uniform(0.2, 1.5)) * (picture - blurred(picture, width))


def points(rng: Rng, shape: tuple[int, ...]) -> Floats:
    """Draw stars, hot pixels or impulses to add to a picture. The estimator must not count them as noise."""
    lit = rng.random(shape[1:], np.float32) < log_uniform(rng, 3e-4, 8e-3)
    heights = lit * rng.lognormal(-1, 0.7, shape[1:]) * rng.choice([1, rng.choice([-1, 1])], shape[1:])
    blur = rng.choice([0, rng.uniform(0.5, 1.5)])
    return np.asarray(ndimage.gaussian_filter(heights, blur) * (1 + 4 * blur**2) * np.ones(shape), np.float32)
