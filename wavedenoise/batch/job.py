"""The work on one file, from opening it to its outputs lying staged."""

from __future__ import annotations

import os
import shutil
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path, PurePosixPath

from wavedenoise.batch.conveyor import Conveyor
from wavedenoise.batch.discovery import Input, identity
from wavedenoise.batch.layout import method_noise_name
from wavedenoise.batch.opening import Opened, blaming, open_input
from wavedenoise.batch.record import FileRecord, PlaneRecord
from wavedenoise.batch.remarks import remarks
from wavedenoise.batch.stream import Pass, stream_memory
from wavedenoise.batch.task import Job, Outcome, Settings, Supervisor, Task
from wavedenoise.errors import InputError, PassedOverError, WavedenoiseError
from wavedenoise.io.conversion import Conversion, plan_companion, plan_output
from wavedenoise.io.image import Image, Layer
from wavedenoise.io.reading import open_image
from wavedenoise.io.writing import Writer, create_output, output_paths
from wavedenoise.metrics.fidelity import Reference, references
from wavedenoise.metrics.meter import pooled
from wavedenoise.pipeline.plan import Plan

Planner = Callable[["FileWork"], Callable[[int, Layer], Plan]]
"""Given the open file, says how to get the plan of each layer."""


def plan_each_alone(work: FileWork) -> Callable[[int, Layer], Plan]:
    return lambda _, layer: work.opened.plan(layer, work.settings.method)


def plan_conversion(image: Image, settings: Settings) -> Conversion:
    if settings.method.lossless:
        from wavedenoise.batch.lossless.writing import plan_carrier

        return plan_carrier(image, settings.dtype)
    return plan_output(image, settings.format, settings.dtype)


def run_job(job: Job, task: Task, supervisor: Supervisor, planner: Planner = plan_each_alone) -> Outcome:
    """Whatever is wrong with the file ends up in its record."""
    start = time.perf_counter()
    scratch = task.staging / os.urandom(8).hex()
    try:
        with ExitStack() as stack:
            outcome = FileWork(job, task, supervisor, scratch, stack).run(planner)
    except Exception as error:
        shutil.rmtree(scratch, ignore_errors=True)
        outcome = Outcome(job.name, verdict(job.input, error))
    seconds = outcome.record.seconds + time.perf_counter() - start
    return replace(outcome, record=replace(outcome.record, seconds=round(seconds, 4)))


def verdict(found: Input, error: Exception) -> FileRecord:
    if isinstance(error, PassedOverError):
        return found.skipped(str(error))
    if isinstance(error, WavedenoiseError):
        return found.failed(str(error))
    if isinstance(error, MemoryError):
        return found.failed("there is not enough memory for it")
    if isinstance(error, OSError):
        return found.failed(error.strerror or str(error))
    return found.failed(f"internal error, please report it: {type(error).__name__}: {error}")


class FileWork:
    def __init__(self, job: Job, task: Task, supervisor: Supervisor, scratch: Path, stack: ExitStack) -> None:
        self._job, self._task = job, task
        self.settings, self.supervisor, self.scratch, self.stack = task.settings, supervisor, scratch, stack
        scratch.mkdir(parents=True)
        found = job.input
        self.opened: Opened = stack.enter_context(
            open_input(task.here / found.path, found.member, task.settings.known(), scratch=scratch)
        )
        self.warnings = list(job.earlier.warnings if job.earlier else self.opened.warnings)
        self._image = self.opened.image
        self._conveyor = Conveyor(supervisor.threads)
        # No search for images finds these names, and they read well in an error.
        self._staged, self._staged_noise = scratch / "its output", scratch / "its method noise"
        self._metrics: dict[str, float | None] = {}

    def run(self, planner: Planner) -> Outcome:
        job, image = self._job, self._image
        self._references = self._open_references()
        files: dict[str, Path] = {}
        if job.earlier:
            planes = self._review(self._task.here / self._task.folder / job.name, job.earlier.planes)
        else:
            conversion = plan_conversion(image, self.settings)
            self.warnings += conversion.warnings
            planes = self._denoise(conversion, planner)
            self.warnings += remarks(planes, self.settings.method)
            files = self._names(conversion, self._staged, job.name)
        noise_files: dict[str, Path] = {}
        if self._staged_noise.exists():
            name = method_noise_name(job.name, speckled=planes[0].speckle is not None)
            noise_files = self._names(plan_companion(image), self._staged_noise, name)
        record = FileRecord(
            job.input.name,
            "done",
            job.input.member,
            seconds=job.earlier.seconds if job.earlier else 0,
            metrics=self._metrics,
            planes=tuple(planes),
            warnings=tuple(dict.fromkeys(self.warnings)),
        )
        return Outcome(job.name, record, self.scratch, files, noise_files)

    def _denoise(self, conversion: Conversion, planner: Planner) -> Sequence[PlaneRecord]:
        if self.settings.method.lossless:
            return self._denoise_reversibly(conversion)
        run = Pass(self._image, planner(self), self.supervisor.progress, conversion)
        # The figures judge what is in the file, which for a lossy format is known only once it is written.
        is_lossy = conversion.format.codec.HOLDS.lossy
        with ExitStack() as writers:
            run.output = self._create(writers, conversion, self._staged)
            self._convey(run, writers, judged=not is_lossy)
        self.warnings += run.hints
        return self._review(self._staged, run.planes) if is_lossy else run.planes

    def _denoise_reversibly(self, conversion: Conversion) -> Sequence[PlaneRecord]:
        from wavedenoise.batch.lossless.writing import lossless_memory, write_lossless

        self.supervisor.reserve(lossless_memory(self._image))
        written = write_lossless(
            self.opened,
            conversion,
            self._staged,
            self.settings.method,
            name=PurePosixPath(self._job.name).name,
            threads=self.supervisor.threads,
            progress=self.supervisor.progress,
        )
        self.warnings += written.hints
        return self._review(self._staged, written.planes)

    def _review(self, output: Path, planes: Sequence[PlaneRecord]) -> Sequence[PlaneRecord]:
        """Metrics and method noise from an output that has been written."""
        if not self.settings.measure and not self._job.method_noise:
            return planes
        with ExitStack() as stack:
            with blaming("its output"):
                stored = self._like_input(stack.enter_context(open_image(output, scratch=self.scratch)))
            if _structure(stored) != _structure(self._image):
                self.warnings.append("no metrics or method noise: the output's colours are not the input's")
                return planes
            run = Pass(self._image, plan_each_alone(self), self.supervisor.progress, stored=stored.layers)
            self._convey(run, stack, judged=True)
        return (
            [
                replace(plane, metrics=seen.metrics, enl_windows=seen.enl_windows)
                for plane, seen in zip(planes, run.planes, strict=True)
            ]
            if self.settings.measure
            else planes
        )

    def _convey(self, run: Pass, writers: ExitStack, *, judged: bool) -> None:
        if judged and self._job.method_noise:
            run.method_noise = self._create(writers, plan_companion(self._image), self._staged_noise)
        if judged and self.settings.measure:
            run.references, run.regions = self._references, self.settings.regions
        self._conveyor.run(run.parcels())
        if run.measured:
            self._metrics = pooled(run.measured)

    def _create(self, writers: ExitStack, conversion: Conversion, path: Path) -> Writer:
        name = PurePosixPath(self._job.name).name
        if conversion.is_companion:
            name = method_noise_name(name, speckled=self.opened.is_speckled)
        return writers.enter_context(
            create_output(conversion, path, self._conveyor.spread, name=name, durable=True)
        )

    def _open_references(self) -> Sequence[Reference | None]:
        """Also waits for the memory that the file and its reference need."""
        found, layers = self._job.reference, self._image.layers
        if found is None:
            self.supervisor.reserve(stream_memory(self._image))
            return [None] * len(layers)
        with blaming(f"its reference {found.name}"):
            path = self._task.here / found.path
            clean = self._like_input(
                self.stack.enter_context(open_image(path, found.member, scratch=self.scratch))
            )
            if len(clean.layers) != len(layers):
                raise InputError(f"it has {len(clean.layers)} planes, and the input has {len(layers)}")
            self.supervisor.reserve(stream_memory(self._image) + clean.memory)
            return references(clean.layers, clean.frames[0].peak)

    def _names(self, conversion: Conversion, staged: Path, name: str) -> dict[str, Path]:
        """An output beside its input may share a sidecar with it, such as NAME.prj, which is left alone."""
        folder, shared = self._task.here / self._task.folder, set(map(identity, self._image.sidecars))
        pairs = zip(output_paths(conversion, Path(name)), output_paths(conversion, staged), strict=True)
        return {final.as_posix(): path for final, path in pairs if identity(folder / final) not in shared}

    def _like_input(self, other: Image) -> Image:
        return other.as_sar() if self._image.frames[0].as_bands else other


def _structure(image: Image) -> list[object]:
    return [(layer.shape, layer.frame.colour == "min-is-white") for layer in image.layers]
