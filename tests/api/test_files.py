"""`denoise_files` and `restore_files`."""

import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from tests.batch.helpers import contents, denoise, listing, load, noisy, photos, save, scene
from tests.io.makers import lsm
from wavedenoise import ConfigError, FileRecord, denoise_files, restore_files


def test_it_writes_what_the_command_does_and_either_resumes_the_other():
    photos(3)
    denoise("in", "-o", "by command", "--strength", 1.2, "--method-noise")
    report = denoise_files("in", "out", "ld-ssbs", strength=1.2, method_noise=True, report="report.json")
    assert contents("out") == contents("by command")
    assert (report.exit_status, report.summary.done, report.written) == (0, 3, [Path("report.json")])
    assert isinstance(report.files[-1], FileRecord)
    assert report.files[1].metrics == json.loads(Path("report.json").read_text())["files"][1]["metrics"]
    assert report.files[1].planes[0].noise["sigma"] == pytest.approx(10, rel=0.15)
    assert "3 up to date" in denoise("in", "-o", "out", "--strength", 1.2)


def test_failures_and_unmet_requirements_are_in_the_report():
    save("a.png"), save("clean/a.png", scene().round().astype(np.uint8))
    Path("cut.png").write_bytes(Path("a.png").read_bytes()[:200])
    report = denoise_files([Path("a.png"), "cut.png", "gone.png"], "out", "ld-ssbs")
    assert ([file.status for file in report.files], report.exit_status) == (["done", "failed", "failed"], 1)
    report = denoise_files("a.png", "out", "ld-ssbs", reference="clean", require="psnr>=60")
    assert (report.exit_status, len(list(report.violations()))) == (3, 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"inputs": "absent"}, "does not exist"),
        ({"inputs": np.zeros((9, 9))}, "use denoise"),
        ({"output": "in"}, "also an input"),
        ({"sigma": 1, "sar": "db"}, "one kind"),
        ({"dtype": "float32", "format": "png"}, "write a TIFF"),
        ({"dtype": complex}, "uint8"),
        ({"format": "xcf"}, "choose from"),
        ({"memory": "4G"}, "bytes"),
        ({"timeout": 0}, "seconds"),
        ({"report": "report.pdf"}, ".json"),
        ({"reference": "absent"}, "does not exist"),
    ],
)
def test_misuse_is_refused_before_anything_is_touched(arguments, message):
    photos(1)
    with pytest.raises(ConfigError, match=message):
        denoise_files(**{"inputs": "in", "output": "out"} | arguments)
    assert listing(".") == ["in/000.png"]


def test_threads_that_share_an_output_folder_do_each_file_once():
    photos(3)
    with ThreadPoolExecutor() as threads:
        reports = list(threads.map(lambda _: denoise_files("in", "out", "ld-ssbs", jobs=1), range(3)))
    assert sorted((each.summary.done, each.summary.up_to_date) for each in reports) == [
        (0, 3),
        (0, 3),
        (3, 0),
    ]


def test_a_lossless_run_is_undone():
    photos(1)
    assert denoise_files("in", "archive", "lossless").files[0].output == "archive/000.tif"
    assert restore_files("archive", "back").summary.done == 1
    assert np.array_equal(load("back/000.png"), noisy())
    assert restore_files("archive", "back").exit_status == 1


def test_a_format_that_is_only_read_comes_out_as_another():
    Path("in.lsm").write_bytes(lsm(noisy()[None, None, None, None]))
    denoise("in.lsm", "-o", "out")
    assert load("out/in.tif").shape == noisy().shape
    assert "read but not written" in denoise("in.lsm", "-o", "out.lsm", status=2)
