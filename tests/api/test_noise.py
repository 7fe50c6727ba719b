"""`estimate_noise` and `measure`."""

import pickle

import numpy as np
import pytest
from skimage.metrics import peak_signal_noise_ratio, structural_similarity
from skimage.restoration import estimate_sigma

from tests.plans.scenes import as_bytes, fields, noisy_fields, rms, speckled_fields, white
from wavedenoise import ConfigError, InputError, denoise, estimate_noise, measure

COLOUR = as_bytes(np.stack([noisy_fields(seed=seed) for seed in range(3)], -1))
STACK = np.stack([noisy_fields(sigma=sigma, seed=sigma) for sigma in (10, 11, 30)])


def test_sigma_and_looks_are_those_that_were_simulated():
    gaussian, speckle = (
        estimate_noise(noisy_fields()),
        estimate_noise(speckled_fields(looks=4), sar="intensity"),
    )
    assert (gaussian.sigma, gaussian.looks, gaussian.estimator) == (
        pytest.approx(12, rel=0.05),
        None,
        "network",
    )
    assert (speckle.sigma, speckle.looks, speckle.sar) == (None, pytest.approx(4, rel=0.1), "intensity")
    assert estimate_noise(STACK).planes[2].sigma == pytest.approx(30, rel=0.05)


def test_the_classical_estimate_is_that_of_scikit_image():
    noise = estimate_noise(noisy_fields(320, 320), {"estimator": "mad"})
    assert noise.estimator == "mad"
    assert noise.sigma == pytest.approx(estimate_sigma(noisy_fields(320, 320)), rel=0.02)


@pytest.mark.parametrize(
    ("array", "axes", "sar"),
    [
        (noisy_fields(), {}, None),
        (COLOUR, {"channel_axis": -1}, None),
        (STACK, {}, None),
        (speckled_fields(), {}, "intensity"),
    ],
)
def test_reusing_an_arrays_own_noise_changes_nothing(array, axes, sar):
    noise = pickle.loads(pickle.dumps(estimate_noise(array, sar=sar, **axes)))
    assert np.array_equal(denoise(array, noise=noise, **axes), denoise(array, sar=sar, **axes))


@pytest.mark.parametrize("measured", [COLOUR[..., 0], STACK[:2], np.moveaxis(COLOUR, -1, 0)])
def test_noise_serves_a_crop_that_is_too_small_to_be_measured(measured):
    noise = estimate_noise(measured, channel_axis=0 if len(measured) == 3 else None)
    assert rms(denoise(noisy_fields()[:14, :14], noise=noise) - fields()[:14, :14]) < 4


def test_reused_noise_is_not_measured_again():
    assert rms(denoise(noisy_fields(sigma=30), noise=estimate_noise(noisy_fields(sigma=3))) - fields()) > 25


@pytest.mark.parametrize("other", [{"sigma": 3}, {"sar": "db"}])
def test_noise_does_not_go_with_another_account_of_it(other):
    with pytest.raises(ConfigError, match="noise"):
        denoise(noisy_fields(), noise=estimate_noise(noisy_fields()), **other)


@pytest.mark.parametrize("arguments", [{}, {"channel_axis": -1}, {"data_range": 300}])
def test_psnr_and_ssim_are_those_of_scikit_image(arguments):
    clean, peak = as_bytes(np.stack([fields()] * 3, -1)), arguments.get("data_range", 255)
    found = measure(COLOUR, clean, **arguments)
    wang = {"gaussian_weights": True, "sigma": 1.5, "use_sample_covariance": False, "data_range": peak}
    assert found.psnr == pytest.approx(peak_signal_noise_ratio(clean, COLOUR, data_range=peak), abs=1e-3)
    assert found.ssim == pytest.approx(
        structural_similarity(clean, COLOUR, channel_axis=-1, **wang), abs=1e-3
    )


def test_enl_is_the_squared_mean_over_the_variance_of_intensity():
    amplitude = np.hypot(white((90, 90)), white((90, 90), 1))
    found, window = measure(amplitude, sar="amplitude", roi=(10, 20, 50, 40)), amplitude[20:60, 10:60] ** 2
    assert (found.psnr, found.enl_windows) == (None, ((10, 20, 50, 40),))
    assert found.enl == pytest.approx(window.mean() ** 2 / window.var(), rel=0.01)


def test_a_reference_of_another_shape_and_a_bad_roi_are_refused():
    with pytest.raises(InputError, match="shape"):
        measure(STACK, STACK[:2])
    with pytest.raises(ConfigError, match="four whole numbers"):
        measure(STACK, roi=(1, 2, 3))
