"""The runner's work and memory for a file do not grow with the archive. Calls are counted, not seconds."""

import cProfile
import pstats
import shutil
import sys
import tracemalloc
from pathlib import Path

from tests.batch.helpers import denoise, noisy, save
from tests.memory import tracing_memory
from wavedenoise.batch.workers import worker


def cost(folder, expected):
    profile = cProfile.Profile()
    with tracing_memory() as peak:
        assert expected in profile.runcall(denoise, folder, "-o", f"{folder} out", "--report", "report.json")
        used = peak()
    return pstats.Stats(profile).total_calls, used


def test_ten_times_the_files_take_ten_times_the_calls_and_little_more_memory(monkeypatch):
    def unobserved(task, supervisor, run_task=worker.run_task):
        tracemalloc.stop()
        sys.setprofile(None)
        return run_task(task, supervisor)

    monkeypatch.setattr(worker, "run_task", unobserved)
    denoise(save("one.png", noisy(8, 8)), "-o", "first.png", "--report", "report.json")
    for count in (60, 600):
        Path(str(count)).mkdir()
        for index in range(count):
            shutil.copy("one.png", f"{count}/{index}.png")
    for outcome in ("done", "up to date"):
        (few_calls, few_bytes), (calls, peak) = (cost(n, f"{n} {outcome}") for n in (60, 600))
        assert calls < 12 * few_calls
        assert peak - few_bytes < 540 * 1500  # A file's record alone takes more than that.
