"""Draws a bounded number of patches, clean and degraded, from any number of images of any size."""

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from wavedenoise.array_types import Floats
from wavedenoise.errors import InputError
from wavedenoise.noise.colour import OPPONENT
from wavedenoise.training.data.images import ExampleFiles, OpenPicture, open_pictures
from wavedenoise.window import Window

_PATCHES_PER_AREA = 6
"""An image is covered at most this many times, since more patches would only repeat it."""
_TRIES = 20
_GREY = np.array([0.299, 0.587, 0.114], np.float32)
"""The usual weights of luma, for a pair of which only one image is grey."""


@dataclass(frozen=True, slots=True)
class TrainingPatch:
    """A clean and a degraded square plane of one size."""

    clean: Floats
    degraded: Floats
    is_chroma: bool = False


def noisy_patches(
    examples: Sequence[ExampleFiles], sigmas: Sequence[float], side: int, count: int, rng: np.random.Generator
) -> list[TrainingPatch]:
    """Draw grey patches and add white noise of each of `sigmas` in turn. They are in units of that σ."""
    patches = []
    for index, (crop,) in enumerate(_crops(examples, side, count, rng)):
        grey = crop.mean(axis=0) if rng.random() < 0.5 else crop.mean(axis=0).T
        clean = np.ascontiguousarray((grey - grey.mean()) / np.float32(sigmas[index % len(sigmas)]))
        patches.append(TrainingPatch(clean, clean + rng.standard_normal(clean.shape, np.float32)))
    return patches


def paired_patches(
    examples: Sequence[ExampleFiles], side: int, count: int, rng: np.random.Generator
) -> list[TrainingPatch]:
    """Draw the brightness of each crop, and one of its two colour differences if it has colour."""
    patches = []
    for index, crops in enumerate(_crops(examples, side, count, rng)):
        if len(crops[0]) != len(crops[1]):
            crops = [crop if len(crop) == 1 else np.tensordot(_GREY, crop, 1)[None] for crop in crops]
        patches.append(TrainingPatch(crops[0].mean(axis=0), crops[1].mean(axis=0)))
        if len(crops[0]) == 3:
            weights = OPPONENT[1 + index % 2] / math.sqrt(3)
            patches.append(
                TrainingPatch(np.tensordot(weights, crops[0], 1), np.tensordot(weights, crops[1], 1), True)
            )
    return patches


def _crops(
    examples: Sequence[ExampleFiles], side: int, count: int, rng: np.random.Generator
) -> Iterator[list[Floats]]:
    """Yield about `count` lists, each of the same window in an example's one or two files."""
    chosen = sorted(rng.permutation(len(examples))[:count])
    for example in (examples[index] for index in chosen):
        with ExitStack() as stack:
            paths = [path for path in (example.clean, example.degraded) if path]
            files = [stack.enter_context(open_pictures(path)) for path in paths]
            if len({tuple(picture.shape[1:] for picture in file) for file in files}) > 1:
                raise InputError(f"{example.degraded} and {example.clean} differ in size or in their planes")
            area = sum(rows * columns for _, rows, columns in (picture.shape for picture in files[0]))
            for _ in range(min(round(count / len(chosen)), math.ceil(_PATCHES_PER_AREA * area / side**2))):
                plane = rng.integers(len(files[0]))
                if crops := _valid_crops([file[plane] for file in files], side, rng):
                    yield crops


def _valid_crops(pictures: Sequence[OpenPicture], side: int, rng: np.random.Generator) -> list[Floats]:
    """Read one window without nodata from all the pictures, mirrored to size. Return [] if none is found."""
    whole = Window.whole(pictures[0].shape)
    for _ in range(_TRIES):
        top, left = (int(rng.integers(max(length - side, 0) + 1)) for length in (whole.height, whole.width))
        window = Window(top, left, top + side, left + side).within(whole)
        crops = [picture.read(window) for picture in pictures]
        if all(np.isfinite(crop).all() for crop in crops):
            padding = ((0, 0), (0, side - window.height), (0, side - window.width))
            return [np.pad(crop, padding, "symmetric") for crop in crops]
    return []
