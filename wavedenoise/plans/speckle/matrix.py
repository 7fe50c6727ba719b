"""Polarimetric matrices, filtered through their projections (Denis, Dalsasso and Tupin 2024).

For a covariance matrix C and any vector w, wᴴCw is a speckled intensity like any other. Enough of those are
filtered, and C is solved for by least squares.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from wavedenoise.array_types import Array, Mask
from wavedenoise.packing import float_type
from wavedenoise.plans.protocol import Plan
from wavedenoise.plans.speckle.backscatter import FILL
from wavedenoise.plans.survey import survey_lattice
from wavedenoise.plans.wrapping import WrappingPlan, observe_through
from wavedenoise.sar.polarimetry import diagonal, span, to_bands, to_matrices
from wavedenoise.source import Block, Denoised, Excerpt, FloatView, GreyView, Source
from wavedenoise.window import Window

_LEAST_EIGENVALUE = 1e-6
"""As a share of the span. It keeps a matrix positive semi-definite when that is rounded to float32."""
_WEAKEST_AXIS = 1e-4
"""The least eigenvalue of the mean matrix, over its largest. Whitening less would amplify rounding."""


def projections_for(source: Source) -> Array:
    """Return the weights on the bands, with a row for each projection.

    The directions are the axes, and each pair of them at four phases, after whitening by the mean matrix.
    """
    bands = survey_lattice(source).blocks.reshape(source.shape[0], -1).astype(float)
    bands = bands[:, np.isfinite(bands).all(axis=0) & (span(bands)[0] > 0)]
    axes = np.eye(math.isqrt(len(bands)))
    # Each pixel counts alike, so that a town does not set the axes.
    powers, vectors = np.linalg.eigh(to_matrices((bands / span(bands)).mean(axis=1)) if bands.size else axes)
    whitening = vectors / np.sqrt(np.maximum(powers, _WEAKEST_AXIS * powers[-1]))
    mixed = [
        (one + phase * other) / 2**0.5 for one, other in combinations(axes, 2) for phase in (1, -1, 1j, -1j)
    ]
    directions = np.array([*axes[::-1], *mixed]) @ whitening.T
    return np.asarray(
        np.einsum("pi,bij,pj->pb", directions.conj(), to_matrices(np.eye(len(bands))), directions).real
    )


@dataclass(frozen=True)
class ProjectedIntensity(GreyView, FloatView):
    """The intensity wᴴCw, as a weighted sum of the bands."""

    weights: Array

    def read(self, window: Window) -> Block:
        block = self.source.read(window)
        power, valid = _combined(self.weights, block.values), _valid(block)
        return Block(np.where(True if valid is None else valid, power, 0).clip(0).astype(self.dtype), valid)


class MatrixPlan(WrappingPlan):
    """Has one plan for each projection. They share their noise, so the first speaks for all."""

    def __init__(self, plans: Sequence[Plan], projections: Array) -> None:
        super().__init__(plans[0])
        self._plans, self._projections, self._solution = plans, projections, np.linalg.pinv(projections)
        self.tile = min(self.tile[0], 512), self.tile[1]
        self.reported["method"]["projections"] = len(plans)

    def observe(self, source: Source, window: Window) -> Denoised:
        return observe_through(self.inner, ProjectedIntensity(source, self._projections[0]), source, window)

    def denoise(self, source: Source, window: Window) -> Denoised:
        seen = self.observe(source, window)
        after, is_changed = np.zeros(seen.before.shape), np.zeros(seen.before.shape[1:], bool)
        for plan, weights, shares in zip(self._plans, self._projections, self._solution.T, strict=True):
            projection = Excerpt.of(ProjectedIntensity(source, weights), window.grown(self.margin))
            filtered = plan.denoise(projection, window)
            is_changed |= (filtered.after != filtered.before)[0]
            for band, share in zip(after, shares, strict=True):
                band += share * filtered.after[0]
        is_changed &= True if seen.valid is None else seen.valid[0]
        result = seen.before.astype(float_type(seen.before.dtype))
        result[:, is_changed] = positive_definite(after[:, is_changed])
        return Denoised(window, seen.before, result, seen.valid)


def positive_definite(bands: Array) -> Array:
    """Raise the eigenvalues of (bands, pixels) that are too low, in place, and preserve the span."""
    for start in range(0, bands.shape[1], 1 << 16):
        part = bands[:, start : start + (1 << 16)]
        total = np.maximum(span(part)[0], 0)
        doubtful = ~_exceeds(to_matrices(part), _LEAST_EIGENVALUE * total)
        powers, vectors = np.linalg.eigh(to_matrices(part[:, doubtful]))
        powers = np.maximum(powers, _LEAST_EIGENVALUE * total[doubtful, None])
        powers *= total[doubtful, None] / np.maximum(powers.sum(axis=1, keepdims=True), 1e-300)
        part[:, doubtful] = to_bands((vectors * powers[:, None]) @ vectors.conj().mT)
    return bands


def _exceeds(matrices: Array, least: Array) -> Mask:
    """Tell whether every eigenvalue exceeds `least`, by the pivots' signs: far quicker than finding them."""
    matrices = matrices - least[:, None, None] * np.eye(matrices.shape[-1])
    positive = np.ones(len(matrices), bool)
    with np.errstate(all="ignore"):
        while matrices.shape[-1]:
            pivot = matrices[:, :1, :1].real
            positive &= pivot[:, 0, 0] > 0
            matrices = matrices[:, 1:, 1:] - matrices[:, 1:, :1] * matrices[:, :1, 1:] / pivot
    return positive


def _valid(block: Block) -> Mask | None:
    """Mark valid pixels. Only the powers are compared with nodata, which a cross term may happen to be."""
    powers = diagonal(len(block.values))
    valid = np.isfinite(block.values).all(axis=0) & (block.values[powers] > FILL).all(axis=0)
    if block.valid is not None:
        valid &= block.valid[powers].all(axis=0)
    return None if valid.all() else np.asarray(valid)[None]


def _combined(weights: Array, bands: Array) -> Array:
    """Sum the weighted bands one by one, so that rounding is the same in any window."""
    total = np.zeros((1, *bands.shape[1:]))
    with np.errstate(invalid="ignore", over="ignore"):
        for weight, band in zip(weights, bands, strict=True):
            total += weight * band
    return total
