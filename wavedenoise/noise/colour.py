"""Colour decorrelation: most of a picture's detail goes to one channel, while white noise stays white."""

import numpy as np

from wavedenoise.array_types import Array

OPPONENT = (np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])).astype(np.float32)
"""The orthonormal matrix from RGB to luma, red against blue, and magenta against green."""


def to_opponent(picture: Array) -> Array:
    """Convert RGB along the first axis to luma and chroma. A single channel is left as it is."""
    return _mix(OPPONENT, picture)


def from_opponent(picture: Array) -> Array:
    return _mix(OPPONENT.T, picture)


def _mix(matrix: Array, picture: Array) -> Array:
    if len(picture) == 1:
        return picture
    return np.asarray((matrix @ picture.reshape(3, -1)).reshape(picture.shape))
