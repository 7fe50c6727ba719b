"""Queues the rows that an encoder cannot use until a tile, or the pixels' other samples, are complete."""

import tempfile
from collections import deque
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.io.bytes.storage import ByteFile
from wavedenoise.io.model.rasters import raw_bytes

MEMORY_BYTES = 48 << 20


@dataclass(slots=True)
class _Run:
    """Consecutive rows, in memory or else at an offset of the spill file."""

    count: int
    values: Array | None
    offset: int = 0


class Spill:
    """One output's allowance of waiting rows. The surplus goes to disk, so many bands cost no more memory."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._file: ByteFile | None = None
        self._others = ExitStack()
        self._in_memory = self._on_disk = self._end = 0

    def keep(self, rows: Array) -> _Run:
        if self._in_memory < MEMORY_BYTES:
            self._in_memory += rows.nbytes
            return _Run(len(rows), rows)
        self._file = self._file or ByteFile.temporary(self._folder)
        offset = self._end if self._on_disk else 0
        self._file.write(offset, raw_bytes(rows))
        self._end = offset + rows.nbytes
        self._on_disk += rows.nbytes
        return _Run(len(rows), None, offset)

    def take(self, run: _Run, into: Array) -> None:
        """Move the run's first rows into a contiguous array."""
        run.count -= len(into)
        if run.values is not None:
            into[...], run.values = run.values[: len(into)], run.values[len(into) :]
            self._in_memory -= into.nbytes
        elif self._file is not None:
            self._file.read_into(run.offset, raw_bytes(into))
            run.offset += into.nbytes
            self._on_disk -= into.nbytes

    def scratch_file(self) -> BinaryIO:
        """Create another temporary file, which is closed with this one."""
        return self._others.enter_context(tempfile.TemporaryFile(dir=self._folder))

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
        self._others.close()


class RowQueues:
    """A queue of rows for each sample."""

    def __init__(self, spill: Spill, samples: Iterable[int], columns: int, dtype: np.dtype[Any]) -> None:
        self._spill, self._columns, self._dtype = spill, columns, dtype
        self._runs: dict[int, deque[_Run]] = {sample: deque() for sample in samples}
        self._counts = dict.fromkeys(self._runs, 0)

    def push(self, sample: int, rows: Array) -> None:
        self._runs[sample].append(self._spill.keep(rows))
        self._counts[sample] += len(rows)

    def ready(self, samples: Iterable[int]) -> int:
        """Count the rows that all of these samples have."""
        return min(self._counts[sample] for sample in samples)

    def pop(self, samples: tuple[int, ...], count: int) -> Array:
        """Take rows off the queues, as (samples, count, columns)."""
        values = np.empty((len(samples), count, self._columns), self._dtype)
        for sample, plane in zip(samples, values, strict=True):
            runs, done = self._runs[sample], 0
            while done < count:
                step = min(count - done, runs[0].count)
                self._spill.take(runs[0], plane[done : done + step])
                done += step
                if not runs[0].count:
                    runs.popleft()
            self._counts[sample] -= count
        return values

    def compact(self, sample: int) -> None:
        """Copy what is left of a sample, since a few rows would otherwise keep a whole band alive."""
        runs = self._runs[sample]
        if runs and runs[0].values is not None and runs[0].values.base is not None:
            runs[0].values = runs[0].values.copy()
