import os
import subprocess
import sys
from pathlib import Path

import pytest

from wavedenoise.batch import resources
from wavedenoise.batch.resources import usable_cores, usable_memory

V1 = "4:memory:/jobs/ours\n3:cpu,cpuacct:/jobs/ours\n2:cpuset:/\n"
V2 = "0::/jobs/ours\n"


def cgroups(membership, files, monkeypatch):
    Path("membership").write_text(membership)
    for name, text in files.items():
        Path("mount", name).parent.mkdir(parents=True, exist_ok=True)
        Path("mount", name).write_text(f"{text}\n")
    monkeypatch.setattr(resources, "_MEMBERSHIP", Path("membership"))
    monkeypatch.setattr(resources, "_MOUNT", Path("mount"))


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        (V2, {"jobs/ours/cpu.max": "250000 100000"}, 3),
        (V2, {"jobs/ours/cpu.max": "max 100000", "jobs/cpu.max": "50000 100000"}, 1),
        (V2, {"jobs/ours/cpu.max": "max 100000"}, 8),
        (V2, {"cpu.max": "200000 100000"}, 2),  # In a container, our group is mounted as the root.
        (V1, {"cpu/jobs/ours/cpu.cfs_quota_us": 400000, "cpu/jobs/ours/cpu.cfs_period_us": 100000}, 4),
        (V1, {"cpu/jobs/ours/cpu.cfs_quota_us": -1, "cpu/jobs/ours/cpu.cfs_period_us": 100000}, 8),
        (V2, {"jobs/ours/cpu.max": "6400000 100000"}, 8),
    ],
)
def test_a_cpu_quota_limits_the_cores(membership, files, cores, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    cgroups(membership, files, monkeypatch)
    assert usable_cores() == cores


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (V2, {"jobs/ours/memory.max": "max", "jobs/memory.max": 5_000_000}),
        (V2, {"jobs/ours/memory.max": 9_000_000, "jobs/ours/memory.high": 5_000_000}),
        (V1, {"memory/jobs/ours/memory.limit_in_bytes": 5_000_000, "memory/memory.limit_in_bytes": 2**63}),
    ],
)
def test_the_tightest_memory_limit_applies(membership, files, monkeypatch):
    cgroups(membership, files, monkeypatch)
    assert usable_memory() == 5_000_000


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="no CPU affinity on this system")
def test_affinity_limits_the_cores():
    script = "from wavedenoise.batch.resources import usable_cores; print(usable_cores())"
    one = {min(os.sched_getaffinity(0))}
    printed = subprocess.check_output(
        [sys.executable, "-c", script], preexec_fn=lambda: os.sched_setaffinity(0, one)
    )
    assert int(printed) == 1
