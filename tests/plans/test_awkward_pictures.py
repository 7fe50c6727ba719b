"""Pictures on which other denoisers fail: flat, clean, tiny, holed, and of any type or range."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageDraw

from benchmarks.simulation import with_white_noise
from tests.plans.scenes import fields, noisy_fields, rms
from wavedenoise import denoise
from wavedenoise.engine.denoiser import to_samples
from wavedenoise.source import Denoised
from wavedenoise.window import Window

presets = pytest.mark.parametrize("preset", ["auto", "fast", "ld-ssbs"])


@presets
@pytest.mark.parametrize("known", [{}, {"sigma": 5}, {"sar": "amplitude"}, {"sar": "intensity", "looks": 2}])
@pytest.mark.parametrize("value", [0, 77, 255])
def test_a_constant_picture_is_unchanged(preset, known, value):
    picture = np.full((70, 90), value, np.uint8)
    assert np.array_equal(denoise(picture, preset, **known), picture)


@presets
def test_a_constant_channel_is_unchanged_and_the_others_are_denoised(preset):
    picture = np.stack([noisy_fields(), np.zeros((160, 192)), noisy_fields(seed=1)]).round().astype(np.uint8)
    result = denoise(picture, preset, channel_axis=0)
    assert not result[1].any()
    assert rms(result[::2] - fields()) < 5


@presets
def test_grey_stored_as_colour_stays_grey(preset):
    result = denoise(np.stack([noisy_fields()] * 3), preset, channel_axis=0)
    assert np.array_equal(result, np.stack([denoise(noisy_fields(), preset)] * 3))


@presets
@pytest.mark.parametrize("value", [0, 128, 255])
def test_a_flat_block_is_unchanged_and_the_noise_is_measured_on_the_rest(preset, value):
    picture = noisy_fields().round().astype(np.uint8)
    picture[:, :100] = value
    result = denoise(picture, preset)
    assert (result[:, :100] == value).all()
    assert rms((result - fields())[:, 110:]) < 5


@pytest.mark.parametrize("mode", ["1", "L", "RGB"])
def test_line_art_and_text_are_all_but_unchanged(mode):
    image = Image.new(mode, (320, 240), "white")
    draw = ImageDraw.Draw(image)
    for line in range(16):
        draw.text((5, 14 * line), f"Line {line}: the quick brown fox jumps over a dog", fill="black")
    draw.ellipse((200, 60, 310, 200), outline="blue")
    picture = np.asarray(image.convert("L") if mode == "1" else image)
    result = denoise(picture, channel_axis=-1 if mode == "RGB" else None)
    assert rms(result.astype(int) - picture) < 1


@presets
def test_a_mask_stored_in_eight_bits_is_unchanged(preset):
    mask = (255 * (np.random.default_rng(0).random((90, 90)) < 0.2)).astype(np.uint8)
    assert np.array_equal(denoise(mask, preset), mask)


@presets
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, -3.4e38])
@pytest.mark.parametrize("sar", [None, "amplitude"])
def test_one_invalid_pixel_stays_and_does_not_spread(preset, bad, sar):
    picture = noisy_fields(51, 51)
    expected = denoise(picture, preset, sar=sar)
    picture[20, 5] = bad
    result = denoise(picture, preset, sar=sar)
    np.testing.assert_equal(result[20, 5], np.float32(bad))
    result[20, 5] = expected[20, 5]
    assert rms(result - expected) < 1.5


@presets
def test_no_rim_beside_half_a_picture_of_nodata(preset):
    picture = np.ma.masked_array(with_white_noise(np.full((200, 200), 150), 10), np.tri(200, dtype=bool))
    picture.data[picture.mask] = 0
    result = denoise(picture, preset)
    assert np.array_equal(result.mask, picture.mask)
    assert not result.data[picture.mask].any()
    for distance in (1, 2, 5):
        assert np.diagonal(result.data, distance).mean() == pytest.approx(150, abs=1)
        assert np.diagonal(result.data, distance).std() < 3


@presets
@pytest.mark.parametrize("known", [{}, {"sigma": 3}, {"sar": "db"}])
def test_a_picture_of_nothing_but_nodata(preset, known):
    assert np.isnan(denoise(np.full((40, 40), np.nan), preset, **known)).all()


@presets
@pytest.mark.parametrize("known", [{}, {"sigma": 12}, {"sar": "amplitude", "looks": 9}, {"sar": "amplitude"}])
@pytest.mark.parametrize("shape", [(1, 1), (2, 3), (1, 500), (500, 1), (33, 33), (17, 300), (0, 5)])
def test_any_size_comes_out_the_same_size_and_no_noisier(preset, known, shape):
    picture = with_white_noise(np.full(shape, 80), 12)
    result = denoise(picture, preset, **known)
    assert (result.shape, result.dtype) == (shape, np.float32)
    assert np.square(result - 80).sum() <= 1.01 * np.square(picture - 80).sum() + 10


@presets
def test_nothing_wraps_round(preset):
    clean = np.tile(np.linspace(230, 20, 128, dtype=np.float32), (96, 1))
    error = denoise(with_white_noise(clean, 10), preset) - clean
    assert np.abs(error[:, [0, -1]].mean(axis=0)).max() < 5


@presets
@pytest.mark.parametrize(
    ("dtype", "scale", "offset"),
    [
        (np.uint16, 257, 0),
        (np.uint16, 4, 40000),
        (np.int16, 100, -15000),
        (np.int64, 1000, -(2**40)),
        (np.float32, 2e-4, 0),
        (np.float32, 1e-20, 0),
        (np.float64, 1e25, 0),
        (np.float64, 1, 1e9),
    ],
)
def test_type_scale_and_offset_do_not_matter(preset, dtype, scale, offset):
    picture = noisy_fields().round().astype(float)
    result = denoise((picture * scale + offset).astype(dtype), preset)
    assert result.dtype == dtype
    assert np.abs((result.astype(float) - offset) / scale - denoise(picture, preset)).max() < 0.25


@presets
def test_one_very_bright_pixel_keeps_its_value(preset):
    picture = noisy_fields().round().astype(np.uint16)
    picture[30, 30] = 40000
    result = denoise(picture, preset).astype(float)
    assert result[30, 30] == pytest.approx(40000, rel=0.01)
    result[30, 30] = fields()[30, 30]
    assert rms(result - fields()) < 5


def test_noise_clipped_at_black_does_not_lift_the_shadows():
    clean = fields() - 55
    picture = np.clip(with_white_noise(clean, 25).round(), 0, 255).astype(np.uint8)
    shadow = np.s_[5:35, 5:60]
    assert (picture - clean)[shadow].mean() > 5
    assert abs((denoise(picture) - clean)[shadow].mean()) < 2.5


@given(
    st.sampled_from(["uint8", "int16", "uint16", "float32"]),
    st.sampled_from([0, 7, 255]),
    st.lists(st.floats(-300, 300, width=32), min_size=1, max_size=20),
)
def test_a_valid_pixel_never_lands_on_nodata(dtype, nodata, values):
    after = np.array([[[*values, nodata, nodata + 0.25, nodata]]], np.float32)
    valid = np.ones(after.shape, bool)
    valid[..., -1] = False
    denoised = Denoised(Window.whole(after.shape), np.full(after.shape, nodata, dtype), after, valid)
    samples = to_samples(denoised, np.dtype(dtype), nodata)
    assert np.array_equal(samples != nodata, valid)
    low, high = (-np.inf, np.inf) if dtype == "float32" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    assert np.abs(samples - np.clip(after, low, high)).max() <= 1
