"""The tile loop. Pictures go through it in strips of rows, so that memory does not grow with them.

A strip is read once, its tiles are computed side by side, and strips are stored in order.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.engine.threads import Parcel, Step, Threads
from wavedenoise.io.model.image import Image
from wavedenoise.source import Excerpt, Source
from wavedenoise.window import Window

_ROWS = 512  # A multiple of the usual tile heights, of files and of methods.
_FEWEST_ROWS, _FEWEST_PIXELS = 64, 1 << 21
_MOST_BYTES = 400 << 20
_USUAL_MARGIN = 256

OnProgress = Callable[[float], None]
"""Is told what share of some work is done."""


def ignore(*_: object) -> None:
    """Do nothing, in place of a callback that is not needed."""


@dataclass(frozen=True)
class TileWork:
    """What is done to one picture."""

    tile: tuple[int, int]
    compute: Callable[..., Sequence[Array] | None]
    """Takes a tile and each of the `sources`. Gives an array for each of the `types`."""
    sources: Sequence[Source] = ()
    margin: int = 0
    """How far round a tile the sources are read."""
    types: Sequence[np.dtype[Any]] = ()
    store: Callable[..., None] = ignore
    """Takes a strip, and what its tiles gave, joined."""
    end: Callable[[], None] = ignore
    arrays: Sequence[Array] = ()
    """For a picture in memory, what the tiles fill in place of strips. Nothing is then read ahead."""
    earlier: Source | None = None
    """An earlier result, which has only the area. `compute` takes it after the `sources`, with no margin."""

    def run(self, area: Window, rows: int, threads: Threads, progress: OnProgress = ignore) -> None:
        """Do this work alone, in strips of so many rows."""
        stream([Pass(area, rows, lambda: self)], threads, progress)


@dataclass(frozen=True)
class Pass:
    """One sweep over an area of a picture."""

    area: Window
    rows: int
    """The height of a strip."""
    begin: Callable[[], TileWork]
    """Called only when its turn comes, so that the plans of a long stack are not all in memory at once."""


def stream(passes: Sequence[Pass], threads: Threads, progress: OnProgress = ignore) -> None:
    """Run the passes in order. `progress` is told what share of all their pixels has been stored."""
    total, done = sum(each.area.pixels for each in passes), 0

    def strips() -> Iterable[Parcel]:
        nonlocal done
        for each in passes:
            work = cache(each.begin)
            for window in each.area.tiles(each.rows, each.area.width):
                done += window.pixels
                yield _strip(work, each.area, window, partial(progress, done / total))

    threads.run(strips())


def _strip(work_of: Callable[[], TileWork], area: Window, window: Window, stored: Step) -> Parcel:
    """Return the parcel of some whole rows of an area."""
    strips: list[Array] = []

    def load() -> Iterable[Step]:
        work = work_of()
        sources, shape = list(work.sources), (window.height, window.width)
        strips.extend(np.empty((sources[0].shape[0], *shape), dtype) for dtype in work.types)
        if not work.arrays:
            sources = [Excerpt.of(source, window.grown(work.margin)) for source in sources]
        if work.earlier is not None:
            sources.append(Excerpt(sources[0].shape, window, work.earlier.read(window.relative_to(area))))
        return (partial(compute, work, tile, sources) for tile in window.tiles(*work.tile))

    def compute(work: TileWork, tile: Window, sources: Sequence[Source]) -> None:
        index = tile.relative_to(window).index
        for target, values in zip(work.arrays or strips, work.compute(tile, *sources) or (), strict=True):
            # NumPy is slow to interleave all the channels at once.
            for plane, channel in zip(target, values, strict=True):
                plane[index] = channel

    def store() -> None:
        work_of().store(window, *strips)
        if window.bottom == area.bottom:
            work_of().end()
        stored()

    return Parcel(load, store, independent=window == area)


def strip_rows(source: Source) -> int:
    """Choose the tallest strip that memory allows, since the rows round a strip are filtered twice."""
    rows = _ROWS * -(-_FEWEST_PIXELS // (_ROWS * source.shape[2]))
    while rows > _FEWEST_ROWS and _strips_memory(source, rows) > _MOST_BYTES:
        rows //= 2
    return rows


def stream_memory(image: Image) -> int:
    """Estimate the most bytes that denoising an image holds."""
    return image.memory + max(_strips_memory(layer, strip_rows(layer)) for layer in image.layers)


def _strips_memory(source: Source, rows: int) -> int:
    """Count the bytes of two strips as read, with margins, and three as written, with method noise."""
    channels, height, columns = source.shape
    read = min(height, 2 * (rows + 2 * _USUAL_MARGIN)) * source.dtype.itemsize
    written = min(height, 3 * rows) * ((4 if source.dtype.kind == "c" else source.dtype.itemsize) + 4)
    return channels * columns * (read + written)
