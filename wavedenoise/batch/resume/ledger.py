"""Decides what there is to do in a run, and keeps what has become of each file."""

import pickle
import shutil
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from operator import attrgetter
from pathlib import Path
from typing import overload

from wavedenoise.batch.discovery import Found
from wavedenoise.batch.interruption import check_interruption
from wavedenoise.batch.outputs import OutputPaths
from wavedenoise.batch.pipes import LOST_SIDECARS
from wavedenoise.batch.references import References
from wavedenoise.batch.resume.delivery import delivery_of, source_path
from wavedenoise.batch.resume.fingerprints import Fingerprint, Fingerprints
from wavedenoise.batch.resume.journal import JournalEntry
from wavedenoise.batch.resume.output_folder import OutputFolder
from wavedenoise.batch.watcher import Watcher
from wavedenoise.engine.record import NO_REFERENCE, NOT_REACHED, UP_TO_DATE, FileRecord
from wavedenoise.errors import InputError
from wavedenoise.files.job import Job, Outcome, Settings, Setup, Task, method_noise_name
from wavedenoise.files.location import Input, identity

_BATCH = 32


@dataclass(frozen=True, slots=True)
class _Journaled:
    """A record that is in the journal, and so need not be in memory."""

    offset: int
    is_new: bool
    warnings: tuple[str, ...] = ()
    """The warnings of this run, which are not stored."""


@dataclass
class Ledger:
    """Hands out a run's tasks and takes their outcomes. Iterating gives a record of all that was found."""

    found: Sequence[Found]
    outputs: Mapping[str, Input]
    settings: Settings
    layout: OutputPaths
    folder: OutputFolder
    fingerprints: Fingerprints
    references: References | None
    watcher: Watcher

    def __post_init__(self) -> None:
        self._names = {found: name for name, found in self.outputs.items()}
        self._results: dict[str, _Journaled | FileRecord] = {}
        self._under_way: dict[str, JournalEntry] = {}
        self._series: dict[str, tuple[str, ...]] = {}
        self.warnings: dict[str, tuple[str, ...]] = {}
        """Warnings that are not stored, by the name of the output."""
        self.unproductive_zips: dict[str, Input] = {}
        """The zips that the user named, until one of their members gets an output or fails."""
        self._others: list[FileRecord] = []

    def __iter__(self) -> Iterator[FileRecord]:
        for found in self.found:
            yield found if isinstance(found, FileRecord) else self._record(self._names[found])
        yield from self._others

    def tasks(self, groups: Iterator[Sequence[str]]) -> Iterator[Task]:
        """Yield a task for each group that still needs work when its turn comes: another run may do some."""
        left_for_last = []
        for names in groups:
            joined = tuple(self.outputs[name].name for name in names) if len(names) > 1 else ()
            self._series |= dict.fromkeys(names, joined) if joined else {}
            if task := self._task(names):
                if joined:
                    self.watcher.joined(joined)
                if self.folder.presence.claim(task.jobs[0].name):
                    yield task
                else:
                    left_for_last.append(names)
        # We do not wait for the other run: it may be suspended, and doing a file twice is harmless.
        yield from filter(None, map(self._task, left_for_last))

    def fail(self, name: str, error: str) -> None:
        self._conclude(name, self.outputs[name].failed(error))

    def add(self, record: FileRecord) -> None:
        """Keep the record of a file that is not an image."""
        self._others.append(record)
        self.announce(record)

    def announce(self, record: FileRecord) -> None:
        """Tell the watcher that a file is finished."""
        # A zip whose images all lie outside the box or window is no failure.
        if record.output or record.error or self.settings.preparation.is_partial:
            self.unproductive_zips.pop(record.input.removesuffix(f"/{record.member}"), None)
        self.watcher.finished(record)

    def accept(self, outcome: Outcome) -> None:
        """Put what a worker made into place."""
        if outcome.record.status != "done" and not outcome.image:
            self._conclude(outcome.name, outcome.record)
            return
        found, planned = self.outputs[outcome.name], self._under_way[outcome.name]
        try:
            delivery = delivery_of(outcome, found, planned, self.settings.preparation)
            entry, warnings = self.folder.commit(delivery)
        except InputError as error:
            self.fail(outcome.name, str(error))
        else:
            if self.layout.is_piped and len(outcome.image) > 1:
                warnings.append(LOST_SIDECARS)
            if series := self._series.get(outcome.name):
                joined = tuple(each for at, each in enumerate(series) if at not in outcome.left_out)
                self._series[outcome.name] = joined if len(joined) > 1 else ()
            journaled = _Journaled(entry.offset, bool(outcome.image), tuple(warnings))
            self._conclude(outcome.name, outcome.record, journaled)
        if outcome.scratch:
            shutil.rmtree(outcome.scratch, ignore_errors=True)

    def _task(self, names: Sequence[str]) -> Task | None:
        check_interruption()
        dates = tuple(self.outputs[name] for name in names)
        inputs = self.fingerprints.of_inputs(dates)
        left = (name for name in names if name not in self._results)
        if jobs := tuple(job for name in left if (job := self._job(name, inputs))):
            setup = Setup(self.settings, Path.cwd(), self.folder.path, self.folder.staging.absolute())
            return Task(setup, jobs, dates if len(dates) > 1 else ())
        return None

    def _job(self, name: str, inputs: Fingerprint) -> Job | None:
        """Return the job for one output, or None if it is up to date or cannot be written."""
        found, settings = self.outputs[name], self.settings
        reference = self._reference(found)
        measured = self.fingerprints.of_metrics(reference) if settings.measure else None
        if (entry := self._up_to_date(name, inputs)) and (record := entry.record):
            self._under_way[name] = replace(entry, measured=measured)
            if entry.left_out:
                # Only the worker can tell whether the files that it was made without can now be read.
                return Job(found, name, reference, record, settings.method_noise, tuple(entry.left_out))
            if record.planes:
                lacks_noise = settings.method_noise and not self._has_method_noise(entry, record)
                if lacks_noise or measured not in (None, entry.measured):
                    return Job(found, name, reference, record, lacks_noise)
            self._conclude(name, record, _Journaled(entry.offset, is_new=False))
            return None
        try:
            self.folder.check_replaceable(name)
        except InputError as error:
            self.fail(name, str(error))
            return None
        self._under_way[name] = JournalEntry(name, key=inputs.key, measured=measured, times=inputs.times)
        return Job(found, name, reference, method_noise=settings.method_noise)

    def _up_to_date(self, name: str, inputs: Fingerprint) -> JournalEntry | None:
        if self.folder.overwrite or (entry := self.folder.current(name)) is None:
            return None
        # A sidecar need only be there: a GIS adds statistics to it whenever it shows the image.
        has_sidecars = all(identity(self.folder.path / sidecar) for sidecar in entry.sidecars)
        if entry.key != inputs.key or entry.record is None or entry.source is None or not has_sidecars:
            return None
        has_times = inputs.times is not None and entry.times == inputs.times
        if not has_times and entry.content != inputs.content():
            return None
        source = replace(entry.source, path=source_path(self.outputs[name]))
        fresh = replace(entry, times=inputs.times, source=source)
        return entry if fresh == entry else self.folder.refresh(fresh)

    def _has_method_noise(self, image: JournalEntry, record: FileRecord) -> bool:
        noise = self.folder.current(_method_noise(image.name, record))
        made_from = attrgetter("key", "content", "left_out")
        return noise is not None and made_from(noise) == made_from(image)

    def _reference(self, found: Input) -> Input | None:
        return self.references.match(found) if self.references else None

    def _conclude(self, name: str, record: FileRecord, journaled: _Journaled | None = None) -> None:
        self._results[name] = journaled or record
        self._under_way.pop(name, None)
        self.folder.presence.unclaim(name)
        self.announce(self._located(name, record, journaled) if journaled else record)

    def _record(self, name: str) -> FileRecord:
        result = self._results.get(name) or self.outputs[name].failed(NOT_REACHED)
        if isinstance(result, FileRecord):
            return result
        entry = self.folder.journal.read(result.offset)
        if entry is None or entry.record is None:
            return self.outputs[name].failed(f"the state file in {self.folder.path} changed during the run")
        return self._located(name, entry.record, result)

    def _located(self, name: str, record: FileRecord, journaled: _Journaled) -> FileRecord:
        """Give a stored record this run's paths, since the folders may have been moved."""
        found, folder = self.outputs[name], self.folder.path
        is_measured = bool(record.planes)
        reference = self._reference(found) if is_measured else None
        warnings = _reference_warnings(found, reference) if self.references and is_measured else ()
        has_noise = self.settings.method_noise and is_measured
        return replace(
            record,
            input=found.name,
            status=record.status if journaled.is_new else "skipped",
            reason=record.reason if journaled.is_new else UP_TO_DATE,
            output=str(self.layout.shown(name)),
            method_noise=str(folder / _method_noise(name, record)) if has_noise else None,
            reference=reference.name if reference else None,
            warnings=record.warnings + warnings + journaled.warnings + self.warnings.get(name, ()),
            series=self._series.get(name, ()),
        )


def _reference_warnings(found: Input, reference: Input | None) -> tuple[str, ...]:
    if reference is None:
        return (NO_REFERENCE,)
    return ("its reference is the input itself",) if reference.is_same(found) else ()


def _method_noise(name: str, record: FileRecord) -> str:
    return method_noise_name(name, speckled=record.planes[0].speckle is not None)


class Records(Sequence[FileRecord]):
    """The records of a run, compressed, so that those of a million files fit in memory."""

    def __init__(self, records: Iterable[FileRecord]) -> None:
        self._batches: list[bytes] = []
        self._count, rest = 0, iter(records)
        while batch := list(islice(rest, _BATCH)):
            self._batches.append(zlib.compress(pickle.dumps(batch), 1))
            self._count += len(batch)

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[FileRecord]:
        for batch in self._batches:
            yield from pickle.loads(zlib.decompress(batch))

    @overload
    def __getitem__(self, index: int) -> FileRecord: ...
    @overload
    def __getitem__(self, index: slice) -> list[FileRecord]: ...
    def __getitem__(self, index: int | slice) -> FileRecord | list[FileRecord]:
        if isinstance(index, slice):
            return [self[each] for each in range(self._count)[index]]
        batch, place = divmod(range(self._count)[index], _BATCH)
        record: FileRecord = pickle.loads(zlib.decompress(self._batches[batch]))[place]
        return record

    def __repr__(self) -> str:
        return f"<{self._count} file records>"
