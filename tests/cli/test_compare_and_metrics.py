import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import rasterio
from click.testing import CliRunner
from PIL import Image
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import wavedenoise
from wavedenoise.cli import main

SAMPLES = Path(__file__).parents[2] / "sample_images"


@pytest.fixture(autouse=True)
def among_the_samples(tmp_path, monkeypatch):
    shutil.copytree(SAMPLES, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def run(line, status=0):
    result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def photo(path):
    return np.asarray(Image.open(path))


def test_metrics_of_a_photo_are_scikit_images():
    found = json.loads(run("metrics noisy/colour.png --reference clean --json").stdout)
    pair = photo("clean/colour.png"), photo("noisy/colour.png")
    wang = {"gaussian_weights": True, "sigma": 1.5, "use_sample_covariance": False}
    assert found["psnr"] == pytest.approx(peak_signal_noise_ratio(*pair))
    assert found["ssim"] == pytest.approx(structural_similarity(*pair, channel_axis=2, **wang))
    assert f"{found['psnr']:.2f}" in run("metrics noisy/colour.png --reference clean/colour.png").stdout


def test_metrics_finds_the_four_looks_of_the_sample_stack_or_takes_a_region():
    found = json.loads(run("metrics sar/stack.tif --sar intensity --json").stdout)
    assert (found["enl"], found["psnr"]) == (pytest.approx(4, rel=0.1), None)
    given = json.loads(run("metrics sar/stack.tif --sar intensity --roi 10,150,30,20 --json").stdout)
    with rasterio.open("sar/stack.tif") as stack:
        region = stack.read()[:, 150:170, 10:40].astype(float)
        assert [plane["name"] for plane in given["planes"]] == list(stack.descriptions)
    expected = region.mean(axis=(1, 2)) ** 2 / region.var(axis=(1, 2))
    assert [plane["enl"] for plane in given["planes"]] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("metrics noisy/grey.png --reference clean/colour.png", "noisy/grey.png: it is 320×320 grey but"),
        ("metrics noisy/grey.png --reference clean/stack.tif", "clean/stack.tif: it has 4 planes"),
        ("metrics noisy/grey.png --reference sar", "sar holds no image named grey"),
        ("compare make.py -c fast", "make.py: not an image"),
    ],
)
def test_a_fault_names_its_file(line, message):
    assert message in run(line, status=1).stderr


def test_compare_gives_each_methods_own_figures_and_result():
    line = "compare noisy/grey.png -c fast -c visushrink --sigma 20 --reference clean"
    methods = json.loads(run(f"{line} --json").stdout)["methods"]
    sheet, table = photo("grey.compare.png"), run(line).stdout.splitlines()
    assert [row.split()[0] for row in table] == ["Method", "(input)", "fast", "visushrink"]
    for column, method in enumerate(methods, 1):
        result = wavedenoise.denoise(photo("noisy/grey.png"), method["config"], sigma=20)
        psnr = peak_signal_noise_ratio(photo("clean/grey.png"), result)
        assert method["metrics"]["psnr"] == pytest.approx(psnr, abs=0.001)
        assert table[1 + column].split()[1] == f"{method['metrics']['psnr']:.2f}"
        panel = np.s_[10 + 330 * column : 330 + 330 * column]
        np.testing.assert_allclose(sheet[26:346, panel, 0], result, atol=1)
        assert sheet[:26, panel].min() < 100, "no label"


def test_compare_on_speckle_shows_the_ratios_figures():
    printed = run("compare sar/stack.tif -c fast --sar intensity -o pictures").stdout
    assert "Ratio mean" in printed
    assert Image.open("pictures/stack.compare.png").width > 2 * 288


@pytest.mark.parametrize(
    "ending",
    [
        "-o noisy/grey.png --overwrite",
        "-o clean/grey.png --reference clean --overwrite",
        "-o noisy/colour.png",
        "-o sheet.jpg",
        "-c fsat",
    ],
)
def test_compare_refuses_before_touching_anything(ending):
    def files():
        return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}

    before = files()
    run(f"compare noisy/grey.png -c fast {ending}", status=2)
    assert files() == before
