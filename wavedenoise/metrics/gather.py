"""Assembles fixed windows from tiles as they pass, so that metrics do not depend on the tiling."""

import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from wavedenoise.array_types import Array, Mask
from wavedenoise.source import Denoised
from wavedenoise.window import Window


@dataclass(slots=True)
class _Assembly:
    before: Array
    after: Array
    valid: Mask | None
    missing: int


class Gatherer:
    """Assembles windows from tiles, which may come from several threads. It holds only unfinished ones."""

    def __init__(self, windows: Sequence[Window]) -> None:
        self.windows = windows
        self._edges = np.array([(w.top, w.left, w.bottom, w.right) for w in windows]).reshape(-1, 4).T.copy()
        self._partial: dict[int, _Assembly] = {}
        self._lock = threading.Lock()

    def add(self, tile: Denoised) -> Iterator[tuple[int, Denoised]]:
        """Yield the windows that this tile completes, each with its index."""
        top, left, bottom, right = self._edges
        held = tile.window
        touched = (top < held.bottom) & (bottom > held.top) & (left < held.right) & (right > held.left)
        for index in np.flatnonzero(touched).tolist():
            piece = crop(tile, self.windows[index].within(held))
            whole = piece if piece.window == self.windows[index] else self._join(index, piece)
            if whole is not None:
                yield index, whole

    def _join(self, index: int, piece: Denoised) -> Denoised | None:
        window = self.windows[index]
        shape = len(piece.before), window.height, window.width
        place = piece.window.relative_to(window).index
        with self._lock:
            if index not in self._partial:
                before, after = np.empty(shape, piece.before.dtype), np.empty(shape, piece.after.dtype)
                self._partial[index] = _Assembly(before, after, None, window.height * window.width)
            partial = self._partial[index]
            partial.before[place] = piece.before
            partial.after[place] = piece.after
            if piece.valid is not None:
                if partial.valid is None:
                    partial.valid = np.ones(shape, bool)
                partial.valid[place] = piece.valid
            partial.missing -= piece.window.height * piece.window.width
            if partial.missing:
                return None
            del self._partial[index]
        return Denoised(window, partial.before, partial.after, partial.valid)


def crop(tile: Denoised, window: Window) -> Denoised:
    """Cut out the part of a tile in `window`, which is counted from the picture's corner."""
    place = window.relative_to(tile.window).index
    valid = None if tile.valid is None else tile.valid[place]
    return Denoised(window, tile.before[place], tile.after[place], valid)


def spread(shape: tuple[int, ...], height: int, width: int, count: int) -> list[Window]:
    """Spread at most `count` windows of one size evenly over a picture, without overlap."""
    rows, columns = shape[-2:]
    if not (0 < height <= rows and 0 < width <= columns):
        return []
    down = min(rows // height, count, max(1, round((count * rows * width / (columns * height)) ** 0.5)))
    across = min(columns // width, count // down)
    tops = [row * rows // down + (rows // down - height) // 2 for row in range(down)]
    lefts = [column * columns // across + (columns // across - width) // 2 for column in range(across)]
    return [Window(top, left, top + height, left + width) for top in tops for left in lefts]
