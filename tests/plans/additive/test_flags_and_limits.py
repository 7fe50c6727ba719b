"""Values that mark missing data are kept out of the filter, and results stay within a sensor's limits."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import wavedenoise
from tests.batch.helpers import scene
from wavedenoise.noise.extremes import find_extremes
from wavedenoise.source import ArraySource

SIDE = 160
Y, X = np.mgrid[:SIDE, :SIDE]


def holes(kind, seed=0):
    rng = np.random.default_rng(seed)
    field = ndimage.gaussian_filter(rng.normal(size=Y.shape), 1.5)
    return {
        "blobs": field > np.quantile(field, 0.96),
        "dots": rng.random(Y.shape) < 0.004,
        "most": rng.random(Y.shape) < 0.4,
        "gaps": (X % 61 < 5) | (Y % 70 > 66),
        "padding": np.hypot(Y - 80, X - 80) > 76,
    }[kind]


def flags_of(values):
    return [flag.value for flag in find_extremes(ArraySource(values[None])).flags]


def depth(dtype, flag, missing, seed=0):
    truth = 20 * scene(SIDE, SIDE)
    values = np.random.default_rng(seed).normal(truth, 15)
    values = (values if np.dtype(dtype).kind == "f" else values.round()).astype(dtype)
    values[missing] = flag
    return values, truth


@given(
    st.sampled_from([("u2", 0), ("u2", 65535), ("u4", 2**32 - 1), ("i2", -2000), ("f4", -9999), ("f8", 0)]),
    st.sampled_from(["blobs", "dots", "most", "gaps", "padding"]),
    st.integers(0, 99),
)
def test_a_flag_gives_the_result_that_a_mask_does(stored, kind, seed):
    values, _ = depth(*stored, missing := holes(kind, seed), seed)
    result = wavedenoise.denoise(values, "fast")
    assert np.array_equal(result == stored[1], missing)
    masked = wavedenoise.denoise(np.ma.masked_array(values, missing), "fast")
    np.testing.assert_allclose(result[~missing], masked[~missing], atol=1)


@pytest.mark.parametrize("options", [{}, {"temporal": True}, {"volume": True}])
def test_two_flags_in_a_stack_stay_and_do_not_spread(options):
    planes = [depth("u2", 65535, holes("blobs", seed), seed)[0] for seed in range(3)]
    values, truth = np.where(holes("gaps"), np.uint16(0), planes), 20 * scene(SIDE, SIDE)
    result, missing = wavedenoise.denoise(values, **options), np.isin(values, (0, 65535))
    assert np.array_equal(result[missing], values[missing])
    assert np.sqrt(np.mean((result - truth)[~missing] ** 2)) < 4


@pytest.mark.parametrize("rate", [0.3, 4, 50])
def test_a_detector_s_negative_codes_are_flags_however_near_its_counts(rate):
    counts = np.random.default_rng(0).poisson(rate, Y.shape).astype("i4")
    counts[holes("gaps")], counts[5, 7:13] = -1, -2
    assert sorted(flags_of(counts)) == [-2, -1]


def test_a_zero_amid_floats_is_a_flag():
    assert flags_of(np.where(holes("blobs"), 0, depth("f4", 0, False)[0] - 2200)) == [0]


def test_one_small_hole_in_a_large_picture_is_found():
    values = np.random.default_rng(0).poisson(900, (2100, 2100)).astype("u2")
    values[1501:1503, 777:779] = 65535
    assert flags_of(values) == [65535]


@given(st.floats(0.05, 30), st.sampled_from([1, 30]), st.integers(0, 99))
def test_no_count_of_photons_is_a_flag(rate, gain, seed):
    assert not flags_of(gain * np.random.default_rng(seed).poisson(rate * scene(SIDE, SIDE) / 150))


@given(st.floats(1, 60), st.sampled_from([0, 1.5]), st.integers(0, 99))
def test_clipped_noise_is_no_flag(sigma, width, seed):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=Y.shape), width)
    assert not flags_of(np.clip(2 * X - 30 + sigma * noise / noise.std(), 0, 255).round())


def test_a_value_that_is_given_marks_pixels_that_lie_among_the_data():
    values, _ = depth("i2", 2000, missing := holes("blobs"))
    values[~missing & (values == 2000)] = 2001
    result = wavedenoise.denoise(values, nodata=[2000, -1])
    assert np.array_equal(result == 2000, missing)
    with pytest.raises(wavedenoise.ConfigError, match="nodata must be"):
        wavedenoise.denoise(values, nodata="none")


def test_scattered_flags_are_named_and_are_filled_in_on_request():
    values, truth = depth("u2", 65535, missing := holes("dots"))
    with pytest.warns(wavedenoise.WavedenoiseWarning, match="65535 were taken for missing data"):
        wavedenoise.denoise(values)
    assert np.median(np.abs(wavedenoise.denoise(values, fix="hot-pixels") - truth)[missing]) < 10


@pytest.mark.parametrize("preset", ["auto", "fast", "ld-ssbs"])
@pytest.mark.parametrize("width", [0.8, 2.5])
def test_saturated_stars_stay_at_the_limit_and_nothing_exceeds_it(preset, width):
    light = np.zeros(Y.shape)
    light[20::30, 20::30] = 60_000 * width**2
    counts = np.random.default_rng(0).poisson(ndimage.gaussian_filter(light, width) + 100 + 30 * X)
    values = counts.clip(max=4095).astype("u2")
    result, is_star = wavedenoise.denoise(values, preset), (values == 4095) & (X < 100)
    assert not flags_of(values) and is_star.sum() > 14
    assert result.max() == 4095 == result[is_star].min() == result[:, 152:].min()


def test_a_bright_sky_keeps_no_white_specks():
    values = np.random.default_rng(0).normal(243, 12, Y.shape).round().clip(0, 255).astype("u1")
    assert np.abs(wavedenoise.denoise(values) - 243.0).max() < 6


@pytest.mark.parametrize("preset", ["auto", "fast", "ld-ssbs", "slt"])
def test_light_that_was_never_negative_stays_so(preset):
    rng = np.random.default_rng(0)
    light = np.where((Y // 40 + X // 40) % 2, 300, 0.01) * rng.gamma(16, 1 / 16, Y.shape)
    assert wavedenoise.denoise(light, preset).min() >= 0
    assert wavedenoise.denoise(light - 1, preset).min() < 0


def test_spikes_of_a_photomultiplier_s_noise_are_removed_though_they_saturate():
    rng = np.random.default_rng(0)
    values = rng.gamma(rng.poisson(np.full(Y.shape, 1.0)) + 1e-9, 30).round().clip(max=255).astype("u1")
    assert (values == 255).sum() > 20 and wavedenoise.denoise(values).max() < 255


@given(st.floats(0.05, 4), st.sampled_from([np.sqrt, np.log1p, np.cbrt, lambda n: n - 1]), st.integers(0, 99))
def test_no_count_of_photons_is_a_flag_on_another_scale(rate, scale, seed):
    assert not flags_of(scale(np.random.default_rng(seed).poisson(rate, Y.shape)))
