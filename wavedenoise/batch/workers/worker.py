"""The life of a worker process: the messages on its pipe, and the tasks that it does."""

import ctypes
import gc
import multiprocessing.connection
import os
import shutil
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from multiprocessing.connection import Connection
from pathlib import Path

from wavedenoise.batch.interruption import STOP_SIGNALS
from wavedenoise.batch.resources import keep_freed_memory
from wavedenoise.batch.workers.compilation import noticing_compilation
from wavedenoise.files.file import denoise_file
from wavedenoise.files.job import Outcome, Supervisor, Task
from wavedenoise.files.location import Input
from wavedenoise.files.versions import CHANGED, Version, file_digest, joined
from wavedenoise.io.bytes.remote import limited_waits

Work = Callable[[Task, Supervisor], Iterator[Outcome]]

ALLOWANCE = 64 << 20
"""The memory that a task may use without asking."""

_PROGRESS_SECONDS = 0.1
_PR_SET_PDEATHSIG = 1


@dataclass(frozen=True, slots=True)
class Grant:
    """What a worker may use. The pool sends it whenever it changes."""

    threads: int = 1
    memory: int = ALLOWANCE


@dataclass(frozen=True, slots=True)
class Activity:
    """What a worker is doing. It sends this whenever it changes."""

    files: float = 0.0
    memory: int = 0
    compiling: bool = False


class _Pipe:
    """The `Supervisor` of a worker's tasks."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._lock = threading.Lock()
        self._grant = Grant()
        self._files, self._memory, self._compiling = 0.0, 0, False
        self._told = 0.0

    def next_task(self) -> Task:
        while isinstance(message := self._connection.recv(), Grant):
            self._grant = message
        assert isinstance(message, Task)
        self._memory, self._told = 0, time.monotonic()
        return message

    def deliver(self, outcome: Outcome) -> None:
        self._files = 0.0
        self._connection.send(outcome)

    def threads(self) -> int:
        with self._lock:
            while self._connection.poll():
                self._grant = self._connection.recv()
            return self._grant.threads

    def reserve(self, memory: int) -> None:
        if memory > max(self._memory, ALLOWANCE):
            self._memory = memory
            self._tell()
            with self._lock:
                while self._grant.memory < memory:
                    self._grant = self._connection.recv()

    def progress(self, files: float) -> None:
        self._files = files
        if time.monotonic() > self._told + _PROGRESS_SECONDS:
            self._tell()

    def compiling(self, now: bool) -> None:
        self._compiling = now
        self._tell()

    def _tell(self) -> None:
        with self._lock:
            self._told = time.monotonic()
            self._connection.send(Activity(self._files, self._memory, self._compiling))


def run_task(task: Task, supervisor: Supervisor) -> Iterator[Outcome]:
    """Do a task, and yield the outcome of each of its jobs in order."""
    if task.dates and not all(job.earlier and not job.left_out for job in task.jobs):
        # Imported here so that other runs do not wait for SciPy's filters.
        from wavedenoise.files.series import denoise_series

        return _guarded(task, denoise_series(task.jobs, task.dates, task.setup, supervisor))
    return _guarded(task, (denoise_file(job, task.setup, supervisor) for job in task.jobs))


def main() -> None:
    """Serve in a fresh interpreter, whose arguments are its end of the pipe and its parent's id."""
    handle, parent = map(int, sys.argv[1:])
    if sys.platform == "win32":
        connection = multiprocessing.connection.PipeConnection(handle)
    else:
        connection = Connection(handle)
    with suppress(EOFError, ConnectionError):
        serve(connection, connection.recv(), parent)


def serve(connection: Connection, work: Work, parent: int) -> None:
    """Do tasks until killed."""
    _die_with_parent(parent)
    for number in STOP_SIGNALS:
        # What a terminal sends goes to the whole group, and is the parent's to act on.
        signal.signal(number, signal.SIG_DFL if number == signal.SIGTERM else signal.SIG_IGN)
    pipe = _Pipe(connection)
    keep_freed_memory()
    gc.freeze()
    modules = len(sys.modules)
    # A fork inherits the run's limits on waiting, but here the pool keeps the time.
    with limited_waits(None), noticing_compilation(pipe.compiling), suppress(EOFError, ConnectionError):
        pipe.progress(0)  # Tells the pool that the time for starting is over.
        while True:
            for outcome in work(pipe.next_task(), pipe):
                pipe.deliver(outcome)
            gc.collect()  # A picture's pixels must be gone before the next one's are admitted.
            if len(sys.modules) > modules:
                # With a library such as astropy among the objects, each collection would take 25 ms.
                gc.freeze()
                modules = len(sys.modules)


def _die_with_parent(parent: int) -> None:
    def wait() -> None:
        os.read(0, 1)  # The parent holds the other end of our standard input, and never writes to it.
        os._exit(1)

    if sys.platform == "linux":
        # The kernel does it even to a worker that is stuck or suspended.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        if os.getppid() != parent:
            os._exit(1)
    else:
        threading.Thread(target=wait, daemon=True).start()


def _guarded(task: Task, outcomes: Iterator[Outcome]) -> Iterator[Outcome]:
    """Add the digests that a later run needs to each outcome, or fail it if its input has changed.

    `outcomes` must not have begun to read the inputs.
    """
    setup, dates = task.setup, task.dates or (task.jobs[0].input,)
    versions: dict[Input, Version] = {}
    for found in (*dates, *(job.reference for job in task.jobs if job.reference)):
        _keep_downloads_in(setup.staging, found)
        if found not in versions:
            versions[found] = Version(found.seen_from(setup.here), None, setup.settings.preparation)
            versions[found].digest()
    series = joined(versions[found].digest() for found in dates)
    changed_date = None
    for number, (job, outcome) in enumerate(zip(task.jobs, outcomes, strict=True)):
        # The dates have been averaged by the first outcome. After that each job reads only its own.
        if number == 0 and len(dates) > 1:
            changed_date = next((found for found in dates if versions[found].has_changed()), None)
        if outcome.record.error and job.input.url:
            error = outcome.record.error
        elif versions[job.input].has_changed():
            error = CHANGED
        elif changed_date:
            error = f"another file of its series, {changed_date.name}, {CHANGED}"
        elif job.reference and versions[job.reference].has_changed():
            error = f"its reference {job.reference.name} {CHANGED}"
        else:
            staged = {path: file_digest(path) for path in (outcome.image | outcome.method_noise).values()}
            own = versions[job.input].digest()
            yield replace(outcome, digests=staged, input_digest=own, series_digest=series)
            continue
        if outcome.scratch:
            shutil.rmtree(outcome.scratch, ignore_errors=True)
        yield Outcome(job.name, job.input.failed(error))


def _keep_downloads_in(staging: Path, found: Input) -> None:
    """Send a worker's copies of remote files where the run clears up, since a worker ends by being killed."""
    for url in filter(None, (each.url for each in found.files)):
        url.downloads.folder = staging
        with suppress(OSError):  # The job will say what is wrong with the folder.
            staging.mkdir(parents=True, exist_ok=True)
