"""Worker processes that share a number of cores and a budget of memory.

Each has a pipe of its own and one task at a time, so it is known which file a dead or overdue worker had.
The standard library's pools either hang or fail every pending task when a worker is killed.
"""

from __future__ import annotations

import multiprocessing
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any

from wavedenoise.batch.interruption import check_interruption
from wavedenoise.batch.resources import ONE_THREAD, owns_process
from wavedenoise.batch.watcher import Watcher
from wavedenoise.batch.workers.worker import ALLOWANCE, Activity, Grant, Work, serve
from wavedenoise.files.job import Outcome, Task
from wavedenoise.io.bytes.remote import timed_out

PROCESS_MEMORY = 150 << 20
"""What the interpreter, the libraries and the tiles of one thread take."""

_TICK = 0.1
_LONGEST_TICK = 1.0  # A longer tick means that the whole run was suspended, which must not count.
_PROGRAM = (
    f"import signal; signal.signal(signal.SIGINT, signal.SIG_IGN); import {serve.__module__} as m; m.main()"
)


class _Worker:
    def __init__(self, work: Work) -> None:
        self.process, self.connection = _start_worker(work)
        self.has_started = False
        self.grant = Grant()
        self.assign(None)

    def assign(self, task: Task | None) -> None:
        self.task = task
        self.delivered, self.memory = 0, ALLOWANCE
        self.seconds, self._clock = 0.0, time.monotonic()
        self.activity, self.waiting_since = Activity(), 0.0

    @property
    def is_waiting(self) -> bool:
        return self.activity.memory > self.memory

    def shares(self) -> dict[str, float]:
        """Return the fraction done of each file. The unfinished files of a series advance together."""
        jobs = self.task.jobs[self.delivered :] if self.task else ()
        return {job.input.name: self.activity.files / len(jobs) for job in jobs}

    def count_time(self) -> None:
        """Count the time since the last call against the timeout, if it was spent on the task itself."""
        before, self._clock = self._clock, time.monotonic()
        if self.has_started and not self.is_waiting and not self.activity.compiling:
            self.seconds += min(self._clock - before, _LONGEST_TICK)

    def send(self, message: Task | Grant) -> None:
        with suppress(OSError):  # Its death shows when it is next listened to.
            self.connection.send(message)

    def stop(self) -> None:
        self.process.kill()
        self.process.join()
        self.connection.close()


class Pool:
    def __init__(self, work: Work, *, cores: int, memory: int, timeout: float | None) -> None:
        self._work, self._cores, self._timeout = work, cores, timeout
        self._size = max(1, min(cores, (memory - PROCESS_MEMORY) // (PROCESS_MEMORY + ALLOWANCE)))
        self._memory = memory
        self._workers: list[_Worker] = []

    def run(self, tasks: Iterator[Task], watcher: Watcher) -> Iterator[Outcome]:
        """Yield outcomes as they come, starting workers as needed. A signal stops them all."""
        outcomes: list[Outcome] = []
        try:
            while True:
                # New tasks go out first, so that no worker idles while outcomes are being filed.
                try:
                    self._hand_out(tasks)
                finally:
                    yield from outcomes
                if not self._busy():
                    return
                outcomes = list(self._listen(watcher))
        finally:
            while self._workers:
                self._workers.pop().stop()

    def _busy(self) -> list[_Worker]:
        return [worker for worker in self._workers if worker.task]

    def _hand_out(self, tasks: Iterator[Task]) -> None:
        assigned = []
        while len(self._busy()) < self._size and (task := next(tasks, None)):
            if len(self._busy()) == len(self._workers):
                self._workers.append(_Worker(self._work))
            worker = next(worker for worker in self._workers if not worker.task)
            worker.assign(task)
            assigned.append((worker, task))
        for worker in [worker for worker in self._workers if not worker.task]:
            self._remove(worker)  # No task is left for it, and the others can use its memory.
        self._share()
        for worker, task in assigned:
            worker.send(task)

    def _share(self) -> None:
        """Admit waiting tasks in turn while they fit, and divide the cores among those that can run."""
        spare = self._memory - PROCESS_MEMORY * (len(self._workers) + 1)
        for worker in sorted((w for w in self._busy() if w.is_waiting), key=lambda w: w.waiting_since):
            others = [other for other in self._busy() if other is not worker]
            fits = worker.activity.memory + sum(other.memory for other in others) <= spare
            # A task that is larger than the whole budget runs when no other large one does.
            if not fits and any(other.memory > ALLOWANCE and not other.is_waiting for other in others):
                break
            worker.memory = worker.activity.memory
        running = [worker for worker in self._busy() if not worker.is_waiting]
        for rank, worker in enumerate(running):
            grant = Grant(len(range(rank, self._cores, len(running))), worker.memory)
            if grant != worker.grant:
                worker.grant = grant
                worker.send(grant)

    def _listen(self, watcher: Watcher) -> Iterator[Outcome]:
        ready = wait([worker.connection for worker in self._workers], _TICK)
        check_interruption()  # This comes first, since a signal to the whole group ends the workers too.
        for worker in list(self._workers):
            worker.count_time()
            if worker.connection in ready:
                yield from self._receive(worker, watcher)
            if worker.task and self._timeout and worker.seconds > worker.task.allowed(self._timeout):
                yield from self._dismiss(worker, timed_out(self._timeout))
        watcher.progress({name: share for worker in self._busy() for name, share in worker.shares().items()})

    def _receive(self, worker: _Worker, watcher: Watcher) -> Iterator[Outcome]:
        try:
            message = worker.connection.recv()
        except (EOFError, OSError):
            worker.process.join(_LONGEST_TICK)
            yield from self._dismiss(worker, _exit_reason(worker.process.exitcode))
            return
        worker.has_started = True
        if isinstance(message, Activity):
            if not worker.is_waiting:
                worker.waiting_since = time.monotonic()
            worker.activity = message
            if message.compiling:
                watcher.compiling()
            return
        assert worker.task is not None
        worker.delivered += 1
        worker.activity = replace(worker.activity, files=0.0)
        if worker.delivered == len(worker.task.jobs):
            worker.assign(None)
        yield message

    def _remove(self, worker: _Worker) -> None:
        worker.stop()
        self._workers.remove(worker)

    def _dismiss(self, worker: _Worker, error: str) -> Iterator[Outcome]:
        self._remove(worker)
        if worker.task:
            yield from worker.task.failed(error, worker.delivered)
        worker.assign(None)


def _exit_reason(exit_code: int | None) -> str:
    if exit_code is None or exit_code >= 0:
        return f"its worker died with exit status {exit_code}"
    if -exit_code == getattr(signal, "SIGKILL", None):
        return "its worker was killed, perhaps for lack of memory: run again, with a lower --memory if so"
    return f"its worker died: {signal.strsignal(-exit_code)}"


def _start_worker(work: Work) -> tuple[BaseProcess | _Interpreter, Connection]:
    """Start a worker process: a fork where that is safe, and otherwise a fresh interpreter."""
    ours, theirs = multiprocessing.Pipe()
    with theirs:
        # A fork starts at once, with our kernels. It is safe only on Linux, where we know of every thread.
        if sys.platform == "linux" and owns_process.get():
            fork = multiprocessing.get_context("fork")
            process = fork.Process(target=serve, args=(theirs, work, os.getpid()), daemon=True)
            process.start()
            return process, ours
        interpreter = _Interpreter(theirs.fileno())
        ours.send(work)
        return interpreter, ours


class _Interpreter:
    """A fresh Python process. Unlike `multiprocessing`'s spawn, it does not run the caller's script again."""

    def __init__(self, handle: int) -> None:
        passing: dict[str, Any] = {"pass_fds": [handle]}
        if sys.platform == "win32":
            os.set_handle_inheritable(handle, True)
            passing = {"startupinfo": subprocess.STARTUPINFO(lpAttributeList={"handle_list": [handle]})}
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM, str(handle), str(os.getpid())],
            stdin=subprocess.PIPE,
            env=os.environ | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            **passing,
        )

    @property
    def exitcode(self) -> int | None:
        return self._process.poll()

    def kill(self) -> None:
        with self._process:
            self._process.kill()

    def join(self, timeout: float | None = None) -> None:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(timeout)
