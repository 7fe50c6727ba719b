"""Patches that overlap by half, on planes that are mirrored at their edges, and the loops over them.

Patches lie in groups of 2 × 2: an array of them is (group rows, group columns, planes, 4, features).
"""

import numpy as np

from wavedenoise.array_types import Array, Floats
from wavedenoise.kernels.jit import kernel
from wavedenoise.kernels.vectors import LANES, greater, load, multiply_add, store
from wavedenoise.shrinkage.learned.joint.layout import WIDTH, mirrored_indices


class PatchGrid:
    """Cuts and sums the patches one row of groups at a time, which stays in the processor's cache."""

    def __init__(self, shape: tuple[int, ...], patch: int, shift: int) -> None:
        self._shape, self._patch, self._start = shape, patch, patch // 2 + shift
        self._rows, self._columns = (mirrored_indices(side, patch, shift) for side in shape[1:])
        self.groups = len(self._rows) // patch, len(self._columns) // patch
        self._sum = np.zeros((shape[0], len(self._rows), len(self._columns)), np.float32)

    def empty(self, features: int) -> Floats:
        return np.empty((*self.groups, self._shape[0], 4, features), np.float32)

    def patches(self, stack: Floats, down: int) -> Floats:
        """Cut one row of groups, as (group columns, planes, 4, pixels)."""
        patches = np.empty((self.groups[1], len(stack), 4, self._patch**2), np.float32)
        _cut_patches(stack, self._rows[down * self._patch :], self._columns, self._patch, patches)
        return patches

    def means(self, stack: Floats, down: int) -> Floats:
        """Return the mean of each patch in one row of groups, as (group columns, planes, 4, 1)."""
        return means_of(self.patches(stack, down))

    def add(self, patches: Floats, down: int) -> None:
        _add_patches(patches, down, self._patch, self._sum)

    def total(self) -> Floats:
        return self._sum[:, self._start :, self._start :][:, : self._shape[1], : self._shape[2]]


def means_of(patches: Floats) -> Floats:
    return times(patches, np.full((patches.shape[-1], 1), 1 / patches.shape[-1], np.float32))


def times(values: Floats, matrix: Floats) -> Floats:
    """Compute `values @ matrix` as one product, and not as one for each patch."""
    return (values.reshape(-1, len(matrix)) @ matrix).reshape(*values.shape[:-1], -1)


@kernel
def _cut_patches(stack: Floats, rows: Array, columns: Array, patch: int, patches: Floats) -> None:
    """Cut one row of groups into `patches`. `rows` and `columns` are the pixels that it lies on."""
    for plane in range(patches.shape[1]):
        for across in range(patches.shape[0]):
            for member in range(4):
                top, left = member // 2 * (patch // 2), (2 * across + member % 2) * (patch // 2)
                target, places = patches[across, plane, member], columns[left : left + patch]
                for y in range(patch):
                    row, line = stack[plane, rows[top + y]], target[y * patch :]
                    for x in range(patch):
                        line[x] = row[np.uintp(places[x])]


@kernel
def _add_patches(patches: Floats, down: int, patch: int, stack: Floats) -> None:
    """Add one row of groups to `stack`, which is as large as the whole grid."""
    for plane in range(patches.shape[1]):
        for across in range(patches.shape[0]):
            for member in range(4):
                top, left = (2 * down + member // 2) * (patch // 2), (2 * across + member % 2) * (patch // 2)
                for y in range(patch):
                    row, line = stack[plane, top + y, left:], patches[across, plane, member, y * patch :]
                    for x in range(patch):
                        row[x] += line[x]


@kernel
def look_around(
    hidden: Floats, shape: tuple[int, int, int], down: int, taps: Floats, step: int, seen: Floats
) -> None:
    """Filter each patch in one row of groups over its neighbours, and rectify it. Beyond the grid is zero.

    `hidden` and `seen` have a row a patch, and `shape` is the groups and the planes. `taps` has a row for
    each of the 3 × 3 neighbours, for the patch `step` planes before and after, and for the bias.
    """
    rows, columns, planes = shape
    places, used = np.empty(9, np.intp), np.empty(9, np.intp)
    for across in range(columns):
        for member in range(4):
            count, own = 0, 4 * planes * (down * columns + across) + member
            for tap in range(9):
                y, x = 2 * down + member // 2 + tap // 3 - 1, 2 * across + member % 2 + tap % 3 - 1
                if 0 <= y < 2 * rows and 0 <= x < 2 * columns:
                    places[count] = 4 * planes * (y // 2 * columns + x // 2) + 2 * (y % 2) + x % 2
                    used[count] = tap
                    count += 1
            for plane in range(planes):
                before = plane - step if plane >= step else plane
                after = plane + step if plane + step < planes else plane
                for i in range(0, WIDTH, LANES):
                    total = multiply_add(
                        load(taps, 9, i), load(hidden, own + 4 * before, i), load(taps, 11, i)
                    )
                    total = multiply_add(load(taps, 10, i), load(hidden, own + 4 * after, i), total)
                    for near in range(count):
                        total = multiply_add(
                            load(taps, used[near], i), load(hidden, places[near] + 4 * plane, i), total
                        )
                    store(seen, 4 * (across * planes + plane) + member, i, greater(total, 0))


@kernel
def weigh_three(first: Floats, second: Floats, third: Floats, total: Floats, factors: Floats) -> None:
    """Sum three arrays of (patches, subbands) in one pass, each times its row of `factors`."""
    for patch in range(len(total)):
        for i in range(total.shape[1]):
            two = factors[0, i] * first[patch, i] + factors[1, i] * second[patch, i]
            total[patch, i] = two + factors[2, i] * third[patch, i]
