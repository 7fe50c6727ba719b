"""A picture too large for memory, in a nameless file that vanishes with the process."""

import tempfile
import threading
from pathlib import Path

import numpy as np

from wavedenoise.arrays import Array
from wavedenoise.source import Block
from wavedenoise.window import Window


class ScratchPicture:
    """A writable float32 `Source`. It is not memory-mapped, since mapped pages count as memory used."""

    dtype = np.dtype(np.float32)

    def __init__(self, shape: tuple[int, int, int], folder: Path) -> None:
        self.shape = shape
        self._file = tempfile.TemporaryFile(dir=folder, prefix=".wavedenoise-")  # noqa: SIM115
        self._lock = threading.Lock()

    def write(self, window: Window, values: Array) -> None:
        values = np.ascontiguousarray(values, self.dtype)
        with self._lock:
            for channel, row in np.ndindex(values.shape[:2]):
                self._seek(channel, window.top + row, window.left)
                self._file.write(values[channel, row].data)

    def read(self, window: Window) -> Block:
        values = np.empty((self.shape[0], window.height, window.width), self.dtype)
        with self._lock:
            for channel, row in np.ndindex(values.shape[:2]):
                self._seek(channel, window.top + row, window.left)
                self._file.readinto(values[channel, row].data)
        return Block(values)

    def close(self) -> None:
        self._file.close()

    def _seek(self, channel: int, row: int, column: int) -> None:
        self._file.seek(((channel * self.shape[1] + row) * self.shape[2] + column) * self.dtype.itemsize)
