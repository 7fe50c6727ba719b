"""A hint is given on the evidence of its own cause, and not for what only looks like it."""

import pickle

import numpy as np
import pytest
import tifffile
from scipy import ndimage
from skimage import data

from benchmarks.simulation import speckle, star_field, with_white_noise
from tests.plans.scenes import fields, plan_for, white

SCENE = ndimage.gaussian_filter(data.coins()[:256, :256].astype(float), 2)


def hints(picture):
    return " ".join(plan_for(picture)[1].hints)


@pytest.mark.parametrize("seed", range(20))
def test_photons_are_not_speckle_at_any_gain_or_offset(seed):
    random = np.random.default_rng(seed)
    photons, light = np.exp(random.uniform(0, 3.5)), SCENE ** random.choice([0, 0.5, 1, 2])
    counts = random.poisson(photons * light / light.mean()).astype(float)
    if seed % 2:
        counts = random.gamma(2 * counts + 1e-9, 0.5)
    assert hints((30 * (counts + random.choice([0, 0.3, 1]) * photons)).astype(np.uint16)) == ""


def test_noise_below_zero_is_not_speckle_in_decibels():
    assert hints(with_white_noise(SCENE / 20 - 25, 3)) == ""


@pytest.mark.parametrize("looks", [1, 4])
def test_speckle_is_told_by_its_law_or_else_by_its_oversampling(looks):
    assert "--sar" in hints(fields(256, 256) * speckle((256, 256), looks))
    assert "--sar" in hints(speckle((256, 256), looks, 0.4))


def test_no_frame_of_a_real_two_photon_recording_looks_speckled(data):
    assert not any("--sar" in hints(frame) for frame in tifffile.imread(data / "stacks/sima_example.tif"))


@pytest.mark.parametrize("width", [1, 1.5, 3])
def test_stars_are_not_hot_pixels(width):
    random = np.random.default_rng(0)
    light = star_field(256, random.uniform(0, 256, (150, 2)), random.uniform(200, 2000, 150), width)
    assert hints(with_white_noise(400 + light, 20)) == ""


def test_hot_pixels_on_a_sky_get_a_hint():
    assert "--fix hot-pixels" in hints(with_white_noise(400 + 500 * (white((256, 256), 1) > 3), 20))


def test_faint_stripes_on_the_dark_ground_of_a_micrograph_get_a_hint():
    light = 25 + 40 * np.maximum(SCENE - 120, 0)
    counts = np.random.default_rng(0).poisson(light) + 1.5 * white((1, 256))
    assert "--fix columns" in hints(counts)
    assert "--fix rows" not in hints(counts)


def test_a_fence_is_no_stripes():
    posts = ndimage.gaussian_filter1d(np.repeat(20 * white((64,)), 4), 0.8)
    assert hints(with_white_noise(SCENE + posts, 10)) == ""


def test_a_hint_keeps_its_option_as_data_in_a_pickled_plan():
    plan = plan_for(with_white_noise(400 + 500 * (white((256, 256), 1) > 3), 20))[1]
    (hint,) = pickle.loads(pickle.dumps(plan)).hints
    assert hint.with_keywords().endswith("give fix='hot-pixels'")
