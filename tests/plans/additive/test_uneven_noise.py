"""Noise that differs from place to place, from colour to colour, or from plane to plane."""

import pickle

import numpy as np
import pytest
from PIL import Image, ImageDraw
from scipy import ndimage
from scipy.interpolate import RegularGridInterpolator
from skimage import data

from benchmarks.simulation import with_white_noise
from tests.plans.scenes import as_bytes, decibels, fields, in_tiles, noisy_fields, plan_for, rms, white
from wavedenoise import denoise
from wavedenoise.config.loader import load_method
from wavedenoise.noise.colour import to_opponent
from wavedenoise.plans.noise_options import NoiseOptions
from wavedenoise.plans.parts import NoisyPicture, Stack
from wavedenoise.plans.plan import make_plan
from wavedenoise.shrinkage.protocol import NoiseMap
from wavedenoise.source import ArraySource

COINS = data.coins()[:288].astype(np.float32)


def test_the_map_is_interpolated_as_scipy_does_and_held_at_its_edges():
    rng = np.random.default_rng(0)
    noise_map = NoiseMap(np.array([7.5, 40, 90]), np.array([7.5, 23.5, 60, 70]), rng.uniform(1, 9, (3, 4)))
    rows, columns = np.arange(-5, 110), np.arange(-5, 80)
    places = np.meshgrid(rows.clip(7.5, 90), columns.clip(7.5, 70), indexing="ij")
    expected = RegularGridInterpolator((noise_map.rows, noise_map.columns), noise_map.variance)(tuple(places))
    np.testing.assert_allclose(noise_map.at(rows, columns), expected, rtol=1e-5)


@pytest.mark.parametrize("shape", [(320, 384), (1500, 2100)])
def test_the_map_follows_a_ramp(shape):
    sigma = np.linspace(5, 30, shape[1])
    noise = plan_for(fields(*shape) + sigma * white(shape))[1].describe()["noise"]
    found = np.median(noise["sigma_map"], axis=0)
    np.testing.assert_allclose(found, [rms(part) for part in np.array_split(sigma, len(found))], rtol=0.2)
    assert noise["sigma"] == pytest.approx(rms(sigma), rel=0.12)


def test_even_noise_has_no_map_and_the_model_can_be_pickled():
    noise = plan_for(with_white_noise(COINS, 20))[1].noise
    assert noise.map is None
    assert pickle.loads(pickle.dumps(noise)).describe() == noise.describe()


@pytest.mark.parametrize("preset", ["auto", "fast", "slt", "neighsure"])
def test_following_the_map_beats_one_sigma(preset):
    sigma = np.linspace(4, 40, len(COINS))[:, None]
    noisy = COINS + sigma * white(COINS.shape)
    assert (
        decibels(rms(denoise(noisy, preset, sigma=rms(sigma)) - COINS) / rms(denoise(noisy, preset) - COINS))
        > 0.15
    )


@pytest.mark.parametrize("paint", ["blur", "wedge", "caption"])
@pytest.mark.parametrize("region", [np.s_[100:180, 100:180], np.s_[-20:], np.s_[:, :190]])
def test_a_quiet_region_decides_only_for_itself(paint, region):
    caption = Image.new("L", COINS.shape[::-1], 30)
    for top in range(0, len(COINS), 14):
        ImageDraw.Draw(caption).text((2, top), "10 µm   ×40   DAPI   " * 4, 230)
    wedge = np.linspace(0, 255, COINS.shape[1]) + 0 * COINS
    layer = {"blur": ndimage.gaussian_filter(COINS, 10), "wedge": wedge, "caption": np.asarray(caption)}[
        paint
    ]
    noisy, rest = as_bytes(with_white_noise(COINS, 15)), np.ones(COINS.shape, bool)
    expected = denoise(noisy)
    noisy[region], rest[region] = as_bytes(layer)[region], False
    result = denoise(noisy)
    assert rms((result - COINS)[rest]) < 1.08 * rms((expected - COINS)[rest])
    assert rms((result.astype(int) - noisy)[region]) < (5 if paint == "caption" else 1.5)


@pytest.mark.parametrize("gain", [1.8, 2.6])
def test_a_blown_sky_does_not_switch_the_rest_off(gain):
    noisy, clean = as_bytes(with_white_noise(gain * COINS, 14)), np.minimum(gain * COINS, 255)
    assert rms(denoise(noisy) - clean) < 1.06 * rms(denoise(noisy, sigma=14) - clean)


def test_a_noisy_page_of_close_text_is_denoised():
    page = Image.new("L", (352, 352), 245)
    for top in range(0, 352, 17):
        ImageDraw.Draw(page).text((2, top), "Sphinx of black quartz, judge my vow; " * 2, 40, font_size=14)
    clean = ndimage.gaussian_filter(np.asarray(page, float), 0.6)
    noisy = as_bytes(with_white_noise(clean, 14))
    assert rms(denoise(noisy) - clean) < 1.1 * rms(denoise(noisy, sigma=14) - clean)


def test_luma_and_chroma_noise_follow_brightness_each_in_its_own_way():
    level = np.kron(np.random.default_rng(0).uniform(30, 220, (12, 12)), np.ones((32, 32)))
    chroma = white((3, 384, 384), seed=1)
    picture = (
        level + np.sqrt(level) * white(level.shape) + (chroma - chroma.mean(axis=0)) * 900 / (level + 30)
    )
    source, plan = plan_for(picture)
    luma, *chromas = plan.noise.curve.variance
    assert luma[-2] / luma[1] > 1.5 * max(curve[-2] / curve[1] for curve in chromas)
    assert rms(in_tiles(source, plan, 384, 384) - level) < 3


def test_an_even_texture_at_one_brightness_is_not_taken_for_stronger_luma_noise():
    level = np.kron(np.random.default_rng(0).uniform(30, 220, (8, 8)), np.ones((48, 48)))
    clean = level + (level > 130) * 25 * np.sign(np.sin(np.arange(384) * 1.3))
    noise = plan_for(with_white_noise(np.stack([clean] * 3), 15))[1].describe()["noise"]
    assert noise["channel_sigmas"] == pytest.approx([15] * 3, rel=0.1)


def test_coarse_colour_blotches_go():
    clean = np.moveaxis(data.stereo_motorcycle()[0][60:444, 150:534], 2, 0).astype(np.float32)
    blotches = ndimage.gaussian_filter(white(clean.shape, seed=1), (0, 3, 3))
    blotches -= blotches.mean(axis=0)
    noisy = with_white_noise(clean + 9 * blotches / blotches.std(), 4)
    assert rms(denoise(noisy, channel_axis=0) - clean) < 0.75 * rms(noisy - clean)


@pytest.mark.parametrize("preset", ["auto", "fast"])
def test_chroma_strength_acts_on_colour_noise_alone(preset):
    noisy = np.stack([noisy_fields(seed=seed) for seed in range(3)])

    def removed(**keys):
        return [
            rms(part)
            for part in to_opponent(noisy - denoise(noisy, {"extends": preset, **keys}, channel_axis=0))
        ]

    assert removed(chroma_strength=0) == pytest.approx([12, 0, 0], rel=0.1, abs=1e-3)
    assert removed(strength=0, chroma_strength=1) == pytest.approx([0, 12, 12], rel=0.1, abs=1e-3)
    assert removed(chroma_strength=1) == removed()


def sigmas_of(planes):
    sources = [ArraySource(plane[None]) for plane in planes]
    stack, method = Stack(sources), load_method("auto")
    return np.array(
        [
            make_plan(NoisyPicture(source, method, NoiseOptions(), stack)).describe()["noise"]["sigma"]
            for source in sources
        ]
    )


def test_planes_share_their_sigma_whatever_they_show():
    scene = data.stereo_motorcycle()[0][:, 300:, 1]
    planes = [with_white_noise(scene[30 * z :, :96][:96] * np.sin(z / 4) ** 2, 8, seed=z) for z in range(12)]
    sigmas = sigmas_of(planes)
    assert np.ptp(sigmas) < 0.05 * sigmas.mean()
    assert sigmas.mean() == pytest.approx(8, rel=0.1)


@pytest.mark.parametrize(
    "truth", [[10, 10, 10, 30, 10, 10], [5, 20], [6, 14, 6, 14, 6, 14], np.linspace(5, 25, 11)]
)
def test_planes_that_really_differ_keep_their_own(truth):
    planes = [noisy_fields(sigma=sigma, seed=seed) for seed, sigma in enumerate(truth)]
    np.testing.assert_allclose(sigmas_of(planes), truth, rtol=0.14)


def test_clean_and_blank_planes_of_a_noisy_stack_stay_as_they_are():
    planes = as_bytes(
        [noisy_fields(seed=0), fields(), noisy_fields(seed=1), 0 * fields(), noisy_fields(seed=2)]
    )
    result = denoise(planes)
    assert np.abs(result[1::2].astype(int) - planes[1::2]).max() <= 1
    assert rms(result[::2] - fields()) < 3


def test_a_title_page_in_a_noisy_stack_stays_as_it_is():
    page = Image.new("L", (192, 160), 255)
    for top in range(0, 160, 13):
        ImageDraw.Draw(page).text((2, top), "Sample 12, section 4, stained twice", 0)
    planes = as_bytes(
        [np.asarray(page), 255 * (fields() > 100), *(noisy_fields(seed=seed) for seed in range(4))]
    )
    assert np.array_equal(denoise(planes)[:2], planes[:2])


def test_a_quiet_strip_that_one_plane_lacks_is_denoised_in_that_plane():
    sigma = np.where(np.arange(192) < 64, 1, 15)
    planes = [fields() + (15 if seed == 2 else sigma) * white((160, 192), seed) for seed in range(5)]
    error = denoise(np.array(planes))[2] - fields()
    assert rms(error[:, :64]) < 2.5
