"""Verify the checksums of an input of which only a part is denoised."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

from wavedenoise.io.model.image import Image


class Checksums:
    """Reads a zip's member to its end on a spare thread, since that takes as long as denoising a part."""

    def __init__(self, threads: Callable[[], int]) -> None:
        self._threads, self._helper = threads, ThreadPoolExecutor(1)
        self._started: Future[None] | None = None

    def threads_left(self) -> int:
        return max(1, self._threads() - bool(self._started and not self._started.done()))

    def start(self, image: Image) -> None:
        """Begin to verify, if there is a thread to spare."""
        if self._started is None and self._threads() > 1:
            self._started = self._helper.submit(_verify, image)

    def finish(self, image: Image) -> None:
        """Verify all that is left, and raise InputError if a checksum is wrong."""
        if self._started:
            self._started.result()
        _verify(image)

    def close(self) -> None:
        self._helper.shutdown()


def _verify(image: Image) -> None:
    for each in (image, *image.members.get(0, ())):
        each.file.verify()
