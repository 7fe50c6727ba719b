"""Runs the joint network on a block of some planes. `training.joint.network` is the plain version."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from wavedenoise.array_types import Floats
from wavedenoise.shrinkage.learned.cascade.layout import KEPT, LIMIT
from wavedenoise.shrinkage.learned.joint import layout
from wavedenoise.shrinkage.learned.joint.grid import PatchGrid, look_around, means_of, times, weigh_three
from wavedenoise.shrinkage.learned.joint.layout import WIDTH
from wavedenoise.shrinkage.learned.model_file import locate_model, read_model
from wavedenoise.shrinkage.protocol import SubbandNoise

_StageArrays = Mapping[str, Floats]
_SUBBANDS = KEPT * KEPT
_QUIETEST_SUBBAND = 0.005
"""The least σ of a subband, as a share of a pixel's."""
_QUIETEST_COMPONENT = 0.05
"""The least variance of a component, as a share of a plane's."""


@dataclass(frozen=True)
class Observed:
    """The noisy planes and their noise. Each plane is (rows, columns), in units of about its σ."""

    noisy: Floats
    variance: Floats
    """The noise's variance at each pixel."""
    spectra: Sequence[SubbandNoise]
    """The noise of each plane. Only the shape of its spectrum counts."""
    axes: tuple[int, ...]
    """The lengths of the stack's axes, which are flattened into planes."""
    is_volume: bool
    """Whether the first axis is depth."""
    correlation: Floats | None = None
    """The correlation of the noise between the planes. None if it is independent."""


def refine(pilot: Floats, seen: Observed, model: str = "stack") -> Floats:
    """Improve `pilot`, the planes as each was denoised alone, by what the other planes show."""
    estimate = np.array(pilot, np.float32, order="C")
    for index, stage in enumerate(layout.PATCH_STAGES):
        estimate += _patch_stage(
            _weights(model, f"stages.{index}."), PatchGrid(pilot.shape, *stage), estimate, seen
        )
    if seen.is_volume:
        estimate += _slice_stage(
            _weights(model, "slices."), PatchGrid(pilot.shape, layout.SLICE_PATCH, 0), estimate, seen
        )
    return estimate


@cache
def _weights(model: str, prefix: str) -> _StageArrays:
    """Load one stage's arrays. Matrices are transposed, to multiply from the right."""
    arrays = read_model(locate_model(model, "joint"), "joint").arrays
    return {
        name.removeprefix(prefix): np.array(array.T if array.ndim == 2 else array, np.float32, order="C")
        for name, array in arrays.items()
        if name.startswith(prefix)
    }


def _patch_stage(weights: _StageArrays, grid: PatchGrid, estimate: Floats, seen: Observed) -> Floats:
    std, relative = _subband_noise(seen.spectra, weights["analysis"].T)
    analysis = np.kron(weights["analysis"], weights["analysis"]) / std
    synthesis = np.kron(weights["synthesis"], weights["synthesis"]).T * std[:, None]
    values, left, residual = grid.empty(_SUBBANDS), grid.empty(_SUBBANDS), seen.noisy - estimate
    for down in range(len(values)):
        values[down], left[down] = (
            times(grid.patches(stack, down), analysis) for stack in (estimate, residual)
        )
    values[..., 0] = 0
    basis = _principal_axes(values, left, seen.axes)
    hidden, spreads, own = grid.empty(WIDTH), [], np.empty((len(values), 2, *values.shape[1:]), np.float32)
    for down, turn in enumerate(basis):
        shares = turn * turn
        spreads.append(np.sqrt(_turned(shares, grid.means(seen.variance, down) * relative)))
        if seen.correlation is not None:
            factors = np.maximum((turn @ seen.correlation * turn).sum(-1), _QUIETEST_COMPONENT)
            spreads[-1] *= np.sqrt(factors)[..., None, None]
        apart = np.log1p(_turned(shares, np.abs(values[down])) / spreads[-1])
        for each in (values[down], left[down]):
            np.divide(_turned(turn, each), spreads[-1], out=each)
        sizes, left_sizes = np.log1p(np.abs(values[down])), np.minimum(np.abs(left[down]), LIMIT)
        place = np.stack(
            np.broadcast_arrays((shares * shares).sum(-1), layout.ranks(seen.axes), 1 / len(estimate)), -1
        )
        row = times(sizes, weights["magnitudes.weight"]) + times(left_sizes, weights["residuals.weight"])
        row += times(apart, weights["apart.weight"])
        row += np.abs(times(np.copysign(sizes, values[down]), weights["signed.weight"]))
        row += (place.astype(np.float32) @ weights["place.weight"] + weights["magnitudes.bias"])[:, :, None]
        np.add(row, times(row.mean(1, keepdims=True), weights["common.weight"]), out=hidden[down])
        for logit, factors in zip(own[down], weights["own"], strict=True):
            first, second, third, total = (
                each.reshape(-1, _SUBBANDS) for each in (sizes, left_sizes, apart, logit)
            )
            weigh_three(first, second, third, total, factors)
    taps = _taps(weights, "neighbours", np.zeros((2, WIDTH), np.float32))
    for down, (turn, spread) in enumerate(zip(basis, spreads, strict=True)):
        row = _mixed(hidden, down, taps, 0, weights, "mix")
        cut, admit = (
            0.5 + 0.5 * np.tanh(_linear(row, weights, name) + logit)
            for name, logit in zip(("cut", "admit"), own[down], strict=True)
        )
        change = admit * left[down]
        mixed = values[down] + change
        mixed[..., 0] = 0
        change -= cut * np.clip(mixed, -LIMIT, LIMIT, out=mixed)
        grid.add(times(_turned(turn.swapaxes(1, 2), change * spread), synthesis), down)
    return grid.total()


def _slice_stage(weights: _StageArrays, grid: PatchGrid, estimate: Floats, seen: Observed) -> Floats:
    step, planes = math.prod(seen.axes[1:]), np.arange(len(estimate))
    before, after = np.r_[planes[:step], planes[:-step]], np.r_[planes[step:], planes[-step:]]
    inputs = np.split(np.vstack([weights["values.weight"], weights["residuals.weight"]]), 3, axis=1)
    entry = np.vstack([*inputs, weights["steps.weight"]])
    hidden, residual, spreads = grid.empty(WIDTH), seen.noisy - estimate, []
    for down, row in enumerate(hidden):
        patches = grid.patches(estimate, down)
        means = means_of(patches)
        own = np.concatenate([patches - means, grid.patches(residual, down)], -1)
        messages = own[:, before], own, own[:, after], means[:, before] - means, means[:, after] - means
        np.add(times(np.concatenate(messages, -1), entry), weights["steps.bias"], out=row)
        spreads.append(np.sqrt(grid.means(seen.variance, down)))
        row /= spreads[-1] + np.abs(row) / layout.SOFT_LIMIT
    for block, across in enumerate(weights["across"]):
        taps = _taps(weights, f"neighbours.{block}", across)
        # A row is replaced only once the next has seen it.
        held = _mixed(hidden, 0, taps, step, weights, f"mixes.{block}")
        for down in range(1, len(hidden)):
            held, hidden[down - 1] = _mixed(hidden, down, taps, step, weights, f"mixes.{block}"), held
        hidden[-1] = held
    for down, (row, spread) in enumerate(zip(hidden, spreads, strict=True)):
        change = _linear(row, weights, "change")
        change *= spread * layout.SLICE_GAIN
        grid.add(change, down)
    return grid.total()


def _subband_noise(spectra: Sequence[SubbandNoise], filters: Floats) -> tuple[Floats, Floats | float]:
    """Return each subband's σ over all the planes, and each plane's variance relative to that."""
    rows, distinct = list(filters), {id(each): each for each in spectra}
    stds = {key: each.stds(rows, rows).ravel() / each.sigma for key, each in distinct.items()}
    variances = np.square(
        np.maximum([stds[id(each)] for each in spectra], _QUIETEST_SUBBAND), dtype=np.float32
    )
    mean = variances.mean(axis=0)
    return np.sqrt(mean), 1.0 if np.allclose(variances, mean, rtol=1e-3) else (variances / mean)[:, None]


def _principal_axes(values: Floats, left: Floats, axes: tuple[int, ...]) -> Floats:
    """Return the principal axes as rows. They are the Kronecker product of those along each stack axis."""
    groups = values.shape[:2]
    covariances = [np.empty((*groups, length, length), np.float32) for length in axes]
    for down in range(len(values)):
        row = (values[down] + layout.RESIDUAL_SHARE * left[down]).reshape(groups[1], *axes, -1)
        for axis, covariance in enumerate(covariances):
            lines = np.moveaxis(row, 1 + axis, 1).reshape(groups[1], axes[axis], -1)
            covariance[down] = lines @ lines.swapaxes(1, 2) / lines.shape[-1]
    basis = np.ones((*groups, 1, 1), np.float32)
    for length, covariance in zip(axes, covariances, strict=True):
        for side, count in enumerate(groups):
            near = sum(covariance.take(np.arange(count) + by, side, mode="clip") for by in (-1, 1))
            covariance[:] = (layout.CENTRE_WEIGHT * covariance + near) / (layout.CENTRE_WEIGHT + 2)
        own = np.linalg.eigh(covariance + layout.prior_covariance(length))[1][..., ::-1].swapaxes(2, 3)
        size = basis.shape[-1] * length
        basis = (basis[:, :, :, None, :, None] * own[:, :, None, :, None, :]).reshape(*groups, size, size)
    return basis


def _turned(basis: Floats, values: Floats) -> Floats:
    return (basis @ values.reshape(*values.shape[:2], -1)).reshape(values.shape)


def _linear(values: Floats, weights: _StageArrays, name: str) -> Floats:
    result = times(values, weights[f"{name}.weight"])
    result += weights[f"{name}.bias"]
    return result


def _taps(weights: _StageArrays, name: str, across: Floats) -> Floats:
    return np.vstack([weights[f"{name}.weight"].reshape(-1, 9).T, across, weights[f"{name}.bias"]]).copy("C")


def _mixed(hidden: Floats, down: int, taps: Floats, step: int, weights: _StageArrays, name: str) -> Floats:
    """Return a row of groups after one residual layer."""
    seen = np.empty_like(hidden[down])
    look_around(hidden.reshape(-1, WIDTH), hidden.shape[:3], down, taps, step, seen.reshape(-1, WIDTH))
    result = _linear(seen, weights, name)
    result += hidden[down]
    return result
