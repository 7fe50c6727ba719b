"""The one place where an output folder is changed.

A file is made in a staging folder, noted in the journal, and then renamed into place. So whenever a run is
killed, each output is whole and known to be ours, and the next run removes the staging folder.
"""

from __future__ import annotations

import errno
import filecmp
import os
import shutil
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

from wavedenoise.batch.interruption import Interrupted
from wavedenoise.batch.resume.backups import set_aside
from wavedenoise.batch.resume.journal import Entry, Journal, Place
from wavedenoise.batch.resume.presence import Presence
from wavedenoise.errors import InputError
from wavedenoise.io.faults import writing
from wavedenoise.process.job import method_noise_names
from wavedenoise.process.versions import Stamp, file_digest

_ROUNDING_NS = 2 * 10**9
"""By how much FAT, zip or tar may move a time."""


@dataclass(frozen=True, slots=True)
class Delivery:
    """What one job has made."""

    output: str
    made: Sequence[tuple[Path, Entry]]
    """In the order in which they are to appear."""
    amended: Entry | None
    """If the output itself is an older one, its new entry."""
    other_source: Callable[[Entry], str | None]
    """Given the entry of a file in the way, the input that it came from, unless that is the job's own."""
    is_read: Callable[[Path], bool]
    """Whether a file is a sidecar of the job's input too. That is never moved or removed."""


class OutputFolder:
    def __init__(self, path: Path, check: Callable[[], None], *, overwrite: bool, dry_run: bool) -> None:
        self.path, self.overwrite, self._dry_run = path, overwrite, dry_run
        self._presence = Presence(path, check)
        self.staging = self._presence.staging
        self._digest = lru_cache(maxsize=1024)(lambda path, _stamp: file_digest(path))
        if dry_run:
            self.journal = Journal(path, writable=False)
            return
        path.mkdir(parents=True, exist_ok=True)
        with self._presence.writing():
            self.journal = Journal(path, writable=True)
            self._presence.arrive()
            if self._presence.is_alone():
                self.journal.compact()

    def discard_staged(self) -> None:
        shutil.rmtree(self.staging, ignore_errors=True)

    def close(self) -> None:
        """The last run to leave removes a journal that has nothing to say."""
        self.discard_staged()
        if not self._dry_run and self.journal.is_empty:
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
        if not place or not entry or (stamp := _stamp(self.path / name)) is None:
            return None
        if stamp == entry.stamps[0]:
            return place, entry
        written = replace(entry, stamps=entry.stamps[:1], digests=entry.digests[:1])
        return (
            self.refresh(place, replace(written, stamps=[stamp])) if self._has_bytes(name, written) else None
        )

    def refresh(self, place: Place, entry: Entry) -> tuple[Place, Entry]:
        """Note new times or paths of what has not changed, if that can be done, to save reading it again."""
        if not self._dry_run:
            with suppress(OSError), self._presence.writing():
                if self.journal.find(entry.name) == place:
                    place = self.journal.append(entry)
        return place, entry

    def check_replaceable(self, name: str) -> None:
        path = self.path / name
        if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir may raise)
            raise InputError(f"a folder is in the way of its output {path}")
        if self.overwrite or _stamp(path) is None or self._ours(name) or self._perhaps_ours(name):
            return
        history = (
            "has been changed since we wrote it" if self._entry(name) else "exists, and we did not write it"
        )
        raise InputError(f"{path} {history}: move it away, or use --overwrite")

    def commit(self, delivery: Delivery) -> tuple[Place, list[str]]:
        """Returns the place of the last entry, and a warning if anything was set aside."""
        for _, entry in delivery.made:
            self._ours(entry.name)  # What has to be read is read before others are kept waiting.
        with writing(f"to {self.path}"), self._presence.writing():
            for _, entry in delivery.made:
                self.check_replaceable(entry.name)
            warnings = [] if self.overwrite else self._set_aside(delivery)
            for staged, entry in delivery.made:
                self._remove_former_sidecars(entry, delivery)
                place = self._move(staged, entry)
            if (amended := delivery.amended) is not None:
                found = self.current(amended.name)
                if found is None or found[1].digests[:1] != amended.digests[:1]:
                    raise InputError(f"{self.path / amended.name} was changed while it was being measured")
                place = self.journal.append(amended)
        return place, warnings

    def _entry(self, name: str) -> Entry | None:
        place = self.journal.find(name)
        return self.journal.read(place) if place else None

    def _ours(self, name: str) -> Entry | None:
        """The entry of the file that is there, if it is as we left it."""
        if (stamp := _stamp(self.path / name)) is None:
            return None

        def describes(entry: Entry) -> bool:
            if entry.digests:
                return self._has_bytes(name, entry)
            return any(_is_near(stamp, other) for other in entry.stamps)

        if (entry := self._entry(name)) and describes(entry):
            return entry
        return next(
            filter(describes, filter(None, map(self._entry, self.journal.other_spellings(name)))), None
        )

    def _perhaps_ours(self, name: str) -> Entry | None:
        """Release 0.1.0 kept no digest, so a file of its size with another time may be a copy or an edit."""
        entry = self._entry(name)
        is_alike = entry and not entry.digests and _size(entry.stamps[0]) == Stamp.of(self.path / name).size
        return entry if is_alike else None

    def _has_bytes(self, name: str, entry: Entry) -> bool:
        stamp = Stamp.of(path := self.path / name)
        pairs = zip(entry.stamps, entry.digests, strict=False)
        return any(
            stamp.size == _size(known) and self._digest(path, stamp) == digest for known, digest in pairs
        )

    def _set_aside(self, delivery: Delivery) -> list[str]:
        """Keep what is about to be replaced and could not be made again, with all that belongs to it."""
        kept: dict[str, Entry] = {}
        reason = ""
        for staged, new in reversed(delivery.made):
            if earlier := self._ours(new.name):
                other = delivery.other_source(earlier)
                why = other and f"was made from another input, {other}"
            else:
                earlier = self._perhaps_ours(new.name)
                why = "may have been edited since release 0.1.0 wrote it"
            if earlier and why and not filecmp.cmp(staged, self.path / new.name, shallow=False):
                kept[earlier.name], reason = earlier, reason or why
        if not kept:
            return []
        for image in [entry for entry in kept.values() if entry.record]:
            noises = filter(None, map(self._ours, method_noise_names(image.name)))
            kept |= {noise.name: noise for noise in noises if noise.content == image.content}
        names = dict.fromkeys(name for entry in kept.values() for name in (entry.name, *entry.sidecars))
        paths = [path for name in names if _stamp(path := self.path / name) and not delivery.is_read(path)]
        backups = set_aside(paths, delivery.output)
        return [f"the earlier {next(iter(kept))} {reason}, and is kept as {backups[0]}"]

    def _move(self, source: Path, entry: Entry) -> Place:
        target = self.path / entry.name
        stamps, digests = [stamp for stamp in (_stamp(source), _stamp(target)) if stamp], [*entry.digests]
        if len(stamps) > 1 and self._entry(entry.name):
            digests.append(self._digest(target, Stamp.of(target)))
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
        former = self._entry(entry.name)
        for name in set(former.sidecars) - set(entry.sidecars) if former else ():
            if self._ours(name) and not delivery.is_read(self.path / name):
                (self.path / name).unlink()


def _stamp(path: Path) -> str | None:
    """Changes when the file is written to, and not when it or its folder is moved."""
    try:
        status = path.lstat()
    except OSError:
        return None
    return f"{status.st_size}@{status.st_mtime_ns}"


def _size(stamp: str) -> int:
    return int(stamp.partition("@")[0])


def _is_near(one: str, other: str) -> bool:
    early, late = sorted(int(stamp.partition("@")[2]) for stamp in (one, other))
    return _size(one) == _size(other) and late - early <= _ROUNDING_NS
