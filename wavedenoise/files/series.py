"""The work under `--temporal`, `--volume` and `--joint-bands`: on a stack, or on a series of files."""

from __future__ import annotations

import gc
import os
import shutil
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial

from wavedenoise.engine.axes import Place, left_for_files, places_in
from wavedenoise.engine.joint import THREAD_MEMORY
from wavedenoise.engine.remarks import unused_flags
from wavedenoise.engine.scratch import Scratch
from wavedenoise.engine.stream import stream_memory
from wavedenoise.engine.threads import Threads
from wavedenoise.engine.together import Member, Planned, plan_together
from wavedenoise.errors import InputError
from wavedenoise.files.file import FileWork
from wavedenoise.files.inputs import Opened
from wavedenoise.files.job import Job, Outcome, Setup, Supervisor, record_for_error
from wavedenoise.files.location import Input
from wavedenoise.files.sequences import labelled_axes, places_of_files
from wavedenoise.files.series_files import SeriesFiles, UnreadableMemberError
from wavedenoise.files.versions import CHANGED
from wavedenoise.io.model.grid import grid_of
from wavedenoise.io.model.image import Layer
from wavedenoise.plans.protocol import Plan
from wavedenoise.plans.shared_noise import Stack
from wavedenoise.window import Window

_SHARE_OF_OPENING, _SHARE_OF_AVERAGING, _SHARE_OF_JOINING = 0.1, 0.25, 0.8


def run_together(
    jobs: Sequence[Job], files: Sequence[Input], setup: Setup, supervisor: Supervisor
) -> Iterator[Outcome]:
    """One outcome for each job, in order. Without `files`, the one job's file holds the stack."""
    stages = _Stages(supervisor, len(jobs))
    if files:
        yield from _Series(setup, stages).run(jobs, files)
    else:
        yield _StackWork(jobs[0], setup, stages, None).run()


class _Stages:
    """A `Supervisor` whose progress is that of opening the files, of planning, then of writing each."""

    def __init__(self, supervisor: Supervisor, files: int) -> None:
        self.threads, self.reserve = supervisor.threads, supervisor.reserve
        self._tell, self._opened, self._planned, self._share = supervisor.progress, 0.0, 0.0, 0.0
        self.files_left = files

    def prepare_for(self, opened: Opened) -> None:
        is_speckled = opened.noise_options.sar is not None
        self._share = _SHARE_OF_AVERAGING if is_speckled else _SHARE_OF_JOINING
        self.reserve(stream_memory(opened.image) + (0 if is_speckled else THREAD_MEMORY * self.threads()))

    def opened(self, file: int, files: int, share: float) -> None:
        self._opened = (file + share) / files
        self.progress(0)

    def planned(self, share: float) -> None:
        self._planned = share
        self.progress(0)

    def progress(self, files: float) -> None:
        behind = _SHARE_OF_OPENING * self._opened + self._share * self._planned
        self._tell(behind * self.files_left + (1 - behind) * files)


class _StackWork(FileWork):
    def __init__(self, job: Job, setup: Setup, stages: _Stages, planned: dict[int, Planned] | None) -> None:
        """`planned` is for a file in a series, by layer. A stack makes its own."""
        super().__init__(job, setup, stages)
        self._stages, self._planned = stages, planned

    def plan_layers(self) -> Callable[[int, Layer], Plan]:
        planned, alone, opened, settings = self._planned, super().plan_layers(), self.opened, self.settings
        if planned is None:
            self._stages.prepare_for(opened)
            members = [
                Member(opened.picture(layer, settings.method), place, Window.whole(layer.shape))
                for layer, place in zip(opened.image.layers, places_in(opened, settings.axes), strict=True)
            ]
            scratch = self.resources.enter_context(closing(Scratch(self.scratch)))
            planned = dict(
                plan_together(members, Threads(self._stages.threads), scratch, self._stages.planned)
            )
        self.warnings += unused_flags(settings.axes, {each.shape for each in planned.values()})
        self.warnings += dict.fromkeys(warning for each in planned.values() for warning in each.warnings)
        return lambda index, layer: planned[index].plan() if index in planned else alone(index, layer)


class _Series:
    """Files of one scene. One that cannot be read fails, and the others are filtered without it."""

    def __init__(self, setup: Setup, stages: _Stages) -> None:
        self._setup, self._stages = setup, stages
        self._folder = setup.staging / os.urandom(8).hex()
        self._files = SeriesFiles(setup, self._folder)

    def run(self, jobs: Sequence[Job], files: Sequence[Input]) -> Iterator[Outcome]:
        errors: dict[Input, Exception] = {}
        plans: dict[Input, dict[int, Planned]] = {}
        with ExitStack() as stack:
            stack.callback(shutil.rmtree, self._folder, ignore_errors=True)
            attempt = stack.enter_context(ExitStack())
            while not plans and len(errors) < len(files):
                attempt.close()
                try:
                    plans = self._plan([found for found in files if found not in errors], attempt)
                except UnreadableMemberError as error:
                    errors[error.found] = error
                except Exception as error:
                    errors = dict.fromkeys(files, error) | errors
            self._files.close()
            left_out = tuple(at for at, found in enumerate(files) if found in errors)
            for job in jobs:
                if job.partial and job.partial.left_out == left_out:
                    job = replace(job, earlier=job.partial.record)
                if job.input in errors:
                    outcome = Outcome(job.name, record_for_error(job.input, errors[job.input]))
                else:
                    outcome = _StackWork(job, self._setup, self._stages, plans.pop(job.input)).run()
                gc.collect()
                self._stages.files_left -= 1
                yield replace(outcome, left_out=left_out)

    def _plan(self, files: Sequence[Input], stack: ExitStack) -> dict[Input, dict[int, Planned]]:
        self._folder.mkdir(parents=True, exist_ok=True)
        owners, members = self._members(files)
        if not members[0].picture.noise_options.sar:
            # Each thread denoises a file of its own.
            self._files.most_open = self._stages.threads
        scratch = stack.enter_context(closing(Scratch(self._folder)))
        plans: dict[Input, dict[int, Planned]] = {found: {} for found in files}
        for number, planned in plan_together(
            members, Threads(self._stages.threads), scratch, self._stages.planned
        ):
            found, index = owners[number]
            plans[found][index] = planned
        return plans

    def _members(self, files: Sequence[Input]) -> tuple[list[tuple[Input, int]], list[Member]]:
        """For each layer: its file and its number there; and how it is joined."""
        settings, first, among = self._setup.settings, None, list[Place]()
        paths = [found.mirrored for found in files]
        labelled = labelled_axes(paths)
        owners, members = [], []
        for number, found in enumerate(files):
            file = self._files.opened(found, partial(self._stages.opened, number, len(files)))
            opened, grid = file.opened, grid_of(file.opened.image)
            self._stages.prepare_for(opened)
            first = first or grid
            places = places_in(opened, settings.axes, labelled)
            axes = left_for_files(settings.axes, places)
            if (extent := first.place_of(grid)) is None or not axes:
                raise UnreadableMemberError(found, InputError(CHANGED))
            among = among or places_of_files(paths, axes, by_name=not opened.noise_options.sar)
            for index, (layer, place) in enumerate(zip(opened.image.layers, places, strict=True)):
                picture = replace(opened.picture(layer, settings.method), stack=None)
                picture = replace(picture, source=self._files.source(found, index, layer))
                is_main = layer.shape[1:] == (extent.height, extent.width)
                place = replace(place.in_file(among[number]), size=None if is_main else place.size)
                owners.append((found, index))
                members.append(Member(picture, place, extent if is_main else Window.whole(layer.shape)))
        return owners, members if members[0].picture.noise_options.sar else _sharing_noise(members)


def _sharing_noise(members: Sequence[Member]) -> list[Member]:
    """The frames and the slices of one band are measured together, as they are within a file."""

    def key(member: Member) -> Hashable:
        source = member.picture.source
        return member.place.stack, member.place.at.get("band"), source.shape, source.dtype

    sources = defaultdict(list)
    for member in members:
        sources[key(member)].append(member.picture.source)
    stacks = {each: Stack(alike) for each, alike in sources.items() if len(alike) > 1}
    return [
        replace(member, picture=replace(member.picture, stack=stacks.get(key(member)))) for member in members
    ]
