"""The estimator's inputs that say where the blocks lie, and describe the four quarters of each."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from wavedenoise.array_types import Array, Floats
from wavedenoise.noise.blocks import SIDE
from wavedenoise.noise.learned.features import Features
from wavedenoise.shrinkage.learned.cascade.layout import dct_basis

REACHES = 0.9, 2.0, 4.5
"""Widths of the neighbourhoods, in blocks."""
QUARTER_FEATURES, NOTES = 10, 5
_HALF = SIDE // 2
_DCT = np.kron(np.eye(2, dtype=np.float32), dct_basis(_HALF, _HALF))
_MEMBERS = np.digitize(np.arange(_HALF), [2, 4]) == np.arange(3)[:, None]
_AVERAGE = np.kron(np.eye(2), _MEMBERS / _MEMBERS.sum(axis=1, keepdims=True))
_POOL = (
    np.kron(_AVERAGE, _AVERAGE).reshape(2, 3, 2, 3, -1).swapaxes(1, 2).reshape(36, -1).T.astype(np.float32)
)
"""The matrix from a block's squared coefficients to the energy of each quarter in 3 × 3 bins."""


class Places(NamedTuple):
    """The inputs that depend on place. Each has a batch axis in front."""

    quarters: Any
    """(blocks, 4, QUARTER_FEATURES)."""
    notes: Any
    """(blocks, NOTES)."""
    down: Any
    across: Any
    """Filters along each axis of the lattice: one for each of the REACHES, and one that smooths the map."""

    @property
    def usable(self) -> Any:
        return self.notes[..., :1]

    @property
    def dense(self) -> Any:
        """1 at a usable block whose neighbours adjoin it, so that its quarters can say where noise ends."""
        return self.notes[..., 1:2]

    @property
    def placed(self) -> Any:
        """1 if it is known where the blocks lie, and otherwise 0."""
        return self.notes[:, :1, 3:4]

    @classmethod
    def of(
        cls, luma: Floats, features: Features, shape: tuple[int, int], apart: bool, placed: bool
    ) -> Places:
        """Compute them. `apart` says that the blocks do not adjoin, `placed` that they are a lattice."""
        unit, usable = np.float32(np.exp(-features.reference / 2)), features.usable
        brightness = luma.mean(axis=(1, 2))
        centred = ((luma - brightness[:, None, None]) * unit).clip(-1e9, 1e9)
        coefficients = _DCT @ (centred.reshape(-1, SIDE) @ _DCT.T).reshape(luma.shape)
        means = np.arcsinh(coefficients[:, ::_HALF, ::_HALF].reshape(-1, 4, 1) / _HALF)
        coefficients[:, ::_HALF, ::_HALF] = 0
        energies = np.square(coefficients).reshape(len(luma), -1) @ _POOL
        quarters = np.concatenate([np.log(energies + np.float32(1e-4)).reshape(-1, 4, 9), means], axis=2)
        level = np.arcsinh((brightness - features.levels[0]) * unit).clip(-12, 12) / 3
        columns = usable, usable & placed & (not apart), features.counted, np.full(len(luma), placed), level
        notes = np.stack(columns, axis=1, dtype=np.float32)
        filters = (_filters(count, apart)[None] for count in shape)
        return cls((quarters / 3).clip(-4, 4)[None], notes[None], *filters)


def on_quarters(values: Any, rows: int) -> Any:
    """Lay out (..., blocks, 4) values of a lattice with that many rows as a picture of twice as many."""
    front = values.shape[:-2]
    return values.reshape(*front, rows, -1, 2, 2).swapaxes(-3, -2).reshape(*front, 2 * rows, -1)


def quarter_centres(centres: Array) -> Array:
    return np.add.outer(centres, [-_HALF / 2, _HALF / 2]).ravel()


def _filters(count: int, apart: bool) -> Floats:
    distance = np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    steps = np.arange(count) / np.array(REACHES)[:, None]
    weights = (np.exp(-(steps**2) / 2) * (steps < 4))[:, distance]
    # A block stands for a wider area where they lie apart. The long tail fills in unusable ones.
    smoothing = np.exp(-((np.arange(count) / (0.8 if apart else 0.5)) ** 2) / 2).clip(1e-20)
    smoothing += 1e-4 / (1 + np.arange(count)) ** 4
    return np.concatenate(
        [weights / weights.sum(axis=2, keepdims=True), [smoothing[distance]]], dtype=np.float32
    )
