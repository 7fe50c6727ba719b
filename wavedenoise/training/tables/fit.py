"""The normal equations of the paper's three objectives, summed over patches and solved."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from wavedenoise.array_types import Array, Floats
from wavedenoise.errors import InputError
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
from wavedenoise.training.data.images import ExampleFiles
from wavedenoise.training.tables.patches import TrainingPatch, noisy_patches, paired_patches
from wavedenoise.training.tables.slices import SubbandSynthesis, sampled, slices
from wavedenoise.transforms.protocol import Transform

TrackPatches = Callable[[Sequence[TrainingPatch]], Iterable[TrainingPatch]]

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
class TableOptions:
    frame: TableTransform
    objective: int = 3
    """The error to minimise: 1, of each subband; 2, of its share of the picture; 3, of the picture."""
    sigma: float | None = None
    """In 8-bit grey levels, for one set of tables. None fits several sets over a range of noise."""
    seed: int = 0


def fit_tables(
    examples: Sequence[ExampleFiles], options: TableOptions, progress: TrackPatches = iter
) -> Tables:
    """Fit tables to the examples' degradation if they come in pairs, and otherwise to white noise."""
    frame, rng = options.frame, np.random.default_rng(options.seed)
    transform = frame.make()
    side = max(160, 4 << (frame.levels or 0))
    activities = None
    if examples[0].degraded:
        patches = paired_patches(examples, side, _PATCHES, rng)
    else:
        activities = _ACTIVITIES if options.sigma is None else np.zeros(1)
        sigmas = _SIGMAS if options.sigma is None else [options.sigma / 255]
        patches = noisy_patches(examples, sigmas, side, _PATCHES * min(len(activities), 2), rng)
    if not any(np.ptp(patch.clean) for patch in patches):
        raise InputError(
            f"nothing to learn from: the images are blank, or have no {side}×{side} pixels free of nodata"
        )
    if activities is None:
        scales = _spans(transform, patches) / LAST_KNOT
    else:
        scales = transform.stds(Spectrum.white(1).stds)
    offsets = fit_offsets(transform, progress(patches), side, scales, activities, options.objective)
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
