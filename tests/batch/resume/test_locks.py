"""Runs keep out of each other's way, whether or not the file system has locks."""

import errno
import platform
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from tests.batch.helpers import denoise, listing, photos
from wavedenoise.batch.resume import locks
from wavedenoise.batch.resume.output_folder import OutputFolder


def refuse_locks(monkeypatch, number=errno.ENOLCK):
    def refuse(*_, **__):
        raise OSError(number, "No locks available")

    monkeypatch.setattr(locks, "lock_descriptor", refuse)


def another_run():
    folder = OutputFolder(Path("out"), overwrite=False, backup=True, dry_run=False)
    folder.staging.mkdir()
    return closing(folder)


@pytest.mark.parametrize("has_locks", [True, False])
def test_a_lock_keeps_out_other_processes_and_threads_and_leaves_no_file(has_locks, monkeypatch):
    if not has_locks:
        refuse_locks(monkeypatch)
    program = "from wavedenoise.batch.resume.locks import Lock, Path; print(Lock(Path('l')).take())"
    one, other = locks.Lock(Path("l")), locks.Lock(Path("l"))
    assert (one.take(), other.take()) == (True, False)
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "False"
    one.release()
    assert other.take()
    other.release()
    assert listing(".") == []


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS, errno.EIO])
@pytest.mark.parametrize("first_has_locks", [True, False])
def test_a_run_whose_locks_fail_leaves_another_run_s_work_alone(first_has_locks, number, monkeypatch):
    names = photos(1)
    if not first_has_locks:
        refuse_locks(monkeypatch, number)
    with another_run() as first:
        refuse_locks(monkeypatch, number)
        denoise("in", "-o", "out")
        assert first.staging.is_dir()
    assert listing("out") == names


def test_a_lock_file_that_cannot_be_opened_is_not_taken_for_a_dead_run_s(monkeypatch):
    photos(1)
    with another_run() as first:
        real = locks._open

        def failing(path):
            if path.stem == first.staging.stem:
                raise OSError(errno.ESTALE, "Stale file handle")
            return real(path)

        monkeypatch.setattr(locks, "_open", failing)
        denoise("in", "-o", "out")
        assert first.staging.is_dir()


@pytest.mark.parametrize(("host", "is_cleared"), [(platform.node(), True), ("another machine", False)])
def test_without_locks_a_killed_run_is_cleared_up_only_by_its_own_machine(host, is_cleared, monkeypatch):
    refuse_locks(monkeypatch)
    names, left = photos(1), Path("out", ".wavedenoise-" + "0" * 16 + ".staging")
    left.mkdir(parents=True)
    with subprocess.Popen([sys.executable, "-c", ""]) as ended:
        left.with_suffix(".lock").write_text(f"{ended.pid} {host}")
    denoise("in", "-o", "out")
    assert (listing("out") == names) == is_cleared
