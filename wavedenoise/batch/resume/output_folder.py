"""The one place where an output folder is changed.

A file is made in a staging folder, noted in the journal, and then renamed into place. So whenever a run is
killed, each output is whole and known to be ours, and the next run removes the staging folder.
"""

import errno
import os
import shutil
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from wavedenoise.batch.interruption import Interrupted
from wavedenoise.batch.resume.delivery import Delivery, set_aside
from wavedenoise.batch.resume.journal import Journal, JournalEntry, stamp_of
from wavedenoise.batch.resume.locks import Presence
from wavedenoise.errors import InputError
from wavedenoise.io.bytes.faults import writing


class OutputFolder:
    def __init__(self, path: Path, *, overwrite: bool, backup: bool, dry_run: bool) -> None:
        self._backup = backup and not overwrite
        self.path, self.overwrite, self._dry_run = path, overwrite, dry_run
        self.presence = Presence(path)
        self.staging = self.presence.staging
        if dry_run:
            self.journal = Journal(path, writable=False)
        else:
            path.mkdir(parents=True, exist_ok=True)
            with self.presence.writing():
                self.journal = Journal(path, writable=True)
                self.presence.arrive()
                if self.presence.is_alone():
                    self.journal.compact()

    def close(self) -> None:
        """Leave the folder, clearing up after runs that died. The last to leave removes an empty journal."""
        shutil.rmtree(self.staging, ignore_errors=True)
        if not self._dry_run:
            with suppress(OSError, Interrupted), self.presence.writing():
                if self.presence.is_alone():
                    self.journal.remove_if_empty()
        self.journal.close()
        self.presence.leave()

    def current(self, name: str) -> JournalEntry | None:
        """Return a file's entry, if the file is there as it was last written."""
        if (entry := self.journal.find(name)) is None or (stamp := stamp_of(self.path / name)) is None:
            return None
        if stamp == entry.stamps[0]:
            return entry
        written = replace(entry, stamps=entry.stamps[:1], digests=entry.digests[:1])
        if not entry.digests or not self.journal.matches(name, written):
            return None
        return self.refresh(replace(written, stamps=[stamp]))

    def refresh(self, entry: JournalEntry) -> JournalEntry:
        """Record the new times or paths of unchanged files, if possible, so that they are not read again."""
        if not self._dry_run:
            with suppress(OSError), self.presence.writing():
                if (latest := self.journal.find(entry.name)) and latest.offset == entry.offset:
                    return self.journal.append(entry)
        return entry

    def check_replaceable(self, name: str) -> None:
        """Raise InputError if something that we did not write is in the way of this output."""
        path = self.path / name
        if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir may raise)
            raise InputError(f"a folder is in the way of its output {path}")
        if self.overwrite or stamp_of(path) is None or self.journal.ours(name):
            return
        if self.journal.find(name):
            raise InputError(f"{path} has been changed since it was denoised: move it, or give --overwrite")
        raise InputError(f"{path} exists, and we did not write it: move it away, or give --overwrite")

    def commit(self, delivery: Delivery) -> tuple[JournalEntry, list[str]]:
        """Move a job's files into place. Return the output's entry, and a warning if a backup was made."""
        for _, entry in delivery.made:
            self.journal.ours(entry.name)  # This takes any digest now, before other runs are kept waiting.
        with writing(f"to {self.path}"), self.presence.writing():
            for _, entry in delivery.made:
                self.check_replaceable(entry.name)
            warnings = set_aside(self.journal, delivery) if self._backup else []
            for staged, entry in delivery.made:
                self._remove_former_sidecars(entry, delivery)
                written = self._move(staged, entry)
            if (amended := delivery.amended) is not None:
                found = self.current(amended.name)
                if found is None or found.digests[:1] != amended.digests[:1]:
                    raise InputError(f"{self.path / amended.name} was changed while it was being measured")
                written = self.journal.append(amended)
        return written, warnings

    def remove(self, name: str) -> None:
        """Remove a file, if it is still as we wrote it."""
        with suppress(OSError), self.presence.writing():
            if self.journal.ours(name):
                (self.path / name).unlink()

    def _move(self, source: Path, entry: JournalEntry) -> JournalEntry:
        target = self.path / entry.name
        stamps, digests = [stamp for stamp in (stamp_of(source), stamp_of(target)) if stamp], [*entry.digests]
        if len(stamps) > 1 and self.journal.find(entry.name):
            digests.append(self.journal.digest(entry.name))
        written = self.journal.append(replace(entry, stamps=stamps, digests=digests))
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            source.replace(target)
        except OSError as error:
            if error.errno != errno.EXDEV:
                raise
            # Another file system is mounted or linked there. After a kill, the next run reuses this name.
            copy = target.with_name(".wavedenoise.part")
            try:
                shutil.copyfile(source, copy)
                return self._move(copy, entry)
            finally:
                copy.unlink(missing_ok=True)
        return written

    def _remove_former_sidecars(self, entry: JournalEntry, delivery: Delivery) -> None:
        """Remove our sidecars of the former output, which would misdescribe the new one."""
        former = self.journal.find(entry.name)
        for name in set(former.sidecars) - set(entry.sidecars) if former else ():
            if self.journal.ours(name) and not delivery.is_input_sidecar(self.path / name):
                (self.path / name).unlink()
