"""Denoise a series of files that are filtered together: the dates, slices or bands of one scene."""

from __future__ import annotations

import gc
import os
import shutil
import threading
import weakref
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from wavedenoise.engine.axes import Place, left_for_files
from wavedenoise.engine.planning import noise_stacks
from wavedenoise.engine.scratch import Scratch
from wavedenoise.engine.stream import OnProgress, stream_memory
from wavedenoise.engine.threads import Threads
from wavedenoise.engine.together import Member, Planned, plan_together, planning_cost
from wavedenoise.errors import InputError, WavedenoiseError
from wavedenoise.files.file import denoise_file
from wavedenoise.files.job import Job, Outcome, Settings, Setup, Supervisor, record_for_error
from wavedenoise.files.location import Input
from wavedenoise.files.opening import open_input
from wavedenoise.files.sequences import labelled_axes, places_of_files
from wavedenoise.files.versions import CHANGED
from wavedenoise.io.model.grid import grid_of
from wavedenoise.io.model.image import Layer
from wavedenoise.source import Block, Source
from wavedenoise.window import Window

_SHARE_OF_OPENING = 0.1


def denoise_series(
    jobs: Sequence[Job], inputs: Sequence[Input], setup: Setup, supervisor: Supervisor
) -> Iterator[Outcome]:
    """Yield the outcome of each job. A file that cannot be read fails, and the others do without it.

    `inputs` is the whole series, including the files whose outputs are up to date.
    """
    folder, series = setup.staging / os.urandom(8).hex(), _SeriesSupervisor(supervisor, len(jobs))
    errors: dict[Input, Exception] = {}
    plans: dict[Input, dict[int, Planned]] = {}
    with ExitStack() as resources:
        resources.callback(shutil.rmtree, folder, ignore_errors=True)
        attempt = resources.enter_context(ExitStack())
        with closing(SeriesFiles(setup, folder)) as files:
            while not plans and (readable := [found for found in inputs if found not in errors]):
                attempt.close()
                try:
                    folder.mkdir(parents=True, exist_ok=True)
                    scratch = attempt.enter_context(closing(Scratch(folder)))
                    plans = _plan(readable, files, setup.settings, series, scratch)
                except UnreadableMemberError as error:
                    errors[error.found] = error
                except Exception as error:
                    errors = dict.fromkeys(inputs, error) | errors
        left_out = tuple(at for at, found in enumerate(inputs) if found in errors)
        for job in jobs:
            if job.left_out and job.left_out != left_out:
                job = replace(job, earlier=None)
            if job.input in errors:
                outcome = Outcome(job.name, record_for_error(job.input, errors[job.input]))
            else:
                outcome = denoise_file(job, setup, series, plans.pop(job.input))
            gc.collect()
            series.files_left -= 1
            yield replace(outcome, left_out=left_out)


class _SeriesSupervisor:
    """A `Supervisor` whose progress counts opening the files, then planning, then writing each."""

    def __init__(self, supervisor: Supervisor, files: int) -> None:
        self.threads, self.reserve, self._tell = supervisor.threads, supervisor.reserve, supervisor.progress
        self.files_left, self._shared = files, 0.0

    def advance(self, start: float, length: float, done: float) -> None:
        """Note the progress of a stage that serves all the files."""
        self._shared = max(self._shared, start + length * done)
        self.progress(0)

    def progress(self, files: float) -> None:
        self._tell(self._shared * self.files_left + (1 - self._shared) * files)


def _plan(
    inputs: Sequence[Input],
    files: SeriesFiles,
    settings: Settings,
    series: _SeriesSupervisor,
    scratch: Scratch,
) -> dict[Input, dict[int, Planned]]:
    """Return the plans of each file, by the numbers of its layers."""
    members = _members(inputs, files, settings, series)
    owners, joined = list(members), list(members.values())
    options = joined[0].picture.noise_options
    if not options.sar:
        joined = _sharing_noise(joined)
        # Each thread denoises a file of its own.
        files.most_open = series.threads
    progress = partial(series.advance, _SHARE_OF_OPENING, planning_cost(options, 1)[0])
    plans: dict[Input, dict[int, Planned]] = {found: {} for found in inputs}
    for number, planned in plan_together(joined, Threads(series.threads), scratch, progress):
        found, layer_number = owners[number]
        plans[found][layer_number] = planned
    return plans


def _members(
    inputs: Sequence[Input], files: SeriesFiles, settings: Settings, series: _SeriesSupervisor
) -> dict[tuple[Input, int], Member]:
    """Place every layer in the series. The keys are its file and its number there."""
    paths, share = [found.mirrored for found in inputs], _SHARE_OF_OPENING / len(inputs)
    labelled, first_grid, file_places, members = labelled_axes(paths), None, list[Place](), {}
    for number, found in enumerate(inputs):
        file = files.opened(found, partial(series.advance, number * share, share))
        opened, grid = file.opened, grid_of(file.opened.image)
        series.reserve(stream_memory(opened.image) + planning_cost(opened.noise_options, series.threads())[1])
        first_grid, places = first_grid or grid, opened.places(settings.axes, labelled)
        axes = left_for_files(settings.axes, places)
        if (extent := first_grid.place_of(grid)) is None or not axes:
            raise UnreadableMemberError(found, InputError(CHANGED))
        file_places = file_places or places_of_files(paths, axes, by_name=not opened.noise_options.sar)
        for index, (layer, place) in enumerate(zip(opened.image.layers, places, strict=True)):
            source = files.source(found, index, layer)
            picture = replace(opened.picture(layer, settings.method), source=source, stack=None)
            is_main = layer.shape[1:] == (extent.height, extent.width)
            place = replace(place.in_file(file_places[number]), size=None if is_main else place.size)
            members[found, index] = Member(picture, place, extent if is_main else None)
    return members


def _sharing_noise(members: Sequence[Member]) -> list[Member]:
    """Have the frames and the slices of one band measured together, as they are within a file."""

    def key(member: Member) -> Hashable:
        source = member.picture.source
        return member.place.stack, member.place.at.get("band"), source.shape, source.dtype

    stacks = noise_stacks((key(member), member.picture.source) for member in members)
    return [replace(each, picture=replace(each.picture, stack=stacks.get(key(each)))) for each in members]


class UnreadableMemberError(InputError):
    def __init__(self, found: Input, error: Exception) -> None:
        super().__init__(str(error))
        self.found = found


class SeriesFiles:
    """Opens the files of a series as they are needed, so that memory does not grow with their number."""

    def __init__(self, setup: Setup, scratch: Path) -> None:
        self._setup, self._scratch, self._lock = setup, scratch, threading.Lock()
        self._open: dict[Input, OpenFile] = {}
        self._unzipped: dict[Input, OpenFile] = {}
        self.most_open: Callable[[], int] = lambda: 1

    def source(self, found: Input, index: int, layer: Layer) -> Source:
        """Return a layer as a source that does not keep its file open."""
        return _LayerOnDemand(layer.shape, layer.dtype, partial(self._read, found, index))

    def opened(self, found: Input, unpacking: OnProgress | None = None) -> OpenFile:
        """Open a file, closing the oldest. A zipped or remote TIFF stays open, to be fetched only once."""
        with self._lock:
            file = self._unzipped.get(found) or self._open.pop(found, None)
            if file is None:
                while len(self._open) >= self.most_open():
                    del self._open[next(iter(self._open))]
                    gc.collect()
                file = OpenFile(found, self._setup, self._scratch, unpacking)
            stays = (found.member or found.url) and file.opened.image.format == "tiff"
            (self._unzipped if stays else self._open)[found] = file
            return file

    def close(self) -> None:
        self._open, self._unzipped = {}, {}

    def _read(self, found: Input, index: int, window: Window) -> Block:
        file = self.opened(found)
        try:
            return file.opened.image.layers[index].read(window)
        except WavedenoiseError as error:
            raise UnreadableMemberError(found, error) from error


class OpenFile:
    """An input that is closed when the last thread that reads it lets go."""

    def __init__(self, found: Input, setup: Setup, scratch: Path, unpacking: OnProgress | None) -> None:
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
            raise UnreadableMemberError(found, error) from error


@dataclass(frozen=True, slots=True)
class _LayerOnDemand:
    shape: tuple[int, int, int]
    dtype: np.dtype[Any]
    fetch: Callable[[Window], Block]

    def read(self, window: Window) -> Block:
        return self.fetch(window)
