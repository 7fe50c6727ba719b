"""`wavedenoise compile`, and Numba when it is not as we expect it."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

from tests.batch.helpers import (
    COMMAND,
    QUICK,
    ROOT,
    listing,
    noisy,
    photos,
    save,
    speckled,
)


def command(*arguments, status=0, program=COMMAND, umask=-1, **environment):
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    result = subprocess.run(
        [*program, *arguments], env=inherited | environment, capture_output=True, text=True, umask=umask
    )
    assert result.returncode == status, result.stderr
    return result.stderr


def after(statements):
    return [sys.executable, "-c", f"{statements}; from wavedenoise.cli import main; main()"]


def test_after_it_no_run_compiles_and_every_user_may_read_the_kernels():
    for folder in ("wavedenoise", "configs"):
        shutil.copytree(ROOT / folder, f"site/{folder}", ignore=shutil.ignore_patterns("__pycache__"))
    install = {"PYTHONPATH": "site", "HOME": "/dev/null", "PYTHONDONTWRITEBYTECODE": "1"}
    assert "site" in command("compile", umask=0o077, **install)
    kernels = Path("site/wavedenoise/kernels/__pycache__")
    assert all(path.stat().st_mode & 0o004 for path in (kernels, *kernels.rglob("*")))
    compiled = listing("site")

    save("photos/grey.png"), save("photos/colour.jpg", np.dstack([noisy(seed=seed) for seed in range(3)]))
    for kind in (np.uint16, np.int32, np.float32, np.float64):
        save(f"photos/{kind.__name__}.tif", noisy(100, 100, dtype=kind))
        save(
            f"radar/{kind.__name__}.tif",
            np.pad(speckled(2, 100, 100), [(0, 0), (20, 0), (0, 0)]).astype(kind),
        )
    runs = [["photos", "-c", name] for name in ("auto", "fast", "slt", "neighsure", "lossless")]
    runs += [["radar", "--sar", "intensity", *flags] for flags in (["--temporal"], ["-c", "ssbs-sar"])]
    runs += [["radar", "--volume", "--sigma", "50"]]
    for number, arguments in enumerate(runs):
        flags = "-o", f"out{number}", "--reference", arguments[0], "--method-noise", "--report", "r.html"
        assert "Compiling" not in command("denoise", *arguments, *flags, **install)
    assert listing("site") == compiled


def test_it_fails_if_the_kernels_cannot_be_kept():
    program = after("from wavedenoise.kernels import cache; cache.writable_folder = lambda: None")
    said = command("compile", *QUICK, status=1, program=program)
    assert "cannot be saved" in said


def test_a_disabled_compiler_is_a_usage_error():
    photos(1)
    for arguments in (["denoise", "in", "-o", "out"], ["inspect", "in"], ["compile"]):
        assert "NUMBA_DISABLE_JIT is set" in command(*arguments, status=2, NUMBA_DISABLE_JIT="1")
    assert not Path("out").exists()
