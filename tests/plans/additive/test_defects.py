"""Impulses go by themselves. Hot pixels and stripes go when asked, and get a hint when not."""

import numpy as np
import pytest
from skimage import data

from benchmarks.simulation import with_white_noise
from tests.plans.scenes import as_bytes, plan_for, rms, salted, speckled_fields, white
from wavedenoise import ConfigError, InputError, denoise

CLEAN = data.coins()[:288].astype(np.float32)
NOISY = with_white_noise(CLEAN, 10)
DEFECTS = {
    "hot-pixels": np.where(np.random.default_rng(1).random(CLEAN.shape) < 0.003, 150, 0),
    "rows": 7 * white((len(CLEAN), 1), seed=1),
    "columns": 7 * white((1, CLEAN.shape[1]), seed=1),
}


def fixing(*names, preset="auto"):
    return {"extends": preset, "fix": list(names)}


@pytest.fixture(scope="module")
def control():
    return rms(denoise(as_bytes(NOISY)) - CLEAN)


@pytest.mark.parametrize(("share", "most"), [(0.002, 1.02), (0.02, 1.08), (0.1, 1.25), (0.3, 1.85)])
def test_salt_and_pepper_goes_with_no_flag(control, share, most):
    picture = salted(as_bytes(NOISY), share)
    assert plan_for(picture)[1].describe()["noise"]["impulses"] == pytest.approx(share, rel=0.4)
    assert rms(denoise(picture) - CLEAN) < most * control


def test_impulses_go_from_a_picture_with_no_other_noise_and_a_white_label_stays():
    clean = as_bytes(data.stereo_motorcycle()[0][:256, :256])
    clean[20:40, 20:120] = 255
    result = denoise(salted(clean, 0.04), channel_axis=-1)
    assert rms(result.astype(int) - clean) < 4
    assert (result[22:38, 22:118] == 255).mean() > 0.999


@pytest.mark.parametrize("sigma", [10, 40, 80])
def test_clipped_noise_is_not_salt_and_pepper(sigma):
    assert "impulses" not in plan_for(as_bytes(with_white_noise(CLEAN, sigma)))[1].describe()["noise"]


@pytest.mark.parametrize("name", DEFECTS)
def test_a_defect_stays_with_a_hint_and_goes_when_asked(control, name):
    picture = as_bytes(NOISY + DEFECTS[name])
    (hint,) = plan_for(picture)[1].hints
    assert f"--fix {name}" in hint
    assert plan_for(picture, fixing(name))[1].hints == ()
    assert rms(denoise(picture, fixing(name)) - CLEAN) < 1.15 * control < rms(denoise(picture) - CLEAN)


def test_all_defects_go_together_and_invalid_pixels_stay(control):
    picture = (NOISY + sum(DEFECTS.values())).astype(np.float32)
    picture[40, :] = picture[:, 50] = picture[100:130, 100:130] = np.nan
    result = denoise(picture, fixing(*DEFECTS))
    assert np.array_equal(np.isnan(result), np.isnan(picture))
    assert rms((result - CLEAN)[~np.isnan(result)]) < 1.3 * control


def test_a_sound_picture_gets_no_hint_and_little_harm_from_fixing(control):
    assert plan_for(as_bytes(NOISY))[1].hints == ()
    assert rms(denoise(as_bytes(NOISY), fixing(*DEFECTS)) - CLEAN) < 1.08 * control


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (40, 1), (2, 3), (17, 33)])
def test_fixing_a_tiny_picture(shape):
    result = denoise(as_bytes(with_white_noise(np.full(shape, 90), 5)), fixing(*DEFECTS))
    assert result.shape == shape
    assert np.abs(result.astype(int) - 90).max() < 20


def test_where_fixing_has_no_meaning_it_is_refused():
    with pytest.raises(ConfigError, match="lossless"):
        denoise(NOISY, fixing("rows", preset="lossless"))
    with pytest.raises(ConfigError, match="hot-pixels"):
        denoise(NOISY, fixing("hot-pixel"))
    with pytest.raises(InputError, match="speckled"):
        denoise(speckled_fields(), fixing("rows"), sar="intensity")


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("name", DEFECTS)
def test_an_undeclared_fill_stays_and_does_not_spread(control, name, dtype):
    picture, fill = (NOISY + DEFECTS[name]).astype(dtype), np.zeros(CLEAN.shape, bool)
    fill[:20] = fill[:, :9] = fill[99, 99] = True
    picture[fill] = np.finfo(dtype).min
    result = denoise(picture, fixing(name))
    assert np.array_equal(result[fill], picture[fill])
    assert rms((result - CLEAN)[~fill]) < 1.2 * control


def test_fixing_rows_draws_nothing_beside_a_letterbox_or_in_a_flat_patch(control):
    picture = as_bytes(NOISY + DEFECTS["rows"])
    picture[:30], picture[100:140, 100:160] = 250, 128
    result = denoise(picture, fixing("rows"))
    assert (result[:30] == 250).all()
    assert (result[100:140, 100:160] == 128).all()
    assert rms((result - CLEAN)[32:44]) < 1.3 * control


def marked(kind):
    rng = np.random.default_rng(0)
    picture, dots = np.full((3, 192, 192), 128, np.uint8), tuple(rng.integers(192, size=(2, 150)))
    if kind == "red dots":
        picture[:, *dots] = [[255], [0], [0]]
    elif kind == "a grid":
        picture[:, 4::16, 4::16], picture[:, 12::16, 12::16] = 0, 255
    else:
        picture[:, *dots] = rng.choice([127, 129], 150)
    return picture


@pytest.mark.parametrize("kind", ["red dots", "a grid", "events"])
def test_marks_are_not_salt_and_pepper(kind):
    assert "fixed" not in plan_for(marked(kind))[1].describe()["method"]


def test_the_dates_of_a_series_are_repaired_before_they_are_joined(control):
    dates = [
        as_bytes(with_white_noise(CLEAN, 10, seed) + 7 * white((len(CLEAN), 1), 9 + seed))
        for seed in range(4)
    ]
    stack = np.stack([salted(date, 0.03, seed) for seed, date in enumerate(dates)])
    result = denoise(stack, fix="rows", temporal=True)
    assert rms(result[0] - CLEAN) < control
