"""Fits tables: draws patches from any number of images, sums their normal equations, and solves those."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from wavedenoise.array_types import Array, Floats
from wavedenoise.errors import InputError
from wavedenoise.noise.colour import OPPONENT
from wavedenoise.noise.spectrum import Spectrum
from wavedenoise.shrinkage.learned.tables.model import (
    BINS,
    KNOTS,
    LAST_KNOT,
    Tables,
    TableTransform,
    activity,
    blend,
)
from wavedenoise.training.data.images import ExampleFiles, OpenPicture, open_pictures
from wavedenoise.training.tables.slices import SubbandSynthesis, sampled, slices
from wavedenoise.transforms.protocol import Transform
from wavedenoise.window import Window

_PATCHES_PER_AREA = 6
"""An image is covered at most this many times, since more patches would only repeat it."""
_TRIES = 20
_GREY = np.array([0.299, 0.587, 0.114], np.float32)
"""The usual weights of luma, for a pair of which only one image is grey."""

_SIGMAS = [grey_levels / 255 for grey_levels in (1, 2, 4, 8, 16, 32)]
_ACTIVITIES = np.array([0.54, 0.7, 1.2, 3.5])
_PATCHES = 96
_RIDGE = 1e-3
"""Pulls a knot that few coefficients reach to the identity (Eq. 31), as a share of its subband's data."""
_TIE = 3e-3
"""In the same way, pulls a set of tables that few patches reach towards its neighbours."""
_NOISE_STIFFNESS, _PAIR_STIFFNESS = 1e-3, 1e-2
"""In the same way, keeps a table straight where its knots are too close for the data to tell apart."""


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


def fit_tables(
    examples: Sequence[ExampleFiles],
    frame: TableTransform,
    objective: int,
    sigma: float | None,
    seed: int,
    progress: Callable[[Sequence[TrainingPatch]], Iterable[TrainingPatch]],
) -> Tables:
    """Fit tables to the examples' degradation if they come in pairs, and otherwise to white noise.

    The `objective` is the error: 1, of each subband; 2, of its share of the picture; 3, of the picture.
    A `sigma`, in 8-bit grey levels, gives one set of tables. None gives several sets over a range of noise.
    """
    rng = np.random.default_rng(seed)
    transform = frame.make()
    side = max(160, 4 << (frame.levels or 0))
    activities = None
    if examples[0].degraded:
        patches = paired_patches(examples, side, _PATCHES, rng)
    else:
        activities = _ACTIVITIES if sigma is None else np.zeros(1)
        sigmas = _SIGMAS if sigma is None else [sigma / 255]
        patches = noisy_patches(examples, sigmas, side, _PATCHES * min(len(activities), 2), rng)
    if not any(np.ptp(patch.clean) for patch in patches):
        raise InputError(
            f"nothing to learn from: the images are blank, or have no {side}×{side} pixels free of nodata"
        )
    if activities is None:
        scales = _spans(transform, patches) / LAST_KNOT
    else:
        scales = transform.stds(Spectrum.white(1).stds)
    offsets = fit_offsets(transform, progress(patches), side, scales, activities, objective)
    return Tables(frame, offsets, activities, scales if activities is None else None)


def fit_offsets(
    transform: Transform,
    patches: Iterable[TrainingPatch],
    side: int,
    scales: Array,
    activities: Array | None,
    objective: int,
) -> Array:
    """Fit (sets, subbands, BINS) offsets. Without `activities`, the sets are for brightness and colour."""
    syntheses = SubbandSynthesis.of_each_subband(transform, side) if objective > 1 else []
    equations = _Equations(2 if activities is None else len(activities), len(scales))
    for patch in patches:
        subbands = [
            detail / np.float32(scale)
            for detail, scale in zip(transform.analyse(patch.degraded), scales, strict=True)
        ]
        if activities is None:
            weights = np.outer([not patch.is_chroma, patch.is_chroma], np.ones(len(subbands)))
        else:
            weights = blend(activities, np.array([activity(subband[::2, ::2]) for subband in subbands]))
        equations.add(
            weights,
            *_normal_equations(transform, syntheses, subbands, patch.clean - patch.degraded, objective),
        )
    stiffness = _PAIR_STIFFNESS if activities is None else _NOISE_STIFFNESS
    return np.asarray(equations.solve(stiffness) / scales[:, None])


def _normal_equations(
    transform: Transform,
    syntheses: Sequence[SubbandSynthesis],
    subbands: Sequence[Floats],
    error: Floats,
    objective: int,
) -> tuple[Array, Array]:
    """Return LᵀL and Lᵀx of one patch, for offsets in the patch's own units."""
    if objective == 3:
        columns = np.concatenate(
            [back.of_slices(subband) for back, subband in zip(syntheses, subbands, strict=True)]
        )
        return columns @ columns.T, columns @ sampled(error)
    grams, moments = [], []
    for index, (subband, wanted) in enumerate(zip(subbands, transform.analyse(error), strict=True)):
        if objective == 1:
            columns, target = slices(subband), wanted.ravel()
        else:
            columns, target = syntheses[index].of_slices(subband), syntheses[index].of(wanted)
        grams.append(columns @ columns.T)
        moments.append(columns @ target)
    return scipy.linalg.block_diag(*grams), np.concatenate(moments)


def _spans(transform: Transform, patches: Sequence[TrainingPatch]) -> Array:
    """Return, for each subband, a size that few of the degraded coefficients exceed."""
    largest = [[np.abs(detail).max() for detail in transform.analyse(patch.degraded)] for patch in patches]
    return np.asarray(np.maximum(np.quantile(largest, 0.9, axis=0), 1e-6))


class _Equations:
    """The summed normal equations, whose size depends only on the number of tables."""

    def __init__(self, sets: int, subbands: int) -> None:
        self._sets, self._subbands = sets, subbands
        self._gram = np.zeros((sets, sets, subbands * BINS, subbands * BINS))
        self._moments = np.zeros((sets, subbands * BINS))

    def add(self, weights: Array, gram: Array, moments: Array) -> None:
        """Add a patch whose subbands blend the sets by these (sets, subbands) weights."""
        weights = np.repeat(weights, BINS, axis=1).astype(np.float32)
        self._moments += weights * moments
        used = np.flatnonzero(weights.any(axis=1))
        for first in used:
            weighted = weights[first, :, None] * gram
            for second in used[used >= first]:
                self._gram[first, second] += weighted * weights[second]

    def solve(self, stiffness: float) -> Array:
        sets, size = self._moments.shape
        data = np.einsum("ssii->i", self._gram).reshape(self._subbands, BINS).sum(axis=1)
        shares = np.diag(np.where(data > 0, data, 1.0) / sets)
        steps = np.diff(np.eye(sets), axis=0)
        prior = _RIDGE * np.eye(sets) + _TIE * steps.T @ steps
        self._gram[:, :, range(size), range(size)] += prior[:, :, None] * np.repeat(shares.diagonal(), BINS)
        bends = np.diff(np.diff(np.eye(BINS + 1), axis=0) / np.diff(KNOTS)[:, None], axis=0)[:, 1:]
        self._gram[range(sets), range(sets)] += np.kron(shares, stiffness * bends.T @ bends)
        # Only the upper triangle was summed, and only it is read.
        factor = scipy.linalg.cho_factor(
            self._gram.transpose(0, 2, 1, 3).reshape(sets * size, -1), overwrite_a=True
        )
        return np.asarray(scipy.linalg.cho_solve(factor, self._moments.ravel())).reshape(
            sets, self._subbands, BINS
        )
