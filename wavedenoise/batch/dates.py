"""The work under `--temporal`: on the dates of a stack, or on a series of files."""

from __future__ import annotations

import gc
import math
import os
import shutil
import threading
import weakref
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from wavedenoise.batch.discovery import Input
from wavedenoise.batch.job import FileWork, plan_each_alone, run_job, verdict
from wavedenoise.batch.opening import open_input
from wavedenoise.batch.series import ALONE, date_key
from wavedenoise.batch.stream import stream_memory
from wavedenoise.batch.task import Outcome, Supervisor, Task
from wavedenoise.config.schema import Method
from wavedenoise.errors import InputError, WavedenoiseError
from wavedenoise.io.image import Layer
from wavedenoise.pipeline.plan import Known, Plan
from wavedenoise.pipeline.temporal import plan_series
from wavedenoise.source import Block, Source
from wavedenoise.window import Window

_SHARE_OF_AVERAGING = 0.3


def run_dates(task: Task, supervisor: Supervisor) -> Iterator[Outcome]:
    """One outcome for each job, in order."""
    stages = _TwoStages(supervisor, len(task.jobs))
    if task.dates:
        yield from _Series(task, stages).run()
    else:
        yield run_job(task.jobs[0], task, stages, partial(_plan_stack, stages))


class _TwoStages:
    """A `Supervisor` whose progress is that of averaging the dates, and then of denoising each."""

    def __init__(self, supervisor: Supervisor, files: int) -> None:
        self.threads, self.reserve = supervisor.threads, supervisor.reserve
        self._tell, self._averaged = supervisor.progress, 0.0
        self.files_left = files

    def averaged(self, share: float) -> None:
        self._averaged = min(self._averaged + share, 1)
        self.progress(0)

    def progress(self, files: float) -> None:
        behind = _SHARE_OF_AVERAGING * self._averaged
        self._tell(behind * self.files_left + (1 - behind) * files)


@dataclass(frozen=True, slots=True)
class _Date:
    source: Source
    key: Hashable
    known: Known


def _plan_dates(
    dates: Sequence[_Date], method: Method, supervisor: _TwoStages, scratch: Path, stack: ExitStack
) -> dict[int, Plan]:
    """The plans of those that have another date, by their place in `dates`."""
    groups: dict[Hashable, list[int]] = defaultdict(list)
    for index, date in enumerate(dates):
        groups[date.key].append(index)
    plans: dict[int, Plan] = {}
    total = sum(math.prod(dates[first].source.shape[1:]) for first, *others in groups.values() if others)
    for indices in groups.values():
        if len(indices) > 1:
            series = plan_series(
                [dates[index].source for index in indices],
                method,
                [dates[index].known for index in indices],
                threads=supervisor.threads(),
                scratch=scratch,
                progress=lambda pixels: supervisor.averaged(pixels / total),
            )
            plans |= zip(indices, stack.enter_context(series), strict=True)
    return plans


def _plan_stack(stages: _TwoStages, work: FileWork) -> Callable[[int, Layer], Plan]:
    dates = [_Date(layer, date_key(layer), work.opened.known_of(layer)) for layer in work.opened.image.layers]
    return _planned(_plan_dates(dates, work.settings.method, stages, work.scratch, work.stack), work)


def _planned(plans: dict[int, Plan], work: FileWork) -> Callable[[int, Layer], Plan]:
    if not plans:
        work.warnings.append(ALONE)
    alone = plan_each_alone(work)
    return lambda index, layer: plans[index] if index in plans else alone(index, layer)


class _UnreadableDateError(InputError):
    def __init__(self, found: Input, error: Exception) -> None:
        super().__init__(str(error))
        self.found = found


class _Series:
    """Co-registered files. A date that cannot be read fails, and the others are filtered without it."""

    def __init__(self, task: Task, supervisor: _TwoStages) -> None:
        self._task, self._supervisor = task, supervisor
        self._scratch = task.staging / os.urandom(8).hex()
        self._lock = threading.Lock()
        self._open: _OpenFile | None = None
        self._unzipped: dict[Input, _OpenFile] = {}

    def run(self) -> Iterator[Outcome]:
        task = self._task
        errors: dict[Input, Exception] = {}
        plans: dict[Input, dict[int, Plan]] = {}
        with ExitStack() as stack:
            stack.callback(shutil.rmtree, self._scratch, ignore_errors=True)
            while not plans and len(errors) < len(task.dates):
                try:
                    plans = self._plan([found for found in task.dates if found not in errors], stack)
                except _UnreadableDateError as error:
                    errors[error.found] = error
                except Exception as error:
                    errors = dict.fromkeys(task.dates, error) | errors
            self._open, self._unzipped = None, {}
            for job in task.jobs:
                if job.input in errors:
                    outcome = Outcome(job.name, verdict(job.input, errors[job.input]))
                else:
                    outcome = run_job(job, task, self._supervisor, partial(_planned, plans.pop(job.input)))
                gc.collect()
                self._supervisor.files_left -= 1
                yield outcome

    def _plan(self, files: Sequence[Input], stack: ExitStack) -> dict[Input, dict[int, Plan]]:
        self._scratch.mkdir(parents=True, exist_ok=True)
        dates, places = [], []
        for found in files:
            opened = self._opened(found).opened
            self._supervisor.reserve(stream_memory(opened.image))
            for index, layer in enumerate(opened.image.layers):
                source = _LayerOnDemand(layer.shape, layer.dtype, partial(self._read, found, index))
                dates.append(_Date(source, date_key(layer), opened.known_of(layer)))
                places.append((found, index))
        plans: dict[Input, dict[int, Plan]] = {found: {} for found in files}
        method = self._task.settings.method
        for place, plan in _plan_dates(dates, method, self._supervisor, self._scratch, stack).items():
            found, index = places[place]
            plans[found][index] = plan
        return plans

    def _read(self, found: Input, index: int, window: Window) -> Block:
        file = self._opened(found)
        try:
            return file.opened.image.layers[index].read(window)
        except WavedenoiseError as error:
            raise _UnreadableDateError(found, error) from error

    def _opened(self, found: Input) -> _OpenFile:
        """One file is kept open at a time, so that memory does not grow with the number of dates.

        So is every TIFF from a zip: it holds no pixels, and to open it again is to unpack it again.
        """
        with self._lock:
            if found in self._unzipped:
                return self._unzipped[found]
            if self._open is None or self._open.found != found:
                self._open = None
                gc.collect()
                self._open = _OpenFile(found, self._task, self._scratch)
                if found.member and self._open.opened.image.format == "tiff":
                    self._unzipped[found] = self._open
            return self._open


class _OpenFile:
    """Closed when the last thread that is reading it lets go."""

    def __init__(self, found: Input, task: Task, scratch: Path) -> None:
        self.found = found
        stack = ExitStack()
        weakref.finalize(self, stack.close)
        try:
            self.opened = stack.enter_context(
                open_input(task.here / found.path, found.member, task.settings.known(), scratch=scratch)
            )
        except WavedenoiseError as error:
            raise _UnreadableDateError(found, error) from error


@dataclass(frozen=True, slots=True)
class _LayerOnDemand:
    shape: tuple[int, int, int]
    dtype: np.dtype[Any]
    fetch: Callable[[Window], Block]

    def read(self, window: Window) -> Block:
        return self.fetch(window)
