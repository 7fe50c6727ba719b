"""The tile loop. Pictures go through it in strips of rows, so that memory does not grow with them.

A strip is read once, its tiles are computed side by side, and strips are stored in order.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.engine.threads import Step, Threads
from wavedenoise.io.model.image import Image
from wavedenoise.source import Excerpt, Source
from wavedenoise.window import Window

_ROWS = 512  # A multiple of the usual tile heights, of files and of methods.
_FEWEST_ROWS, _FEWEST_PIXELS = 64, 1 << 21
_MOST_BYTES = 400 << 20
_USUAL_MARGIN = 256


def _nothing(*_: object) -> None:
    pass


@dataclass(frozen=True)
class Work:
    """What is done to one picture."""

    tile: tuple[int, int]
    compute: Callable[..., Sequence[Array] | None]
    """Takes a tile and each of the `sources`. Gives an array for each of the `types`."""
    sources: Sequence[Source] = ()
    margin: int = 0
    """How far round a tile the sources are read."""
    types: Sequence[np.dtype[Any]] = ()
    store: Callable[..., None] = _nothing
    """Takes a strip, and what its tiles gave, joined."""
    end: Callable[[], None] = _nothing


@dataclass(frozen=True)
class Pass:
    area: Window
    rows: int
    """Of a strip."""
    begin: Callable[[], Work]
    """Called only when its turn comes, so that the plans of a long stack are not all in memory at once."""


def stream(passes: Sequence[Pass], threads: Threads, progress: Callable[[float], None] = _nothing) -> None:
    """`progress` is told what share of all the pixels has been stored."""
    total, done = sum(each.area.pixels for each in passes), 0

    def strips() -> Iterable[_Strip]:
        nonlocal done
        for each in passes:
            begun: list[Work] = []
            for window in each.area.tiles(each.rows, each.area.width):
                done += window.pixels
                yield _Strip(each, begun, window, partial(progress, done / total))

    threads.run(strips())


class _Strip:
    def __init__(self, owner: Pass, begun: list[Work], window: Window, stored: Callable[[], None]) -> None:
        """The strips of a pass share `begun`, which the first of them fills."""
        self._pass, self._begun, self._window, self._stored = owner, begun, window, stored
        self.independent = window == owner.area

    def load(self) -> Iterable[Step]:
        if not self._begun:
            self._begun.append(self._pass.begin())
        work, window = self._begun[0], self._window
        self._results = [
            np.empty((work.sources[0].shape[0], window.height, window.width), dtype) for dtype in work.types
        ]
        excerpts = []
        for source in work.sources:
            around = window.grown(work.margin).within(Window.whole(source.shape))
            excerpts.append(Excerpt(source.shape, around, source.read(around)))
        return (partial(self._compute, work, tile, excerpts) for tile in window.tiles(*work.tile))

    def _compute(self, work: Work, tile: Window, excerpts: Sequence[Excerpt]) -> None:
        for result, values in zip(self._results, work.compute(tile, *excerpts) or (), strict=True):
            result[tile.relative_to(self._window).index] = values

    def store(self) -> None:
        work = self._begun[0]
        work.store(self._window, *self._results)
        if self._window.bottom == self._pass.area.bottom:
            work.end()
        self._stored()


def strip_rows(source: Source) -> int:
    """As tall as memory allows, since the rows above and below a strip are filtered twice."""
    rows = _ROWS * -(-_FEWEST_PIXELS // (_ROWS * source.shape[2]))
    while rows > _FEWEST_ROWS and _strips_memory(source, rows) > _MOST_BYTES:
        rows //= 2
    return rows


def stream_memory(image: Image) -> int:
    """Roughly the most bytes that denoising it holds."""
    return image.memory + max(_strips_memory(layer, strip_rows(layer)) for layer in image.layers)


def _strips_memory(source: Source, rows: int) -> int:
    """Two strips as read, with their margins, and three as written, with their method noise."""
    channels, height, columns = source.shape
    read = min(height, 2 * (rows + 2 * _USUAL_MARGIN)) * source.dtype.itemsize
    written = min(height, 3 * rows) * ((4 if source.dtype.kind == "c" else source.dtype.itemsize) + 4)
    return channels * columns * (read + written)
