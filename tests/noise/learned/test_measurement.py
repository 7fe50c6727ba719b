"""Blind measurement, of noise that was made without the simulators that the estimator learned from."""

from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from benchmarks.simulation import speckle, with_white_noise
from tests.plans.scenes import fields, plan_for, rms, white
from wavedenoise import denoise
from wavedenoise.noise.learned.estimator import Lattice, estimate_noise, load_estimator


def measured(picture, **known):
    return plan_for(picture.astype(np.float32), **known)[1].describe()["noise"]


@pytest.mark.parametrize("sigma", [2, 10, 40])
def test_white_noise(sigma):
    noise = measured(with_white_noise(fields(256, 256), sigma))
    assert noise["sigma"] == pytest.approx(sigma, rel=0.06)
    assert np.abs(noise["correlation"]).max() < 0.06


def test_correlated_noise_that_the_finest_band_hides():
    grain = ndimage.gaussian_filter(with_white_noise(np.zeros((384, 384)), 1), 0.8)
    noise = measured(fields(384, 384) + 6 * grain / grain.std())
    assert noise["sigma"] == pytest.approx(6, rel=0.15)
    assert noise["correlation"] == pytest.approx([np.exp(-1 / (4 * 0.8**2))] * 2, abs=0.1)


@pytest.mark.parametrize("blur", [(1, 0), (2, 0.7), (0, 3)])
def test_streaks_are_not_taken_for_texture(blur):
    grain = ndimage.gaussian_filter(with_white_noise(np.zeros((512, 512)), 1), blur)
    assert measured(data.camera() + 10 * grain / grain.std())["sigma"] == pytest.approx(10, rel=0.25)


def test_shot_noise_grows_as_the_root_of_brightness():
    counts = np.random.default_rng(0).poisson(np.tile(np.linspace(10, 300, 384), (384, 1)))
    levels, sigmas = np.transpose(measured(counts)["sigma_by_brightness"])
    np.testing.assert_allclose(sigmas, np.sqrt(levels), rtol=0.25)


def test_luma_and_chroma_noise_are_told_apart():
    shared = with_white_noise(fields(256, 256), 10)
    noise = measured(with_white_noise(np.stack([shared] * 3), 4, seed=1))
    assert noise["channel_sigmas"] == pytest.approx([np.sqrt(316), 4, 4], rel=0.2)


@pytest.mark.parametrize(("looks", "correlation"), [(1, 0), (1, 0.35), (4, 0.55), (12, 0.4)])
def test_looks_of_correlated_speckle(looks, correlation):
    scene = fields(384, 384) ** 2 * speckle((384, 384), looks, correlation)
    assert measured(scene, sar="intensity")["looks"] == pytest.approx(looks, rel=0.12)


def test_a_small_noisy_island_in_a_large_empty_picture_is_found():
    picture = np.full((3000, 3000), np.nan, np.float32)
    picture[1111:1200, 2345:2440] = with_white_noise(np.zeros((89, 95)), 7)
    assert measured(picture)["sigma"] == pytest.approx(7, rel=0.1)


@pytest.mark.parametrize("peak", [1e3, 6e4, 1e7, -6e4])
@pytest.mark.parametrize(("count", "blur"), [(1, 0), (100, 0), (100, 1.2), (60, 4)])
def test_hot_pixels_and_stars_of_any_brightness_leave_the_measurement_alone(count, blur, peak):
    rng, stars = np.random.default_rng(0), np.zeros((384, 384))
    stars[tuple(rng.integers(384, size=(2, count)))] = np.exp(-rng.uniform(0, 4, count))
    stars = ndimage.gaussian_filter(stars, blur)
    picture = with_white_noise(100 + peak * stars / stars.max(), 10)
    assert measured(picture)["sigma"] == pytest.approx(10, rel=0.1)


def test_a_few_quiet_blocks_among_glaring_ones_are_enough():
    picture = with_white_noise(np.zeros((16, 320)), 10)
    picture[8, 104::16] = 1e6
    assert measured(picture)["sigma"] == pytest.approx(10, rel=0.2)


def hair():
    """Fine strands, as no generator of the training set draws them: noise smeared along a flow."""
    rows, columns = np.mgrid[:320, :320].astype(float)
    seeds, total = with_white_noise(np.zeros((320, 320)), 1), 0
    for _ in range(24):
        angle = np.sin(rows / 47) + np.cos(columns / 61)
        rows, columns = rows + np.sin(angle), columns + np.cos(angle)
        total += ndimage.map_coordinates(seeds, [rows, columns], order=1, mode="wrap")
    return 128 + 10 * total


TEXTURES = {
    "tissue": lambda: data.immunohistochemistry()[:256, :256, 1],
    "machinery": lambda: data.stereo_motorcycle()[0][150:400, 250:550, 1],
    "hair": hair,
}


@pytest.mark.parametrize("name", TEXTURES)
def test_texture_is_not_taken_for_noise(name):
    """No model was trained on these."""
    picture = TEXTURES[name]().astype(np.float32)
    assert rms(denoise(picture) - picture) < 0.1 * picture.std()


def test_an_estimator_of_format_1_still_gives_its_answer():
    picture = fields(192, 192) + np.linspace(10, 40, 192) * ndimage.gaussian_filter(white((192, 192)), 0.6)
    stored = load_estimator(str(Path(__file__).parents[2] / "fixtures/estimator-v1.npz"))
    noise = estimate_noise(Lattice.covering(picture[None].astype(np.float32)), stored)
    # What release 0.2.0 finds with it.
    assert (noise.sigma, *noise.bounds) == pytest.approx((12.668, 11.413, 13.855), rel=1e-3)
    assert noise.map.at(np.array([96]), np.array([24, 168]))[0] == pytest.approx([0.515, 1.749], rel=0.01)


@pytest.mark.parametrize("order", [0.7, 2])
def test_skewed_noise_is_not_taken_for_stars(order):
    spikes = np.random.default_rng(0).standard_gamma(order, (256, 256)) / order**0.5
    assert measured(fields(256, 256) + 10 * spikes)["sigma"] == pytest.approx(10, rel=0.12)
