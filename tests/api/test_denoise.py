"""`wavedenoise.denoise` as a program calls it."""

import re
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

from tests.plans.scenes import as_bytes, fields, noisy_fields, rms, speckled_fields
from wavedenoise import ConfigError, InputError, WavedenoiseWarning, denoise


def test_the_colour_axis_may_be_anywhere_and_leading_axes_are_a_stack():
    stack = np.stack([[noisy_fields(48, 64, seed=3 * frame + c) for c in range(3)] for frame in range(2)])
    expected = denoise(stack, channel_axis=1)
    assert np.array_equal(
        denoise(stack, sigma=12, channel_axis=1)[1], denoise(stack[1], sigma=12, channel_axis=0)
    )
    assert np.array_equal(denoise(np.moveaxis(stack, 1, -1), channel_axis=-1), np.moveaxis(expected, 1, -1))
    assert np.array_equal(denoise(stack, sigma=12)[1, 2], denoise(stack[1, 2], sigma=12))
    # Channels that are not colour share no measurement.
    assert np.array_equal(denoise(stack[:, :2], channel_axis=1)[:, 1], denoise(stack[:, 1]))


@pytest.mark.parametrize("sar", [None, "amplitude"])
@pytest.mark.parametrize("dtype", ["<f4", ">f4", ">u2", "f2"])
def test_a_read_only_strided_array_of_any_byte_order_is_left_as_it_is(dtype, sar):
    picture = noisy_fields().round().astype(dtype).T[::-1]
    picture.flags.writeable = False
    result = denoise(picture, sar=sar)
    assert (result.dtype, result.flags.c_contiguous) == (dtype, True)
    assert not np.shares_memory(result, picture)
    np.testing.assert_allclose(result, denoise(picture.astype(np.float32, order="C"), sar=sar), atol=0.51)


@pytest.mark.parametrize("preset", ["auto", "fast"])
def test_strength_orders_how_much_is_removed(preset):
    picture = noisy_fields()
    removed = [rms(denoise(picture, {"extends": preset, "strength": s}) - picture) for s in (0, 0.5, 1, 2)]
    assert removed[0] == 0
    assert removed == sorted(set(removed))


@pytest.mark.parametrize("strength", [2, 5])
def test_a_high_strength_does_not_bring_the_grain_back(strength):
    result = denoise(noisy_fields(), {"strength": strength})
    assert np.diff(result[5:35, 5:60]).std() < 0.7


@pytest.mark.parametrize(
    ("array", "arguments", "error", "message"),
    [
        (np.zeros(9), {}, InputError, "no rows and columns"),
        (np.zeros((9, 9), bool), {}, InputError, "bool"),
        (np.zeros((9, 9, 3)), {}, InputError, "channel_axis=-1"),
        (np.zeros((40, 40, 2)), {}, InputError, "channel_axis=-1"),
        (np.zeros((40, 40, 6)), {}, InputError, "channel_axis=-1"),
        (np.zeros((2, 40, 40, 3)), {}, InputError, "channel_axis=-1"),
        ("photo.png", {}, InputError, "denoise_files"),
        ([Path("a.png"), Path("b.png")], {}, InputError, "denoise_files"),
        (np.zeros((9, 9)), {"jobs": 0}, ConfigError, "jobs"),
        (np.zeros((9, 9)), {"strength": -1}, ConfigError, "strength"),
        (np.zeros((9, 9)), {"fix": "dust"}, ConfigError, "hot-pixels"),
        (np.zeros((9, 9)), {"alpha": True}, ConfigError, "channel_axis"),
        (np.zeros((9, 9)), {"noise": 12}, ConfigError, "estimate_noise"),
        (np.zeros((9, 9, 3)), {"channel_axis": 3}, InputError, "no axis 3"),
        (np.zeros((9, 9)), {"sigma": -1}, ConfigError, "sigma"),
        (np.zeros((9, 9)), {"sar": "power"}, ConfigError, "intensity, amplitude, db"),
        (np.zeros((9, 9)), {"looks": 4}, InputError, "give `sar`"),
        (np.zeros((9, 9)), {"sar": "db", "sigma": 1}, InputError, "give `looks`"),
        (np.zeros((9, 9)), {"config": "fats"}, ConfigError, "fast"),
    ],
)
def test_misuse_is_named(array, arguments, error, message):
    with pytest.raises(error, match=message):
        denoise(array, **arguments)


def bands(count):
    return np.stack([noisy_fields(64, 80, seed=seed) for seed in range(count)], axis=-1)


def test_a_last_axis_of_one_is_a_grey_picture():
    assert np.array_equal(denoise(bands(1))[..., 0], denoise(bands(1)[..., 0]))


@pytest.mark.parametrize("count", [2, 4, 6])
def test_bands_that_are_not_colour_are_denoised_one_by_one(count):
    result = denoise(bands(count), channel_axis=-1)
    assert all(np.array_equal(result[..., band], denoise(bands(count)[..., band])) for band in range(count))


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
def test_rgba_is_colour_with_its_alpha_untouched(dtype):
    rgba = as_bytes(bands(4)).astype(dtype)
    rgba[..., 3] = np.linspace(1, 255, 80).round()
    result = denoise(rgba, channel_axis=-1)
    assert np.array_equal(result[..., 3], rgba[..., 3])
    assert np.array_equal(result[..., :3], denoise(rgba[..., :3], channel_axis=-1))


@pytest.mark.parametrize("share", [1, 0.1])
def test_a_noisy_fourth_channel_is_a_band_unless_it_is_said_to_be_alpha(share):
    picture = as_bytes(bands(4))
    picture[..., 3] = picture[..., 3] * share + 1
    assert np.array_equal(denoise(picture, channel_axis=-1)[..., 3], denoise(picture[..., 3]))
    assert np.array_equal(denoise(picture, channel_axis=-1, alpha=True)[..., 3], picture[..., 3])


@pytest.mark.parametrize(("dtype", "fill"), [(np.float32, -9999), (np.uint8, 7), (np.uint8, None)])
def test_a_masked_array_keeps_its_mask_and_its_fill_value(dtype, fill):
    picture = np.ma.masked_array(as_bytes(noisy_fields()).astype(dtype), fields() > 170, fill_value=fill)
    result = denoise(picture)
    assert result.fill_value == picture.fill_value
    assert np.array_equal(result.mask, picture.mask)
    assert np.array_equal(result.data[picture.mask], picture.data[picture.mask])
    assert not np.shares_memory(result.mask, picture.mask)


@pytest.mark.parametrize(
    ("picture", "arguments", "message"),
    [
        (fields(), {}, r"left unchanged.*sigma=\d"),
        (noisy_fields(8, 8), {}, "too small"),
        (as_bytes(noisy_fields()), {"sigma": 0.01}, "left unchanged.*units"),
        (speckled_fields(), {}, "sar='intensity'"),
        (np.stack([noisy_fields(80, 80)] * 20, -1), {}, "channel_axis=-1"),
    ],
)
def test_hints_are_warnings_that_name_keywords_and_point_at_the_caller(picture, arguments, message):
    with warnings.catch_warnings(record=True, action="always") as caught:
        denoise(picture, **arguments)
    assert {(each.category, each.filename) for each in caught} == {(WavedenoiseWarning, __file__)}
    assert any(re.search(message, str(each.message)) for each in caught)
    assert not any("--" in str(each.message) for each in caught)


def test_an_ordinary_picture_and_a_strength_of_zero_give_no_warning():
    with warnings.catch_warnings(action="error"):
        assert np.array_equal(denoise(noisy_fields(), strength=0), noisy_fields())
        assert rms(denoise(noisy_fields()) - fields()) < 2


def test_keywords_are_the_config_keys_and_threads_change_nothing():
    picture = np.tile(bands(3), (9, 8, 1))
    keys = {"strength": 1.5, "chroma_strength": 0.5, "fix": ["rows"]}
    expected = denoise(picture, {"extends": "fast", **keys}, channel_axis=-1)
    assert np.array_equal(denoise(picture, "fast", channel_axis=-1, jobs=3, **keys), expected)


def test_denoising_imports_neither_pytorch_nor_training():
    program = (
        "import sys, numpy, wavedenoise; wavedenoise.denoise(numpy.random.rand(40, 40));"
        "print([*{'torch', 'click', 'dask', 'xarray', 'wavedenoise.training'} & {*sys.modules}])"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"


@pytest.mark.parametrize(("dtype", "scale"), [(np.uint8, 1), (np.uint16, 200), (np.float32, 1e-3)])
def test_the_sigma_that_is_suggested_for_an_unchanged_picture_smooths_it_lightly(dtype, scale):
    picture = (fields() * scale).astype(dtype)
    with pytest.warns(WavedenoiseWarning, match="left unchanged") as caught:
        denoise(picture)
    sigma = float(re.search(r"sigma=([\d.e-]+)", str(caught[0].message))[1])
    assert 0.01 < sigma / np.ptp(picture) < 0.05
