"""What `auto` reaches on the public images, measured as the benchmarks measure it."""

import numpy as np
import pytest

from benchmarks import speckle
from benchmarks.datasets import pictures, psnr, read, real_pairs
from benchmarks.quality import auto, blind, mean_psnr


@pytest.mark.parametrize(("sigma", "least"), [(15, 32.55), (25, 30.2), (50, 26.95)])
def test_it_is_above_bm3d_on_set12_and_needs_no_sigma(data, sigma, least):
    clean = pictures(data / "set12")
    told = mean_psnr(clean, sigma, auto)
    assert told >= least
    assert mean_psnr(clean, sigma, blind) > told - 0.15


def test_colour_channels_help_each_other(data):
    assert mean_psnr(pictures(data / "colour"), 25, auto) >= 31.0


def test_clean_pictures_keep_their_texture(data):
    # An untouched picture would score without bound, and hide the others.
    scores = [min(psnr(clean, auto(clean.astype(np.float32))), 50) for clean in pictures(data / "set12")]
    assert np.mean(scores) >= 40


@pytest.mark.parametrize(("folder", "mean_gain"), [("polyu", 38.2 - 35.67), ("microscopy", 7)])
def test_every_real_pair_gains(data, folder, mean_gain):
    pairs = real_pairs(data / "realnoise" / folder).values()
    gains = [psnr(mean, auto(real)) - psnr(mean, real) for real, mean in pairs]
    assert min(gains) > 0
    assert np.mean(gains) > mean_gain


@pytest.mark.parametrize(("looks", "correlation", "least"), [(1, 0, 24.7), (1, 0.35, 23.0), (4, 0.55, 26.3)])
def test_simulated_speckle(data, looks, correlation, least):
    amplitudes = [read(data / "set12" / f"{name}.png") + np.float32(1) for name in speckle.SCENES]
    assert speckle.simulated(amplitudes, looks, correlation, "auto") >= least


def test_homogeneous_ground_is_smoothed_and_only_speckle_is_removed(data, tmp_path):
    _, metrics = speckle.run(data / "sar/s1_grd_amp_homogeneous.tif", tmp_path, "--sar", "amplitude")
    assert metrics["enl_after"] >= 300
    assert abs(metrics["bias_db"]) <= 0.05
    assert metrics["ratio_mean"] == pytest.approx(1, abs=0.01)
    assert metrics["ratio_enl"] == pytest.approx(metrics["enl_before"], rel=0.1)


@pytest.mark.parametrize(("name", "scale"), speckle.CALIBRATED.items())
def test_real_backscatter_keeps_its_mean(data, name, scale, tmp_path):
    path = data / "sar" / f"{name}.tif"
    output, _ = speckle.run(path, tmp_path, "--sar", scale)
    assert abs(speckle.mean_change(path, output, scale)) <= 0.2
