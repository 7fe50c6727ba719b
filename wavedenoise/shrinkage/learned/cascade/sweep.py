"""One stage, swept down a tile a row of patches at a time so that all it holds stays in cache.

Rings hold the last few rows of each step's results.
"""

from wavedenoise.array_types import Floats
from wavedenoise.kernels.jit import kernel, kernel_step
from wavedenoise.kernels.products import GROUP, linear
from wavedenoise.kernels.vectors import LANES, load, store, zip_high, zip_low
from wavedenoise.shrinkage.learned.cascade import colour_axes, grain, layers, patches
from wavedenoise.shrinkage.learned.cascade.operands import LocalNoise, PatchSpan, StageScratch, StageWeights


@kernel
def sweep(
    weights: StageWeights,
    scratch: StageScratch,
    span: PatchSpan,
    mapped: Floats,
    local: LocalNoise,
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
        patches.load_cells(weights, scratch.cells, span, row + 1, noisy, estimate)
        if row < 0:
            continue
        at = row % (blocks + 1) * slot
        patches.analyse(weights.analysis, scratch, row, planes, at)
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
            patches.synthesise(weights.synthesis, scratch, span, done, blocks, estimate)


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
