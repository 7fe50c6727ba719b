"""A model's tables, scaled to one picture and applied to its tiles. On the sliding DCT that is one pass."""

from typing import Any

import numpy as np

from wavedenoise.array_types import Array, Floats
from wavedenoise.errors import InputError
from wavedenoise.kernels.jit import kernel
from wavedenoise.shrinkage.learned.tables.model import BINS, KNOTS, LAST_KNOT, Tables, activity, blend
from wavedenoise.shrinkage.protocol import PictureStatistics
from wavedenoise.transforms.margins import copy_mirrored, surroundings
from wavedenoise.transforms.sliding_dct import (
    ANALYSIS,
    REACH,
    SIZE,
    SYNTHESIS,
    SlidingDct,
    add_across,
    add_scaled,
)
from wavedenoise.window import Window

_PIECE = 128
_MOST_PIECES = 32
_FUSED_TILE = (256, 512)

_TO_SQUARED_BIN = 2 * (BINS + 1)


class TableShrinker:
    def __init__(self, tables: Tables, statistics: PictureStatistics) -> None:
        self._tables = tables
        self._transform = transform = tables.frame.make(statistics.shape)
        self._fused = isinstance(transform, SlidingDct)
        self.halo, self.period = transform.halo, transform.period
        self.tile = _FUSED_TILE if self._fused else transform.tile
        self._lines = [self._scaled(statistics, channel) for channel in range(len(statistics.noise))]

    def shrink(self, block: Floats, inner: Window, origin: tuple[int, int] = (0, 0)) -> Floats:
        outer = surroundings(block, inner, self.halo, self.period)
        apply = self._apply_fused if self._fused else self._apply
        planes = zip(block[outer.index], self._lines, strict=True)
        return np.stack([apply(plane, inner.relative_to(outer), lines) for plane, lines in planes])

    def describe(self) -> dict[str, Any]:
        frame = self._tables.frame
        levels = frame.levels and max((subband.level for subband in self._transform.subbands), default=0)
        return {
            "transform": frame.transform,
            "wavelet": frame.wavelet,
            "levels": levels,
            "shrinkage": "table",
            "scaled_to": "noise" if self._tables.scales is None else "range",
        }

    def _apply(self, plane: Floats, inner: Window, lines: Floats) -> Floats:
        changes = [np.ascontiguousarray(detail) for detail in self._transform.analyse(plane)]
        for change, subband_lines in zip(changes, lines, strict=True):
            _to_changes(change.ravel(), subband_lines)
        rows, columns = plane.shape
        return (plane + self._transform.synthesise(changes, (rows, columns)))[inner.index]

    @staticmethod
    def _apply_fused(plane: Floats, inner: Window, lines: Floats) -> Floats:
        padded = np.empty((inner.height + 2 * REACH, inner.width + 2 * REACH), plane.dtype)
        copy_mirrored(plane, inner.grown(REACH), padded)
        result = plane[inner.index].copy()
        _add_dct_changes(padded, ANALYSIS, SYNTHESIS, lines, result)
        return result

    def _scaled(self, statistics: PictureStatistics, channel: int) -> Floats:
        tables = self._tables
        # A small picture lacks the model's coarsest levels.
        kept = slice(len(self._transform.subbands))
        offsets = tables.offsets[:, kept]
        if tables.activities is None:
            assert tables.scales is not None
            if statistics.peak is None:
                raise InputError(
                    "tables that were trained with --degraded do not apply to speckle: train some without it"
                )
            return _as_lines(offsets[min(channel, 1)], tables.scales[kept] * np.float64(statistics.peak))
        stds = self._transform.stds(statistics.noise[channel].stds)
        if len(offsets) == 1:
            return _as_lines(offsets[0], stds)
        weights = blend(tables.activities, self._activities(statistics, channel, stds))
        return _as_lines(np.einsum("sb,sbk->bk", weights, offsets), stds)

    def _activities(self, statistics: PictureStatistics, channel: int, stds: Array) -> Array:
        pieces = [
            sample[channel][window.index]
            for sample in statistics.samples
            for window in Window.whole(sample.shape).tiles(_PIECE, _PIECE)
        ]
        pieces = [piece for piece in pieces if np.isfinite(piece).any()]
        found: list[list[Array]] = [[np.empty(0)] for _ in stds]
        for index in np.random.default_rng(0).permutation(len(pieces))[:_MOST_PIECES]:
            details = self._transform.analyse(pieces[index])
            for parts, subband, detail in zip(found, self._transform.subbands, details, strict=True):
                step = 3 if subband.stride == 1 else 1
                parts.append(detail[::step, ::step].flatten())
        subbands = zip(found, stds, strict=True)
        return np.array(
            [activity(np.concatenate(parts) / noise) if noise > 0 else 0.0 for parts, noise in subbands]
        )


def _as_lines(offsets: Array, scales: Array) -> Floats:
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
def _to_changes(coefficients: Floats, lines: Floats) -> None:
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
def _add_dct_changes(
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
                _to_changes(subband, lines[down * SIZE + across - 1])
                add_across(subband, synthesis[across], wide)
            for y in range(max(top - REACH, 0), min(top + 1, rows)):
                add_scaled(wide, synthesis[down, top - y], plane[y])
