"""Open the files of a series as they are needed, so that memory does not grow with their number."""

from __future__ import annotations

import gc
import threading
import weakref
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from wavedenoise.engine.stream import OnProgress
from wavedenoise.errors import InputError, WavedenoiseError
from wavedenoise.files.job import Setup
from wavedenoise.files.location import Input
from wavedenoise.files.opening import open_input
from wavedenoise.io.model.image import Layer
from wavedenoise.source import Block, Source
from wavedenoise.window import Window


class UnreadableMemberError(InputError):
    def __init__(self, found: Input, error: Exception) -> None:
        super().__init__(str(error))
        self.found = found


class SeriesFiles:
    def __init__(self, setup: Setup, scratch: Path) -> None:
        self._setup, self._scratch, self._lock = setup, scratch, threading.Lock()
        self._open: dict[Input, OpenFile] = {}
        self._unzipped: dict[Input, OpenFile] = {}
        self.most_open: Callable[[], int] = lambda: 1

    def source(self, found: Input, index: int, layer: Layer) -> Source:
        """Return a layer as a source that does not keep its file open."""
        return _LayerOnDemand(layer.shape, layer.dtype, partial(self._read, found, index))

    def opened(self, found: Input, unpacking: OnProgress | None = None) -> OpenFile:
        """Open a file, closing the oldest. A zipped or remote TIFF stays open, to be fetched only once."""
        with self._lock:
            file = self._unzipped.get(found) or self._open.pop(found, None)
            if file is None:
                while len(self._open) >= self.most_open():
                    del self._open[next(iter(self._open))]
                    gc.collect()
                file = OpenFile(found, self._setup, self._scratch, unpacking)
            stays = (found.member or found.url) and file.opened.image.format == "tiff"
            (self._unzipped if stays else self._open)[found] = file
            return file

    def close(self) -> None:
        self._open, self._unzipped = {}, {}

    def _read(self, found: Input, index: int, window: Window) -> Block:
        file = self.opened(found)
        try:
            return file.opened.image.layers[index].read(window)
        except WavedenoiseError as error:
            raise UnreadableMemberError(found, error) from error


class OpenFile:
    """An input that is closed when the last thread that reads it lets go."""

    def __init__(self, found: Input, setup: Setup, scratch: Path, unpacking: OnProgress | None) -> None:
        stack, settings = ExitStack(), setup.settings
        weakref.finalize(self, stack.close)
        try:
            self.opened = stack.enter_context(
                open_input(
                    found.seen_from(setup.here),
                    settings.noise_options,
                    settings.preparation,
                    scratch,
                    unpacking,
                )
            )
        except WavedenoiseError as error:
            raise UnreadableMemberError(found, error) from error


@dataclass(frozen=True, slots=True)
class _LayerOnDemand:
    shape: tuple[int, int, int]
    dtype: np.dtype[Any]
    fetch: Callable[[Window], Block]

    def read(self, window: Window) -> Block:
        return self.fetch(window)
