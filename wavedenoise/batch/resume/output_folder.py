"""The one place where an output folder is changed.

A file is made in a staging folder, noted in the journal, and then renamed into place. So whenever a run is
killed, each output is whole and known to be ours, and the next run removes the staging folder.
"""

from __future__ import annotations

import errno
import os
import shutil
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from wavedenoise.batch.interruption import Interrupted
from wavedenoise.batch.resume.backups import set_aside
from wavedenoise.batch.resume.delivery import Delivery
from wavedenoise.batch.resume.journal import Entry, Journal, Place
from wavedenoise.batch.resume.ownership import Ownership, stamp_of
from wavedenoise.batch.resume.presence import Presence
from wavedenoise.errors import InputError
from wavedenoise.io.bytes.faults import writing


class OutputFolder:
    def __init__(
        self, path: Path, check: Callable[[], None], *, overwrite: bool, backup: bool, dry_run: bool
    ) -> None:
        self._backup = backup and not overwrite
        self.path, self.overwrite, self._dry_run = path, overwrite, dry_run
        self._presence = Presence(path, check)
        self.staging = self._presence.staging
        if dry_run:
            self.journal = Journal(path, writable=False)
        else:
            path.mkdir(parents=True, exist_ok=True)
            with self._presence.writing():
                self.journal = Journal(path, writable=True)
                self._presence.arrive()
                if self._presence.is_alone():
                    self.journal.compact()
        self._files = Ownership(path, self.journal)

    def discard_staged(self) -> None:
        shutil.rmtree(self.staging, ignore_errors=True)

    def close(self) -> None:
        """Clears up after runs that died since it arrived. The last to leave removes an empty journal."""
        self.discard_staged()
        if not self._dry_run:
            with suppress(OSError, Interrupted), self._presence.writing():
                if self._presence.is_alone() and self.journal.is_empty:
                    self.journal.remove()
        self.journal.close()
        self._presence.leave()

    def claim(self, name: str) -> bool:
        """Take an output, unless another run that is still alive has."""
        return self._dry_run or self._presence.claim(name)

    def unclaim(self, name: str) -> None:
        self._presence.unclaim(name)

    def current(self, name: str) -> tuple[Place, Entry] | None:
        """What the journal says of a file, if that is there as it was last written."""
        place = self.journal.find(name)
        entry = place and self.journal.read(place)
        if not place or not entry or (stamp := stamp_of(self.path / name)) is None:
            return None
        if stamp == entry.stamps[0]:
            return place, entry
        written = replace(entry, stamps=entry.stamps[:1], digests=entry.digests[:1])
        if not self._files.has_bytes(name, written):
            return None
        return self.refresh(place, replace(written, stamps=[stamp]))

    def refresh(self, place: Place, entry: Entry) -> tuple[Place, Entry]:
        """Note new times or paths of what has not changed, if that can be done, to save reading it again."""
        if not self._dry_run:
            with suppress(OSError), self._presence.writing():
                if self.journal.find(entry.name) == place:
                    place = self.journal.append(entry)
        return place, entry

    def check_replaceable(self, name: str) -> None:
        path, files = self.path / name, self._files
        if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir may raise)
            raise InputError(f"a folder is in the way of its output {path}")
        if self.overwrite or stamp_of(path) is None or files.ours(name) or files.perhaps_ours(name):
            return
        history = (
            "has been changed since we wrote it" if files.entry(name) else "exists, and we did not write it"
        )
        raise InputError(f"{path} {history}: move it away, or use --overwrite")

    def commit(self, delivery: Delivery) -> tuple[Place, list[str]]:
        """Returns the place of the last entry, and a warning if anything was set aside."""
        for _, entry in delivery.made:
            self._files.ours(entry.name)  # What has to be read is read before others are kept waiting.
        with writing(f"to {self.path}"), self._presence.writing():
            for _, entry in delivery.made:
                self.check_replaceable(entry.name)
            warnings = set_aside(self.path, self._files, delivery) if self._backup else []
            for staged, entry in delivery.made:
                self._remove_former_sidecars(entry, delivery)
                place = self._move(staged, entry)
            if (amended := delivery.amended) is not None:
                found = self.current(amended.name)
                if found is None or found[1].digests[:1] != amended.digests[:1]:
                    raise InputError(f"{self.path / amended.name} was changed while it was being measured")
                place = self.journal.append(amended)
        return place, warnings

    def remove(self, name: str) -> None:
        """A file of ours that can be made again."""
        with suppress(OSError), self._presence.writing():
            if self._files.ours(name):
                (self.path / name).unlink()

    def _move(self, source: Path, entry: Entry) -> Place:
        target = self.path / entry.name
        stamps, digests = [stamp for stamp in (stamp_of(source), stamp_of(target)) if stamp], [*entry.digests]
        if len(stamps) > 1 and self._files.entry(entry.name):
            digests.append(self._files.digest(entry.name))
        place = self.journal.append(replace(entry, stamps=stamps, digests=digests))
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
        return place

    def _remove_former_sidecars(self, entry: Entry, delivery: Delivery) -> None:
        """A mask or a transform of ours that outlived its image would misdescribe the new one."""
        former = self._files.entry(entry.name)
        for name in set(former.sidecars) - set(entry.sidecars) if former else ():
            if self._files.ours(name) and not delivery.is_read(self.path / name):
                (self.path / name).unlink()
