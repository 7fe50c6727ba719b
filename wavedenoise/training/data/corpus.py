"""The pictures that training crops from: the user's at several scales, generated ones, and real pairs."""

from collections.abc import Iterable

import numpy as np
from PIL import Image

from wavedenoise.array_types import Floats
from wavedenoise.errors import InputError
from wavedenoise.training.data.leaves import dead_leaves
from wavedenoise.training.data.pairs import Pairs
from wavedenoise.training.primitives import Rng, log_uniform, random_crop, rotation

_SMALLEST_SIDE = 32
_LARGEST_SIDE = 1536
_MAX_SAMPLES = 250_000_000
_MAX_GENERATED = 400
_VIVID_SHARE = 0.6
_AMPLE_DETAIL = 0.06


class Corpus:
    def __init__(self, pictures: Iterable[Floats], pairs: Pairs, rng: Rng, generated_share: float) -> None:
        self.pairs = pairs
        self._generated_share = generated_share
        self._generated: list[Floats] = []
        self._photos: list[list[Floats]] = []
        for seen, picture in enumerate(filter(_usable, pictures)):
            picture = random_crop(rng, picture, *(min(side, _LARGEST_SIDE) for side in picture.shape[1:]))
            picture = _in_unit_range(picture)
            scales = [picture, _rescaled(picture, 0.7), _rescaled(picture, 0.5)]
            # Past the memory allowed, keep a uniform sample of what was seen.
            if sum(kept[0].size for kept in self._photos) < _MAX_SAMPLES / 2:
                self._photos.append(scales)
            elif (slot := rng.integers(seen + 1)) < len(self._photos):
                self._photos[slot] = scales
        if not self._photos:
            raise InputError(f"no training image is mostly valid and at least {_SMALLEST_SIDE} pixels a side")

    def crop(self, rng: Rng, channels: int, size: int, zoom: float = 1.0) -> Floats:
        """Crop a random square in 0..1, turned and mirrored at random, and enlarged by `zoom`."""
        side = int(np.ceil(size / zoom))
        picture = self._pick(rng)
        if rng.random() < 0.3 and min(picture.shape[1:]) > 1.8 * side:
            picture = _rotated(random_crop(rng, picture, int(1.8 * side), int(1.8 * side)), rng, side)
        short = [(0, 0), *((0, max(side - extent, 0)) for extent in picture.shape[1:])]
        picture = random_crop(
            rng, np.pad(picture, short, "symmetric") if np.any(short) else picture, side, side
        )
        if zoom != 1:
            picture = _rescaled(picture, (size + 0.5) / side)
        picture = np.rot90(picture[:, :: rng.choice([-1, 1])], int(rng.integers(4)), (1, 2))
        picture = np.clip(_with_channels(rng, picture, channels), 0, 1)
        if channels == 3 and rng.random() < _VIVID_SHARE:
            picture = _vivid(rng, picture, self.crop(rng, 1, size, zoom))
        return picture

    def detailed_crop(self, rng: Rng, channels: int, size: int, zoom: float = 1) -> Floats:
        """Crop as `crop` does, but skip most flat crops, which are common and teach little."""
        while True:
            picture = self.crop(rng, channels, size, zoom)
            detail = np.sqrt(np.mean(np.diff(picture[:, :, ::2], axis=1) ** 2))
            if rng.random() < max(detail / _AMPLE_DETAIL, 0.25):
                return picture

    def _pick(self, rng: Rng) -> Floats:
        if rng.random() >= self._generated_share:
            return self._photos[rng.integers(len(self._photos))][rng.integers(3)]
        # These are made a few at a time, so that a short run starts at once.
        if not self._generated or (len(self._generated) < _MAX_GENERATED and rng.random() < 0.03):
            self._generated.append(dead_leaves(rng, [scales[0] for scales in self._photos]))
        return self._generated[rng.integers(len(self._generated))]


def _usable(picture: Floats) -> bool:
    return min(picture.shape[1:]) >= _SMALLEST_SIDE and bool(np.isfinite(picture).mean() > 0.5)


def _in_unit_range(picture: Floats) -> Floats:
    """Return a copy without gaps. Floats of any range, and 12 bits stored in 16, are stretched to 0..1."""
    valid = picture[np.isfinite(picture)]
    if valid.size == 0:
        return np.zeros_like(picture)
    picture = np.nan_to_num(picture, nan=valid.mean())
    low, high = valid.min(), valid.max()
    if high > low and (low < 0 or not 0.25 <= high <= 1):
        return np.asarray((picture - low) / (high - low))
    return picture


def _rescaled(picture: Floats, factor: float) -> Floats:
    size = int(picture.shape[2] * factor), int(picture.shape[1] * factor)
    return np.array([Image.fromarray(plane).resize(size, Image.Resampling.LANCZOS) for plane in picture])


def _rotated(picture: Floats, rng: Rng, side: int) -> Floats:
    """Rotate a square by any angle, and return its middle, slightly reduced so that it stays sharp."""
    matrix = 1.25 * rotation(rng.uniform(0, 2 * np.pi))
    affine = np.column_stack([matrix, picture.shape[1] / 2 - matrix @ [side / 2, side / 2]]).ravel().tolist()
    planes = (Image.fromarray(plane) for plane in picture)
    return np.array(
        [p.transform((side, side), Image.Transform.AFFINE, affine, Image.Resampling.BICUBIC) for p in planes]
    )


def _vivid(rng: Rng, picture: Floats, pattern: Floats) -> Floats:
    """Raise the saturation, and add a faint coloured pattern. Few photos have much detail in their chroma."""
    picture = (picture + 0.03) * rng.lognormal(0, 0.12, (3, 1, 1))
    value = picture.max(axis=0)
    picture = value * (picture / value) ** log_uniform(rng, 1.3, 5)
    if rng.random() < 0.5:
        picture += (pattern - pattern.mean()) * rng.normal(0, 0.25, (3, 1, 1))
    return np.asarray(np.clip(picture, 0, 1), np.float32)


def _with_channels(rng: Rng, picture: Floats, channels: int) -> Floats:
    if channels == 1:
        weights = rng.dirichlet(np.full(len(picture), 2.0)).astype(np.float32)
        return np.asarray(np.tensordot(weights, picture, 1)[None])
    if len(picture) == 1:
        ends = (
            rng.uniform([[0.0], [0.5]], [[0.4], [1.0]], (2, 3))
            if rng.random() < 0.7
            else np.array([[0.0], [1.0]])
        )
        dark, light = (ends * np.ones(3)).astype(np.float32)[:, :, None, None]
        return np.asarray(dark + (light - dark) * picture)
    if rng.random() < 0.3:
        picture = picture[rng.permutation(3)]
    grey = picture.mean(axis=0)
    return np.asarray(grey + (picture - grey) * np.float32(rng.choice([1, rng.uniform(0.5, 2.2)])))
