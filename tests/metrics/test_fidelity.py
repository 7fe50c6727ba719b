import math

import numpy as np
import pytest
from skimage import data
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from tests.metrics.measuring import measure
from wavedenoise.errors import InputError
from wavedenoise.metrics.fidelity import references
from wavedenoise.metrics.meter import pooled
from wavedenoise.source import ArraySource

WANG = {"gaussian_weights": True, "sigma": 1.5, "use_sample_covariance": False, "channel_axis": 0}


def degraded(clean, sigma, peak=255):
    noise = np.random.default_rng(sigma).normal(0, sigma * peak / 255, clean.shape)
    return np.clip(clean + noise, 0, peak).astype(clean.dtype)


def photo(channels=1):
    return np.moveaxis(data.astronaut()[:150, 100:380, :channels], 2, 0)


@pytest.mark.parametrize(("dtype", "peak"), [("u1", 255), ("u2", 65535), ("f4", 1), ("f8", 255)])
@pytest.mark.parametrize("channels", [1, 3])
def test_psnr_and_ssim_are_scikit_images(dtype, peak, channels):
    clean = (photo(channels) * (peak / 255)).astype(dtype)
    before, after = degraded(clean, 20, peak), degraded(clean, 5, peak)
    found = measure(before, after, clean=clean, tile=(37, 101)).metrics()
    assert found["data_range"] == peak
    for suffix, picture in (("_before", before), ("", after)):
        pair = clean.astype(float), picture.astype(float)
        assert found[f"psnr{suffix}"] == pytest.approx(peak_signal_noise_ratio(*pair, data_range=peak))
        assert found[f"ssim{suffix}"] == pytest.approx(structural_similarity(*pair, data_range=peak, **WANG))


def test_invalid_pixels_of_either_picture_are_left_out():
    clean = photo().astype(float)
    before, after = degraded(clean, 20), degraded(clean, 5)
    expected = measure(before[..., 40:200], after[..., 40:200], clean=clean[..., 40:200]).metrics()
    before[..., :40] = after[..., :40] = np.inf
    clean[..., 200:] = np.nan
    found = measure(before, after, clean=clean, valid=np.isfinite(before), tile=(64, 64)).metrics()
    for key in ("psnr", "psnr_before", "ssim", "ssim_before"):
        assert found[key] == pytest.approx(expected[key])


def test_a_stack_is_pooled_as_one_array():
    clean = photo(3)
    after = np.stack([degraded(plane, sigma) for plane, sigma in zip(clean, (2, 10, 30), strict=True)])
    found = pooled([measure(a, a, clean=c) for a, c in zip(after, clean, strict=True)])
    assert found["psnr"] == pytest.approx(peak_signal_noise_ratio(clean, after))
    assert found["ssim"] == pytest.approx(structural_similarity(clean, after, data_range=255, **WANG))


def test_a_copy_has_infinite_psnr_and_a_tiny_picture_no_ssim():
    clean = photo()[:, :10]
    found = measure(clean, clean, clean=clean).metrics()
    assert (found["psnr"], found["ssim"]) == (math.inf, None)


@pytest.mark.parametrize(
    ("dtype", "extremes", "peak", "expected"),
    [
        ("u2", (0, 900), None, 65535),
        ("u2", (0, 900), 4095, 4095),
        ("i2", (0, 900), None, 32767),
        ("i2", (-5, 900), None, 65535),
        ("f4", (0.1, 0.9), None, 1),
        ("f4", (25, 245), None, 255),
        ("f4", (0, 0.0625), None, 0.0625),
        ("f4", (-25, 5), None, 30),
        ("i4", (100, 1100), None, 1000),
        ("f4", (7, 7), None, 1),
    ],
)
def test_the_data_range_covers_every_plane(dtype, extremes, peak, expected):
    clean = [ArraySource(np.full((1, 2, 2), value, dtype)) for value in extremes]
    assert [reference.data_range for reference in references(clean, peak)] == [expected] * 2


def test_a_reference_of_another_size_is_refused():
    with pytest.raises(InputError, match="280×150 grey but its reference is 280×150 colour"):
        measure(photo(), photo(), clean=photo(3))
