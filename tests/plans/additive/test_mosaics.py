"""Mosaics are found by their period and gain, and ordinary pictures are not taken for one."""

import io
from unittest.mock import Mock

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage
from skimage import data

from benchmarks.simulation import with_white_noise
from tests.batch.helpers import run
from tests.plans.scenes import as_bytes, in_tiles, plan_for, rms, white
from wavedenoise import denoise, estimate_noise
from wavedenoise.plans.additive import mosaic as mosaics
from wavedenoise.plans.additive import splitting

PHOTO = data.stereo_motorcycle()[0][100:340, 150:410]
GREY = data.camera()[100:356, 120:376].astype(np.float32)
FILTERS = {"R": [0.5, 0, 0], "G": [0, 1, 0], "B": [0, 0, 0.65], "W": [0.5, 1, 0.65]}
LAYOUTS = {
    "Bayer": "RG GB",
    "X-Trans": "GGRGGB GGBGGR BRGRBG GGBGGR GGRGGB RBGBRG",
    "quad Bayer": "RRGG RRGG GGBB GGBB",
    "nonacell": "RRRGGG " * 3 + "GGGBBB " * 3,
    "RGBW": "WBWG BWGW WGWR GWRW",
    "stripes": "RGB",
    "lines": "G W",
}
PATTERNS = {
    name: np.array([[FILTERS[letter] for letter in row] for row in rows.split()])
    for name, rows in LAYOUTS.items()
} | {
    f"{side} × {side} bands": np.random.default_rng(side).dirichlet([0.5] * 3, (side, side))
    for side in (3, 5, 8)
}


def counted(name, corner=(0, 0), photo=PHOTO, seed=0):
    """Return the light behind those filters, and what a sensor counts of it."""
    pattern, (rows, columns) = PATTERNS[name], np.indices(photo.shape[:2])
    filters = pattern[(rows + corner[0]) % len(pattern), (columns + corner[1]) % pattern.shape[1]]
    light = 100 + 3000 * ((photo / 255) ** 2.2 * filters).sum(axis=2)
    return light + 256, (20 * np.random.default_rng(seed).poisson(light / 20) + 256).astype(np.uint16)


def period_of(picture):
    return plan_for(picture)[1].describe()["noise"].get("period")


@pytest.mark.parametrize("name", PATTERNS)
def test_a_mosaic_is_found_from_any_corner_and_gains(name):
    down, across = PATTERNS[name].shape[:2]
    clean, noisy = counted(name, np.random.default_rng(len(name)).integers(8, size=2))
    assert period_of(noisy) == [down, across]
    assert plan_for(noisy)[1].hints == ()
    error = denoise(noisy) - clean
    assert rms(error) < 0.9 * rms(noisy - clean)
    for row, column in np.ndindex(down, across):
        assert abs(error[row::down, column::across].mean()) < 0.02 * clean.mean()


@pytest.mark.parametrize("name", ["Bayer", "X-Trans"])
def test_a_mosaic_is_found_on_a_subject_in_the_dark(name):
    is_lit = np.hypot(*np.indices(PHOTO.shape[:2]) - 120) < 70
    clean, noisy = counted(name, photo=PHOTO * is_lit[..., None])
    noisy = noisy - 80 * np.random.default_rng(1).normal(size=noisy.shape)
    assert period_of(noisy) is not None
    assert rms(denoise(noisy) - clean) < 0.8 * rms(noisy - clean)


def test_a_bayer_frame_of_fine_texture_keeps_it():
    clean, noisy = counted("Bayer", photo=np.dstack([data.gravel()[:256, :256]] * 3))
    noisy = clean + (noisy - clean) / 2
    assert rms(denoise(noisy) - clean) < rms(noisy - clean)


def test_a_bayer_frame_that_is_not_split_has_its_pattern_measured_once(monkeypatch):
    monkeypatch.setattr(splitting, "_OVERRATED", 0.01)
    measure = Mock(wraps=mosaics.measure_sensor)
    monkeypatch.setattr(mosaics, "measure_sensor", measure)
    assert plan_for(counted("Bayer")[1])[1].noise.estimator == "mad"
    assert measure.call_count == 1


def test_each_phase_of_a_bayer_frame_has_its_own_noise():
    light = np.tile([[400, 900], [900, 625]], (96, 96))
    noisy = np.random.default_rng(0).poisson(light)
    red, green, _, blue = (each["sigma"] for each in plan_for(noisy)[1].describe()["noise"]["mosaic"])
    assert [red, green, blue] == pytest.approx([20, 30, 25], rel=0.05)


def test_the_noise_of_a_long_period_is_measured_in_the_file_s_units_and_can_be_given_back():
    clean, noisy = counted("X-Trans")
    noise = estimate_noise(noisy)
    assert noise.sigma == pytest.approx(rms(noisy - clean), rel=0.2)
    np.testing.assert_array_equal(denoise(noisy, noise=noise), denoise(noisy))
    assert rms(denoise(noisy, sigma=noise.sigma) - clean) < 0.85 * rms(noisy - clean)
    np.testing.assert_array_equal(denoise(noisy, strength=0), noisy)


@pytest.mark.parametrize("name", ["Bayer", "X-Trans", "quad Bayer"])
@pytest.mark.parametrize("shape", [(25, 31), (64, 50), (17, 200)])
def test_a_small_mosaic_gains(name, shape):
    clean, noisy = counted(name, photo=PHOTO[: shape[0], : shape[1]])
    assert rms(denoise(noisy) - clean) < 0.95 * rms(noisy - clean)


@pytest.mark.parametrize("name", ["Bayer", "X-Trans"])
def test_a_white_balanced_mosaic_is_found(name):
    light = (PHOTO / 255) ** 2.2
    balanced = 255 * (0.1 * light / light.mean(axis=(0, 1)) / FILTERS["W"]) ** (1 / 2.2)
    clean, _ = counted(name, photo=balanced)
    assert rms(denoise(with_white_noise(clean, 25)) - clean) < 25


def test_polarisers_are_a_mosaic():
    angle = 60 * ndimage.gaussian_filter(white(GREY.shape), 15)
    clean = GREY * (1 + 0.4 * np.cos(angle - np.tile([[2, 1], [3, 0]], (128, 128)) * np.pi / 2))
    assert rms(denoise(with_white_noise(clean, 10)) - clean) < 7.5


@pytest.mark.parametrize(
    ("shift", "turned", "colour"), [(1, False, False), (-3, True, False), (7, False, True)]
)
def test_displaced_lines_stay_displaced(shift, turned, colour):
    straight = PHOTO.astype(np.float32) if colour else GREY
    clean = straight.copy()
    clean[1::2] = np.roll(clean[1::2], shift, axis=1)
    clean, straight = (each.T if turned else each for each in (clean, straight))
    errors = [
        rms(denoise(with_white_noise(each, 12), channel_axis=-1 if colour else None) - each)
        for each in (clean, straight)
    ]
    assert errors[0] < 1.25 * errors[1]


@pytest.mark.parametrize("name", ["X-Trans", "lines"])
def test_tiles_change_nothing_and_gaps_stay(name):
    clean, noisy = counted(name)
    noisy = noisy.astype(np.float32)
    noisy[50:120, 100:170] = noisy[7, 9] = np.nan
    source, plan = plan_for(noisy)
    whole = in_tiles(source, plan, 999, 999)
    np.testing.assert_allclose(in_tiles(source, plan, 101, 131), whole, atol=0.05)
    np.testing.assert_array_equal(np.isnan(whole[0]), np.isnan(noisy))
    rim = ndimage.binary_dilation(np.isnan(noisy), iterations=3) & ~np.isnan(noisy)
    assert rms((whole[0] - clean)[rim]) < rms((noisy - clean)[rim])


def test_a_file_of_several_strips_is_denoised_as_an_array_is(tmp_path):
    noisy = counted("X-Trans", photo=np.tile(PHOTO[:, :100], (3, 1, 1)))[1]
    tifffile.imwrite(tmp_path / "a.tif", noisy)
    run("denoise", tmp_path / "a.tif", "-o", tmp_path / "b.tif", "-j", 1)
    np.testing.assert_allclose(tifffile.imread(tmp_path / "b.tif"), denoise(noisy), atol=1)


def test_the_frames_of_a_mosaic_gain_by_one_another():
    clean, _ = counted("quad Bayer", photo=PHOTO[:128, :128])
    frames = np.stack([counted("quad Bayer", photo=PHOTO[:128, :128], seed=seed)[1] for seed in range(4)])
    assert rms(denoise(frames, temporal=True) - clean) < 0.85 * rms(denoise(frames) - clean)


def test_defects_are_fixed_among_pixels_of_one_colour():
    clean, noisy = counted("quad Bayer", photo=ndimage.gaussian_filter(PHOTO, (6, 6, 0)))
    hot = np.random.default_rng(1).random(clean.shape) < 0.002
    spoilt = noisy + 5000 * hot + 100 * white((len(clean), 1))
    assert rms(denoise(spoilt, fix=["hot-pixels", "rows"]) - clean) < 0.75 * rms(noisy - clean)


def test_a_mosaic_with_no_noise_is_left_as_it_is():
    flat = counted("X-Trans", photo=np.full((96, 96, 3), 150))[0].astype(np.uint16)
    np.testing.assert_array_equal(denoise(flat), flat)


def ordinary(kind):
    noisy, (rows, columns) = with_white_noise(GREY, 10), np.indices(GREY.shape)
    if kind.startswith("JPEG"):
        scene = noisy if kind == "JPEG" else 0.5 * rows + 0.4 * columns
        Image.fromarray(as_bytes(scene)).save(stored := io.BytesIO(), "JPEG", quality=15)
        return np.asarray(Image.open(stored))
    return {
        "enlarged twice": np.kron(noisy[:128, :128], np.ones((2, 2))),
        "enlarged three times": np.kron(noisy[:80, :80], np.ones((3, 3))),
        "dithered": 8 * np.floor(GREY / 8 + np.tile([[0, 0.5], [0.75, 0.25]], (128, 128))),
        "fabric": noisy + 30 * np.sin(columns * 2 * np.pi / 4.3) + 30 * np.sin(rows * 2 * np.pi / 5.6),
        "stripes": noisy + 10 * white((1, 256)),
    }[kind]


@pytest.mark.parametrize(
    "kind",
    ["JPEG", "JPEG of a slope", "enlarged twice", "enlarged three times", "dithered", "fabric", "stripes"],
)
def test_an_ordinary_picture_is_no_mosaic(kind):
    assert period_of(ordinary(kind)) is None


def test_a_real_raw_frame_is_a_bayer_mosaic(data):
    assert period_of(tifffile.imread(data / "other_formats/colorchart.dng")) == [2, 2]
