"""Read windows of a Dask array, computing only the chunks that they touch."""

from bisect import bisect_left, bisect_right
from itertools import accumulate, product
from types import EllipsisType
from typing import Any

import numpy as np
from dask.base import compute

from wavedenoise.array_types import Array
from wavedenoise.window import Window

_MOST_BYTES = 128 << 20


class ChunkReader:
    """Keeps the latest chunks, since a survey asks for many small windows of each."""

    def __init__(self, picture: Any) -> None:
        self._picture, self.shape, self.dtype = picture.rechunk({0: -1}), picture.shape, picture.dtype
        self._tops, self._lefts = (list(accumulate(sizes, initial=0)) for sizes in picture.chunks[1:])
        self._kept: dict[tuple[int, int], Array] = {}

    def __getitem__(self, index: tuple[EllipsisType, slice, slice]) -> Array:
        _, rows, columns = index
        window = Window(rows.start, columns.start, rows.stop, columns.stop)
        chunks = self._chunks(list(product(_touched(self._tops, rows), _touched(self._lefts, columns))))
        empty = np.ma.empty if any(map(np.ma.isMaskedArray, chunks.values())) else np.empty
        values: Array = empty((self.shape[0], window.height, window.width), self.dtype)
        for (row, column), chunk in chunks.items():
            area = Window(self._tops[row], self._lefts[column], self._tops[row + 1], self._lefts[column + 1])
            shared = area.within(window)
            values[shared.relative_to(window).index] = chunk[shared.relative_to(area).index]
        return values

    def _chunks(self, keys: list[tuple[int, int]]) -> dict[tuple[int, int], Array]:
        chunks = {key: self._kept.pop(key) for key in keys if key in self._kept}
        while self._kept and sum(chunk.nbytes for chunk in self._kept.values()) > _MOST_BYTES:
            del self._kept[next(iter(self._kept))]
        if missing := [key for key in keys if key not in chunks]:
            chunks.update(
                zip(missing, compute(*(self._picture.blocks[0, *key] for key in missing)), strict=True)
            )
        self._kept.update(chunks)
        return chunks


def _touched(edges: list[int], span: slice) -> range:
    return range(bisect_right(edges, span.start) - 1, bisect_left(edges, span.stop))
