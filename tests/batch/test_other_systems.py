"""What differs on Windows and macOS, each cause brought about here."""

import os
import signal
import subprocess
import sys
import unicodedata
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest

from tests.batch.helpers import QUICK, contents, denoise, listing, load, noisy, photos, run, save
from wavedenoise.batch import outputs
from wavedenoise.batch.resume import journal
from wavedenoise.batch.workers.pool import _exit_reason

COMPOSED, DECOMPOSED = (unicodedata.normalize(form, "café.png") for form in ("NFC", "NFD"))
ALIKE = [("Scan.png", "scan.png"), (COMPOSED, DECOMPOSED), ("A/x.png", "a/x.png"), ("x.PNG", "x.png/y.png")]


@pytest.fixture
def open_files_stay(monkeypatch):
    """As on Windows, where they can be neither removed nor replaced."""

    def refusing(real):
        def call(*paths, **options):
            is_open = {file.path for file in psutil.Process().open_files()}
            if any(os.path.realpath(path) in is_open and not locked(path) for path in paths):
                pytest.fail(f"a sharing violation: {paths}")
            return real(*paths, **options)

        return call

    def locked(path):
        return str(path).endswith((".lock", ".claim"))

    for name in ("unlink", "replace"):
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))


def test_an_empty_run_removes_its_state_only_once_it_is_closed(open_files_stay):
    denoise("-", "-o", "out", input="")
    assert list(Path("out").iterdir()) == []


def test_the_state_is_compacted_only_once_it_is_closed(open_files_stay):
    photos(1)
    for _ in range(4):
        denoise("in", "-o", "out", "--overwrite")
    assert len(Path("out", journal.NAME).read_bytes().splitlines()) == 3


def test_a_worker_s_death_is_told_without_sigkill(monkeypatch):
    monkeypatch.delattr(signal, "SIGKILL")
    assert "died" in _exit_reason(-signal.SIGTERM)


def test_png_is_written_without_isal():
    photos(1)
    denoise("in", "-o", "with")
    program = "import sys; sys.modules['isal'] = None; from wavedenoise.cli import main; main()"
    subprocess.run([sys.executable, "-c", program, "denoise", *QUICK, "in", "-o", "without"], check=True)
    assert contents("without") != contents("with")
    assert np.array_equal(load("without/000.png"), load("with/000.png"))


@pytest.fixture
def folding(monkeypatch):
    """The trial that tells such a file system succeeds."""
    monkeypatch.setattr(outputs.Spellings, "_are_one", lambda *_: True)


@pytest.mark.parametrize("names", ALIKE)
def test_names_that_the_output_folder_cannot_tell_apart_are_refused_before_any_work(names, folding):
    for seed, name in enumerate(names):
        save(f"in/{name}", noisy(seed=seed))
    said = denoise("in", "-o", "out", "--overwrite", status=2)
    assert "case or Unicode form" in said
    assert "--overwrite" not in said
    assert [path.name for path in Path().iterdir()] == ["in"]


def test_method_noise_and_restored_files_clash_too(folding):
    save("in/Scan.png"), save("in/scan.tif")
    assert "residual" not in denoise("in", "-o", "out")
    denoise("in", "-o", "out", "--method-noise", status=2)
    for name in ("Scan", "scan"):
        denoise("in/Scan.png", "-o", f"{name}.d/{name}.tif", "-c", "lossless")
    assert "case or Unicode" in run("restore", "Scan.d", "scan.d", "-o", "back", status=2).stderr


@pytest.mark.parametrize("names", ALIKE)
def test_they_are_all_done_where_it_can(names):
    for seed, name in enumerate(names):
        save(f"in/{name}", noisy(seed=seed))
    if len(listing("in")) < 2:
        pytest.skip("this file system takes them for one")
    denoise("in", "-o", "out")
    assert listing("out") == listing("in")


@pytest.mark.parametrize("names", ALIKE[:2])
def test_a_later_run_knows_its_earlier_output_under_another_spelling(names):
    save(f"A/{names[0]}"), save(f"B/{names[1]}", noisy(seed=1))
    denoise("A", "-o", "out")
    first = Path("out", names[0]).read_bytes()
    with suppress(FileExistsError):
        os.link(f"out/{names[0]}", f"out/{names[1]}")  # As such a file system shows it.
    assert "is kept as" in denoise("B", "-o", "out")
    assert [path.read_bytes() for path in Path("out").glob("*~1~*")] == [first]


@pytest.mark.parametrize(
    ("one", "other"), [("ÉTÉ", "e\u0301te\u0301"), ("ΟΔΟΣ", "οδος"), ("한", "\u1112\u1161\u11ab")]
)
def test_folding_covers_other_scripts(one, other):
    assert outputs.folded(one) == outputs.folded(other) != outputs.folded(one[:-1])
