"""A file that was left unchanged or doubted is never passed over in silence."""

import csv
import json
import re
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

from tests.batch.helpers import denoise, load, noisy, read_report, report, run, save, scene
from tests.plans.scenes import as_bytes, rms, white
from wavedenoise.plans.additive import measure

REPORTS = [part for kind in ("json", "csv", "xml", "html") for part in ("--report", f"r.{kind}")]


@pytest.fixture
def in_doubt(monkeypatch):
    """An estimator that finds a quarter of the noise, and allows that there may be all of it."""
    estimate = measure.estimate_noise

    def doubting(lattice):
        noise = estimate(lattice)
        return replace(noise.scaled(0.25), bounds=(noise.sigma / 5.5, 0.7 * noise.sigma), risk=0.19)

    monkeypatch.setattr(measure, "estimate_noise", doubting)


def assert_marked(mark, name):
    document = json.loads(Path("r.json").read_text())
    assert document["summary"][mark] == 1
    assert [file["input"] for file in document["files"] if file[mark]] == [name]
    rows = csv.DictReader(Path("r.csv").read_text("utf-8-sig").splitlines())
    assert [row["input"] for row in rows if row["mark"] == mark] == [name]
    cases = ElementTree.parse("r.xml").findall(f".//property[@value='{mark}']/../..")
    assert [case.get("name") for case in cases] == [name]
    assert f'<span class="badge {mark}">' in Path("r.html").read_text()


def test_an_unchanged_file_is_counted_and_marked_also_when_it_is_up_to_date():
    save("in/clean.png", as_bytes(scene(96, 96)))
    save("in/noisy.png")
    assert "in/clean.png: left unchanged" in denoise("in", "-o", "out")
    assert np.array_equal(load("out/clean.png"), load("in/clean.png"))
    told = denoise("in", "-o", "out", *REPORTS)
    assert "Of these, 1 came out unchanged." in told
    assert_marked("unchanged", "in/clean.png")
    (warning,) = read_report("r.json")["in/clean.png"]["warnings"]
    assert "--sigma" in warning
    assert "--strength" not in warning
    advice = re.search(r"yourself: try (--\w+) (\d+)", told).groups()
    assert "unchanged" not in denoise("in", "-o", "out", *advice)


def test_a_doubted_file_is_counted_and_marked_and_the_advice_works(in_doubt):
    save("a.png", noisy(96, 96))
    told = denoise("a.png", "-o", "first.png", "-j", 1, *REPORTS)
    assert "The noise estimate is uncertain for 1 file" in told
    assert_marked("doubted", "a.png")
    denoise("a.png", "-o", "second.png", "-j", 1, *re.search(r"try (--\w+) ([\d.]+);", told).groups())
    assert rms(load("second.png") - scene(96, 96)) < 0.5 * rms(load("first.png") - scene(96, 96))


def test_a_low_iso_leans_to_keeping_and_a_high_one_to_removing(in_doubt):
    for iso in (64, 400, 6400):
        exif = Image.Exif()
        exif.get_ifd(0x8769)[0x8827] = iso
        save(f"in/{iso:04}.jpg", noisy(96, 96), exif=exif, quality=100)
    low, middle, high = (file["noise"]["sigma"] for file in report("in", "-o", "out", "-j", 1).values())
    assert low < 0.8 * middle < middle < 0.8 * high


def test_a_faint_signal_is_told_of_float32_until_it_gets_it():
    save("a.tif", np.random.default_rng(0).poisson(scene(128, 128) / 200).astype(np.uint16))
    assert "--dtype float32" in denoise("a.tif", "-o", "counts.tif")
    assert "Warning" not in denoise("a.tif", "-o", "floats.tif", "--dtype", "float32")
    assert load("counts.tif").mean() == pytest.approx(load("a.tif").mean(), rel=0.02)


def test_inspect_and_the_page_show_the_map():
    save("a.png", as_bytes(scene(192, 192) + np.linspace(3, 25, 192) * white((192, 192))))
    first = re.search(r"Map +(.*)", run("inspect", "a.png").stdout)[1].split()
    assert float(first[0]) < 7 < 20 < float(first[-1])
    denoise("a.png", "-o", "out", "--report", "r.html")
    shades = [int(shade) for shade in re.findall(r"hsl\(0 0% (\d+)%\)", Path("r.html").read_text())]
    assert len(shades) == 144
    assert shades[0] < 30 < 80 < shades[11]


def test_slices_share_a_sigma_and_channels_do_not():
    stack = scene(96, 96) + white((5, 2, 96, 96)) * np.reshape([10, 10.8], (2, 1, 1))
    save("a.tif", stack.astype(np.float32), imagej=True, metadata={"axes": "ZCYX"})
    sigmas = [plane["noise"]["sigma"] for plane in report("a.tif", "-o", "out")["a.tif"]["planes"]]
    assert sigmas == sigmas[:2] * 5
    assert sigmas[1] / sigmas[0] == pytest.approx(1.08, abs=0.03)


def test_the_flags_for_defects_and_chroma_reach_the_method_and_redo_the_output():
    save("a.png", np.dstack([noisy(seed=seed) for seed in range(3)]))
    denoise("a.png", "-o", "out")
    file = report("a.png", "-o", "out", "--fix", "rows", "--fix", "hot-pixels", "--chroma-strength", 2)[
        "a.png"
    ]
    assert (file["status"], file["method"]["fixed"]) == ("done", ["hot-pixels", "rows"])
    assert json.loads(Path("report.json").read_text())["config"]["chroma_strength"] == 2


def test_a_constant_channel_beside_a_doubted_one_with_no_noise_is_told_of_sigma(monkeypatch):
    estimate = measure.estimate_noise
    monkeypatch.setattr(
        measure,
        "estimate_noise",
        lambda lattice: replace(estimate(lattice).scaled(1e-3), bounds=(1e-4, 0.2), risk=0.9),
    )
    save("a.png", np.dstack([0 * noisy(), noisy(), noisy(seed=1)]))
    assert "no noise was found: if there is some, try --sigma" in denoise("a.png", "-o", "out", "-j", 1)
