"""A model's tables, scaled to one picture and applied to its tiles."""

from typing import Any

import numpy as np

from wavedenoise.array_types import Array, Floats
from wavedenoise.errors import InputError
from wavedenoise.shrinkage.learned.tables.kernels import add_dct_changes, as_lines, to_changes
from wavedenoise.shrinkage.learned.tables.model import Tables, activity, blend
from wavedenoise.shrinkage.protocol import PictureStatistics
from wavedenoise.transforms.margins import copy_mirrored, surroundings
from wavedenoise.transforms.sliding_dct import ANALYSIS, REACH, SYNTHESIS, SlidingDct
from wavedenoise.window import Window

_PIECE = 128
_MOST_PIECES = 32
_FUSED_TILE = (256, 512)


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
            to_changes(change.ravel(), subband_lines)
        rows, columns = plane.shape
        return (plane + self._transform.synthesise(changes, (rows, columns)))[inner.index]

    @staticmethod
    def _apply_fused(plane: Floats, inner: Window, lines: Floats) -> Floats:
        padded = np.empty((inner.height + 2 * REACH, inner.width + 2 * REACH), plane.dtype)
        copy_mirrored(plane, inner.grown(REACH), padded)
        result = plane[inner.index].copy()
        add_dct_changes(padded, ANALYSIS, SYNTHESIS, lines, result)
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
            return as_lines(offsets[min(channel, 1)], tables.scales[kept] * np.float64(statistics.peak))
        stds = self._transform.stds(statistics.noise[channel].stds)
        if len(offsets) == 1:
            return as_lines(offsets[0], stds)
        weights = blend(tables.activities, self._activities(statistics, channel, stds))
        return as_lines(np.einsum("sb,sbk->bk", weights, offsets), stds)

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
