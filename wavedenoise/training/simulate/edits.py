"""What happens to a picture's noise besides its making: it is uneven, painted over, tinted or enlarged."""

import numpy as np
from PIL import Image
from scipy import ndimage

from wavedenoise.array_types import Array, Floats, Mask
from wavedenoise.training.data.drawings import drawing
from wavedenoise.training.data.leaves import smooth_field
from wavedenoise.training.simulate.camera import Rng, log_uniform

_RESAMPLINGS = (
    Image.Resampling.BICUBIC,
    Image.Resampling.LANCZOS,
    Image.Resampling.BILINEAR,
    Image.Resampling.NEAREST,
)


def uneven_strength(rng: Rng, size: int) -> Floats:
    """A factor on σ over a square: a ramp, a corrected vignette, hills, or the seam of a panorama."""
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
    """A patch, a bar along one edge, or all but a patch."""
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
    """What stands in a quiet region: a blur, a fill, a wedge, a caption, or the picture without noise."""
    channels, size, kind = len(clean), clean.shape[1], rng.random()
    if kind < 0.3:
        return np.asarray(ndimage.uniform_filter(clean, (0, *[int(log_uniform(rng, 7, 40))] * 2)))
    if kind < 0.4:
        return np.full_like(clean, rng.choice([0, 1, rng.random()]))
    if kind < 0.5:
        wedge: Floats = np.linspace(rng.random(), rng.random(), size, dtype=np.float32) * np.ones_like(clean)
        return wedge.swapaxes(1, 2) if rng.random() < 0.5 else wedge
    return drawing(rng, channels, size) if kind < 0.7 else clean


def colour_table(rng: Rng) -> Array:
    """(3, levels): a tint, or a table of false colours."""
    levels = np.linspace(0, 1, 64)
    if rng.random() < 0.5:
        return np.asarray(rng.permutation([1, *rng.uniform(rng.choice([0, 0.6]), 1, 2)])[:, None] * levels)
    knots = np.linspace(0, 1, rng.integers(3, 6))
    return np.array([np.interp(levels, knots, rng.random(len(knots)) * knots**0.5) for _ in range(3)])


def tinted(picture: Floats, table: Array) -> Floats:
    levels = np.linspace(0, 1, table.shape[1])
    return np.array([np.interp(picture[0], levels, colours) for colours in table], np.float32)


def enlarged(rng: Rng, planes: Floats, size: int) -> Floats:
    resampling = _RESAMPLINGS[rng.choice(4, p=[0.35, 0.25, 0.25, 0.15])]
    return np.array([Image.fromarray(plane).resize((size, size), resampling) for plane in planes])


def points(rng: Rng, shape: tuple[int, ...]) -> Floats:
    """Stars, hot pixels or impulses, to add to a picture. They are not the estimator's noise."""
    lit = rng.random(shape[1:], np.float32) < log_uniform(rng, 3e-4, 8e-3)
    heights = lit * rng.lognormal(-1, 0.7, shape[1:]) * rng.choice([1, rng.choice([-1, 1])], shape[1:])
    blur = rng.choice([0, rng.uniform(0.5, 1.5)])
    return np.asarray(ndimage.gaussian_filter(heights, blur) * (1 + 4 * blur**2) * np.ones(shape), np.float32)
