"""A file on an HTTP server or in S3, fetched by range requests as it is read."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from io import FileIO
from pathlib import Path
from typing import TYPE_CHECKING

from wavedenoise.errors import InputError
from wavedenoise.io.bytes.downloads import Download
from wavedenoise.io.bytes.extras import require_extra
from wavedenoise.io.bytes.faults import CHANGED
from wavedenoise.io.bytes.storage import ByteFile, FetchedFile
from wavedenoise.io.bytes.url import Url
from wavedenoise.io.bytes.waiting import Waiter

if TYPE_CHECKING:
    from wavedenoise.io.bytes.transport import Reply

_BLOCK = 16 << 10
_MOST_BLOCKS = 1024
"""In one request."""


def open_remote(url: Url, scratch: Path | None) -> ByteFile:
    """Open the run's copy of the file if it has one, and otherwise the file on its server."""
    if kept := url.downloads.get(url.path):
        return ByteFile.open(kept.path, scratch)
    return RemoteFile(url, scratch)


def remote_version(url: Url) -> tuple[int, str]:
    """Return the size and the ETag or date of what `open_remote` would open."""
    if kept := url.downloads.get(url.path):
        return kept.size, kept.validator
    versions = []

    def note(reply: Reply) -> None:
        versions.append((reply.size, reply.validator))
        if reply.end - reply.start == 1:
            list(reply.chunks())  # A connection is used again only if its reply was read to the end.

    _request(url, Waiter(url), 0, 1, note)
    return versions[-1]


def download(url: Url) -> Path:
    """Fetch the whole file, unless the run has it. The copy lasts as long as `url`, which then opens it."""
    if not url.downloads.get(url.path):
        with closing(RemoteFile(url, url.downloads.folder)) as file:
            file.keep()
    return url.downloads.copies[url.path].path


class RemoteFile(FetchedFile):
    """No byte is fetched twice. A server that knows no ranges sends the whole file, which the run keeps."""

    def __init__(self, url: Url, scratch: Path | None) -> None:
        super().__init__(0, scratch)
        self._url, self._waiter = url, Waiter(url)
        self._fetched: set[int] = set()
        self._validator = ""
        self._copy: Download | None = None
        try:
            _request(url, self._waiter, 0, _BLOCK, self._begin)
        except BaseException:
            self.close()
            raise

    def expect(self, offset: int, count: int) -> None:
        with self._fetching:
            for start, end in self._ranges(offset, count, lambda block: block not in self._fetched):
                _request(self._url, self._waiter, start, end, self._store)

    def keep(self) -> None:
        """Fetch all of the file into a copy for the run. Nothing else may be reading it."""
        if self._copy:
            return
        head = self.read(0, min(self.size, _BLOCK))
        copy = self._move_to_copy()
        self.write(0, head)
        if not self._validator and self.size > _BLOCK:
            # Nothing would show that two replies are of different files, so all must come in one.
            _request(self._url, self._waiter, 0, self.size, self._store)
        self.expect(0, self.size)
        self._url.downloads.copies[self._url.path] = copy

    def verify(self) -> None:
        """Fetch again what has been read, if the server has no other way to show a change."""
        if self._validator or self._copy:
            return

        def compare(reply: Reply) -> None:
            if any(ByteFile.read(self, offset, len(chunk)) != chunk for offset, chunk in self._chunks(reply)):
                raise InputError(CHANGED)

        with self._fetching:
            for start, end in self._ranges(0, self.size, self._fetched.__contains__):
                _request(self._url, self._waiter, start, end, compare)

    def _ranges(self, offset: int, count: int, is_wanted: Callable[[int], bool]) -> Iterator[tuple[int, int]]:
        """Yield the start and end of each run of wanted blocks that overlap those bytes."""
        first, end = offset // _BLOCK, -(-min(offset + count, self.size) // _BLOCK)
        while first < end:
            last = first
            while last < min(end, first + _MOST_BLOCKS) and is_wanted(last):
                last += 1
            if last > first:
                yield first * _BLOCK, min(last * _BLOCK, self.size)
            first = max(last, first + 1)

    def _begin(self, reply: Reply) -> None:
        self.size, self._validator = reply.size, reply.validator
        copy = self._move_to_copy() if reply.ignores_range else None
        self._store(reply)
        if copy:
            self._url.downloads.copies[self._url.path] = copy

    def _move_to_copy(self) -> Download:
        self._copy = Download(self._url.downloads.folder, self.size, self._validator)
        self._file.close()
        self._file = FileIO(self._copy.path, "r+")
        return self._copy

    def _store(self, reply: Reply) -> None:
        for offset, chunk in self._chunks(reply):
            self.write(offset, chunk)
        end = reply.end + (_BLOCK - 1) * (reply.end == self.size)
        self._fetched.update(range(-(-reply.start // _BLOCK), end // _BLOCK))

    def _chunks(self, reply: Reply) -> Iterator[tuple[int, bytes]]:
        if (reply.size, reply.validator) != (self.size, self._validator):
            raise InputError(CHANGED)
        for piece in reply.chunks():
            if self._waiter.has_given_up:
                raise InputError("no longer wanted")
            yield piece


def _request(url: Url, waiter: Waiter, start: int, end: int, use: Callable[[Reply], None]) -> None:
    """Pass `use` a reply that covers bytes `start` to `end`, and another if that one breaks off."""
    require_extra("geo", "a remote file", "requests", *["botocore"] * (url.scheme == "s3"))
    from wavedenoise.io.bytes.transport import BACKOFF_SECONDS, RETRIES, BadReplyError, ask

    def once() -> None:
        with ask(url, start, end) as reply:
            if reply.start > start or reply.end < min(end, reply.size):
                raise BadReplyError("the server sent other bytes than were asked for")
            use(reply)

    for attempt in range(RETRIES):
        with suppress(BadReplyError):
            return waiter.run(once)
        time.sleep(attempt * BACKOFF_SECONDS)
    return waiter.run(once)
