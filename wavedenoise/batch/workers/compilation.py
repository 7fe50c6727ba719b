"""Compiles the kernels of a run ahead of its workers, and tells when the compiler is at work."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import replace
from typing import cast

import numpy as np
from numba.core import event

from wavedenoise.array_types import Array
from wavedenoise.batch.interruption import check_interruption
from wavedenoise.config.schema import Method
from wavedenoise.engine.denoiser import to_samples
from wavedenoise.engine.planning import plan_for
from wavedenoise.errors import WavedenoiseError
from wavedenoise.files.job import Settings
from wavedenoise.files.location import Input
from wavedenoise.metrics.fidelity import references
from wavedenoise.metrics.meter import Meter
from wavedenoise.plans.noise_options import NoiseOptions
from wavedenoise.plans.parts import NoisyPicture
from wavedenoise.plans.speckle.backscatter import BORDER_RUN
from wavedenoise.sar.recognition import recognise
from wavedenoise.shrinkage.rules import Rule
from wavedenoise.source import ArraySource
from wavedenoise.window import Window

_SIDE = 96
_PHOTOS = ".jpg", ".jpeg", ".heic", ".avif", ".webp"
"""The suffixes of files that are nearly always in colour."""


class _Listener(event.Listener):  # type: ignore[misc]
    """Tells, at each start and end, whether any is under way. Numba nests these events, on one thread."""

    def __init__(self, tell: Callable[[bool], object]) -> None:
        self._tell, self._depth = tell, 0

    def on_start(self, _: object) -> None:
        self._depth += 1
        self._tell(True)

    def on_end(self, _: object) -> None:
        self._depth -= 1
        self._tell(self._depth > 0)


def noticing_compilation(tell: Callable[[bool], object]) -> AbstractContextManager[object]:
    """Tell `tell` whether Numba is compiling, whenever that may change. Loading from the cache is not."""
    return cast(AbstractContextManager[object], event.install_listener("numba:compile", _Listener(tell)))


@contextmanager
def watching_compiler(on_compiling: Callable[[], None]) -> Iterator[None]:
    """Call `on_compiling` if Numba compiles, and let a signal stop it between the compiler's passes."""
    passes = event.install_listener("numba:run_pass", _Listener(lambda _: check_interruption()))
    with noticing_compilation(lambda _: on_compiling()), passes:
        yield


def warm_up(settings: Settings, first: Input) -> None:
    """Denoise a made-up picture, so that workers start with the kernels that the first file will need."""
    product = recognise(first.mirrored)
    given = settings.noise_options.for_samples(np.dtype(np.float32), product.scale if product else None)
    if given.sar or settings.preparation.calibrate:
        values, options = _speckle(), NoiseOptions(sar="intensity")
    else:
        # Only colour needs the refiner of `auto`.
        channels = 3 if first.name.lower().endswith(_PHOTOS) else 1
        values, options = _grain(channels), NoiseOptions(sigma=None if given.sigma is None else 10.0)
    with suppress(Exception):  # Whatever goes wrong here will do so with a file, and be reported for that.
        _exercise(settings.method, values, options, measure=settings.measure)
        if settings.axes and not options.sar:
            _exercise_joint_network()


def compile_method(method: Method) -> None:
    """Compile all that any file can need under this method."""
    from wavedenoise.shrinkage.classical.compiled import row_rule

    if not method.lossless:
        _exercise_joint_network()
    with suppress(WavedenoiseError):  # A user's model may be for grey alone.
        _exercise(method, _grain(3), NoiseOptions(), measure=True)
    swath = _speckle()
    swath[..., :BORDER_RUN] = 0
    for kind in (np.float32, np.float64):
        _exercise(method, _grain().astype(kind), NoiseOptions(), measure=True)
        with suppress(WavedenoiseError):  # Not every method is for speckle.
            _exercise(method, swath.astype(kind), NoiseOptions(sar="intensity"), measure=True)
    for recipe in filter(None, (method, method.on_speckle)):
        if recipe.transform == "swt" and isinstance(rule := recipe.shrinkage, Rule):
            for window in rule.windows:  # SURE chooses among them for each picture.
                row_rule(rule.formula, window)


def _grain(channels: int = 1) -> Array:
    ramp = np.linspace(60, 190, _SIDE)
    return np.random.default_rng(0).normal(ramp, 10, (channels, _SIDE, _SIDE)).astype(np.uint8)


def _speckle() -> Array:
    return np.random.default_rng(0).exponential(size=(1, _SIDE, _SIDE)).astype(np.float32)


def _exercise_joint_network() -> None:
    from wavedenoise.noise.spectrum import Spectrum
    from wavedenoise.shrinkage.learned.joint.network import Observed, refine
    from wavedenoise.shrinkage.learned.joint.texture import restore_texture

    planes = np.ones((2, 8, 8), np.float32)
    refine(planes, Observed(planes, planes, [Spectrum.white(1)] * 2, (2,), is_volume=True))
    restore_texture(planes, planes, planes, planes, Spectrum.white(1))


def _exercise(method: Method, values: Array, options: NoiseOptions, *, measure: bool) -> None:
    source = ArraySource(values)
    plan = plan_for(NoisyPicture(source, method, options))
    denoised = plan.denoise(source, Window.whole(source.shape))
    written = to_samples(denoised, source.dtype)
    if measure:
        meter = Meter(source.shape, plan.speckle, reference=references([source])[0])
        meter.add(replace(denoised, after=written))
        meter.result()
