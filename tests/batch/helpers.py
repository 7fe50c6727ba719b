"""Making inputs, and running the command in this process or in one of its own."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
import tifffile
from click.testing import CliRunner
from PIL import Image

from wavedenoise.batch.resume import journal
from wavedenoise.cli import main

ROOT = Path(__file__).parents[2]
SAMPLES = ROOT / "sample_images"
COMMAND = [sys.executable, "-m", "wavedenoise"]
QUICK = "-c", "ld-ssbs"
OPERA = "OPERA_L2_RTC-S1_T115-{}-IW1_202504{:02}T141628Z_20250419T010229Z_S1A_30_v1.0_{}.tif"
HYP3 = "S1A_IW_20180128T161201_DVP_RTC30_G_g{}uned_FD6A_{}.tif"


def scene(rows=64, columns=64):
    """Smooth shading and one edge, in grey levels."""
    y, x = np.mgrid[:rows, :columns]
    return 100 + 20 * np.sin(x / 17) * np.cos(y / 23) + 50.0 * (x > columns // 2)


def noisy(rows=64, columns=64, seed=0, dtype=np.uint8):
    values = scene(rows, columns) + np.random.default_rng(seed).normal(0, 10, (rows, columns))
    return (values.round() if np.dtype(dtype).kind in "iu" else values).astype(dtype)


def speckled(dates=1, rows=64, columns=64, seed=0):
    speckle = np.random.default_rng(seed).exponential(size=(dates, rows, columns))
    return (scene(rows, columns) * speckle).astype(np.float32)


def save(path, values=None, **options):
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    values = noisy() if values is None else values
    if path.suffix.lower() in (".tif", ".tiff"):
        tifffile.imwrite(path, values, **{"photometric": "minisblack"} | options)
    else:
        Image.fromarray(values).save(path, **options)
    return path


def load(path):
    if Path(path).suffix.lower() in (".tif", ".tiff"):
        return tifffile.imread(path)
    with Image.open(path) as picture:
        return np.asarray(picture)


def photos(count, folder="in", side=64):
    for index in range(count):
        save(f"{folder}/{index:03}.png", noisy(side, side, seed=index), compress_level=1)
    return [f"{index:03}.png" for index in range(count)]


def run(*arguments, status=0, input=None):
    result = CliRunner().invoke(main, list(map(str, arguments)), input=input, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def denoise(*arguments, **options):
    """What it printed. A `-c` among the arguments wins."""
    return run("denoise", *QUICK, *arguments, **options).stderr


def report(*arguments, **options):
    """The files of its JSON report, by input."""
    denoise(*arguments, "--report", "report.json", **options)
    return read_report()


def read_report(path="report.json"):
    return {file["input"].replace(os.sep, "/"): file for file in json.loads(Path(path).read_text())["files"]}


def statuses(files):
    return [file["status"] for file in files.values()]


def listing(folder):
    """Every file and hidden folder, but the state."""
    paths = (path for path in Path(folder).rglob("*") if not path.is_dir() or path.name.startswith("."))
    return sorted(path.relative_to(folder).as_posix() for path in paths if path.name != journal.NAME)


def contents(folder):
    return {name: (Path(folder) / name).read_bytes() for name in listing(folder)}


def dates(folder):
    return {name: (Path(folder) / name).stat().st_mtime_ns for name in listing(folder)}


@contextmanager
def started(*arguments, program=COMMAND, **options):
    """`denoise` in a process group of its own, of which nothing is left afterwards."""
    command = [*program, "denoise", *QUICK, *map(str, arguments)]
    options = {"stderr": subprocess.PIPE, "text": True, "start_new_session": True} | options
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, 9)


def finish(process, status=0):
    _, errors = process.communicate(timeout=300)
    assert process.returncode == status, errors
    assert "Traceback" not in errors, errors
    return errors


def until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.005)
    return value


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
