"""`structure` for texture, stars and icons. Outputs come from plain filters or a given sigma."""

import io
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage.data import camera

import wavedenoise
from tests.metrics.measuring import gaussian, measure
from wavedenoise.metrics.names import STRUCTURE_LIMIT

SHAPE = 320, 320
PHOTO = camera()[64:384, 128:448] + 10.0


def structure(before, after, **options):
    return measure(before, after, **options).metrics()["structure"]


def denoised(before, sigma):
    return wavedenoise.denoise(before, "fast", sigma=sigma)


def star_field(width, rng):
    """Make a crowded field, with many faint stars and few bright ones."""
    points = np.zeros(SHAPE)
    np.add.at(points, tuple(rng.integers(0, SHAPE[0], (2, 6000))), (1 + rng.pareto(1.2, 6000)).clip(max=3000))
    return 100 + 200 * ndimage.gaussian_filter(points, width)


def rough_ground(rng):
    """Make bumps and fine grain without a direction, both rougher in some places than in others."""
    roughness = np.exp(0.6 * gaussian(SHAPE, rng, 8))
    return 128 + roughness * (6 * gaussian(SHAPE, rng) + 12 * gaussian(SHAPE, rng, 2))


def icon():
    """Draw a diamond and a ring on 32×32 pixels."""
    rows, columns = np.mgrid[:32, :32] - 15.5
    ring = abs(np.hypot(rows, columns) - 11) < 2
    return ndimage.gaussian_filter(60 + 120.0 * (abs(rows) + abs(columns) < 7) + 90 * ring, 0.6)


NOISES = {
    "coarse": lambda rng: PHOTO + 12 * gaussian(SHAPE, rng, 2),
    "uneven": lambda rng: PHOTO + np.linspace(2, 25, SHAPE[1]) * gaussian(SHAPE, rng),
    "proportional": lambda rng: PHOTO * (1 + 0.15 * gaussian(SHAPE, rng)),
    "few photons": lambda rng: 600.0 * rng.poisson(PHOTO / 600),
    "hot pixels": lambda rng: PHOTO + 3 * gaussian(SHAPE, rng) + 200 * (rng.random(SHAPE) < 0.02),
}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("width", [0.5, 1.2])
def test_erased_stars_are_flagged_and_kept_ones_are_not(rng, width):
    before = star_field(width, rng) + 4 * gaussian(SHAPE, rng)
    assert structure(before, ndimage.median_filter(before, 7)) > 2 * STRUCTURE_LIMIT
    assert structure(before, denoised(before, 300)) > STRUCTURE_LIMIT
    assert structure(before, denoised(before, 4)) < STRUCTURE_LIMIT / 2


def test_smeared_texture_is_flagged(rng):
    clean = rough_ground(rng)
    assert structure(clean, ndimage.gaussian_filter(clean, 0.8)) > STRUCTURE_LIMIT
    assert structure(clean, denoised(clean, 12)) > STRUCTURE_LIMIT


def test_texture_that_is_barely_touched_is_not_flagged(rng):
    clean = rough_ground(rng)
    after = 0.9 * clean + 0.1 * ndimage.gaussian_filter(clean, 0.8)
    assert structure(clean, after) <= 0.1


def test_noise_removed_from_texture_is_not_flagged(rng):
    before = rough_ground(rng) + 20 * gaussian(SHAPE, rng)
    assert structure(before, denoised(before, 20)) < STRUCTURE_LIMIT / 2


@pytest.mark.parametrize("kind", NOISES)
@pytest.mark.parametrize("left", [0, 0.4])
def test_removing_only_noise_is_not_flagged_even_if_some_is_left(rng, kind, left):
    before = NOISES[kind](rng)
    assert structure(before, PHOTO + left * (before - PHOTO)) < STRUCTURE_LIMIT / 2


@pytest.mark.parametrize(("sigma", "blur", "quality"), [(3, 0.8, 90), (12, 0, 75)])
def test_noise_removed_from_a_jpeg_is_not_flagged(rng, sigma, blur, quality):
    file = io.BytesIO()
    noisy = (PHOTO + sigma * gaussian(SHAPE, rng, blur)).round().clip(0, 255)
    Image.fromarray(noisy.astype("u1")).save(file, "JPEG", quality=quality)
    before = np.asarray(Image.open(file), float)
    assert structure(before, denoised(before, sigma)) < STRUCTURE_LIMIT


@pytest.mark.parametrize("border", [0, 1], ids=["opaque", "transparent border"])
def test_a_smeared_icon_is_flagged_and_a_cleaned_one_is_not(rng, border):
    clean, valid = icon(), np.pad(np.ones((32 - 2 * border,) * 2, bool), border)
    noisy = clean + 15 * gaussian(clean.shape, rng)
    assert structure(clean, ndimage.gaussian_filter(clean, 1.5), valid=valid) > STRUCTURE_LIMIT
    assert structure(noisy, denoised(noisy, 15), valid=valid) < STRUCTURE_LIMIT


@pytest.mark.parametrize("scene", [rough_ground, lambda rng: star_field(0.7, rng)], ids=["texture", "stars"])
def test_lost_detail_does_not_depend_on_tiles_threads_or_units(rng, scene):
    before = scene(rng)
    after, valid = ndimage.gaussian_filter(before, 0.8), rng.random(SHAPE) > 0.001
    whole = structure(before, after, valid=valid)
    assert STRUCTURE_LIMIT < whole < 1
    with ThreadPoolExecutor(3) as pool:
        assert structure(before, after, valid=valid, tile=(37, 90), each=pool.map) == whole
    for gain, offset in (1e-20, 0), (1e20, 0), (1, -1000):
        rescaled = structure(gain * before + offset, gain * after + offset, valid=valid)
        assert rescaled == pytest.approx(whole, rel=1e-4)
