"""Noise that changes over the picture, and pictures that only look noisy. No model was trained on these."""

import pickle
from itertools import product

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage import data as photos

from benchmarks import noises
from benchmarks.datasets import psnr, read
from benchmarks.failures import outcome_of
from tests.plans.scenes import fields, in_tiles, plan_for, rms, white
from wavedenoise import denoise, estimate_noise

RNG = np.random.default_rng


def machine(colour=False):
    picture = photos.stereo_motorcycle()[0][120:376, 230:486].astype(float)
    return picture if colour else picture.mean(axis=2)


KINDS = noises.streaks, noises.magnitude, noises.region, noises.rings, noises.linear


@pytest.mark.parametrize(("kind", "colour"), [*product(KINDS, [False, True]), (noises.coarse, False)])
def test_the_result_matches_the_best_blur_and_gains_on_the_input(kind, colour):
    outcome = outcome_of(kind(machine(colour), RNG(1)))
    assert not outcome.fails
    assert outcome.gain > 0.5


def turning(rows=256, columns=320):
    flat, upright = (
        noises.grain(RNG(0), np.empty((rows, columns)), widths) for widths in ((0.2, 2), (2, 0.2))
    )
    return fields(rows, columns) + 12 * np.where(np.arange(columns) < columns / 2, flat, upright)


@pytest.mark.parametrize("shape", [(256, 320), (900, 1300)])
def test_each_half_gets_its_own_spectrum_in_any_tiles(shape):
    noisy = turning(*shape).astype(np.float32)
    source, plan = plan_for(noisy)
    gains = plan.noise.map.grain.gains[:, :, 0].reshape(-1, len(plan.noise.map.grain.columns), 6, 6)
    # The left half changes quickly from row to row, and the right half from column to column.
    assert np.median(gains[:, :3, 5, 1] / gains[:, :3, 1, 5]) > 10
    assert np.median(gains[:, -3:, 5, 1] / gains[:, -3:, 1, 5]) < 0.1
    result = in_tiles(source, plan, *shape)
    assert np.array_equal(result, in_tiles(source, pickle.loads(pickle.dumps(plan)), 170, 410))
    assert rms(result[0] - fields(*shape)) < 3


def test_a_changing_grain_serves_reuse_stacks_classical_presets_and_another_size():
    noisy = turning().astype(np.float32)
    noise, error = estimate_noise(noisy), rms(denoise(noisy) - fields(256, 320))
    assert np.array_equal(denoise(noisy, noise=noise), denoise(noisy))
    assert rms(denoise(np.stack([noisy] * 3))[1] - fields(256, 320)) < 1.1 * error
    assert rms(denoise(noisy, "fast") - fields(256, 320)) < 9
    assert rms(denoise(noisy[:200], noise=noise) - fields(256, 320)[:200]) < 9


def test_even_noise_has_one_spectrum_and_no_map():
    assert plan_for((machine() + 20 * white((256, 256))).astype(np.float32))[1].noise.map is None


def test_a_noisy_patch_is_cleaned_to_its_border_and_the_rest_is_kept():
    truth, inside = machine(), np.zeros((256, 256), bool)
    inside[70:150, 93:203] = True
    error = denoise((truth + 25 * inside * white(truth.shape)).astype(np.float32)) - truth
    assert rms(error[inside]) < 13
    assert rms(error[~ndimage.binary_dilation(inside, iterations=8)]) < 2


@pytest.mark.parametrize("side", [24, 32, 48])
@pytest.mark.parametrize("make", [photos.colorwheel, photos.logo, photos.coins, photos.immunohistochemistry])
def test_a_clean_icon_is_kept(make, side):
    icon = np.asarray(Image.fromarray(make()).convert("RGB").resize((side, side), Image.Resampling.LANCZOS))
    assert psnr(icon, denoise(icon, channel_axis=-1)) > 38


def test_a_crowded_star_field_keeps_its_stars():
    rng, points = RNG(0), np.zeros((256, 256))
    np.add.at(points, tuple(rng.integers(256, size=(2, 9000))), 60 * (1 + rng.pareto(1.3, 9000)))
    stars = ndimage.gaussian_filter(points, 0.7)
    result = denoise((stars + 2 * white(stars.shape)).astype(np.float32))
    peaks, sky = (stars == ndimage.maximum_filter(stars, 3)) & (stars > 30), np.median(stars)
    assert np.median((result[peaks] - sky) / (stars[peaks] - sky)) > 0.9


def test_faint_grain_is_found_in_tissue_between_air_and_bone():
    radii = np.hypot(*np.indices((320, 320)) - 160)
    truth = ndimage.gaussian_filter(np.select([radii < 110, radii < 122], [30.0, 1200.0], -1000.0), 1.2)
    noisy = np.rint(truth + 3 * noises.grain(RNG(0), truth, 1)).astype(np.int16)
    assert rms((denoise(noisy) - truth)[radii < 95]) < 1.5


@pytest.mark.parametrize("name", ["prairie_falcon.jpg", "mongolels.jpg"])
def test_a_clean_photo_of_fine_texture_is_kept(data, name):
    photo = read(data / "hard" / name)
    assert psnr(photo, denoise(photo, channel_axis=-1)) > 38
