"""The pictures that training crops from: the user's at several scales, generated ones, and real pairs."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image

from wavedenoise.array_types import Floats
from wavedenoise.errors import InputError
from wavedenoise.training.data.generated import dead_leaves
from wavedenoise.training.data.images import open_pictures
from wavedenoise.training.primitives import Rng, local_mean, log_uniform, random_crop, rotation
from wavedenoise.window import Window

_SMALLEST_SIDE = 32
_LARGEST_SIDE = 1536
_MAX_SAMPLES = 250_000_000
_MAX_GENERATED = 400
_VIVID_SHARE = 0.6
_AMPLE_DETAIL = 0.06

_HELD_OUT = 15
"""One image in this many is held out, if there are at least twice as many."""
_LARGEST_READ = 4096

_SHADOW, _HIGHLIGHT = (0.03, 0.12), 0.06
"""Distances from black and from white within which clipping moves the mean."""
_LOCAL_SIDE = 49


class Corpus:
    def __init__(
        self, pictures: Iterable[Floats], pairs: list[Floats], rng: Rng, generated_share: float
    ) -> None:
        self._pairs = pairs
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

    def pair_crop(self, rng: Rng, channels: int, size: int) -> tuple[Floats, Floats] | None:
        """Crop (clean, noisy), turned and mirrored at random. Return None if no real pair is large enough."""
        fitting = [pair for pair in self._pairs if min(pair.shape[2:]) >= size and pair.shape[1] >= channels]
        if not fitting:
            return None
        pair = random_crop(rng, fitting[rng.integers(len(fitting))], size, size)
        pair = np.rot90(pair[..., :: rng.choice([-1, 1])], int(rng.integers(4)), (2, 3))
        if channels < pair.shape[1]:
            pair = np.einsum("c,pcij->pij", rng.dirichlet([3, 6, 2]).astype(np.float32), pair)[:, None]
        clean, noisy = np.array(pair[:, :: rng.choice([-1, 1])])
        return clean, noisy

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


@dataclass(frozen=True)
class Corpora:
    training: Corpus
    held_out: Callable[[], Corpus] | None
    """Builds the validation corpus afresh each time, since a corpus changes as it is used."""


def load_corpora(
    images: Sequence[Path], pairs: Sequence[tuple[Path, Path]], generated_share: float, seed: int
) -> Corpora:
    """Read the training images, and hold some out to validate on."""

    def load(images: Sequence[Path], pairs: Sequence[tuple[Path, Path]], generated: float) -> Corpus:
        real_noise = [_matched(*planes) for pair in pairs for planes in _read_pair(*pair)]
        return Corpus(_read(*images), real_noise, np.random.default_rng(seed), generated)

    if len(images) < 2 * _HELD_OUT:
        return Corpora(load(images, pairs, generated_share), None)
    held = images[_HELD_OUT // 2 :: _HELD_OUT]
    # Neighbouring pairs tend to show one scene, so a run of them is held out.
    kept = len(pairs) - len(pairs) // _HELD_OUT
    training = load([path for path in images if path not in held], pairs[:kept], generated_share)
    return Corpora(training, lambda: load(held, pairs[kept:], 0))


def _read(*paths: Path) -> Iterator[Floats]:
    """Yield the pictures in those files, or the middle of any that is very large."""
    for path in paths:
        with open_pictures(path) as pictures:
            yield from (each.read(Window.whole(each.shape).middle(_LARGEST_READ)) for each in pictures)


def _read_pair(clean_path: Path, noisy_path: Path) -> Iterator[tuple[Floats, Floats]]:
    clean, noisy = list(_read(clean_path)), list(_read(noisy_path))
    if [plane.shape for plane in clean] != [plane.shape for plane in noisy]:
        raise InputError(f"{noisy_path}: its size or its channels differ from those of {clean_path.name}")
    if not all(np.isfinite(plane).all() for plane in (*clean, *noisy)):
        raise InputError(f"{noisy_path}: it or its clean image has invalid pixels, which a pair may not have")
    return zip(clean, noisy, strict=True)


def at_noisy_mean(clean: Floats, noisy: Floats) -> Floats:
    """Shift the reference to the mean that the noisy picture has at each colour.

    Clipping and a tone curve shift that mean. A model that learned to undo one camera's shift would tint
    every other camera's shadows.
    """
    values = clean.reshape(len(clean), -1).clip(0, 1)
    bends = (*(np.exp(-values / reach) for reach in _SHADOW), np.exp((values - 1) / _HIGHLIGHT))
    terms = np.concatenate([np.ones_like(values[:1]), values, *bends])
    moments = (terms @ terms.T).astype(float) + 1e-5 * terms.shape[1] * np.eye(len(terms))
    weights = np.linalg.solve(moments, terms @ (noisy - clean).reshape(len(clean), -1).T)
    return np.asarray(clean + (weights.T.astype(np.float32) @ terms).reshape(clean.shape))


def _matched(clean: Floats, noisy: Floats) -> Floats:
    """Stack a real pair, with the reference shifted to the noisy picture's mean at each colour and place."""
    clean = at_noisy_mean(clean, noisy)
    return np.stack([clean + local_mean(noisy - clean, _LOCAL_SIDE), noisy])
