"""Transforms rows of pixels to the coefficients of a row of patches, and back.

A cell is a square of one stride; a patch is 2 × 2 cells.
"""

from typing import Any

import numpy as np

from wavedenoise.array_types import Floats
from wavedenoise.kernels.jit import inlined, inlined_step, kernel_step
from wavedenoise.kernels.vectors import LANES, evens, load, odds, store
from wavedenoise.shrinkage.learned.cascade import layers
from wavedenoise.shrinkage.learned.cascade.layout import KEPT
from wavedenoise.shrinkage.learned.cascade.operands import PatchSpan, StageScratch, StageWeights


@kernel_step
def load_cells(
    weights: StageWeights, cells: Floats, span: PatchSpan, row: int, noisy: Floats, estimate: Floats
) -> None:
    """Copy a row of cells into `cells`, which has a row for each pixel of a cell: estimate, then residual.

    A first stage's residual is not used, and may be left out.
    """
    channels, stride = len(estimate), len(weights.synthesis)
    planes = channels * stride * stride
    first = row % 2 * 2 * planes
    for channel in range(channels):
        for i in range(stride):
            y = span.top + row * stride + i
            at = first + (channel * stride + i) * stride
            if stride == 4:
                _deal_fours(estimate[channel], noisy[channel], y, span, cells, at, at + planes)
            elif stride == 8:
                _deal_eights(estimate[channel], noisy[channel], y, span, cells, at, at + planes)
            else:
                known, seen = estimate[channel, y, span.left :], noisy[channel, y, span.left :]
                for j in range(span.columns + 1):
                    for phase in range(stride):
                        cells[np.uintp(at + phase), np.uintp(j)] = known[np.uintp(j * stride + phase)]
                for j in range(span.columns + 1 if span.carried_row >= 0 else 0):
                    for phase in range(stride):
                        x = np.uintp(j * stride + phase)
                        cells[np.uintp(at + planes + phase), np.uintp(j)] = seen[x] - known[x]
    if weights.score:
        layers.to_scores(cells, first + planes, planes, weights.score, weights.score_centre)


@kernel_step
def _deal_fours(
    estimate: Floats, noisy: Floats, y: int, span: PatchSpan, cells: Floats, at: int, residuals_at: int
) -> None:
    """Split a row of pixels into its four phases. This reads up to four vectors past the row's end."""
    for j in range(0, span.columns + 1, LANES):
        known, seen = _phases(estimate, y, span.left + 4 * j), _phases(noisy, y, span.left + 4 * j)
        for phase in range(4):
            store(cells, at + phase, j, known[phase])
            store(cells, residuals_at + phase, j, seen[phase] - known[phase])


@kernel_step
def _deal_eights(
    estimate: Floats, noisy: Floats, y: int, span: PatchSpan, cells: Floats, at: int, residuals_at: int
) -> None:
    """Split a row of pixels into its eight phases. This reads up to eight vectors past the row's end."""
    for j in range(0, span.columns + 1, LANES):
        x, further = span.left + 8 * j, span.left + 8 * j + 4 * LANES
        known, seen = (
            (_phases(estimate, y, x), _phases(estimate, y, further)),
            (_phases(noisy, y, x), _phases(noisy, y, further)),
        )
        for phase in range(4):
            left, right = known[0][phase], known[1][phase]
            store(cells, at + phase, j, evens(left, right))
            store(cells, at + 4 + phase, j, odds(left, right))
            left, right = seen[0][phase] - left, seen[1][phase] - right
            store(cells, residuals_at + phase, j, evens(left, right))
            store(cells, residuals_at + 4 + phase, j, odds(left, right))


@inlined_step
def _phases(picture: Floats, y: int, x: int) -> tuple[Any, ...]:
    a, b = load(picture, y, x), load(picture, y, x + LANES)
    c, d = load(picture, y, x + 2 * LANES), load(picture, y, x + 3 * LANES)
    a, b, c, d = evens(a, b), evens(c, d), odds(a, b), odds(c, d)
    return evens(a, b), evens(c, d), odds(a, b), odds(c, d)


@kernel_step
def analyse(analysis: Floats, scratch: StageScratch, row: int, planes: int, at: int) -> None:
    stride, length = analysis.shape[1] // 2, scratch.cells.shape[1]
    down, across = scratch.offsets[0], scratch.offsets[1]
    for m in range(2 * stride):
        down[m] = ((row + m // stride) % 2 * len(scratch.cells) // 2 + m % stride * stride) * length
        across[m] = m % stride * length + m // stride
    for plane in range(planes):
        for phase in range(stride):
            layers.combine_rows(
                analysis,
                scratch.cells,
                plane * stride * stride + phase,
                down,
                scratch.lines,
                1 + phase,
                stride,
            )
        for u in range(KEPT):
            layers.combine_rows(
                analysis,
                scratch.lines,
                1 + u * stride,
                across,
                scratch.values,
                at + (plane * KEPT + u) * KEPT,
                1,
            )


@kernel_step
def synthesise(
    synthesis: Floats, scratch: StageScratch, span: PatchSpan, row: int, blocks: int, estimate: Floats
) -> None:
    """Add to the row of cells that this row of patches shares with the one above."""
    channels, stride, length = len(estimate), len(synthesis), scratch.cells.shape[1]
    down, across = scratch.offsets[0], scratch.offsets[1]
    for m in range(2 * KEPT):
        down[m] = ((row + m // KEPT) % 2 * channels * KEPT + m % KEPT) * KEPT * length
        across[m] = m % KEPT * length - m // KEPT
    for channel in range(channels):
        for v in range(KEPT):
            layers.combine_rows(
                synthesis, scratch.changes, 1 + channel * KEPT * KEPT + v, down, scratch.lines, 1 + v, KEPT
            )
        for i in range(stride):
            layers.combine_rows(synthesis, scratch.lines, 1 + i * KEPT, across, scratch.products, 0, 1)
            pixels = estimate[channel, span.top + row * stride + i, span.left :]
            if stride == 4:
                _gather(pixels, scratch.products, 4, blocks + 1, span.columns - blocks)
            elif stride == 8:
                _gather(pixels, scratch.products, 8, blocks + 1, span.columns - blocks)
            else:
                _gather(pixels, scratch.products, stride, blocks + 1, span.columns - blocks)


@inlined
def _gather(pixels: Floats, changes: Floats, stride: int, start: int, stop: int) -> None:
    for j in range(start, stop):
        for phase in range(stride):
            pixels[np.uintp(j * stride + phase)] += changes[np.uintp(phase), np.uintp(j)]
