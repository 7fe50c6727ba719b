"""Kinds of noise to put on a picture of 8-bit grey levels, made without the simulators of training."""

import io
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from PIL import Image
from scipy import ndimage

from wavedenoise.array_types import Array

Rng = np.random.Generator


@dataclass(frozen=True)
class Case:
    truth: Array
    noisy: Array
    view: Callable[[Array], Array] = np.asarray
    """What a picture goes through before it is scored."""


def as_bytes(picture: Array) -> Array:
    return np.asarray(np.clip(np.rint(picture), 0, 255), np.uint8)


def grain(rng: Rng, like: Array, widths: float | tuple[float, float] = 0, *, grey: bool = False) -> Array:
    """Return blurred white noise of unit variance, for a picture with its channels last."""
    noise = rng.standard_normal(like.shape[:2] if grey else like.shape)
    noise = ndimage.gaussian_filter(noise, widths, mode="wrap", axes=(0, 1))
    return _for_channels(noise / noise.std(), like)


def _for_channels(field: Array, like: Array) -> Array:
    return field.reshape(field.shape + (1,) * (like.ndim - field.ndim))


def _added(picture: Array, noise: Array) -> Case:
    return Case(picture, as_bytes(picture + noise))


def _radii(picture: Array, centre: float) -> Array:
    return _for_channels(np.hypot(*np.indices(picture.shape[:2]) - centre), picture)


def _encoded(picture: Array, rng: Rng, kind: str, quality: int) -> Case:
    image, file = Image.fromarray(as_bytes(picture + rng.uniform(8, 20) * grain(rng, picture))), io.BytesIO()
    image.save(file, kind, quality=quality)
    return Case(picture, np.asarray(Image.open(file).convert(image.mode)))


def none(picture: Array, _rng: Rng) -> Case:
    return Case(as_bytes(picture), as_bytes(picture))


def thumbnail(picture: Array, rng: Rng) -> Case:
    side = int(rng.choice([24, 32, 48, 64]))
    return none(
        np.asarray(Image.fromarray(as_bytes(picture)).resize((side, side), Image.Resampling.LANCZOS)), rng
    )


def white(picture: Array, rng: Rng) -> Case:
    return _added(picture, rng.choice([3, 8, 20, 45]) * grain(rng, picture))


def small(picture: Array, rng: Rng) -> Case:
    side = rng.choice([32, 48, 64])
    return white(picture[:side, :side], rng)


def faint(picture: Array, rng: Rng) -> Case:
    both = grain(rng, picture, rng.uniform(0.5, 1)) + grain(rng, picture, 0.6, grey=True)
    return _added(picture, rng.uniform(2, 5) * both / np.sqrt(2))


def coarse(picture: Array, rng: Rng) -> Case:
    return _added(picture, rng.uniform(8, 16) * grain(rng, picture, rng.uniform(1.5, 2.5), grey=True))


def enlarged(picture: Array, rng: Rng) -> Case:
    zoom = np.r_[[rng.uniform(1.5, 3)] * 2, 1][: picture.ndim]
    corner = picture[: int(len(picture) / zoom[0]), : int(len(picture) / zoom[0])]
    return _added(*(ndimage.zoom(part, zoom) for part in (corner, 15 * grain(rng, corner))))


def jpeg(picture: Array, rng: Rng) -> Case:
    return _encoded(picture, rng, "JPEG", int(rng.integers(60, 92)))


def linear(picture: Array, rng: Rng) -> Case:
    peak = rng.choice([300, 2000, 10000])
    light = 3 + peak * (picture.clip(0) / 255) ** 2.2
    return Case(light, rng.poisson(light).astype(np.uint16), lambda x: 255 * (x.clip(0) / peak) ** (1 / 2.2))


def photons(picture: Array, rng: Rng) -> Case:
    photon = 255 / rng.choice([2, 6, 20])
    return Case(picture, (photon * rng.poisson(picture.clip(0) / photon)).astype(np.float32))


def streaks(picture: Array, rng: Rng) -> Case:
    share = _for_channels(np.tile(np.linspace(0, 1, picture.shape[1]), (len(picture), 1)), picture)
    flat, upright = (grain(rng, picture, widths, grey=True) for widths in ((0.3, 2.5), (2.5, 0.3)))
    return _added(picture, rng.uniform(8, 20) * (np.sqrt(share) * flat + np.sqrt(1 - share) * upright))


def magnitude(picture: Array, rng: Rng) -> Case:
    disc = _radii(picture, len(picture) / 2) < len(picture) * rng.uniform(0.25, 0.4)
    inside = ndimage.gaussian_filter(1.0 * disc, 1, axes=(0, 1))
    truth, noise = inside * (40 + 0.7 * picture), grain(rng, picture, 0.8) + 1j * grain(rng, picture, 0.8)
    return Case(
        truth, np.abs(truth + rng.uniform(8, 16) * noise).astype(np.float32), lambda x: x * (inside > 0.99)
    )


def region(picture: Array, rng: Rng) -> Case:
    sigmas, (top, left) = np.full(picture.shape, 2.0), rng.integers(len(picture) - 112, size=2)
    sigmas[top : top + rng.integers(48, 112), left : left + 112] = rng.uniform(15, 35)
    return _added(picture, sigmas * grain(rng, picture))


def rings(picture: Array, rng: Rng) -> Case:
    waves = np.sin(_radii(picture, rng.uniform(60, 200)) / rng.uniform(12, 30))
    return _added(picture, (15 + 12 * waves) * grain(rng, picture))


def webp(picture: Array, rng: Rng) -> Case:
    return _encoded(picture, rng, "WEBP", int(rng.integers(70, 95)))


def rotated(picture: Array, rng: Rng) -> Case:
    noise = ndimage.rotate(grain(rng, picture), rng.uniform(2, 40), reshape=False, order=1, mode="reflect")
    return _added(picture, rng.uniform(8, 25) * noise)


def boxed(picture: Array, rng: Rng) -> Case:
    noise = ndimage.uniform_filter(grain(rng, picture), rng.integers([1, 2], [5, 6]), axes=(0, 1))
    return _added(picture, rng.uniform(5, 15) * noise / noise.std())


def student(picture: Array, rng: Rng) -> Case:
    return Case(picture, (picture + rng.uniform(4, 12) * rng.standard_t(4, picture.shape)).astype(np.float32))


TRAINED_FOR = {
    "None": none,
    "None, 24 to 64 pixels a side": thumbnail,
    "White": white,
    "White, 32 to 64 pixels a side": small,
    "Faint and correlated": faint,
    "Coarse grain": coarse,
    "Enlarged": enlarged,
    "Saved as JPEG": jpeg,
    "Shot noise in linear light": linear,
    "A few photons": photons,
    "Streaks that turn": streaks,
    "A magnitude, on empty ground": magnitude,
    "One noisy region": region,
}
NOT_TRAINED_FOR = {
    "Strength in rings": rings,
    "Saved as WebP": webp,
    "Rotated": rotated,
    "Box-filtered": boxed,
    "Student's t": student,
}
