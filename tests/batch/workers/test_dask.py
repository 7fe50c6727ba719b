"""A real scheduler and two workers, on loopback."""

import json
import shutil
import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest

from tests.batch.helpers import (
    ROOT,
    contents,
    denoise,
    finish,
    listing,
    photos,
    read_report,
    report,
    started,
    statuses,
    until,
)

pytest.importorskip("distributed")


@contextmanager
def dask(*arguments):
    command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
    command += ["--dashboard-address", "127.0.0.1:0", "--scheduler-file", "../scheduler.json"]
    with subprocess.Popen(command, cwd="elsewhere", stderr=subprocess.DEVNULL) as process:
        try:
            yield psutil.Process(process.pid)
        finally:
            process.kill()


def scheduler_address():
    try:
        return json.loads(Path("scheduler.json").read_text())["address"]
    except (OSError, ValueError):
        return None


def suspend_at_work(worker):
    """True if it was caught with an input open, and so in the middle of a file."""
    worker.suspend()
    if any(file.path.endswith(".png") for file in worker.open_files()):
        return True
    worker.resume()
    return False


def comparable(files):
    return [{**file, "seconds": 0, "output": 0, "method_noise": 0} for file in files.values()]


def test_a_cluster_that_loses_a_worker_gives_the_same_outputs_and_report():
    photos(40, side=160)
    Path("in/empty.png").touch()
    Path("elsewhere").mkdir()
    local = report("in", "-o", "local", "--method-noise", status=1)
    options = "worker", "--nthreads", "1", "--no-nanny", "--local-directory", "."
    with dask("scheduler", "--port", "0") as scheduler, dask(*options) as doomed, dask(*options) as last:
        flags = "--method-noise", "--report", "report.json", "--scheduler", until(scheduler_address)
        with started("in", "-o", "out", *flags) as process:
            until(lambda: process.poll() is not None or suspend_at_work(doomed))
            assert process.poll() is None
            doomed.kill()
            assert "40 done, 1 failed" in finish(process, 1)
        assert contents("out") == contents("local")
        assert comparable(read_report()) == comparable(local)

        shutil.copy(ROOT / "tests/fixtures/table-v1.npz", "mine.npz")
        denoise("in/000.png", "-o", "own.png", "-c", "slt", "--set", "shrinkage.model=mine.npz", *flags)

        with started("in/000.png", "-o", "late", "--timeout", "0.0001", *flags) as process:
            assert "timed out" in finish(process, 1)

        last.kill()
        with started("in", "-o", "abandoned", *flags) as process:
            until(lambda: list(Path("abandoned").glob(".*.staging")))
            scheduler.kill()
            assert "was lost" in finish(process, 1)
        assert (statuses(read_report()), listing("abandoned")) == (["failed"] * 41, [])


def test_an_unreachable_scheduler_is_a_usage_error(monkeypatch):
    photos(1)
    monkeypatch.setattr("wavedenoise.batch.workers.dask._CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # Bound, and never listening.
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        assert "cannot be reached" in denoise("in", "-o", "out", "--scheduler", address, status=2)
    assert not Path("out").exists()
