import base64
import io
import json
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps
from scipy import stats

import wavedenoise
from tests.report.page.chromium import Chromium
from wavedenoise.engine.record import FileRecord, PlaneRecord
from wavedenoise.report.page import render
from wavedenoise.report.page.preview import preview, ratio_histogram, residual_histogram
from wavedenoise.report.pictures import overview
from wavedenoise.report.run import Report
from wavedenoise.report.writers import write_report
from wavedenoise.source import ArraySource
from wavedenoise.window import Window

SAMPLES = Path(__file__).parents[3] / "sample_images"
MARKUP = "<img src=x onerror=alert(1)>.png"
NAMES = "[...document.querySelectorAll('#files tbody tr')].map(row => row.cells[0].innerText.split('\\n')[0])"
PHOTO = FileRecord(
    str(SAMPLES / "noisy" / "colour.png"),
    "done",
    output=str(SAMPLES / "clean" / "colour.png"),
    planes=(PlaneRecord("", {"sigma": 20.0}, {}),),
)


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if program is None or sys.platform == "win32":
        pytest.skip("Chromium is not on PATH")
    chromium = Chromium(program, tmp_path_factory.mktemp("profile"))
    yield chromium
    chromium.close()


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    """Of a real run: a file that fails, one that misses the gate, and one named like markup."""
    folder = tmp_path_factory.mktemp("run")
    for kind in ("noisy", "clean"):
        shutil.copytree(SAMPLES / kind, folder / kind, ignore=shutil.ignore_patterns("*.tif"))
        shutil.copy(folder / kind / "grey.png", folder / kind / MARKUP)
    (folder / "clean" / "grey.png").unlink()
    (folder / "noisy" / "cut.png").write_bytes((folder / "noisy" / "grey.png").read_bytes()[:999])
    arguments = "denoise noisy -o out -c fast -j 1 --reference clean --require psnr>=25"
    command = [Path(sys.executable).with_name("wavedenoise"), *arguments.split()]
    subprocess.run([*command, "--report", "page.html", "--report", "run.json"], cwd=folder, check=False)
    return folder / "page.html"


def test_the_page_is_self_contained_and_a_name_stays_text(browser, page):
    browser.open(page)
    assert browser.evaluate(NAMES) == [f"noisy/{n}" for n in ("cut.png", "grey.png", MARKUP, "colour.png")]
    assert browser.evaluate("document.querySelectorAll('[onerror]').length") == 0
    requested = [event["request"]["url"] for event in browser.heard("Network.requestWillBeSent")]
    assert [url for url in requested if not url.startswith("data:")] == [page.as_uri()]
    assert browser.heard("Log.entryAdded") == browser.heard("Runtime.exceptionThrown") == []


def test_the_table_sorts_and_filters(browser, page):
    browser.open(page)
    psnr = "#files th:nth-child(4) button"
    assert browser.evaluate(f"document.querySelector('{psnr}').textContent") == "PSNR"
    browser.click(psnr)
    assert browser.evaluate(NAMES)[:2] == [f"noisy/{MARKUP}", "noisy/colour.png"]
    browser.click(psnr)
    assert browser.evaluate(NAMES)[:2] == ["noisy/colour.png", f"noisy/{MARKUP}"]
    browser.click("#filter")
    browser.call("Input.insertText", text="FAILED")
    assert browser.evaluate(NAMES) == ["noisy/cut.png"]


def test_the_slider_uncovers_the_input_or_the_output_pixel_for_pixel(browser, page):
    browser.open(page)
    for across, folder, columns in ((0.9, "noisy", np.s_[:250]), (0.1, "out", np.s_[70:])):
        browser.click(".slider", across)
        box = browser.evaluate("document.querySelector('.slider').getBoundingClientRect().toJSON()")
        screen = Image.open(io.BytesIO(base64.b64decode(browser.call("Page.captureScreenshot")["data"])))
        shown = screen.convert("L").crop([round(box[edge]) for edge in ("left", "top", "right", "bottom")])
        expected = Image.open(page.parent / folder / "grey.png")
        np.testing.assert_array_equal(np.asarray(shown)[:, columns], np.asarray(expected)[:, columns])


def test_the_enl_windows_drawn_are_those_reported(browser, page):
    browser.open(page)
    drawn = browser.evaluate(
        "[...document.querySelector('article').querySelectorAll('.enl')].map(shape => shape.getBBox())"
        ".map(({x, y, width, height}) => ({x, y, width, height}))"
    )
    files = json.loads((page.parent / "run.json").read_bytes())["files"]
    assert drawn
    assert drawn == next(file for file in files if file["input"] == "noisy/grey.png")["enl_windows"]
    assert browser.evaluate("document.querySelectorAll('.histogram polyline').length") == 3


def test_a_card_gives_the_thresholds_of_each_band_and_channel(tmp_path):
    method = {"levels": 1, "bands": ["1 vertical", "1 diagonal"], "thresholds": [[3.5, 4.25], [5.0, 6.0]]}
    record = replace(PHOTO, planes=(PlaneRecord("", {}, method),), metrics={"structure": 0.5})
    write_report(tmp_path / "page.html", Report([record], {"shrinkage": {"name": "ssbs", "t": 0.5}}))
    text = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "<td>1 diagonal</td><td>4.25, 6</td>" in text
    assert "ssbs (t 0.5)" in text
    assert "badge over-smoothed" in text


@pytest.mark.parametrize("width", [360, 1440])
def test_nothing_overflows_and_pictures_stay_at_full_size(browser, page, width):
    browser.open(page, width)
    assert browser.evaluate("document.documentElement.scrollWidth") == width
    assert browser.evaluate("[...document.images].every(image => image.width === image.naturalWidth)")


def test_on_a_phone_every_figure_of_the_table_is_in_view_with_its_label(browser, page):
    browser.open(page, 390)
    cells = "[...document.querySelectorAll('#files :is(th, td)')].filter(cell => cell.offsetWidth)"
    assert browser.evaluate(f"Math.max(...{cells}.map(cell => cell.getBoundingClientRect().right))") <= 390
    assert browser.evaluate(f"{cells}.every(cell => cell.scrollWidth <= cell.clientWidth)")
    labels = browser.evaluate(f"{cells}.map(cell => getComputedStyle(cell, '::before').content)")
    assert {'"PSNR"', '"SSIM"', '"Seconds"'} <= set(labels)


def test_ten_thousand_files_fit_and_show_the_worst_first(browser, tmp_path):
    pictured = [replace(PHOTO, metrics={"psnr": 20 + index / 100}) for index in range(100)]
    others = [
        FileRecord(f"{'archive/' * 10}{index}.png", "done", metrics={"psnr": 30.0 + index, "ssim": 0.9})
        for index in range(9899)
    ]
    page = tmp_path / "page.html"
    write_report(page, Report([*others, *pictured, FileRecord("last.png", "failed", error="cut")], {}))
    assert 10e6 < page.stat().st_size < 20e6
    browser.open(page)
    assert browser.evaluate(NAMES) == ["last.png", *[PHOTO.input] * 49]
    browser.click("#files th:nth-child(3) button")
    browser.click("#files th:nth-child(3) button")
    browser.click("#more")
    assert browser.evaluate(NAMES) == [record.input for record in others[:-201:-1]]


def test_rows_that_do_not_fit_are_left_out_and_the_page_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(render, "MAX_BYTES", 50_000)
    page = tmp_path / "page.html"
    write_report(page, Report([FileRecord("<" * 200, "failed", error="&" * 9999)] * 500, {}))
    assert page.stat().st_size < 70_000
    assert re.search(r"room for the worst \d\d files", page.read_text(encoding="utf-8"))


def test_a_file_that_has_gone_costs_only_its_pictures(tmp_path):
    write_report(tmp_path / "page.html", Report([replace(PHOTO, output="gone.png"), PHOTO], {}))
    text = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert (text.count("No pictures"), text.count('class="slider"')) == (1, 1)


def test_sar_is_drawn_in_db_on_one_stretch_with_nodata_clear(tmp_path):
    decibels = np.tile(np.linspace(-20, 0, 64), (64, 1))
    before = 10 ** ((decibels + 2) / 20)
    before[0, 0] = np.nan
    tifffile.imwrite(tmp_path / "in.tif", before)
    tifffile.imwrite(tmp_path / "out.tif", 10 ** (decibels / 20))
    planes = (PlaneRecord("", {"looks": 4}, {}, "amplitude"),)
    record = FileRecord(str(tmp_path / "in.tif"), "done", output=str(tmp_path / "out.tif"), planes=planes)
    shown = preview(record, 0, 256, 10**6)
    low, high = shown.stretch.low, shown.stretch.high
    for picture, offset in ((shown.before, 2), (shown.after, 0)):
        pixels = np.asarray(Image.open(io.BytesIO(picture)))
        np.testing.assert_allclose(
            pixels[1, :, 0], 255 * (decibels[1] + offset - low) / (high - low), atol=0.51
        )
        assert np.argwhere(pixels[..., 1] == 0).tolist() == [[0, 0]]


@pytest.mark.parametrize("dtype", [None, "uint16"])
def test_an_output_is_drawn_in_the_input_s_units_whether_or_not_it_was_rescaled(tmp_path, dtype):
    values = np.tile(np.linspace(500, 3000, 8, dtype=np.float32).repeat(8), (64, 1))
    tifffile.imwrite(tmp_path / "in.tif", values)
    run = wavedenoise.denoise_files(tmp_path / "in.tif", tmp_path / "out.png", "fast", sigma=1, dtype=dtype)
    assert (np.asarray(Image.open(tmp_path / "out.png")).max() > 30_000) == (dtype is None)
    write_report(tmp_path / "page.html", replace(run, files=[replace(run.files[0], warnings=())]))
    found = re.findall(r"data:image/png;base64,([\w+/=]+)", (tmp_path / "page.html").read_text("utf-8"))
    after, before = (np.asarray(Image.open(io.BytesIO(base64.b64decode(data))), int) for data in found[:2])
    np.testing.assert_allclose(after, before, atol=2)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_photo_and_its_windows_are_turned_as_a_viewer_turns_them(tmp_path, orientation):
    values, window, exif = np.zeros((40, 60), np.uint8), Window(3, 5, 13, 25), Image.Exif()
    values[window.index[-2:]], exif[274] = 200, orientation
    Image.fromarray(values).save(path := str(tmp_path / "a.png"), exif=exif)
    planes = (PlaneRecord("", {}, {}, enl_windows=(window,)),)
    shown = preview(FileRecord(path, "done", output=path, planes=planes), 0, 256, 10**6)
    upright, (drawn,) = ImageOps.exif_transpose(Image.open(path)), shown.enl_windows
    np.testing.assert_array_equal(Image.open(io.BytesIO(shown.after)), upright)
    assert (drawn.left, drawn.top, drawn.right, drawn.bottom) == upright.getbbox()
    assert (shown.whole.width, shown.whole.height) == upright.size


def test_the_overview_keeps_its_step_across_bands():
    values = np.arange(1300 * 20).reshape(1, 1300, 20)
    np.testing.assert_array_equal(overview(ArraySource(values), 200)[0], values[:, ::7, ::7])


@pytest.mark.parametrize("law", [stats.gamma(4.4, scale=1 / 4.4), stats.norm(0, 2), stats.norm(0, 23)])
def test_pure_noise_fills_the_expected_curve(law):
    values = law.rvs(200_000, random_state=0)
    histogram = ratio_histogram(values, 4.4) if law.mean() else residual_histogram(np.rint(values), law.std())
    edges, tolerance = histogram.edges, 0.03 * histogram.density.max()
    np.testing.assert_allclose(histogram.density, law.pdf((edges[1:] + edges[:-1]) / 2), atol=tolerance)
    points = np.linspace(edges[0], edges[-1], len(histogram.expected))
    np.testing.assert_allclose(histogram.expected[1:], law.pdf(points[1:]))
