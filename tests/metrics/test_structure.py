import numpy as np
import pytest
import tifffile
from scipy import ndimage
from skimage.data import camera

import wavedenoise
from tests.metrics.measuring import gaussian, measure, speckle
from wavedenoise.metrics.names import STRUCTURE_LIMIT

PHOTO = camera()[64:384, 128:448] + 10.0
NOISES = {
    "white": lambda clean, rng: clean + 20 * gaussian(clean.shape, rng),
    "streaked": lambda clean, rng: clean + 10 * gaussian(clean.shape, rng, (2, 0.7)),
    "shot": lambda clean, rng: 3.0 * rng.poisson(clean / 3),
    "single-look speckle": lambda clean, rng: clean**2 * speckle(clean.shape, 1, rng),
    "correlated speckle": lambda clean, rng: clean**2 * speckle(clean.shape, 4, rng, 0.9),
}


def noisy(kind, clean):
    return NOISES[kind](clean, np.random.default_rng(0)), "intensity" if "speckle" in kind else None


def structure(before, after, scale=None):
    return measure(before, after, speckle=scale).metrics()["structure"]


@pytest.mark.parametrize("kind", NOISES)
@pytest.mark.parametrize("clean", [PHOTO, np.full_like(PHOTO, 100)], ids=["photo", "flat"])
def test_removing_exactly_the_noise_leaves_no_structure(kind, clean):
    before, scale = noisy(kind, clean)
    assert structure(before, clean**2 if scale else clean, scale) < STRUCTURE_LIMIT / 2


@pytest.mark.parametrize("share", [0, 0.2, 0.5, 1])
def test_the_figure_is_the_share_of_contrast_lost(share):
    assert structure(PHOTO, PHOTO * (1 - share)) == pytest.approx(share, rel=0.05)


@pytest.mark.parametrize("kind", NOISES)
def test_a_blur_is_flagged(kind):
    before, scale = noisy(kind, PHOTO)
    assert structure(before, ndimage.gaussian_filter(before, 6), scale) > STRUCTURE_LIMIT


@pytest.mark.parametrize("kind", NOISES)
def test_an_over_smoothed_run_is_flagged_and_a_good_one_is_not(kind):
    before, scale = noisy(kind, PHOTO)
    good, smoothed = (
        wavedenoise.denoise(before, {"extends": "fast", "strength": strength}, sar=scale)
        for strength in (1, 4)
    )
    assert structure(before, good, scale) < STRUCTURE_LIMIT < structure(before, smoothed, scale)


@pytest.mark.parametrize("name", ["lely", "marais1"])
def test_a_blur_of_real_single_look_speckle_is_flagged(data, name):
    before = tifffile.imread(data / "sar" / f"s1_1look_amp_{name}.tif") ** 2
    assert structure(before, ndimage.gaussian_filter(before, 3), "intensity") > STRUCTURE_LIMIT


def test_speckle_that_is_rougher_in_places_is_not_flagged():
    rng = np.random.default_rng(0)
    before = np.hstack([speckle((320, 160), looks, rng) for looks in (1, 8)])
    assert structure(before, np.ones_like(before), "intensity") < STRUCTURE_LIMIT
