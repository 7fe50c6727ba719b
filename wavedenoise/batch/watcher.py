"""The events that a run reports as it goes, and a progress bar that counts samples and not files."""

import threading
import time
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from math import prod
from typing import Any

from wavedenoise.batch.interruption import check_interruption
from wavedenoise.engine.record import FileRecord
from wavedenoise.errors import InputError
from wavedenoise.files.job import Settings
from wavedenoise.files.location import Input
from wavedenoise.files.versions import Stamp
from wavedenoise.io.bytes.archives import zip_members
from wavedenoise.io.bytes.url import Location

_BAR = "{percentage:3.0f}%|{bar}| {desc} [{elapsed}<{remaining}]"
_OVERHEAD = 50_000
"""The samples that take as long as handling one more file does."""
_BYTES_PER_SAMPLE = 2  # This is assumed for a zip's members, since it holds for SAR products.
_SECONDS = 1.0


class Watcher:
    """Receives a run's events. This base class ignores them all."""

    def settled(self, settings: Settings) -> None:
        pass

    def started(self, files: int, inputs: Iterable[Input]) -> None:
        """Note how many files were found, and which of them are images that may need work."""

    def compiling(self) -> None:
        pass

    def joined(self, inputs: Sequence[str]) -> None:
        """Note that these files are about to be filtered together."""

    def progress(self, shares: Mapping[str, float]) -> None:
        """Note the fraction that is done of each input that is under way, by name."""

    def finished(self, record: FileRecord) -> None:
        pass

    def ended(self) -> None:
        pass


class ProgressBar(Watcher):
    """A bar on standard error. Its percentage and its time left count the samples that need work."""

    def __init__(self) -> None:
        self.bar: Any = None
        self._files = self._finished = 0
        self._left: dict[str, float] = {}
        self._shares: dict[str, float] = {}
        self._done = 0.0

    def started(self, files: int, inputs: Iterable[Input]) -> None:
        from tqdm import tqdm

        # Workers are forked, so this subclass has neither tqdm's monitor thread nor its process lock.
        bar = type("Bar", (tqdm,), {"monitor_interval": 0, "_lock": threading.RLock()})
        self._files, self._left = files, workload(inputs)
        if self._left:
            total = 1 + sum(self._left.values())  # It stays above zero if no file needs work.
            self.bar = bar(
                total=total, bar_format=_BAR, leave=False, dynamic_ncols=True, miniters=0, smoothing=0.05
            )
            self.progress({})

    def progress(self, shares: Mapping[str, float]) -> None:
        if self.bar is None:
            return
        for name, share in shares.items():
            if name in self._left:
                self._shares[name] = max(share, self._shares.get(name, 0))
        done = self._done + sum(share * self._left[name] for name, share in self._shares.items())
        self.bar.set_description_str(f"{self._finished}/{self._files} file{'s' * (self._files != 1)}", False)
        self.bar.update(max(0, min(done, self.bar.total) - self.bar.n))

    def finished(self, record: FileRecord) -> None:
        self._finished += 1
        work, share = self._left.pop(record.input, 0), self._shares.pop(record.input, 0)
        spent = work if record.status == "done" else share * work
        self._done += spent
        if self.bar is not None:
            self.bar.total -= work - spent
        self.progress({})

    def ended(self) -> None:
        if self.bar is not None:
            self.bar.close()
            self.bar = None


def workload(inputs: Iterable[Input]) -> dict[str, float]:
    """Return each input's work, by name.

    Headers are read for one second, those of the largest files first. The other files are judged by size.
    """
    work: dict[str, float] = {}
    files, sizes = [], cache(_member_sizes)
    for found in inputs:
        check_interruption()
        if found.member:
            work[found.name] = _OVERHEAD + sizes(found.location).get(found.member, 0) / _BYTES_PER_SAMPLE
        else:
            files.append((Stamp.of(found.path).size, found))
    samples_seen: Counter[str] = Counter()
    bytes_seen: Counter[str] = Counter()
    deadline = time.monotonic() + _SECONDS
    for size, found in sorted(files, key=lambda file: -file[0]):
        kind = found.path.suffix.lower()
        if time.monotonic() < deadline and not found.url and (samples := _samples(found)):
            samples_seen[kind] += samples
            bytes_seen[kind] += size
        else:
            samples = size * samples_seen[kind] // bytes_seen[kind] if bytes_seen[kind] else size
        work[found.name] = _OVERHEAD + samples
    return work


def _samples(found: Input) -> int:
    with suppress(Exception), found.open() as image:  # Its job will say what is wrong with it.
        return sum(prod(layer.shape) for layer in image.layers)
    return 0


def _member_sizes(archive: Location) -> dict[str, int]:
    with suppress(InputError):
        return {name: member.file_size for name, member in zip_members(archive).items()}
    return {}
