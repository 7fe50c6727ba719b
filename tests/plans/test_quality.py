"""What `auto` and `best` reach on the public images, measured as the benchmarks measure it."""

import json

import numpy as np
import pytest

from benchmarks import awkward, speckle
from benchmarks.datasets import pictures, psnr, read, real_pairs
from benchmarks.quality import auto, best, blind, clean_scores, mean_psnr, phone_scores, real_scores
from tests.batch.helpers import run


@pytest.mark.parametrize(("sigma", "least"), [(15, 32.55), (25, 30.18), (50, 26.95)])
def test_it_is_above_bm3d_on_set12_and_needs_no_sigma(data, sigma, least):
    clean = pictures(data / "set12")
    told = mean_psnr(clean, sigma, auto)
    assert told >= least
    assert mean_psnr(clean, sigma, blind) > told - 0.15


def test_colour_channels_help_each_other(data):
    assert mean_psnr(pictures(data / "colour"), 25, auto) >= 31.0
    assert mean_psnr(pictures(data / "colour"), 25, blind) >= 30.99


@pytest.mark.parametrize("folder", ["set12", "colour"])
def test_pruning_costs_little_under_faint_noise(data, folder):
    crops = [picture[:256, :256] for picture in pictures(data / folder)]
    dense = {"extends": "auto", "shrinkage": {"model": "dense"}}
    assert mean_psnr(crops, 4, blind) > mean_psnr(crops, 4, lambda noisy, _: auto(noisy, preset=dense)) - 0.03


def test_best_reaches_ffdnet_on_set12_and_is_above_auto_in_colour(data):
    assert mean_psnr(pictures(data / "set12"), 25, best) >= 30.425
    colour = pictures(data / "colour")
    assert mean_psnr(colour, 25, best) >= mean_psnr(colour, 25, blind) + 0.15


@pytest.mark.parametrize("folder", ["polyu", "phones", "microscopy"])
def test_best_is_no_worse_than_auto_on_real_noise(data, folder):
    _, of_auto, of_best = np.mean(
        [real_scores(*pair) for pair in real_pairs(data / "realnoise" / folder).values()], 0
    )
    assert of_best >= of_auto


def test_phone_noise_goes_and_the_colours_stay(data):
    whole, detail, shift, _ = phone_scores(data)
    assert whole >= 32.2
    assert detail >= 36.6
    assert shift < 1


@pytest.mark.parametrize("mode", ["RGB", "L"])
def test_all_but_one_clean_picture_come_to_no_harm(data, mode):
    kept, gains = clean_scores(data, mode)
    assert np.count_nonzero(kept < 40) <= 1
    assert np.count_nonzero(gains < 0) <= 1


@pytest.mark.parametrize("name", ["vinegar", "dark_field"])
def test_plainly_noisy_pictures_with_no_reference_are_denoised(data, name):
    picture = read(data / "realnoise/unpaired" / f"{name}.png")
    picture = picture[..., :3] if picture.ndim == 3 else picture
    reds = (np.atleast_3d(each)[..., 0].astype(int) for each in (picture, auto(picture)))
    before, after = (np.median(np.abs(np.diff(red))) for red in reds)
    assert after <= before / 4


LEAST = {
    "A blurred patch in σ 15, grey": 31.9,
    "A blurred patch in σ 15, colour": 30.7,
    "A calibration bar in σ 15": 31.9,
    "Overexposed, σ 12, grey": 33.8,
    "Overexposed, σ 12, colour": 31.6,
    "A page of text, σ 12": 30.3,
    "No noise, `mandrill`": 40,
    "No noise, `fingerprint`": 40,
    "σ from 5 to 40, grey": 29.4,
    "σ from 5 to 40, colour": 28.6,
    "Colour blotches": 31,
    # The best blur reaches 26.2 and 23.9.
    "Photons, peak 3, as float32": 26.1,
    "Photons, peak 1, as float32": 23.6,
    "A Bayer mosaic": 30.2,
    "With 2 % salt and pepper": 33,
    "With hot pixels, `--fix hot-pixels`": 33.2,
    "With row noise of 6, `--fix rows`": 32.5,
}


def test_awkward_noise_reaches_its_figure_or_beats_the_best_blur(data):
    cases = {case.name: case for case in awkward.cases(data)}
    assert LEAST.keys() <= cases.keys()
    for name, case in cases.items():
        result = case.denoised()
        assert case.psnr(result) >= (LEAST.get(name) or case.best_blur()), name
        assert result.mean() == pytest.approx(case.noisy.mean(), rel=0.02), name


@pytest.mark.parametrize(
    "name", ["Bead_Image1_crop", "membrane_2d_timelapse", "sima_example", "stardist_img3d"]
)
def test_sigma_does_not_jump_between_the_planes_of_a_real_stack(data, name):
    (file,) = json.loads(run("inspect", "--json", data / "stacks" / f"{name}.tif").stdout)["files"]
    sigmas = np.array([plane["noise"]["sigma"] for plane in file["planes"]])
    assert sigmas.min() > 0
    assert np.abs(np.diff(np.log(sigmas))).max() < 0.1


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
