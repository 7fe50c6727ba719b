"""The records of a run, compressed, so that those of a million files fit in memory."""

import pickle
import zlib
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import overload

from wavedenoise.engine.record import FileRecord

_BATCH = 32


class Records(Sequence[FileRecord]):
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
