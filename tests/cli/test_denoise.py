"""The options of `denoise`, its exit statuses, and what it says."""

import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import wavedenoise
from tests.batch.helpers import (
    denoise,
    listing,
    load,
    noisy,
    photos,
    report,
    run,
    save,
    scene,
    speckled,
)


def resolved_config(*arguments):
    denoise("in", "-o", "out", "--report", "report.json", *arguments)
    return json.loads(Path("report.json").read_text())["config"]


def test_with_no_options_a_tree_is_mirrored_by_the_default_method():
    save("in/a/b.png")
    result = run("denoise", "in", "-o", "out")
    assert np.array_equal(load("out/a/b.png"), wavedenoise.denoise(noisy()))
    assert result.stdout == ""
    assert result.stderr.splitlines()[-1] == "Output: out"


@pytest.mark.parametrize(
    ("arguments", "name", "format"),
    [
        (["-o", "new/folder/y.tif"], "new/folder/y.tif", "TIFF"),
        (["-o", "y.JPG"], "y.JPG", "JPEG"),
        (["-o", "y.png/"], "y.png/x.png", "PNG"),
        (["-o", "v1.2"], "v1.2/x.png", "PNG"),
        (["-o", "out", "--format", "tif"], "out/x.tif", "TIFF"),
        (["-o", "out", "--format", "JPEG"], "out/x.jpg", "JPEG"),
    ],
)
def test_the_output_s_name_and_format(arguments, name, format):
    save("in/x.png")
    denoise("in/x.png", *arguments)
    assert listing(".") == sorted(["in/x.png", name])
    with Image.open(name) as picture:
        assert picture.format == format


def test_flags_beat_set_which_beats_the_file():
    photos(1)
    Path("mine.yaml").write_text("extends: ld-ssbs\nlevels: 3\nstrength: 0.5\nthreshold: {scale: 2}\n")
    config = resolved_config("-c", "mine.yaml")
    assert (config["levels"], config["strength"], config["threshold"]["scale"]) == (3, 0.5, 2)
    changes = "-c", "mine.yaml", "--set", "strength=0.7", "--set", "threshold.scale=3"
    config = resolved_config(*changes)
    assert (config["levels"], config["strength"], config["threshold"]["scale"]) == (3, 0.7, 3)
    assert resolved_config("--strength", "0", *changes)["strength"] == 0
    assert np.array_equal(load("out/000.png"), load("in/000.png"))


@pytest.mark.parametrize(
    ("values", "known"),
    [
        (noisy(dtype=np.float32), {"sigma": 4}),
        (speckled()[0], {"sar": "intensity", "looks": 3}),
        (np.sqrt(speckled()[0]), {"sar": "amplitude"}),
        (10 * np.log10(speckled()[0]) - 35, {"sar": "db"}),
    ],
)
def test_what_is_said_of_the_noise_is_used_and_reported(values, known):
    save("in.tif", values)
    [file] = report(
        "in.tif", "-o", "out.tif", *(f"--{name}={value}" for name, value in known.items())
    ).values()
    np.testing.assert_allclose(load("out.tif"), wavedenoise.denoise(values, "ld-ssbs", **known), rtol=1e-5)
    for name, value in known.items():
        assert file["noise"]["scale" if name == "sar" else name] == value


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--set", "levles=3"], ["levles", "levels"]),
        (["-c", "misspelt.yaml"], ["misspelt.yaml", "wavlet", "wavelet"]),
        (["-c", "fats"], ["fats", "fast"]),
        (["-c", "auto", "--set", "shrinkage.model=gone.npz"], ["gone.npz"]),
        (["--sigma", "5", "--sar", "db"], ["--sigma", "--sar"]),
        (["--sigma", "-1"], ["--sigma"]),
        (["--sigma", "nan"], ["--sigma"]),
        (["--looks", "0"], ["--looks"]),
        (["--sar", "power"], ["intensity"]),
        (["--dtype", "bool"], ["uint16"]),
        (["--format", "exr"], ["exr", "png"]),
        (["--format", "png", "--dtype", "float32"], ["PNG", "float32"]),
        (["-j", "0"], ["--jobs"]),
        (["--memory", "lots"], ["4G"]),
        (["--timeout", "0"], ["--timeout"]),
        (["--roi", "1,2,3"], ["--roi", "four"]),
        (["--roi", "-1,2,3,4"], ["roi", "inside the image"]),
        (["--reference", "gone"], ["gone"]),
        (["--report", "report.pdf"], [".json", ".html"]),
        (["--report", "misspelt.yaml/report.json"], ["not a folder"]),
        (["--require", "psrn>=30"], ["psrn", "psnr"]),
        (["--require", "psnr"], ["psnr>="]),
        (["gone.png"], ["gone.png"]),
        (["-o", "one.png"], ["give a folder"]),
        (["-o", "misspelt.yaml"], ["not a folder"]),
        (["-o", ""], ["-o"]),
    ],
)
def test_a_usage_error_names_its_cause_and_touches_nothing(arguments, words):
    photos(1)
    Path("misspelt.yaml").write_text("extends: ld-ssbs\nwavlet: haar\n")
    printed = denoise("in", "-o", "out", *arguments, status=2)
    assert [word for word in words if word not in printed] == []
    assert sorted(path.name for path in Path().iterdir()) == ["in", "misspelt.yaml"]


def test_a_truncated_file_is_named_and_the_last_lines_say_what_to_do():
    photos(3)
    Path("in/001.png").write_bytes(Path("in/001.png").read_bytes()[:700])
    *_, failure, tally, output, written, advice = denoise(
        "in", "-o", "out", "--report", "r.csv", "--report", "r.xml", status=1
    ).splitlines()
    assert failure.startswith("Failed: in/001.png: truncated")
    assert tally.startswith("3 files: 2 done, 1 failed")
    assert (output, written) == ("Output: out", "Report: r.csv, r.xml")
    assert "same command again" in advice
    assert listing("out") == ["000.png", "002.png"]


def test_a_missed_gate_is_status_3_unless_a_file_failed():
    photos(1)
    save("clean/000.png", scene().round().astype(np.uint8))
    arguments = "in", "-o", "out", "--reference", "clean"
    psnr = report(*arguments, "--require", "psnr>=30")["in/000.png"]["metrics"]["psnr"]
    printed = denoise(*arguments, "--require", "psnr>=30", "--require", "psnr>=60", "-q", status=3)
    assert f"in/000.png: psnr is {psnr:.2f}, required >= 60" in printed
    assert "could not be computed" in denoise("in", "-o", "out", "--require", "psnr>=30", status=3)
    Path("in/empty.png").touch()
    denoise(*arguments, "--require", "psnr>=60", status=1)


def test_the_last_lines_keep_a_failure_in_sight_after_a_long_log():
    photos(12)
    Path("in/0.png").touch()
    last_lines = denoise("in", "-o", "out", "-v", status=1).splitlines()[-5:]
    assert any("in/0.png: the file is empty" in line for line in last_lines)


def test_a_report_that_cannot_be_written_fails_the_run_but_not_the_other_reports(monkeypatch):
    def full(path, *_):
        if path.suffix == ".csv":
            raise OSError(28, "No space left on device")
        path.touch()

    photos(1)
    monkeypatch.setattr("wavedenoise.report.writers.write_report", full)
    printed = denoise("in", "-o", "out", "--report", "r.csv", "--report", "r.json", status=1)
    assert "--report r.csv" in printed
    assert "Report: r.json" in printed


def test_quiet_prints_only_what_went_wrong():
    photos(1)
    save("in/bilevel.png", noisy() > 128)
    assert run("denoise", "in", "-o", "out", "-c", "ld-ssbs", "-q").output == ""
    Path("in/empty.png").touch()
    assert "Failed: in/empty.png" in denoise("in", "-o", "out", "-q", status=1)


def test_a_warning_about_every_file_does_not_flood_the_log():
    photos(8)
    printed = denoise("in", "-o", "out", "--dtype", "uint16", "--format", "tif")
    assert printed.count("Warning") == 5
    assert "and 3 more" in printed
    assert denoise("in", "-o", "all", "--dtype", "uint16", "--format", "tif", "-v").count("Warning") == 8


def test_a_reference_that_is_the_input_gets_a_warning():
    photos(1)
    assert "is the input itself" in denoise("in", "-o", "out", "--reference", "in")


def test_the_last_lines_give_enl_only_if_all_is_speckle():
    save("in/slc.tif", np.sqrt(speckled()[0]).astype(np.complex64))
    assert "On average: ENL" in denoise("in", "-o", "out", "--report", "r.csv")
    photos(1)
    assert "ENL" not in denoise("in", "-o", "out", "--report", "r.csv")


def test_speckle_without_sar_gets_a_hint():
    save("in.tif", speckled(1, 128, 128)[0])
    assert "give --sar" in denoise("in.tif", "-o", "out.tif")
