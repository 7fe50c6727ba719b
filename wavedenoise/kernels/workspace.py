"""Buffers that a thread keeps from tile to tile: fresh pages would take a tenth of the time."""

import math
import threading

import numpy as np

from wavedenoise.array_types import Floats

_SLACK = 256
"""Floats after a buffer's end that a kernel may read."""


class Workspace(threading.local):
    def __init__(self) -> None:
        self._buffers: dict[str, Floats] = {}

    def take(self, name: str, shape: tuple[int, ...]) -> Floats:
        """Return an unset buffer that starts on a cache line. It is valid until that name is taken again."""
        size = math.prod(shape)
        if name not in self._buffers or len(self._buffers[name]) < size + _SLACK:
            buffer = np.zeros(size + _SLACK + 16, np.float32)
            self._buffers[name] = buffer[-buffer.ctypes.data % 64 // 4 :]
        return self._buffers[name][:size].reshape(shape)
