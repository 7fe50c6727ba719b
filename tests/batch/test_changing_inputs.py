"""An input that is rewritten during its run gives no output."""

import os
from pathlib import Path

import pytest

from tests.batch.helpers import contents, denoise, finish, listing, noisy, photos, run, save, speckled
from tests.batch.test_unattended import held
from wavedenoise.files import versions
from wavedenoise.files.writing import OpenJob


def rewrite(path, *, keep_date=False):
    """In place and at the same size, as a camera or an acquisition program does."""
    before = Path(path).stat()
    with Path(path).open("r+b") as file:
        file.seek(before.st_size * 2 // 3)
        file.write(os.urandom(64))
    if keep_date:
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def meanwhile(monkeypatch, action, name="x.tif"):
    """Forked workers inherit it."""
    real = OpenJob.create

    def create(self, conversion):
        if self.job.name == name:
            action()
        return real(self, conversion)

    monkeypatch.setattr(OpenJob, "create", create)


def test_another_process_rewrites_it_while_a_worker_is_in_the_middle():
    names = photos(7)
    with held("in", "-j", 2) as (process, _):
        save("in/005.png", noisy(seed=99))
        Path("held").unlink()
        assert "in/005.png: changed while being read" in finish(process, 1)
    assert listing("out") == [name for name in names if name != "005.png"]
    assert "1 done, 6 up to date" in denoise("in", "-o", "out")


@pytest.mark.parametrize("is_settled", [False, True])
@pytest.mark.parametrize(
    "change",
    [
        lambda: rewrite("in/x.tif"),
        lambda: rewrite("in/x.tif", keep_date=True),
        lambda: os.truncate("in/x.tif", 1000),
        lambda: save("new.tif", noisy(seed=1)).replace("in/x.tif"),
        lambda: Path("in/x.tfw").write_text("20\n0\n0\n-20\n500\n900\n"),
    ],
    ids=["rewritten", "date kept", "cut", "replaced", "sidecar"],
)
def test_any_change_fails_it_and_the_earlier_output_stays(change, is_settled, monkeypatch):
    if is_settled:
        monkeypatch.setattr(versions, "_SETTLING_NS", 0)
    save("in/x.tif")
    Path("in/x.tfw").write_text("10\n0\n0\n-10\n500\n900\n")
    denoise("in", "-o", "out")
    before = contents("out")
    meanwhile(monkeypatch, change)
    assert "changed while being read" in denoise("in", "-o", "out", "--sigma", 5, status=1)
    assert contents("out") == before


def test_a_change_that_no_time_shows(monkeypatch):
    save("in/x.tif")
    stamp = versions.Stamp.of(Path("in/x.tif"))
    monkeypatch.setattr(versions.Stamp, "of", lambda _: stamp)
    meanwhile(monkeypatch, lambda: rewrite("in/x.tif"))
    assert "changed while being read" in denoise("in", "-o", "out", status=1)


def test_new_permissions_are_no_change(monkeypatch):
    save("in/x.tif")
    meanwhile(monkeypatch, lambda: Path("in/x.tif").chmod(0o400))
    assert "1 done" in denoise("in", "-o", "out")


def test_a_reference_that_changes_gives_no_figures(monkeypatch):
    save("in/x.tif"), save("clean.tif")
    meanwhile(monkeypatch, lambda: rewrite("clean.tif"))
    assert "its reference clean.tif changed" in denoise(
        "in", "-o", "out", "--reference", "clean.tif", status=1
    )


def test_a_date_that_changes_fails_its_whole_series(monkeypatch):
    for name, date in zip("xyz", speckled(3), strict=True):
        save(f"in/{name}.tif", date)
    meanwhile(monkeypatch, lambda: rewrite("in/z.tif"))
    said = denoise("in", "-o", "out", "--sar", "intensity", "--temporal", status=1)
    assert said.count("changed while being read") == 3
    assert listing("out") == []


@pytest.mark.parametrize("command", ["inspect", "metrics"])
def test_commands_that_only_read_notice_too(command, monkeypatch):
    save("x.tif")
    real = versions.Input.open
    monkeypatch.setattr(versions.Input, "open", lambda *a, **k: os.utime("x.tif", (0, 0)) or real(*a, **k))
    assert "changed while being read" in run(command, "x.tif", status=1).output
