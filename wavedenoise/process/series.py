"""The work under `--temporal`: on the dates of a stack, or on a series of files."""

from __future__ import annotations

import gc
import os
import shutil
import threading
import weakref
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from wavedenoise.errors import InputError, WavedenoiseError
from wavedenoise.io.grid import grid_of
from wavedenoise.io.image import Layer
from wavedenoise.io.storage import Progress
from wavedenoise.pipeline.parts import Picture
from wavedenoise.pipeline.protocol import Plan
from wavedenoise.process.file import FileWork
from wavedenoise.process.inputs import date_key
from wavedenoise.process.job import Job, Outcome, Setup, Supervisor, record_for_error
from wavedenoise.process.location import Input
from wavedenoise.process.opening import open_input
from wavedenoise.process.remarks import ALONE
from wavedenoise.process.stream import stream_memory
from wavedenoise.process.temporal import plan_series
from wavedenoise.process.threads import Threads
from wavedenoise.process.versions import CHANGED
from wavedenoise.source import Block
from wavedenoise.window import Window

_SHARE_OF_OPENING, _SHARE_OF_AVERAGING = 0.1, 0.25


def run_dates(
    jobs: Sequence[Job], dates: Sequence[Input], setup: Setup, supervisor: Supervisor
) -> Iterator[Outcome]:
    """One outcome for each job, in order. Without `dates`, the one job's file holds them."""
    stages = _Stages(supervisor, len(jobs))
    if dates:
        yield from _Series(setup, stages).run(jobs, dates)
    else:
        yield _DateWork(jobs[0], setup, stages, None).run()


class _Stages:
    """A `Supervisor` whose progress is that of opening and averaging the dates, then of denoising each."""

    def __init__(self, supervisor: Supervisor, files: int) -> None:
        self.threads, self.reserve = supervisor.threads, supervisor.reserve
        self._tell, self._opened, self._averaged = supervisor.progress, 0.0, 0.0
        self.files_left = files

    def opened(self, date: int, dates: int, share: float) -> None:
        self._opened = (date + share) / dates
        self.progress(0)

    def averaged(self, group: int, groups: int, share: float) -> None:
        self._averaged = (group + share) / groups
        self.progress(0)

    def progress(self, files: float) -> None:
        behind = _SHARE_OF_OPENING * self._opened + _SHARE_OF_AVERAGING * self._averaged
        self._tell(behind * self.files_left + (1 - behind) * files)


@dataclass(frozen=True)
class _Date:
    key: Hashable
    picture: Picture
    place: Window


def _plan_dates(dates: Sequence[_Date], stages: _Stages, scratch: Path, stack: ExitStack) -> dict[int, Plan]:
    """The plans of those whose key another date shares, by their place in `dates`."""
    by_key: dict[Hashable, list[int]] = defaultdict(list)
    for index, date in enumerate(dates):
        by_key[date.key].append(index)
    groups = [indices for indices in by_key.values() if len(indices) > 1]
    plans: dict[int, Plan] = {}
    for number, indices in enumerate(groups):
        progress = partial(stages.averaged, number, len(groups))
        pictures, places = [dates[i].picture for i in indices], [dates[i].place for i in indices]
        series = plan_series(pictures, Threads(stages.threads), scratch, progress, places)
        plans |= zip(indices, stack.enter_context(series), strict=True)
    return plans


class _DateWork(FileWork):
    def __init__(self, job: Job, setup: Setup, stages: _Stages, plans: dict[int, Plan] | None) -> None:
        """`plans` are those of a file in a series, by layer. A stack makes its own."""
        super().__init__(job, setup, stages)
        self._stages, self._plans = stages, plans

    def plan_layers(self) -> Callable[[int, Layer], Plan]:
        plans, alone, opened = self._plans, super().plan_layers(), self.opened
        if plans is None:
            dates = [
                _Date(date_key(each), opened.picture(each, self.settings.method), Window.whole(each.shape))
                for each in opened.image.layers
            ]
            plans = _plan_dates(dates, self._stages, self.scratch, self.resources)
        if not plans:
            self.warnings.append(ALONE)
        return lambda index, layer: plans[index] if index in plans else alone(index, layer)


class _UnreadableDateError(InputError):
    def __init__(self, found: Input, error: Exception) -> None:
        super().__init__(str(error))
        self.found = found


class _Series:
    """Co-registered files. A date that cannot be read fails, and the others are filtered without it."""

    def __init__(self, setup: Setup, stages: _Stages) -> None:
        self._setup, self._stages = setup, stages
        self._scratch = setup.staging / os.urandom(8).hex()
        self._lock = threading.Lock()
        self._open: _OpenFile | None = None
        self._unzipped: dict[Input, _OpenFile] = {}

    def run(self, jobs: Sequence[Job], dates: Sequence[Input]) -> Iterator[Outcome]:
        errors: dict[Input, Exception] = {}
        plans: dict[Input, dict[int, Plan]] = {}
        with ExitStack() as stack:
            stack.callback(shutil.rmtree, self._scratch, ignore_errors=True)
            while not plans and len(errors) < len(dates):
                try:
                    plans = self._plan([found for found in dates if found not in errors], stack)
                except _UnreadableDateError as error:
                    errors[error.found] = error
                except Exception as error:
                    errors = dict.fromkeys(dates, error) | errors
            self._open, self._unzipped = None, {}
            for job in jobs:
                if job.input in errors:
                    outcome = Outcome(job.name, record_for_error(job.input, errors[job.input]))
                else:
                    outcome = _DateWork(job, self._setup, self._stages, plans.pop(job.input)).run()
                gc.collect()
                self._stages.files_left -= 1
                yield outcome

    def _plan(self, files: Sequence[Input], stack: ExitStack) -> dict[Input, dict[int, Plan]]:
        self._scratch.mkdir(parents=True, exist_ok=True)
        dates, owners, grids = [], [], []
        for number, found in enumerate(files):
            opened = self._opened(found, partial(self._stages.opened, number, len(files))).opened
            self._stages.reserve(stream_memory(opened.image))
            grids.append(grid_of(opened.image))
            if (place := grids[0].place_of(grids[-1])) is None:
                raise _UnreadableDateError(found, InputError(CHANGED))
            seen: Counter[Hashable] = Counter()
            for index, layer in enumerate(opened.image.layers):
                source = _LayerOnDemand(layer.shape, layer.dtype, partial(self._read, found, index))
                picture = opened.picture(layer, self._setup.settings.method)
                # Bands that nothing tells apart are channels here, and go by their order.
                key: Hashable = layer.position.series, layer.shape[0]
                seen[key] += 1
                own = place if layer.shape[1:] == (place.height, place.width) else Window.whole(layer.shape)
                key = key, seen[key], own is place or own
                dates.append(_Date(key, replace(picture, source=source, stack=None), own))
                owners.append((found, index))
        plans: dict[Input, dict[int, Plan]] = {found: {} for found in files}
        for number, plan in _plan_dates(dates, self._stages, self._scratch, stack).items():
            found, index = owners[number]
            plans[found][index] = plan
        return plans

    def _read(self, found: Input, index: int, window: Window) -> Block:
        file = self._opened(found)
        try:
            return file.opened.image.layers[index].read(window)
        except WavedenoiseError as error:
            raise _UnreadableDateError(found, error) from error

    def _opened(self, found: Input, unpacking: Progress | None = None) -> _OpenFile:
        """One file is kept open at a time, so that memory does not grow with the number of dates.

        So is every TIFF from a zip or a server: it holds no pixels, and would have to be fetched again.
        """
        with self._lock:
            if found in self._unzipped:
                return self._unzipped[found]
            if self._open is None or self._open.found != found:
                self._open = None
                gc.collect()
                self._open = _OpenFile(found, self._setup, self._scratch, unpacking)
                if (found.member or found.url) and self._open.opened.image.format == "tiff":
                    self._unzipped[found] = self._open
            return self._open


class _OpenFile:
    """Closed when the last thread that is reading it lets go."""

    def __init__(self, found: Input, setup: Setup, scratch: Path, unpacking: Progress | None) -> None:
        self.found = found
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
            raise _UnreadableDateError(found, error) from error


@dataclass(frozen=True, slots=True)
class _LayerOnDemand:
    shape: tuple[int, int, int]
    dtype: np.dtype[Any]
    fetch: Callable[[Window], Block]

    def read(self, window: Window) -> Block:
        return self.fetch(window)
