"""The cache of compiled kernels is a convenience: no fault in it may fail a run."""

import os
import resource
import shutil
import subprocess
import sys

import pytest

from tests.batch.helpers import ROOT

PROGRAM = """
import numba
from wavedenoise.kernels.jit import callback, kernel

@kernel
def scaled(x):
    return {factor} * x

def negated(x):
    return -x

negate = callback(negated, numba.int64(numba.int64))
print(negate.ctypes(scaled(21)), len(scaled.stats.cache_hits) + negate.cache_hits)
"""


@pytest.fixture
def run(tmp_path):
    def run(largest_file=resource.RLIM_INFINITY):
        """The result, and how many of the two functions came from the cache."""
        printed = subprocess.check_output(
            [sys.executable, "-B", tmp_path / "program.py"],
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")},
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (largest_file, largest_file)),
        )
        return tuple(map(int, printed.split()))

    (tmp_path / "program.py").write_text(PROGRAM.format(factor=2))
    assert run() == (-42, 0)
    return run


def test_a_truncated_file_is_made_again(run, tmp_path):
    for path in tmp_path.rglob("*.nbc"):
        path.write_bytes(path.read_bytes()[:100])
    assert [run(), run()] == [(-42, 0), (-42, 2)]


def test_a_full_disk_neither_fails_nor_revives_old_code(run, tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM.format(factor=10))
    assert [run(largest_file=3000), run()] == [(-210, 0), (-210, 0)]


@pytest.mark.parametrize("shared_cache", [False, True])
def test_a_change_to_a_source_that_kernels_only_import_recompiles_them(tmp_path, shared_cache):
    package = tmp_path / "wavedenoise"
    shutil.copytree(ROOT / "wavedenoise", package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "factor.py").write_text("FACTOR = 2")
    (package / "scaling.py").write_text(
        "from wavedenoise.factor import FACTOR\n"
        "from wavedenoise.kernels.jit import kernel\n"
        "scaled = kernel(lambda x: FACTOR * x)\n"
    )
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} if shared_cache else {}

    def run():
        program = "from wavedenoise.scaling import scaled; print(scaled(21), len(scaled.stats.cache_hits))"
        printed = subprocess.check_output(
            [sys.executable, "-B", "-c", program], cwd=tmp_path, env=environment
        )
        return tuple(map(int, printed.split()))

    assert [run(), run()] == [(42, 0), (42, 1)]
    (package / "factor.py").write_text("FACTOR = 3")
    assert [run(), run()] == [(63, 0), (63, 1)]
    assert len(list(tmp_path.rglob("*.nbc"))) == 1
