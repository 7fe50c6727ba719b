"""Starts a worker process: a fork where that is safe, and otherwise a fresh interpreter."""

from __future__ import annotations

import multiprocessing
import multiprocessing.connection
import os
import subprocess
import sys
from contextlib import suppress
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any

from wavedenoise.batch.resources import ONE_THREAD, owns_process
from wavedenoise.batch.workers.worker import Work, serve

_PROGRAM = f"import signal; signal.signal(signal.SIGINT, signal.SIG_IGN); import {__name__} as m; m.main()"


def start_worker(work: Work) -> tuple[BaseProcess | _Interpreter, Connection]:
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


def main() -> None:
    handle, parent = map(int, sys.argv[1:])
    if sys.platform == "win32":
        connection = multiprocessing.connection.PipeConnection(handle)
    else:
        connection = Connection(handle)
    with suppress(EOFError, ConnectionError):
        serve(connection, connection.recv(), parent)
