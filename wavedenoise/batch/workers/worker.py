"""The life of a worker process, and the messages on its pipe."""

from __future__ import annotations

import ctypes
import gc
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection

from wavedenoise.batch.interruption import STOP_SIGNALS
from wavedenoise.batch.resources import keep_freed_memory
from wavedenoise.batch.workers.compilation import noticing_compilation
from wavedenoise.batch.workers.guarding import guarded
from wavedenoise.batch.workers.messages import Task
from wavedenoise.files.file import denoise_file
from wavedenoise.files.job import Outcome, Supervisor
from wavedenoise.io.bytes.waiting import limited_waits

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
    if task.dates and not all(job.earlier for job in task.jobs):
        # Imported here so that other runs do not wait for SciPy's filters.
        from wavedenoise.files.series import denoise_series

        return guarded(task, denoise_series(task.jobs, task.dates, task.setup, supervisor))
    return guarded(task, (denoise_file(job, task.setup, supervisor) for job in task.jobs))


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
