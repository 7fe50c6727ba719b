"""Finds how much of the machine this process may use, cgroups included, and tunes the process."""

import ctypes
import gc
import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_MEMBERSHIP = Path("/proc/self/cgroup")
_MOUNT = Path("/sys/fs/cgroup")
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
ONE_THREAD = dict.fromkeys(_THREAD_VARIABLES, "1")
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_LARGEST_KEPT = 16 << 20

owns_process = ContextVar("owns_process", default=False)


def usable_cores() -> int:
    """Return the number of cores in our affinity mask, or fewer under a CPU quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group in _groups("cpu"):
        match _numbers(group, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"):
            case [quota, period] if quota > 0:
                cores = min(cores, math.ceil(quota / period))
    return cores


def usable_memory() -> int:
    """Return the number of bytes that are free now, or fewer under a memory limit."""
    import psutil

    limits = [psutil.virtual_memory().available]
    for group in _groups("memory"):
        limits += _numbers(group, "memory.max", "memory.high", "memory.limit_in_bytes")
    return min(limits)


@contextmanager
def owning_process() -> Iterator[None]:
    """Mark the process as the command's own, which may be tuned as a library's host may not.

    Enter it before NumPy is imported: BLAS starts its threads as it loads, and `-j` counts only ours.
    """
    os.environ.update(ONE_THREAD)
    token = owns_process.set(True)
    try:
        yield
    finally:
        owns_process.reset(token)


@contextmanager
def loading_libraries() -> Iterator[None]:
    """Hide what the block creates from the garbage collector, since it lives until the process ends."""
    if not owns_process.get():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def keep_freed_memory() -> None:
    """Stop glibc from handing each tile's arrays back to the system, which would zero them for the next."""
    if sys.platform == "linux" and (configure := getattr(ctypes.CDLL(None), "mallopt", None)):
        configure(_M_MMAP_THRESHOLD, _LARGEST_KEPT)
        configure(_M_TRIM_THRESHOLD, 4 * _LARGEST_KEPT)


def _groups(controller: str) -> Iterator[Path]:
    """Yield the folders of our cgroup and of those above it, whose limits all apply."""
    try:
        lines = _MEMBERSHIP.read_text(errors="surrogateescape").splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, name = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            root = _MOUNT / controller if controllers else _MOUNT
            group = Path(name.lstrip("/"))
            yield from (root / folder for folder in (group, *group.parents))


def _numbers(group: Path, *files: str) -> list[int]:
    """Return the whole numbers in those of the files that exist. No limit is written as "max" or -1."""
    words = []
    for name in files:
        try:
            words += (group / name).read_text().split()
        except OSError:
            continue
    return [int(word) for word in words if word.isdigit()]
