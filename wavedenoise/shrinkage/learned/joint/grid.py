"""Patches that overlap by half, on planes that are mirrored at their edges."""

import numpy as np

from wavedenoise.array_types import Floats
from wavedenoise.shrinkage.learned.joint import kernels
from wavedenoise.shrinkage.learned.joint.layout import mirrored_indices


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
        kernels.cut_patches(stack, self._rows[down * self._patch :], self._columns, self._patch, patches)
        return patches

    def means(self, stack: Floats, down: int) -> Floats:
        """Return the mean of each patch in one row of groups, as (group columns, planes, 4, 1)."""
        return means_of(self.patches(stack, down))

    def add(self, patches: Floats, down: int) -> None:
        kernels.add_patches(patches, down, self._patch, self._sum)

    def total(self) -> Floats:
        return self._sum[:, self._start :, self._start :][:, : self._shape[1], : self._shape[2]]


def means_of(patches: Floats) -> Floats:
    return times(patches, np.full((patches.shape[-1], 1), 1 / patches.shape[-1], np.float32))


def times(values: Floats, matrix: Floats) -> Floats:
    """Compute `values @ matrix` as one product, and not as one for each patch."""
    return (values.reshape(-1, len(matrix)) @ matrix).reshape(*values.shape[:-1], -1)
