"""Run a command, and measure its time and the memory of all its processes together."""

import subprocess
import sys
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

WAVEDENOISE = str(Path(sys.executable).with_name("wavedenoise"))
"""The command of the environment that runs the benchmark."""

_FIRST_PAUSE, _LONGEST_PAUSE = 0.005, 0.25


@dataclass(frozen=True, slots=True)
class Usage:
    seconds: float
    peak_megabytes: float
    """The largest sampled sum of resident memory. Pages that processes share count once for each."""


def measure(command: Sequence[str | Path], env: Mapping[str, str] | None = None) -> Usage:
    """Raises RuntimeError, with what the command printed, unless it exits with status 0."""
    finished, samples = threading.Event(), [0]
    start = time.perf_counter()
    with subprocess.Popen(command, env=env, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
        sampler = threading.Thread(target=_sample, args=(psutil.Process(process.pid), finished, samples))
        sampler.start()
        try:
            printed = process.communicate()[0]
            seconds = time.perf_counter() - start
        finally:
            finished.set()
            sampler.join()
    if process.returncode:
        words = " ".join(map(str, command))
        raise RuntimeError(f"{words} exited with {process.returncode}:\n{printed.decode(errors='replace')}")
    return Usage(seconds, max(samples) / 1e6)


def _sample(root: psutil.Process, finished: threading.Event, samples: list[int]) -> None:
    # Often at first, for a short command; then seldom enough to take no time from a long one.
    pause = _FIRST_PAUSE
    while not finished.wait(pause):
        pause = min(_LONGEST_PAUSE, pause * 1.2)
        with suppress(psutil.Error):
            samples.append(sum(map(_resident, [root, *root.children(recursive=True)])))


def _resident(process: psutil.Process) -> int:
    try:
        return int(process.memory_info().rss)
    except psutil.Error:
        return 0
