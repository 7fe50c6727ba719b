"""The kernels that apply tables, either to coefficients or fused with the sliding DCT."""

import numpy as np

from wavedenoise.array_types import Array, Floats
from wavedenoise.kernels.jit import kernel
from wavedenoise.shrinkage.learned.tables.model import BINS, KNOTS, LAST_KNOT
from wavedenoise.transforms.sliding_dct import REACH, SIZE, add_across, add_scaled

_TO_SQUARED_BIN = 2 * (BINS + 1)


def as_lines(offsets: Array, scales: Array) -> Floats:
    """Convert tables to a row for each subband: the bins' slopes, their intercepts, and one factor.

    The root of a coefficient's size times that factor is its bin. A subband of scale zero is left as it is.
    """
    acts = scales > np.finfo(np.float32).tiny ** 0.5
    at_knots = np.pad(offsets * acts[:, None], ((0, 0), (1, 0)))
    slopes = np.pad(np.diff(at_knots) / np.diff(KNOTS), ((0, 0), (0, 1)))
    intercepts = (at_knots - slopes * KNOTS) * scales[:, None]
    factors = BINS**2 / (LAST_KNOT * np.where(acts, scales, 1.0))
    return np.column_stack([slopes, intercepts, factors]).astype(np.float32)


@kernel
def to_changes(coefficients: Floats, lines: Floats) -> None:
    """Replace each of a row of coefficients by what its subband's table adds to it."""
    factor = lines[_TO_SQUARED_BIN]
    for x in range(coefficients.size):
        size = abs(coefficients[x])
        place = np.sqrt(size * factor)
        # This is written so that NaN, too, lands inside the table.
        index = np.uint32(place if place < np.float32(BINS) else np.float32(BINS))
        change = lines[index] * size + lines[index + np.uint32(BINS + 1)]
        coefficients[x] = change if coefficients[x] > 0 else -change


@kernel
def add_dct_changes(
    padded: Floats, analysis: Floats, synthesis: Floats, lines: Floats, plane: Floats
) -> None:
    """Add what the tables change to `plane`, which is `padded` less `REACH` on every side."""
    rows, columns = plane.shape
    tall = np.empty(columns + 2 * REACH, np.float32)
    subband = np.empty(columns + REACH, np.float32)
    wide = np.empty(columns, np.float32)
    for top in range(rows + REACH):
        for down in range(SIZE):
            tall.fill(0)
            for tap in range(SIZE):
                add_scaled(padded[top + tap], analysis[down, tap], tall)
            wide.fill(0)
            for across in range(1 if down == 0 else 0, SIZE):
                subband.fill(0)
                add_across(tall, analysis[across], subband)
                to_changes(subband, lines[down * SIZE + across - 1])
                add_across(subband, synthesis[across], wide)
            for y in range(max(top - REACH, 0), min(top + 1, rows)):
                add_scaled(wide, synthesis[down, top - y], plane[y])
