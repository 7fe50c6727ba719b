"""The work on one file, from opening it to its outputs lying staged."""

from __future__ import annotations

import os
import shutil
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path, PurePosixPath

from wavedenoise.engine.denoising import Denoising
from wavedenoise.engine.record import FileRecord, Json, PlaneRecord
from wavedenoise.engine.remarks import remarks, why_copied
from wavedenoise.engine.stream import stream, stream_memory
from wavedenoise.engine.threads import Threads
from wavedenoise.errors import InputError, errors_named_after
from wavedenoise.files.checksums import Checksums
from wavedenoise.files.inputs import Opened
from wavedenoise.files.job import (
    Job,
    Outcome,
    Settings,
    Setup,
    Supervisor,
    method_noise_name,
    record_for_error,
)
from wavedenoise.files.likeness import likeness_hints
from wavedenoise.files.location import identity
from wavedenoise.files.opening import open_input
from wavedenoise.io.model.image import Layer
from wavedenoise.io.output.conversion import Conversion, plan_companion, plan_output
from wavedenoise.io.output.writing import Writer, copy_input, create_output, output_paths
from wavedenoise.io.registry import COG
from wavedenoise.messages import Hint
from wavedenoise.metrics.fidelity import Reference
from wavedenoise.metrics.meter import pooled
from wavedenoise.plans.plan import make_plan, observing_plan
from wavedenoise.plans.protocol import Plan

_SHARE_OF_UNPACKING = 0.25
_SHARE_BEFORE_REVIEW = 0.75


class FileWork:
    """Lossless work and that on a stack each replace a step of this."""

    def __init__(self, job: Job, setup: Setup, supervisor: Supervisor) -> None:
        self.job, self.settings, self.supervisor, self._setup = job, setup.settings, supervisor, setup
        self._checksums = Checksums(supervisor.threads)
        self.threads = Threads(self._checksums.threads_left)
        self.scratch, self.resources = setup.staging / os.urandom(8).hex(), ExitStack()
        # No search for images finds these names, and they read well in an error.
        self.staged, self._staged_noise = self.scratch / "its output", self.scratch / "its method noise"
        self._metrics: dict[str, float | None] = {}
        self._stage = 0.0, 0.0
        self.warnings: list[str] = []

    def run(self) -> Outcome:
        """Whatever is wrong with the file ends up in its record."""
        start = time.perf_counter()
        try:
            with self.resources:
                outcome = self._work()
        except Exception as error:
            shutil.rmtree(self.scratch, ignore_errors=True)
            outcome = Outcome(self.job.name, record_for_error(self.job.input, error))
        seconds = outcome.record.seconds + time.perf_counter() - start
        return replace(outcome, record=replace(outcome.record, seconds=round(seconds, 4)))

    def begin_stage(self, share: float) -> None:
        """The work that follows is this share of what is left."""
        done = self._stage[1]
        self._stage = done, done + share * (1 - done)

    def progress(self, share: float) -> None:
        """Of the current stage."""
        start, end = self._stage
        self.supervisor.progress(start + share * (end - start))

    def begin_writing(self, *, then_review: bool) -> None:
        self.begin_stage(_SHARE_BEFORE_REVIEW if then_review and self._has_review else 1)

    @property
    def _has_review(self) -> bool:
        return self.settings.measure or self.job.method_noise

    @staticmethod
    def plan_conversion(opened: Opened, format: str | None, settings: Settings) -> Conversion:
        quantity = opened.finishing.quantity if opened.finishing else None
        return plan_output(opened.wanted, format, settings.dtype, quantity, settings.quality)

    def plan_layers(self) -> Callable[[int, Layer], Plan]:
        def plan_of(_: int, layer: Layer) -> Plan:
            plan = make_plan(self.opened.picture(layer, self.settings.method))
            # Measuring has read nearly to the end of the part.
            if self.opened.areas and len(self.opened.image.layers) == 1:
                self._checksums.start(self.opened.whole)
            return plan

        return plan_of

    def denoise(self, conversion: Conversion) -> Sequence[PlaneRecord]:
        denoising = Denoising(self.opened.image, self.plan_layers(), conversion)
        # The figures judge what is in the file, which for a lossy format is known only once it is written.
        is_lossy = conversion.is_lossy
        self.begin_writing(then_review=is_lossy)
        with ExitStack() as writers:
            denoising.output = self.create(writers, conversion, self.staged)
            self._stream(denoising, writers, measured=not is_lossy)
            if is_lossy and conversion.changes_nothing and all(plane.unchanged for plane in denoising.planes):
                # Encoding it again would lose a little, and make it several times as large.
                denoising.output.copies_input = True
                self.warnings = [each for each in self.warnings if each not in conversion.warnings]
        self.warnings += denoising.hints
        return self.review(self.staged, denoising.planes, conversion) if is_lossy else denoising.planes

    def review(
        self, output: Path, planes: Sequence[PlaneRecord], conversion: Conversion
    ) -> Sequence[PlaneRecord]:
        """Metrics and method noise from an output that has been written."""
        if not self._has_review:
            return planes
        self.begin_stage(1)
        opened, method = self.opened, self.settings.method
        with ExitStack() as stack:
            with errors_named_after("its output"):
                written = stack.enter_context(self.job.input.output_at(output).open(self.scratch))
                stored = opened.output_layers(written, conversion)
            if _structure(stored) != _structure(opened.wanted.layers):
                self.warnings.append("no metrics or method noise: the output's colours are not the input's")
                return planes
            review = Denoising(
                opened.image,
                lambda _, layer: observing_plan(opened.picture(layer, method)),
                plan_companion(opened.wanted),
                list(map(opened.as_filtered, stored)),
            )
            self._stream(review, stack, measured=True)
        pairs = zip(planes, review.planes, strict=True)
        seen = [replace(plane, metrics=new.metrics, enl_windows=new.enl_windows) for plane, new in pairs]
        return seen if self.settings.measure else planes

    def create(self, writers: ExitStack, conversion: Conversion, path: Path) -> Writer:
        name = PurePosixPath(self.job.name).name
        if conversion.is_companion:
            name = method_noise_name(name, speckled=self.opened.noise_options.sar is not None)
        return writers.enter_context(
            create_output(conversion, path, self.threads.spread, name=name, durable=True)
        )

    def _work(self) -> Outcome:
        job, here = self.job, self._setup.here
        self.scratch.mkdir(parents=True)
        self.begin_stage(_SHARE_OF_UNPACKING if job.input.member else 0)
        settings, found = self.settings, job.input.seen_from(here)
        preparation = settings.preparation
        self.opened = self.resources.enter_context(
            open_input(
                found,
                settings.noise_options,
                preparation,
                self.scratch,
                self.progress,
                as_stored=settings.method.lossless,
                lazy=preparation.is_partial,
                needs_layers=False,
            )
        )
        self.resources.callback(self._checksums.close)
        conversion = self.plan_conversion(self.opened, settings.format_for(found), settings)
        if not self.opened.image.layers:
            return self._copy(conversion)
        self.warnings = list(job.earlier.warnings if job.earlier else self.opened.warnings)
        self._references = self._open_references()
        files: dict[str, Path] = {}
        if job.earlier:
            planes = self.review(here / self._setup.folder / job.name, job.earlier.planes, conversion)
        else:
            self.warnings += conversion.warnings
            planes = self.denoise(conversion)
            self.warnings += remarks(planes, settings.method)
            self.warnings += map(Hint, likeness_hints(self.opened.image.layers, planes, settings))
            files = self._names(conversion, self.staged, job.name)
        self._checksums.finish(self.opened.whole)
        noise_files: dict[str, Path] = {}
        if self._staged_noise.exists():
            name = method_noise_name(job.name, speckled=planes[0].speckle is not None)
            noise_files = self._names(plan_companion(self.opened.wanted), self._staged_noise, name)
        record = FileRecord(
            job.input.name,
            "done",
            job.input.member,
            seconds=job.earlier.seconds if job.earlier else 0,
            metrics=self._metrics,
            planes=tuple(planes),
            warnings=tuple(dict.fromkeys(self.warnings)),
            prepared=self._prepared(),
        )
        return Outcome(job.name, record, self.scratch, files, noise_files)

    def _copy(self, conversion: Conversion) -> Outcome:
        """Pass on a picture that needs no denoising, so that the output folder lacks no page."""
        job = self.job
        copy_input(conversion, self.staged, PurePosixPath(job.name).name)
        self._checksums.finish(self.opened.whole)
        record = replace(
            job.input.skipped(why_copied(self.opened.image)),
            warnings=() if conversion.changes_nothing else conversion.warnings,
            prepared=self._prepared(),
        )
        return Outcome(job.name, record, self.scratch, self._names(conversion, self.staged, job.name))

    def _prepared(self) -> Json:
        part, joined = self.opened.wanted.frames[0].part, self.job.input.joined
        used = {"window": part and part.box, "joined": joined}
        given = self.settings.preparation.given() | {key: value for key, value in used.items() if value}
        return {key: list(value) if isinstance(value, tuple) else value for key, value in given.items()}

    def _stream(self, denoising: Denoising, writers: ExitStack, *, measured: bool) -> None:
        denoising.areas, denoising.finishing = self.opened.areas, self.opened.finishing
        if measured and self.job.method_noise:
            companion = plan_companion(self.opened.wanted, is_cog=self.settings.format == COG)
            denoising.method_noise = self.create(writers, companion, self._staged_noise)
        if measured and self.settings.measure:
            denoising.references, denoising.regions = self._references, self.settings.regions
        stream(denoising.passes(), self.threads, self.progress)
        if denoising.measured:
            self._metrics = pooled(denoising.measured)

    def _open_references(self) -> Sequence[Reference | None]:
        """Also waits for the memory that the file and its reference need."""
        found, image = self.job.reference, self.opened.image
        if found is None:
            self.supervisor.reserve(stream_memory(image))
            return [None] * len(image.layers)
        if finishing := self.opened.finishing:
            self.warnings.append(
                f"the reference is taken to hold {finishing.filtered}, as what is filtered does"
            )
        with errors_named_after(f"its reference {found.name}"):
            clean = self.resources.enter_context(found.seen_from(self._setup.here).open(self.scratch))
            self.supervisor.reserve(stream_memory(image) + clean.memory)
            return self.opened.references(clean)

    def _names(self, conversion: Conversion, staged: Path, name: str) -> dict[str, Path]:
        """An output beside its input may share a sidecar with it, such as NAME.prj, which is left alone."""
        folder, shared = self._setup.here / self._setup.folder, set(map(identity, self.opened.image.sidecars))
        finals = output_paths(conversion, Path(name))
        for final in finals[1:]:
            found = self.job.input.seen_from(self._setup.here)
            if (there := identity(folder / final)) and there in map(identity, found.all_paths()):
                raise InputError(
                    f"its output's {final} is a file of the input: choose another name or folder"
                )
        pairs = zip(finals, output_paths(conversion, staged, finals[0].name), strict=True)
        return {final.as_posix(): path for final, path in pairs if identity(folder / final) not in shared}


def _structure(layers: Sequence[Layer]) -> list[object]:
    return [(layer.shape, layer.frame.colour == "min-is-white") for layer in layers]
