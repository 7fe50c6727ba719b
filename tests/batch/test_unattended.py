"""Real processes under real signals and limits."""

import os
import resource
import shlex
import shutil
import signal
import subprocess
import sys
import termios
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest

from tests.batch.helpers import (
    COMMAND,
    QUICK,
    ROOT,
    contents,
    dates,
    denoise,
    finish,
    is_gone,
    listing,
    load,
    noisy,
    photos,
    read_report,
    save,
    started,
    statuses,
    until,
)
from wavedenoise.batch.resume.output_folder import OutputFolder

FILES = 24
IN_SHELL = shlex.join([*COMMAND, "denoise", *QUICK])


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """Inputs that take long enough to be interrupted, and the outputs of an undisturbed run."""
    folder = tmp_path_factory.mktemp("archive")
    photos(FILES, folder / "in", side=200)
    denoise(folder / "in", "-o", folder / "out")
    return folder / "in", contents(folder / "out")


def done():
    return list(Path("out").glob("*.png"))


@contextmanager
def held(inputs, *flags, **options):
    """A run that cannot end, and the worker that is stopped in the middle of 005.png."""
    program = [sys.executable, Path(__file__).with_name("held.py")]
    with started(inputs, "-o", "out", *flags, program=program, **options) as process:
        until(lambda: process.poll() is not None or Path("held").is_symlink())
        assert process.poll() is None, process.stderr.read()
        yield process, psutil.Process(int(Path("held").readlink().name))


def assert_resumes(inputs, expected):
    assert all(path.read_bytes() == expected[path.name] for path in done())
    kept = {path.name: path.stat().st_mtime_ns for path in done()}
    denoise(inputs, "-o", "out")
    assert contents("out") == expected
    assert dates("out").items() >= kept.items()


def test_after_kill_9_no_worker_lives_on_and_the_same_command_finishes(archive):
    inputs, expected = archive
    with held(inputs, "-j", 2) as (process, worker):
        workers = psutil.Process(process.pid).children()
        worker.suspend()
        process.kill()
        until(lambda: all(map(is_gone, workers)), 30)
    assert not Path("out/005.png").exists()
    assert list(Path("out").glob(".*.staging"))
    assert_resumes(inputs, expected)


def test_a_run_that_ends_clears_up_after_one_that_was_killed_meanwhile(archive):
    with held(archive[0], "-j", 2) as (process, _):
        other = OutputFolder(Path("out"), overwrite=False, backup=True, dry_run=False)
        workers = psutil.Process(process.pid).children()
        assert list(Path("out").glob(".*.staging"))
    until(lambda: all(map(is_gone, workers)), 30)
    other.close()
    assert [path.name for path in Path("out").glob(".*")] == [".wavedenoise-state"]


def test_kill_9_again_and_again_loses_nothing(archive):
    inputs, expected = archive
    for enough in (0, 4, 15):
        with started(inputs, "-o", "out", "-j", 2):
            until(lambda enough=enough: Path("out").exists() and len(done()) >= enough)
    assert_resumes(inputs, expected)


@pytest.mark.parametrize(
    ("number", "send"), [(signal.SIGINT, os.killpg), (signal.SIGTERM, os.kill), (signal.SIGTERM, os.killpg)]
)
def test_a_signal_stops_the_workers_and_the_report_is_written(archive, number, send):
    inputs, expected = archive
    with held(inputs, "-j", 2, "--report", "report.json") as (process, _):
        workers = psutil.Process(process.pid).children()
        send(process.pid, number)
        printed = finish(process, 128 + number)
        assert all(map(is_gone, workers))
    assert "Interrupted" in printed
    assert "Failed" not in printed
    files = read_report()
    assert len(files) == FILES
    assert 0 < statuses(files).count("done") == len(done()) == len(listing("out")) < FILES
    assert_resumes(inputs, expected)


def test_a_signal_does_not_wait_for_the_compiler():
    photos(1)
    with started("in", "-o", "out", "-c", "auto", env=os.environ | {"NUMBA_CACHE_DIR": "cache"}) as process:
        assert "Compiling" in process.stderr.readline()
        process.terminate()
        assert "1 not reached" in finish(process, 143)
    assert not list(Path("cache").rglob("sweep*.nbc"))


@pytest.mark.parametrize(("flags", "cause"), [([], "killed"), (["--timeout", 5], "timed out")])
def test_a_killed_or_stuck_worker_costs_one_file(archive, flags, cause):
    inputs, expected = archive
    with held(inputs, "-j", 2, *flags) as (process, worker):
        if not flags:
            worker.kill()
        [failure] = [line for line in finish(process, 1).splitlines() if line.startswith("Failed")]
    assert "005.png" in failure
    assert cause in failure
    assert listing("out") == sorted(expected.keys() - {"005.png"})
    assert_resumes(inputs, expected)


def test_a_second_run_neither_waits_for_a_stuck_one_nor_disturbs_it(archive):
    inputs, expected = archive
    with held(inputs, "-j", 1) as (first, _):
        denoise(inputs, "-o", "out")
        assert len(done()) == FILES
        Path("held").unlink()
        finish(first)
    assert contents("out") == expected


def test_overlapping_runs_share_the_work(archive):
    inputs, expected = archive
    with (
        started(inputs, "-o", "out", "-j", 1, "--report", "a.json") as one,
        started(inputs, "-o", "out", "-j", 1, "--report", "b.json") as other,
    ):
        finish(one), finish(other)
    assert contents("out") == expected
    both = statuses(read_report("a.json")) + statuses(read_report("b.json"))
    assert FILES <= both.count("done") <= FILES + 4
    assert f"{FILES} up to date" in denoise(inputs, "-o", "out")


def test_a_limit_on_file_size_fails_only_what_exceeds_it():
    photos(2)
    save("in/large.tif", noisy(400, 400))
    denoise("in", "-o", "expected")

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    with started("in", "-o", "out", preexec_fn=limit) as process:
        printed = finish(process, 1)
    assert "in/large.tif: cannot write its output: File too large" in printed
    assert listing("out") == ["000.png", "001.png"]
    assert_resumes("in", contents("expected"))


def in_namespace(script):
    """A shell script that may mount file systems which only it sees."""
    command = ["unshare", "--map-root-user", "--mount", "sh", "-ec"]
    if not shutil.which("unshare") or subprocess.run([*command, "mount -t tmpfs none ."]).returncode:
        pytest.skip("this user cannot mount a file system in a namespace")
    return subprocess.run([*command, script], capture_output=True, text=True, timeout=300)


def test_a_full_disk(archive):
    inputs, expected = archive
    result = in_namespace(f"""
        mkdir disk; mount -t tmpfs -o size=160k none disk
        {IN_SHELL} {inputs} -o disk || test $? = 1
        cp -a disk out""")
    assert result.returncode == 0, result.stderr
    assert "No space left" in result.stderr
    assert "Traceback" not in result.stderr
    assert 0 < len(done()) == len(listing("out")) < FILES
    assert_resumes(inputs, expected)


def test_an_output_folder_that_spans_two_file_systems():
    photos(1, "in/sub")
    result = in_namespace(f"""
        mkdir -p disk/sub; mount -t tmpfs none disk/sub
        {IN_SHELL} in -o disk; cp -a disk out""")
    assert result.returncode == 0, result.stderr
    assert listing("out") == ["sub/000.png"]
    assert "1 up to date" in denoise("in", "-o", "out")


def test_with_no_home_and_a_read_only_install_it_compiles_once_and_says_so():
    """A file in place of each cache folder makes the copy unwritable even for root."""
    for folder in ("wavedenoise", "configs"):
        shutil.copytree(ROOT / folder, f"site/{folder}", ignore=shutil.ignore_patterns("__pycache__"))
    for package in Path("site").rglob("__init__.py"):
        package.with_name("__pycache__").touch()
    Path("tmp").mkdir()
    photos(2)
    environment = {"PYTHONPATH": "site", "HOME": "/dev/null", "TMPDIR": str(Path("tmp").absolute())}
    installed = listing("site")
    for compiles in (True, False):
        with started("in", "-o", "out", "--overwrite", env=environment) as process:
            assert finish(process).count("Compiling") == compiles
    assert load("out/000.png").std() < load("in/000.png").std()
    assert listing("site") == installed
    assert list(Path("tmp").rglob("*.nbc"))


def test_it_runs_with_its_standard_streams_closed():
    names = photos(1)
    subprocess.run(f"{IN_SHELL} in -o out <&- >&- 2>&-", shell=True, check=True, timeout=300)
    assert listing("out") == names


def test_no_library_starts_threads_of_its_own(archive):
    """So the threads that the pool grants are the only busy ones."""
    environment = {name: value for name, value in os.environ.items() if not name.endswith("_THREADS")}
    with held(archive[0], "-j", 1, env=environment) as (process, worker):
        assert (psutil.Process(process.pid).num_threads(), worker.num_threads()) == (1, 1)


def test_progress_is_drawn_on_a_terminal_and_nowhere_else():
    photos(2)
    Path("in/bad\x1b[31m.png").touch()
    with started("in", "-o", "out", text=False) as process:
        plain = process.communicate(timeout=300)[1]
    assert b"bad\\x1b[31m.png" in plain
    assert not set(plain) & set(b"\r\x1b")

    ours, theirs = os.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    drawn = b""
    with started("in", "-o", "out", stderr=theirs), suppress(OSError):
        os.close(theirs)
        while chunk := os.read(ours, 4096):
            drawn += chunk
    os.close(ours)
    assert b"%|" in drawn
    assert b"/3 files" in drawn
