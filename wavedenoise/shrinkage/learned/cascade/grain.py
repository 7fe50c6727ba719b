"""Lets a stage follow a spectrum that changes over the picture.

Each place of the lattice gets a row of a table: the log of the factor on each subband's σ, and what those
logs add to the hidden values. The kernel interpolates the table at each patch.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from wavedenoise.array_types import Array, Floats
from wavedenoise.kernels.jit import inlined_step, kernel_step
from wavedenoise.kernels.vectors import LANES, load, load_one, multiply_add, store
from wavedenoise.shrinkage.learned.cascade.layers import ADMIT_STD, CUT_STD, SIZES, rough_power
from wavedenoise.shrinkage.protocol import GrainMap, neighbours


class LocalNoise(NamedTuple):
    """How the spectrum differs from place to place. The table has no rows if it does not."""

    table: Floats
    """(rows of the lattice, subbands and hidden values, columns of the lattice)."""
    above: Array
    down: Floats
    """For each row of patches: the lattice's row before it, and how far it lies towards the next."""
    left: Array
    across: Floats
    """The same for each column."""


_NO_INDICES, _NO_SHARES = np.zeros(0, np.intp), np.zeros(0, np.float32)
EVEN = LocalNoise(np.zeros((0, 0, 0), np.float32), _NO_INDICES, _NO_SHARES, _NO_INDICES, _NO_SHARES)
"""The empty table of a picture that has the same spectrum everywhere."""


@dataclass(frozen=True)
class StageGrain:
    map: GrainMap
    shares: Floats
    """(channels, subbands, bins): the share of each subband's variance that lies in each bin."""
    least: Floats
    """(channels, subbands, 1): the lowest factor on that variance."""
    to_hidden: Floats
    """(hidden values, all subbands)."""

    def at(self, rows: Array, columns: Array) -> LocalNoise:
        """Return the table for patches with their centres at those rows and columns."""
        above, _, down = neighbours(self.map.rows, rows)
        left, _, across = neighbours(self.map.columns, columns)
        first = above.min()
        gains = self.map.gains[first : above.max() + 2].transpose(0, 2, 3, 1)
        # A product for each whole row of the lattice, so that every tile rounds alike.
        logs = np.log(np.maximum(self.shares @ gains, self.least)).reshape(len(gains), -1, gains.shape[3]) / 2
        return LocalNoise(
            np.concatenate([logs, self.to_hidden @ logs], axis=1), above - first, down, left, across
        )


@kernel_step
def load_rows(local: LocalNoise, row: int, ring: Floats) -> None:
    """Interpolate along the two rows of the lattice round that row of patches, unless the ring has them."""
    (count, length, width), above = local.table.shape, local.above[row]
    for line in range(max(above, local.above[row - 1] + 2) if row else above, above + 2):
        for k in range(length):
            known, out = local.table[min(line, count - 1), k], ring[line % 2 * length + k]
            for j in range(len(out)):
                left = local.left[j]
                start, end = known[np.uintp(left)], known[np.uintp(min(left + 1, width - 1))]
                out[j] = start + (end - start) * local.across[j]


@inlined_step
def _interpolated(ring: Floats, above: int, below: int, share: float, j: int) -> Any:
    start = load(ring, above, j)
    return multiply_add(load(ring, below, j) - start, share, start)


@inlined_step
def _ends(local: LocalNoise, row: int) -> tuple[int, int, float]:
    above, length = local.above[row], local.table.shape[1]
    return above % 2 * length, (above + 1) % 2 * length, local.down[row]


@kernel_step
def enter(local: LocalNoise, row: int, ring: Floats, values: Floats, at: int, count: int) -> None:
    """Divide the coefficients by their factors, and store those and their logs for later steps."""
    (above, below, share), logs_at = _ends(local, row), at + 3 * count + SIZES
    for subband in range(count):
        for j in range(0, values.shape[1], LANES):
            log = _interpolated(ring, above + subband, below + subband, share, j)
            inverse = rough_power(log * (-1 / np.log(2)))
            store(values, logs_at + subband, j, log)
            store(values, logs_at + count + subband, j, inverse)
            store(values, at + subband, j, load(values, at + subband, j) * inverse)
            store(values, at + count + subband, j, load(values, at + count + subband, j) * inverse)


@kernel_step
def add_to_hidden(local: LocalNoise, row: int, ring: Floats, count: int, hidden: Floats, at: int) -> None:
    above, below, share = _ends(local, row)
    for k in range(count, local.table.shape[1]):
        for j in range(0, hidden.shape[1], LANES):
            more = _interpolated(ring, above + k, below + k, share, j)
            store(hidden, at + k - count, j, load(hidden, at + k - count, j) + more)


@kernel_step
def add_to_logits(subbands: Floats, values: Floats, at: int, logits: Floats) -> None:
    count = len(subbands)
    for subband in range(count):
        cut, admit = load_one(subbands, subband, CUT_STD), load_one(subbands, subband, ADMIT_STD)
        for j in range(0, values.shape[1], LANES):
            log = load(values, at + 3 * count + SIZES + subband, j)
            store(logits, subband, j, multiply_add(log, cut, load(logits, subband, j)))
            store(logits, count + subband, j, multiply_add(log, admit, load(logits, count + subband, j)))


@kernel_step
def leave(values: Floats, at: int, count: int, changes: Floats, changes_at: int) -> None:
    """Multiply the changes by their factors."""
    for subband in range(count):
        for j in range(0, values.shape[1], LANES):
            inverse = load(values, at + 4 * count + SIZES + subband, j)
            store(changes, changes_at + subband, j, load(changes, changes_at + subband, j) / inverse)
