"""The checksums of an input of which only a part is denoised."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

from wavedenoise.io.model.image import Image


class Checksums:
    """Reading a zip's member to its end takes as long as denoising a small part, so both go on at once."""

    def __init__(self, threads: Callable[[], int]) -> None:
        self._threads, self._helper = threads, ThreadPoolExecutor(1)
        self._started: Future[None] | None = None

    def threads_left(self) -> int:
        return max(1, self._threads() - bool(self._started and not self._started.done()))

    def start(self, image: Image) -> None:
        """If there is a thread to spare."""
        if self._started is None and self._threads() > 1:
            self._started = self._helper.submit(_verify, image)

    def finish(self, image: Image) -> None:
        """Raises InputError if any is wrong."""
        if self._started:
            self._started.result()
        _verify(image)

    def close(self) -> None:
        self._helper.shutdown()


def _verify(image: Image) -> None:
    for each in (image, *image.members.get(0, ())):
        each.file.verify()
