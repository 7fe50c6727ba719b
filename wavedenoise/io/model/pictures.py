"""Helps the encoders of interleaved formats: gathers samples into pixels, in the format's colours."""

from abc import ABC, abstractmethod

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.io.model.alpha import opaque
from wavedenoise.io.model.image import Frame
from wavedenoise.io.model.protocol import Output, Page
from wavedenoise.io.model.rasters import PIECE_BYTES
from wavedenoise.io.model.rows import RowQueues

INCHES_PER_METRE = 1 / 0.0254


class RowEncoder(ABC):
    """An encoder that is handed whole rows of pixels."""

    def __init__(self, output: Output) -> None:
        self.output = output
        self.page = output.pages[0]
        self._queues = self._new_queues()

    def write(self, page: Page, sample: int, rows: Array) -> None:
        if page is not self.page:
            self.page = page
            self._queues = self._new_queues()
        self._queues.push(sample, rows)
        step = max(1, PIECE_BYTES // (rows[0].nbytes * len(page.samples)))
        while count := min(step, self._queues.ready(page.samples)):
            planes = _in_output_colour(self._queues.pop(page.samples, count), page)
            self.encode(np.stack(list(planes), axis=-1))

    @abstractmethod
    def encode(self, pixels: Array) -> None:
        """Write the next (rows, columns, channels)."""

    def finish(self, record: bytes | None) -> None:
        self.output.file.flush()

    def _new_queues(self) -> RowQueues:
        return RowQueues(self.output.spill, self.page.samples, self.page.frame.columns, self.page.type.dtype)


class WholeEncoder(RowEncoder):
    """An encoder whose codec takes the whole picture at once."""

    def __init__(self, output: Output) -> None:
        super().__init__(output)
        frame = self.page.frame
        self._picture = np.empty((frame.rows, frame.columns, self.page.channels), self.page.type.dtype)
        self._filled = 0

    def encode(self, pixels: Array) -> None:
        self._picture[self._filled : self._filled + len(pixels)] = pixels
        self._filled += len(pixels)

    def finish(self, record: bytes | None) -> None:
        self.output.file.write(self.compress(self._picture))

    @abstractmethod
    def compress(self, picture: Array) -> bytes: ...


def in_rgb(picture: Array) -> Array:
    """Repeat the grey of (rows, columns, channels) as red, green and blue, keeping any alpha."""
    return picture.take([0, 0, 0, 1][: picture.shape[2] + 2], axis=2) if picture.shape[2] < 3 else picture


def has_whole_bits(frame: Frame) -> bool:
    """Tell whether a frame's unusual range is that of a whole number of bits."""
    return frame.peak is not None and frame.peak & (frame.peak + 1) == 0


def _in_output_colour(planes: Array, page: Page) -> Array:
    frame = page.frame
    if page.colour == frame.colour:
        return planes
    alpha = planes[len(planes) - page.has_alpha :]
    white = opaque(frame if page.rescaling is None else page.type)
    light = np.maximum(white - planes[: len(planes) - page.has_alpha].astype(np.float32), 0)
    if frame.colour == "cmyk":
        light = light[:3] * light[3] / white
    if planes.dtype.kind != "f":
        light = np.rint(light).clip(0, np.iinfo(planes.dtype).max)
    return np.concatenate([light.astype(planes.dtype), alpha])
