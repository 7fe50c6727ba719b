"""The orthonormal 8×8 DCT of every overlapping patch: a tight frame (Hel-Or and Shaked 2006, section 7)."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from wavedenoise.array_types import Array, Floats
from wavedenoise.kernels.jit import kernel
from wavedenoise.transforms.protocol import FilteredNoise, Subband
from wavedenoise.transforms.wavelets import covariance

SIZE = 8
REACH = SIZE - 1

_COSINES = np.cos(np.pi * np.outer(np.arange(SIZE), np.arange(SIZE) + 0.5) / SIZE)
ANALYSIS = (_COSINES / np.linalg.norm(_COSINES, axis=1, keepdims=True)).astype(np.float32)
"""One filter a row, by rising frequency."""
SYNTHESIS = np.ascontiguousarray(ANALYSIS[:, ::-1] / np.float32(SIZE))
"""The same filters reversed, and divided by the number of patches that cover a pixel along one axis."""

# Each pair is a vertical and a horizontal frequency. The patch's mean, (0, 0), is the approximation.
_FREQUENCIES = list(product(range(SIZE), repeat=2))[1:]
_CORRELATIONS = [covariance(taps, taps, 1) for taps in ANALYSIS]


@kernel
def add_across(row: Floats, taps: Floats, total: Floats) -> None:
    """Add the row's correlation with the taps to `total`, which is `REACH` shorter."""
    for x in range(total.size):
        value = total[x]
        for tap in range(SIZE):
            value += taps[tap] * row[x + tap]
        total[x] = value


@kernel
def add_scaled(row: Floats, factor: np.float32, total: Floats) -> None:
    for x in range(total.size):
        total[x] += factor * row[x]


@kernel
def _add_plane_across(plane: Floats, taps: Floats, total: Floats) -> None:
    for y in range(len(total)):
        add_across(plane[y], taps, total[y])


@kernel
def _add_plane_down(plane: Floats, taps: Floats, total: Floats) -> None:
    for y in range(len(total)):
        for tap in range(SIZE):
            add_scaled(plane[y + tap], taps[tap], total[y])


class SlidingDct:
    """A subband has a coefficient for each patch that touches the plane, so it is `REACH` larger each way."""

    subbands = tuple(
        Subband(f"{down},{across}", 1, 1, correlation=np.outer(_CORRELATIONS[down], _CORRELATIONS[across]))
        for down, across in _FREQUENCIES
    )
    halo = REACH
    period = 1
    tile = (128, 256)

    def __init__(self, shape: tuple[int, int]) -> None:
        """Ignore the shape: this transform is the same for any picture."""

    def stds(self, noise: FilteredNoise) -> Array:
        return noise(list(ANALYSIS), list(ANALYSIS)).ravel()[1:]

    def analyse(self, plane: Floats) -> list[Floats]:
        rows, columns = plane.shape
        padded = np.pad(np.ascontiguousarray(plane, np.float32), REACH, "symmetric")
        tall = np.zeros((SIZE, rows + REACH, columns + 2 * REACH), np.float32)
        for taps, filtered in zip(ANALYSIS, tall, strict=True):
            _add_plane_down(padded, taps, filtered)
        details = np.zeros((len(self.subbands), rows + REACH, columns + REACH), np.float32)
        for (down, across), detail in zip(_FREQUENCIES, details, strict=True):
            _add_plane_across(tall[down], ANALYSIS[across], detail)
        return list(details)

    def synthesise(self, details: Sequence[Floats], shape: tuple[int, int]) -> Floats:
        rows, columns = shape
        tall = np.zeros((SIZE, rows + REACH, columns), np.float32)
        for (down, across), detail in zip(_FREQUENCIES, details, strict=True):
            _add_plane_across(np.ascontiguousarray(detail, np.float32), SYNTHESIS[across], tall[down])
        plane = np.zeros(shape, np.float32)
        for taps, filtered in zip(SYNTHESIS, tall, strict=True):
            _add_plane_down(filtered, taps, plane)
        return plane
