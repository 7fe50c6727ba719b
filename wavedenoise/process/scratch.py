"""A picture too large for memory, in a nameless file that vanishes with the process."""

import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from wavedenoise.array_types import Array
from wavedenoise.source import Block
from wavedenoise.window import Window


class ScratchPicture:
    """A writable `Source`. It is not memory-mapped, since mapped pages count as memory used."""

    def __init__(self, shape: tuple[int, int, int], folder: Path, dtype: DTypeLike = np.float32) -> None:
        self.shape, self.dtype = shape, np.dtype(dtype)
        self._file = tempfile.TemporaryFile(dir=folder, prefix=".wavedenoise-")  # noqa: SIM115
        self._lock = threading.Lock()

    def write(self, window: Window, values: Array) -> None:
        with self._lock:
            for run in self._runs(window, np.ascontiguousarray(values, self.dtype)):
                self._file.write(run)

    def read(self, window: Window) -> Block:
        values = np.empty((self.shape[0], window.height, window.width), self.dtype)
        with self._lock:
            for run in self._runs(window, values):
                self._file.readinto(run)
        return Block(values)

    def close(self) -> None:
        self._file.close()

    def _runs(self, window: Window, values: Array) -> Iterator[memoryview]:
        """Each part of `values` that is in one piece in the file, with the file at its start."""
        _, rows, columns = self.shape
        step = max(window.height, 1) if window.width == columns else 1
        for channel, plane in enumerate(values):
            for row in range(0, window.height, step):
                self._file.seek(
                    ((channel * rows + window.top + row) * columns + window.left) * values.itemsize
                )
                yield plane[row : row + step].data
