"""Denoise one file: open it, write its outputs into the staging folder, and make its record."""

from __future__ import annotations

import os
import shutil
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING

from wavedenoise.engine.denoising import Results
from wavedenoise.engine.planning import plan_for
from wavedenoise.engine.record import FileRecord, Json
from wavedenoise.engine.remarks import remarks, unused_options, why_copied
from wavedenoise.engine.scratch import Scratch
from wavedenoise.engine.stream import stream_memory
from wavedenoise.engine.threads import Threads
from wavedenoise.errors import InputError, errors_named_after
from wavedenoise.files.job import Job, Outcome, Setup, Supervisor, method_noise_name, record_for_error
from wavedenoise.files.likeness import likeness_hints
from wavedenoise.files.location import identity
from wavedenoise.files.opening import conversion_for, open_for_run
from wavedenoise.files.writing import OpenJob, Stages, review, write_denoised
from wavedenoise.io.model.image import Image, Layer
from wavedenoise.io.output.conversion import Conversion, plan_companion
from wavedenoise.io.output.writing import copy_input, output_paths
from wavedenoise.metrics.fidelity import Reference
from wavedenoise.plans.protocol import Plan

if TYPE_CHECKING:
    from wavedenoise.engine.together import Planned

_SHARE_OF_UNPACKING = 0.25


class Checksums:
    """Verifies the checksums of an input of which only a part is denoised.

    A zip's member is read to its end on a spare thread, since that takes as long as denoising a part.
    """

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


def denoise_file(
    job: Job, setup: Setup, supervisor: Supervisor, planned: Mapping[int, Planned] | None = None
) -> Outcome:
    """Denoise one file. Whatever is wrong with it ends up in its record.

    `planned` holds the plans of a file that was filtered in a series, by the numbers of its layers.
    """
    start, scratch = time.perf_counter(), setup.staging / os.urandom(8).hex()
    try:
        scratch.mkdir(parents=True)
        with ExitStack() as resources:
            checksums = Checksums(supervisor.threads)
            work = _open(job, setup, supervisor, scratch, checksums, resources)
            if work.opened.image.layers:
                record = _record(work, _denoise(work, setup, planned, checksums))
            else:
                record = _copy(work)
            checksums.finish(work.opened.whole)
            outcome = _outcome(work, setup, replace(record, prepared=_prepared(work)))
    except Exception as error:
        shutil.rmtree(scratch, ignore_errors=True)
        outcome = Outcome(job.name, record_for_error(job.input, error))
    seconds = outcome.record.seconds + time.perf_counter() - start
    return replace(outcome, record=replace(outcome.record, seconds=round(seconds, 4)))


def _open(
    job: Job, setup: Setup, supervisor: Supervisor, scratch: Path, checksums: Checksums, resources: ExitStack
) -> OpenJob:
    """Open the input and its reference, and wait for the memory that they need."""
    settings, found, stages = setup.settings, job.input.seen_from(setup.here), Stages(supervisor.progress)
    unpacking = stages.begin(_SHARE_OF_UNPACKING if found.member else 0)
    opened = resources.enter_context(open_for_run(found, settings, scratch, unpacking))
    resources.callback(checksums.close)
    conversion = conversion_for(found, opened, settings)
    references: Sequence[Reference | None] = [None] * len(opened.image.layers)
    if references and job.reference:
        with errors_named_after(f"its reference {job.reference.name}"):
            clean = resources.enter_context(job.reference.seen_from(setup.here).open(scratch))
            supervisor.reserve(stream_memory(opened.image) + clean.memory)
            references = opened.references(clean)
    elif references:
        supervisor.reserve(stream_memory(opened.image))
    threads = Threads(checksums.threads_left)
    return OpenJob(job, settings, supervisor, threads, stages, scratch, opened, conversion, references)


def _denoise(
    work: OpenJob, setup: Setup, planned: Mapping[int, Planned] | None, checksums: Checksums
) -> Results:
    """Write the output in the way that the settings ask for, or only measure one that is up to date."""
    job, settings, opened = work.job, work.settings, work.opened
    if job.earlier:
        return review(work, setup.here / setup.folder / job.name, Results(list(job.earlier.planes)))
    if settings.method.lossless:
        # This and the planning of stacks are imported late, so that other runs do not wait for SciPy.
        from wavedenoise.files.lossless.writing import write_lossless

        return write_lossless(work)

    def plan_of(number: int, layer: Layer) -> Plan:
        if planned and number in planned:
            return planned[number].plan()
        plan = plan_for(opened.picture(layer, settings.method))
        # Measuring has read nearly to the end of the part.
        if opened.areas and len(opened.image.layers) == 1:
            checksums.start(opened.whole)
        return plan

    with ExitStack() as resources:
        if settings.axes and planned is None:
            planned = _plan_stack(work, resources.enter_context(closing(Scratch(work.scratch))))
        results = write_denoised(work, plan_of)
    stacks = (planned or {}).values()
    results.warnings.extend(unused_options(settings.axes, {each.shape for each in stacks}))
    results.warnings.extend(warning for each in stacks for warning in each.warnings)
    return results


def _plan_stack(work: OpenJob, scratch: Scratch) -> dict[int, Planned]:
    """Plan the layers of one file that are filtered together."""
    from wavedenoise.engine.together import Member, plan_together, planning_cost

    opened, settings = work.opened, work.settings
    share, memory = planning_cost(opened.noise_options, work.supervisor.threads())
    work.supervisor.reserve(stream_memory(opened.image) + memory)
    pictures = (opened.picture(layer, settings.method) for layer in opened.image.layers)
    members = list(map(Member, pictures, opened.places(settings.axes)))
    return dict(plan_together(members, work.threads, scratch, work.stages.begin(share)))


def _record(work: OpenJob, results: Results) -> FileRecord:
    job, opened, layers = work.job, work.opened, work.opened.image.layers
    warnings = list(job.earlier.warnings if job.earlier else opened.warnings)
    if job.reference and opened.finishing:
        warnings.append(
            f"the reference is taken to hold {opened.finishing.filtered}, as the filter's input does"
        )
    warnings += results.warnings
    if not job.earlier:
        warnings += remarks(results.planes, layers, work.settings.method)
        warnings += likeness_hints(layers, results.planes, work.settings)
    return FileRecord(
        job.input.name,
        "done",
        job.input.member,
        seconds=job.earlier.seconds if job.earlier else 0,
        metrics=results.metrics,
        planes=tuple(results.planes),
        warnings=tuple(dict.fromkeys(warnings)),
    )


def _copy(work: OpenJob) -> FileRecord:
    """Pass on a picture that needs no denoising, so that the output folder lacks no page."""
    conversion = work.conversion
    copy_input(conversion, work.staged, PurePosixPath(work.job.name).name)
    record = work.job.input.skipped(why_copied(work.opened.image))
    return replace(record, warnings=() if conversion.changes_nothing else conversion.warnings)


def _prepared(work: OpenJob) -> Json:
    """Describe for the report what was done before and after the filter."""
    part = work.opened.wanted.frames[0].part
    used = {"window": part and part.box, "joined": work.job.input.joined}
    given = work.settings.preparation.given() | {key: value for key, value in used.items() if value}
    return {key: list(value) if isinstance(value, tuple) else value for key, value in given.items()}


def _outcome(work: OpenJob, setup: Setup, record: FileRecord) -> Outcome:
    """List the staged files under the names that they are to get."""
    name, files, noise_files = work.job.name, {}, {}
    if not (work.job.earlier and work.opened.image.layers):
        files = _final_names(work, setup, work.conversion, work.staged, name)
    if work.staged_noise.exists():
        noise_name = method_noise_name(name, speckled=record.planes[0].speckle is not None)
        companion = plan_companion(work.opened.wanted)
        noise_files = _final_names(work, setup, companion, work.staged_noise, noise_name)
    return Outcome(name, record, work.scratch, files, noise_files)


def _final_names(
    work: OpenJob, setup: Setup, conversion: Conversion, staged: Path, name: str
) -> dict[str, Path]:
    """Name a staged file and its sidecars. One that the input shares, such as NAME.prj, is left alone."""
    folder, shared = setup.here / setup.folder, set(map(identity, work.opened.image.sidecars))
    found, finals = work.job.input.seen_from(setup.here), output_paths(conversion, Path(name))
    for final in finals[1:]:
        if (there := identity(folder / final)) and there in map(identity, found.all_paths()):
            raise InputError(f"its output's {final} is a file of the input: choose another name or folder")
    pairs = zip(finals, output_paths(conversion, staged, finals[0].name), strict=True)
    return {final.as_posix(): path for final, path in pairs if identity(folder / final) not in shared}
