"""The library leaves the program that calls it as it was."""

import os
import subprocess
import sys
from pathlib import Path

import wavedenoise
from tests.batch.helpers import ROOT, photos

# It has no `if __name__ == "__main__"`, as a notebook or a quick script has none.
PROGRAM = """
import gc, logging, os, signal, threading
import numpy, scipy.linalg, threadpoolctl

def state():
    handlers = [signal.getsignal(number) for number in signal.Signals]
    threads = [each["num_threads"] for each in threadpoolctl.threadpool_info()][:2]
    loggers = [logging.root, logging.getLogger("tifffile"), logging.getLogger("PIL")]
    logs = [(each.level, each.propagate, each.handlers[:], each.filters[:]) for each in loggers]
    return handlers, gc.isenabled(), gc.get_freeze_count(), dict(os.environ), logs, threads

def work(output):
    import wavedenoise
    picture = numpy.random.default_rng(0).normal(100, 10, (64, 64))
    wavedenoise.measure(wavedenoise.denoise(picture, noise=wavedenoise.estimate_noise(picture), jobs=2))
    assert wavedenoise.denoise_files("in", output, "lossless", report=f"{output}.html").summary.done == 2
    assert wavedenoise.restore_files(output, f"{output} restored").summary.done == 2
    assert state() == before

before = state()
work("out")
thread = threading.Thread(target=work, args=["threaded"])
thread.start()
thread.join()
"""


def test_it_changes_no_handler_collector_variable_or_logger_and_prints_nothing():
    photos(2)
    Path("program.py").write_text(PROGRAM)
    environment = {name: value for name, value in os.environ.items() if not name.endswith("_THREADS")}
    done = subprocess.run([sys.executable, "program.py"], capture_output=True, text=True, env=environment)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


def test_progress_is_shown_when_asked_for(capfd):
    photos(2)
    wavedenoise.denoise_files("in", "out", "ld-ssbs", progress=True)
    assert "/2 files" in capfd.readouterr().err


def test_dir_lists_the_public_names_and_each_is_documented():
    assert {name for name in dir(wavedenoise) if name[0] != "_"} == set(wavedenoise.__all__) - {"__version__"}
    assert all(getattr(wavedenoise, name).__doc__ for name in wavedenoise.__all__)
    assert not hasattr(wavedenoise, "denoize")


def test_mypy_rejects_a_misspelt_name_or_keyword():
    Path("program.py").write_text(
        "import wavedenoise\n"
        "sigma: float | None = wavedenoise.estimate_noise([[1.0]]).sigma\n"
        "wavedenoise.denoise([[1.0]], sigma=sigma).mean()\n"
        "wavedenoise.denoize([[1.0]])\n"
        "wavedenoise.denoise([[1.0]], strenght=2)\n"
    )
    command = [
        sys.executable,
        "-m",
        "mypy",
        "--follow-imports=silent",
        "--cache-dir",
        ROOT / ".mypy_cache" / "caller",
        "program.py",
    ]
    printed = subprocess.run(
        command, capture_output=True, text=True, env=os.environ | {"MYPYPATH": str(ROOT)}
    ).stdout
    assert {line.split(":")[1] for line in printed.splitlines() if ": error:" in line} == {"4", "5"}


ON_THREADS = """
import threading
import dask.array, numpy, scipy.linalg, threadpoolctl, wavedenoise
from wavedenoise.engine.threads import one_blas_thread

def counts():
    return {each["num_threads"] for each in threadpoolctl.threadpool_info() if each["user_api"] == "blas"}

stack = numpy.random.default_rng(0).normal(numpy.arange(60.0), 10, (8, 60, 60))
for options in ({}, {"temporal": True}):
    eager = wavedenoise.denoise(stack, **options)
    assert numpy.array_equal(wavedenoise.denoise(dask.array.from_array(stack, 3), **options).compute(), eager)

def stay():
    with one_blas_thread():
        inside.set()
        alone.wait()
        seen.append(counts())

before, seen, inside, alone = counts(), [], threading.Event(), threading.Event()
other = threading.Thread(target=stay)
with one_blas_thread():
    other.start()
    inside.wait()
alone.set()
other.join()
assert (seen, counts()) == ([{1}], before)
"""


def test_blas_is_held_to_one_thread_from_any_thread_so_that_dask_gives_the_eager_result():
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    subprocess.run([sys.executable, "-c", ON_THREADS], env=environment, check=True)
