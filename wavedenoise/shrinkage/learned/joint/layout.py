"""The shape of the joint network, shared by training and inference.

A patch stage is a cascade's stage across planes. Each 2 × 2 patches get the principal axes of the planes'
coefficients round them, and the gains apply to the components. A still scene then falls in one component,
with the noise of one plane and the signal of all; a flash or another scene gets a component of its own.

Slices of a volume also go through a small convolutional network, which follows surfaces that cross them.
"""

from collections.abc import Sequence

import numpy as np

from wavedenoise.array_types import Array, Floats

PATCH_STAGES = (32, 0), (16, 0), (8, 0), (8, 2)
"""The side of the patches, and the shift of their grid."""
SLICE_PATCH, SLICE_BLOCKS = 4, 6
WIDTH = 48
RESIDUAL_SHARE = 0.25
"""This share of what was removed is put back to find the axes: it holds detail too faint for one plane."""
CENTRE_WEIGHT = 1.5
"""The weight of a group of patches in its own covariance, along each axis. Each neighbour has 1."""
SOFT_LIMIT = 8.0
"""In σ. The inputs of the slice stage saturate here, so that bright edges cannot drive it."""
SLICE_GAIN = 0.3
_PRIOR, _PRIOR_CORRELATION = 0.2, 0.9


def prior_covariance(planes: int) -> Floats:
    """Return a covariance, in σ², that makes the axes nearly a DCT's where there is nothing but noise."""
    apart = np.abs(np.arange(planes)[:, None] - np.arange(planes))
    return np.asarray(_PRIOR * _PRIOR_CORRELATION**apart, np.float32)


def ranks(axes: Sequence[int]) -> Floats:
    """Return a number for each component, which is 1 for the strongest and then falls."""
    return np.asarray(1 / (np.indices(axes) + 1).prod(axis=0).ravel(), np.float32)


def mirrored_indices(length: int, patch: int, shift: int) -> Array:
    """Return the pixels, along one axis, under an even number of patches that cover each pixel twice."""
    stride = patch // 2
    before = stride + shift
    patches = -(-(length + before) // patch) * 2
    return np.pad(np.arange(length), (before, (patches + 1) * stride - length - before), "symmetric")
