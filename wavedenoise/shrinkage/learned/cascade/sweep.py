"""One stage, swept down a tile a row of patches at a time so that all it holds stays in cache.

Rings hold the last few rows of each step's results. A cell is a square of one stride; a patch is 2 × 2 cells.
"""

from typing import Any, NamedTuple

import numpy as np

from wavedenoise.array_types import Array, Floats
from wavedenoise.kernels.jit import inlined, inlined_step, kernel, kernel_step
from wavedenoise.kernels.products import GROUP, linear
from wavedenoise.kernels.vectors import LANES, evens, load, odds, store, zip_high, zip_low
from wavedenoise.shrinkage.learned.cascade import colour_axes, grain, layers
from wavedenoise.shrinkage.learned.cascade.layout import KEPT


class StageWeights(NamedTuple):
    """A stage with one picture's noise folded in. The layers are as `linear` takes them."""

    analysis: Floats
    synthesis: Floats
    """(stride, 2 KEPT): a cell from the patch that starts there and from the one before."""
    subbands: Floats
    curve: Floats
    turns: Floats
    """How far each subband's colour axes are turned. No rows if the stage turns none."""
    sizes: Floats
    signed: Floats
    neighbours: Floats
    mixes: Floats
    """These two have one matrix a block."""
    gains: Floats
    onward: Floats
    """The layer that feeds the next stage's four finer patches. It has no rows if the strides are equal."""
    score: float
    score_centre: float


class StageScratch(NamedTuple):
    cells: Floats
    lines: Floats
    values: Floats
    packed: Floats
    signed: Floats
    hidden: Floats
    products: Floats
    changes: Floats
    grain: Floats
    offsets: Array


class PatchSpan(NamedTuple):
    """The patches to visit."""

    top: int
    left: int
    """The first one's corner, in pixels."""
    rows: int
    columns: int
    carried_row: int
    carried_column: int
    """Where the first one is among the previous stage's hidden values; negative in the first stage."""


@kernel
def sweep(
    weights: StageWeights,
    scratch: StageScratch,
    span: PatchSpan,
    mapped: Floats,
    local: grain.LocalNoise,
    noisy: Floats,
    estimate: Floats,
    carried: Floats,
    onward: Floats,
) -> None:
    """Improve `estimate` in place, and leave hidden values for the next stage in `onward`, if it has rows.

    `mapped` is the noise map at each patch. One row of it serves for all.
    """
    blocks, width = len(weights.mixes), GROUP * weights.mixes.shape[1]
    count, is_local = len(weights.subbands), len(local.table) > 0
    slot = len(scratch.values) // (blocks + 1)
    hidden, packed, turns = scratch.hidden, scratch.packed, len(weights.turns) > 0
    # The first stage's residual is zero, as the scratch is.
    planes = len(estimate) if span.carried_row < 0 else 2 * len(estimate)
    for row in range(-1, span.rows):
        _load_cells(weights, scratch.cells, span, row + 1, noisy, estimate)
        if row < 0:
            continue
        at = row % (blocks + 1) * slot
        _analyse(weights.analysis, scratch, row, planes, at)
        layers.note_levels(weights.curve, mapped, row % len(mapped), scratch.values, at, count)
        layers.to_sigmas(weights.subbands, scratch.values, at)
        if is_local:
            grain.load_rows(local, row, scratch.grain)
            grain.enter(local, row, scratch.grain, scratch.values, at, count)
        if turns:
            colour_axes.enter(weights.turns, scratch.values, at)
        layers.describe_patches(count, scratch.values, at, packed, scratch.signed)
        linear(weights.signed, scratch.signed, scratch.products, 0, -1)
        at = _ring(0, row, width)
        carried_at = (span.carried_row + row) * width // 2 if span.carried_row >= 0 else -1
        layers.start_hidden(
            scratch.products, width // 2, carried, carried_at, span.carried_column, hidden, at
        )
        if is_local:
            grain.add_to_hidden(local, row, scratch.grain, count, hidden, at)
        linear(weights.sizes, packed, hidden, at, at)
        # Each block needs the row below, so it runs one row behind the last.
        for block in range(min(blocks, row // 2)):
            middle = row - block - 1
            above, level = _ring(block, middle - 1, width), _ring(block, middle, width)
            layers.look_around(
                weights.neighbours[block], hidden, above, level, _ring(block, middle + 1, width), packed
            )
            at = _ring(block + 1, middle if block + 1 < blocks else 0, width)
            linear(weights.mixes[block], packed, hidden, at, level)
        if row < 2 * blocks:
            continue
        done = row - blocks
        # What is handed on is packed, since a whole tile's hidden values do not fit in cache.
        final = onward[done * width // 2 :] if len(onward) and not len(weights.onward) else packed
        layers.pack_hidden(hidden, at, width, final)
        if len(weights.onward):
            _hand_on(weights.onward, scratch, done, onward)
        linear(weights.gains, final, scratch.products, 0, -1)
        at, changes_at = done % (blocks + 1) * slot, 1 + done % 2 * count
        if is_local:
            grain.add_to_logits(weights.subbands, scratch.values, at, scratch.products)
        layers.shrink_patches(
            weights.subbands, scratch.products, scratch.values, at, scratch.changes, changes_at, turns
        )
        if turns:
            colour_axes.leave(
                weights.turns, weights.subbands, scratch.values, at, scratch.changes, changes_at
            )
        if is_local:
            grain.leave(scratch.values, at, count, scratch.changes, changes_at)
        if done > blocks:
            _synthesise(weights.synthesis, scratch, span, done, blocks, estimate)


@kernel_step
def _ring(block: int, row: int, width: int) -> int:
    """Return where that row's input to that block starts. Row 0 is slack for reads at column -1."""
    return 1 + (3 * block + row % 3) * width


@kernel_step
def _hand_on(layer: Floats, scratch: StageScratch, row: int, onward: Floats) -> None:
    """Pass a row's hidden values on to the next stage's two rows of finer patches."""
    length = scratch.hidden.shape[1]
    linear(layer, scratch.packed, scratch.products, 0, -1)
    layers.pack_hidden(scratch.products, 0, GROUP * len(layer), scratch.products)
    pairs = GROUP * len(layer) // 8
    for half in range(2):
        for k in range(pairs):
            at, line = 2 * half * pairs + k, (2 * row + half) * pairs + k
            for j in range(0, length, LANES):
                left, right = load(scratch.products, at, j), load(scratch.products, at + pairs, j)
                store(onward, line, 2 * j, zip_low(left, right))
                store(onward, line, 2 * j + LANES, zip_high(left, right))


@kernel_step
def _load_cells(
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
        known = _phases(estimate, y, x), _phases(estimate, y, further)
        seen = _phases(noisy, y, x), _phases(noisy, y, further)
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
def _analyse(analysis: Floats, scratch: StageScratch, row: int, planes: int, at: int) -> None:
    """Transform two rows of cells to the coefficients of a row of patches."""
    stride, length = analysis.shape[1] // 2, scratch.cells.shape[1]
    down, across = scratch.offsets[0], scratch.offsets[1]
    for m in range(2 * stride):
        down[m] = ((row + m // stride) % 2 * len(scratch.cells) // 2 + m % stride * stride) * length
        across[m] = m % stride * length + m // stride
    for plane in range(planes):
        for phase in range(stride):
            first = plane * stride * stride + phase
            layers.combine_rows(analysis, scratch.cells, first, down, scratch.lines, 1 + phase, stride)
        for u in range(KEPT):
            out_at = at + (plane * KEPT + u) * KEPT
            layers.combine_rows(analysis, scratch.lines, 1 + u * stride, across, scratch.values, out_at, 1)


@kernel_step
def _synthesise(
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
