"""Compiling the kernels of a run once, and telling when that is going on."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import numpy as np
from numba.core import event

from wavedenoise.batch.discovery import Input
from wavedenoise.batch.task import Settings
from wavedenoise.io.products import recognise
from wavedenoise.metrics.meter import Meter
from wavedenoise.pipeline.plan import Known, make_plan
from wavedenoise.pipeline.samples import to_samples
from wavedenoise.source import ArraySource
from wavedenoise.window import Window

_SHAPE = 1, 96, 96


class _Listener(event.Listener):  # type: ignore[misc]
    """Numba compiles on one thread at a time, and nests the compilation of what a kernel calls."""

    def __init__(self, tell: Callable[[bool], None]) -> None:
        self._tell, self._depth = tell, 0

    def on_start(self, _: object) -> None:
        self._depth += 1
        if self._depth == 1:
            self._tell(True)

    def on_end(self, _: object) -> None:
        self._depth -= 1
        if self._depth == 0:
            self._tell(False)


@contextmanager
def noticing_compilation(tell: Callable[[bool], None]) -> Iterator[None]:
    """`tell` hears when a compilation starts and when it ends. Loading from the cache is not one."""
    with event.install_listener("numba:compile", _Listener(tell)):
        yield


class _Checker(event.Listener):  # type: ignore[misc]
    def __init__(self, check: Callable[[], None]) -> None:
        self._check = check

    def on_start(self, _: object) -> None:
        self._check()

    def on_end(self, _: object) -> None:
        pass


@contextmanager
def interruptible_compilation(check: Callable[[], None]) -> Iterator[None]:
    """`check` is called before each of the compiler's passes, and may raise."""
    with event.install_listener("numba:run_pass", _Checker(check)):
        yield


def warm_up(settings: Settings, first: Input) -> None:
    """Denoise a made-up picture, so that workers start with the kernels that the first file will need."""
    random = np.random.default_rng(0)
    if settings.sar or recognise(first.mirrored):
        source, known = (
            ArraySource(random.exponential(size=_SHAPE).astype(np.float32)),
            Known(sar="intensity"),
        )
    else:
        source = ArraySource(random.normal(128, 10, _SHAPE).astype(np.uint8))
        known = Known(sigma=None if settings.sigma is None else 10.0)
    with suppress(Exception):  # Whatever goes wrong here will do so with a file, and be told of that.
        plan = make_plan(source, settings.method, known)
        denoised = plan.denoise(source, Window.whole(_SHAPE))
        written = to_samples(denoised, source.dtype)
        if settings.measure:
            meter = Meter(_SHAPE, plan.speckle)
            meter.add(denoised, written)
            meter.result()
