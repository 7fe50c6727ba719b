"""The bar counts the samples that need work."""

import zipfile
from pathlib import Path

import numpy as np
import pytest

from tests.batch.helpers import noisy, photos, save, speckled
from tests.cli.test_pipes import MEMBER
from wavedenoise import denoise_files
from wavedenoise.batch import watcher
from wavedenoise.batch.settings import make_method
from wavedenoise.batch.watcher import ProgressBar
from wavedenoise.files.file import denoise_file
from wavedenoise.files.job import Job, Settings, Setup
from wavedenoise.files.location import Input


class Noting(ProgressBar):
    def __init__(self):
        super().__init__()
        self.shown = {}

    def finished(self, record):
        super().finished(record)
        self.shown[Path(record.input).name] = self.bar.n / self.bar.total


def shown(**options):
    denoise_files("in", "out", "ld-ssbs", jobs=1, metrics=False, progress=(bar := Noting()), **options)
    return bar.shown


def test_many_small_files_before_a_large_one_are_a_small_part():
    photos(10)
    save("in/z.tif", np.tile(noisy(), (32, 32)), compression="zlib")
    shares = shown()
    assert shares["009.png"] < 0.15
    assert shares["z.tif"] == pytest.approx(1, abs=1e-3)


def test_files_that_are_up_to_date_are_no_part():
    photos(10)
    shown()
    save("in/y.png"), save("in/z.png")
    shares = shown()
    assert [shares[name] for name in ("009.png", "y.png", "z.png")] == pytest.approx([0, 0.5, 1], abs=1e-3)


def test_files_whose_headers_there_is_no_time_for_count_by_size(monkeypatch):
    monkeypatch.setattr(watcher, "_SECONDS", 0)
    inputs = [Input.at(save(f"{side}.tif", noisy(side, side))) for side in (1000, 2000)]
    work = watcher.workload(inputs)
    assert work["2000.tif"] / work["1000.tif"] == pytest.approx(4, rel=0.05)


class Recording:
    def __init__(self):
        self.shares = []
        self.threads, self.reserve, self.progress = lambda: 1, lambda _: None, self.shares.append


def shares_of(found, name):
    settings, supervisor = Settings(make_method("ld-ssbs"), measure=True), Recording()
    outcome = denoise_file(Job(found, name), Setup(settings, Path.cwd(), Path(), Path("staging")), supervisor)
    assert outcome.record.status == "done"
    assert supervisor.shares == sorted(supervisor.shares)
    assert supervisor.shares[-1] == pytest.approx(1)
    return supervisor.shares


@pytest.mark.parametrize("compression", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
def test_unpacking_a_member_shows(compression):
    with zipfile.ZipFile("x.zip", "w", compression) as archive:
        archive.write(save("x.tif", np.sqrt(speckled(1, 1000, 1000)[0])), MEMBER)
    assert sum(0 < share <= 0.25 for share in shares_of(Input.at(Path("x.zip"), MEMBER), "x.tif")) == 4


def test_a_jpeg_is_not_complete_before_it_has_been_measured():
    assert shares_of(Input.at(save("x.jpg", noisy(600, 600))), "x.jpg").count(1) == 1
