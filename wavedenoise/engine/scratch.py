"""Keep what is too large for memory in a nameless file, which vanishes with the process."""

from __future__ import annotations

import io
import math
import pickle
import tempfile
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from wavedenoise.array_types import Array
from wavedenoise.source import Block
from wavedenoise.window import Window

Kept = TypeVar("Kept")


class Scratch:
    """A temporary file of pictures and plans. It is not memory-mapped, since mapped pages count as used."""

    def __init__(self, folder: Path) -> None:
        self.file = tempfile.TemporaryFile(dir=folder, prefix=".wavedenoise-")  # noqa: SIM115
        self.lock, self._end = threading.Lock(), 0
        self._free: dict[int, list[int]] = defaultdict(list)

    def picture(self, shape: tuple[int, int, int], dtype: DTypeLike = np.float32) -> ScratchPicture:
        size = math.prod(shape) * np.dtype(dtype).itemsize
        with self.lock:
            if not self._free[size]:
                self._free[size].append(self._end)
                self._end += size
            return ScratchPicture(self, self._free[size].pop(), shape, dtype)

    def keep(self, thing: Kept) -> Callable[[], Kept]:
        """Move an object to the file, and return a function that fetches it, with its scratch pictures."""
        buffer = io.BytesIO()
        _Pickler(buffer).dump(thing)
        row = self.picture((1, 1, buffer.tell()), np.uint8)
        whole = Window.whole(row.shape)
        row.write(whole, np.frombuffer(buffer.getvalue(), np.uint8).reshape(row.shape))
        return lambda: _Unpickler(row.read(whole).values.tobytes(), self).load()

    def give_back(self, start: int, size: int) -> None:
        """Free a picture's space for another of the same size."""
        with self.lock:
            self._free[size].append(start)

    def close(self) -> None:
        self.file.close()


class _Pickler(pickle.Pickler):
    def persistent_id(self, thing: object) -> str | None:
        return "scratch" if isinstance(thing, Scratch) else None


class _Unpickler(pickle.Unpickler):
    def __init__(self, content: bytes, scratch: Scratch) -> None:
        super().__init__(io.BytesIO(content))
        self._scratch = scratch

    def persistent_load(self, _: object) -> Scratch:
        return self._scratch


class ScratchPicture:
    """A `Canvas` in a scratch file."""

    def __init__(self, scratch: Scratch, start: int, shape: tuple[int, int, int], dtype: DTypeLike) -> None:
        self._scratch, self._start, self.shape = scratch, start, shape
        self.dtype: np.dtype[Any] = np.dtype(dtype)

    def write(self, window: Window, values: Array) -> None:
        with self._scratch.lock:
            for run in self._runs(window, np.ascontiguousarray(values, self.dtype)):
                self._scratch.file.write(run)

    def read(self, window: Window) -> Block:
        values = np.empty((self.shape[0], window.height, window.width), self.dtype)
        with self._scratch.lock:
            for run in self._runs(window, values):
                self._scratch.file.readinto(run)
        return Block(values)

    def close(self) -> None:
        self._scratch.give_back(self._start, math.prod(self.shape) * self.dtype.itemsize)

    def _runs(self, window: Window, values: Array) -> Iterator[memoryview]:
        """Yield each part of `values` that is in one piece in the file, after seeking to its start."""
        _, rows, columns = self.shape
        step = max(window.height, 1) if window.width == columns else 1
        for channel, plane in enumerate(values):
            for row in range(0, window.height, step):
                place = (channel * rows + window.top + row) * columns + window.left
                self._scratch.file.seek(self._start + place * values.itemsize)
                yield plane[row : row + step].data
