"""The one place where an output folder is changed.

A file is made in a staging folder, noted in the journal, and then renamed into place. So whenever a run is
killed, each output is whole and known to be ours, and the next run removes the staging folder.
"""

from __future__ import annotations

import errno
import os
import re
import shutil
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from wavedenoise.batch.resume.journal import Entry, Journal, Place
from wavedenoise.errors import InputError
from wavedenoise.io.faults import writing

_STAGING = re.compile(r"\.wavedenoise-[0-9a-f]{16}\.staging")


class OutputFolder:
    def __init__(self, path: Path, check: Callable[[], None], *, overwrite: bool, dry_run: bool) -> None:
        self.path = path
        self.staging = path / f".wavedenoise-{os.urandom(8).hex()}.staging"
        self.overwrite = overwrite
        if not dry_run:
            path.mkdir(parents=True, exist_ok=True)
        self.journal = Journal(path, check, writable=not dry_run)
        if not dry_run:
            self.journal.claim(self.staging.name)
            self._sweep()

    def discard_staged(self) -> None:
        shutil.rmtree(self.staging, ignore_errors=True)

    def close(self) -> None:
        self.discard_staged()
        self.journal.close()

    def current(self, name: str) -> tuple[Place, Entry] | None:
        """What the journal says of a file, if that is there as it was last written."""
        place = self.journal.find(name)
        entry = place and self.journal.read(place)
        return (place, entry) if place and entry and entry.stamps[0] == _stamp(self.path / name) else None

    def check_replaceable(self, name: str) -> None:
        path = self.path / name
        if (stamp := _stamp(path)) is None:
            return
        if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir may raise)
            raise InputError(f"a folder is in the way of its output {path}")
        place = self.journal.find(name)
        entry = place and self.journal.read(place)
        if not self.overwrite and not (entry and stamp in entry.stamps):
            history = "has been changed since we wrote it" if entry else "exists, and we did not write it"
            raise InputError(f"{path} {history}: move it away, or use --overwrite")

    def commit(self, made: Sequence[tuple[Path, Entry]], amended: Entry | None) -> Place:
        """Move into place the files that were `made`, in order; note the `amended` entry of an older one.

        Returns the place of the last entry.
        """
        with writing(f"to {self.path}"), self.journal.writing():
            for _, entry in made:
                self.check_replaceable(entry.name)
            for staged, entry in made:
                self._remove_former_sidecars(entry)
                place = self._move(staged, entry)
            if amended is not None:
                found = self.current(amended.name)
                if found is None or found[1].stamps != amended.stamps:
                    raise InputError(f"{self.path / amended.name} was changed while it was being measured")
                place = self.journal.append(amended)
        return place

    def _move(self, source: Path, entry: Entry) -> Place:
        target = self.path / entry.name
        stamps = [stamp for stamp in (_stamp(source), _stamp(target)) if stamp]
        place = self.journal.append(replace(entry, stamps=stamps))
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

    def _remove_former_sidecars(self, entry: Entry) -> None:
        """A mask or a transform of ours that outlived its image would misdescribe the new one."""
        if found := self.current(entry.name):
            for name in set(found[1].sidecars) - set(entry.sidecars):
                if self.current(name):
                    (self.path / name).unlink()

    def _sweep(self) -> None:
        with suppress(OSError), os.scandir(self.path) as entries:
            for entry in entries:
                if _STAGING.fullmatch(entry.name) and self.journal.claim(entry.name):
                    shutil.rmtree(entry.path, ignore_errors=True)
                    self.journal.unclaim(entry.name)


def _stamp(path: Path) -> str | None:
    """Changes when the file is written to, and not when it or its folder is moved."""
    try:
        status = path.lstat()
    except OSError:
        return None
    return f"{status.st_size}@{status.st_mtime_ns}"
