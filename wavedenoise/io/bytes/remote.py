"""Reads a file on an HTTP server or in S3, fetching it by range requests as it is read."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from io import FileIO
from pathlib import Path
from typing import TYPE_CHECKING

from wavedenoise.errors import InputError
from wavedenoise.io.bytes.downloads import Download
from wavedenoise.io.bytes.extras import require_extra
from wavedenoise.io.bytes.faults import CHANGED
from wavedenoise.io.bytes.storage import ByteFile, FetchedFile
from wavedenoise.io.bytes.url import Location, Url

if TYPE_CHECKING:
    from wavedenoise.io.bytes.transport import Reply

_BLOCK = 16 << 10
_MOST_BLOCKS = 1024
"""The most blocks that one request asks for."""
_TICK = 0.05


def open_location(location: Location, scratch: Path | None = None) -> ByteFile:
    """Open a local or a remote file. If the run has a copy of a remote one, that is opened."""
    if not isinstance(location, Url):
        return ByteFile.open(location, scratch)
    copy = location.downloads.get(location.path)
    return ByteFile.open(copy.path, scratch) if copy else RemoteFile(location, scratch)


def remote_version(url: Url) -> tuple[int, str]:
    """Return the size and the ETag or date of what `open_location` would open."""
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
        RemoteFile(url, url.downloads.folder, whole=True).close()
    return url.downloads.copies[url.path].path


class RemoteFile(FetchedFile):
    """A file on a server, of which no byte is fetched twice.

    If `whole` is given, or the server ignores ranges, all of it is fetched into a copy that the run keeps.
    """

    def __init__(self, url: Url, scratch: Path | None, *, whole: bool = False) -> None:
        super().__init__(0, scratch)
        self._url, self._waiter = url, Waiter(url)
        self._fetched: set[int] = set()
        self._validator = ""
        self._copy: Download | None = None

        def begin(reply: Reply) -> None:
            self.size, self._validator = reply.size, reply.validator
            if whole or reply.ignores_range:
                self._copy = Download(url.downloads.folder, reply.size, reply.validator)
                self._file.close()
                self._file = FileIO(self._copy.path, "r+")
            self._store(reply)

        try:
            _request(url, self._waiter, 0, _BLOCK, begin)
            if self._copy:
                if not self._validator and len(self._fetched) * _BLOCK < self.size:
                    # Nothing would show that two replies are of different files, so all must come in one.
                    _request(url, self._waiter, 0, self.size, self._store)
                self.expect(0, self.size)
                url.downloads.copies[url.path] = self._copy
        except BaseException:
            self.close()
            raise

    def version(self) -> Hashable:
        return self._url.in_full, self.size, self._validator

    def expect(self, offset: int, count: int) -> None:
        with self._fetching:
            for start, end in self._ranges(offset, count, lambda block: block not in self._fetched):
                _request(self._url, self._waiter, start, end, self._store)

    def verify(self) -> None:
        """Fetch again what has been read, if the server has no other way to show a change."""
        if self._validator or self._copy:
            return

        def compare(reply: Reply) -> None:
            if any(self._read(offset, len(chunk)) != chunk for offset, chunk in self._chunks(reply)):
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

    def _store(self, reply: Reply) -> None:
        for offset, chunk in self._chunks(reply):
            self.write(offset, chunk)
        end = reply.end + (_BLOCK - 1) * (reply.end == self.size)  # The file's last block may be short.
        self._fetched.update(range(-(-reply.start // _BLOCK), end // _BLOCK))

    def _chunks(self, reply: Reply) -> Iterator[tuple[int, bytes]]:
        if (reply.size, reply.validator) != (self.size, self._validator):
            raise InputError(CHANGED)
        for piece in reply.chunks():
            if self._waiter.has_given_up:
                raise InputError("not fetched: the run stopped waiting for it")
            yield piece


def _request(url: Url, waiter: Waiter, start: int, end: int, use: Callable[[Reply], None]) -> None:
    """Pass `use` a reply that covers bytes `start` to `end`, and another if that one breaks off."""
    require_extra("geo", "a remote file", "requests", *["botocore"] * (url.scheme == "s3"))
    from wavedenoise.io.bytes.transport import BACKOFF_SECONDS, RETRIES, TransientError, ask

    def once() -> None:
        with ask(url, start, end) as reply:
            if reply.start > start or reply.end < min(end, reply.size):
                raise TransientError("the server sent other bytes than were asked for")
            use(reply)

    for attempt in range(RETRIES):
        with suppress(TransientError):
            return waiter.run(once)
        time.sleep(attempt * BACKOFF_SECONDS)
    return waiter.run(once)


@dataclass(frozen=True, slots=True)
class WaitLimits:
    timeout: float | None
    """The seconds that each opened file may keep the run waiting."""
    is_interrupted: Callable[[], bool]
    too_slow: set[Url] = field(default_factory=set)
    """The files that have timed out, which are not waited for again."""


_current: ContextVar[WaitLimits | None] = ContextVar("limits", default=None)


@contextmanager
def limited_waits(limits: WaitLimits | None) -> Iterator[None]:
    """Apply `limits` to the remote files that this thread opens meanwhile."""
    token = _current.set(limits)
    try:
        yield
    finally:
        _current.reset(token)


class Waiter:
    """Runs the requests for one opened file, and limits how long the run waits for them.

    A worker can be killed, but the run's own process also fetches: a zip's directory, versions and headers.
    A socket's timeout does not help there, since every byte that trickles in starts it again.
    """

    def __init__(self, url: Url) -> None:
        self._url, self._limits, self._waited = url, _current.get(), 0.0
        self.has_given_up = False
        """Tells a request that nobody is waiting for it any more."""

    def run(self, request: Callable[[], None]) -> None:
        """Call `request`. Under limits it runs in a thread, which is left behind if they are exceeded."""
        if self._limits is None:
            request()
            return
        errors: list[Exception] = []

        def work() -> None:
            try:
                request()
            except Exception as error:
                errors.append(error)

        self._check(self._limits)
        thread = threading.Thread(target=work, daemon=True)
        thread.start()
        try:
            while thread.is_alive():
                self._check(self._limits)
                start = time.monotonic()
                thread.join(_TICK)
                # A far longer tick means that the whole run was suspended, which must not count.
                self._waited += min(time.monotonic() - start, 20 * _TICK)
        finally:
            self.has_given_up |= thread.is_alive()
        if errors:
            raise errors.pop()

    def _check(self, limits: WaitLimits) -> None:
        if limits.is_interrupted():
            raise InputError("not fetched: the run was interrupted")
        if limits.timeout and (self._waited > limits.timeout or self._url in limits.too_slow):
            limits.too_slow.add(self._url)
            raise InputError(timed_out(limits.timeout))


def timed_out(timeout: float) -> str:
    return f"timed out: it took longer than --timeout {timeout:g} seconds"
