"""The tone curve that evens out the noise of linear light."""

import numpy as np
import pytest
from skimage import data

from tests.plans.scenes import in_tiles, noisy_fields, plan_for, rms
from wavedenoise import denoise, estimate_noise
from wavedenoise.noise.tone import Tone

RNG = np.random.default_rng


def light():
    """A colour photo that no model was trained on, in linear light."""
    return (data.stereo_motorcycle()[0][100:420, 200:584] / 255) ** 2.2 + 0.005


def counts(peak=2000):
    truth = light()[..., 1] * peak
    return truth, RNG(0).poisson(truth).astype(np.float32)


@pytest.mark.parametrize("is_log", [False, True])
def test_it_is_undone_exactly_and_has_the_slope_that_it_states(is_log):
    tone, samples = Tone(3.0, 2.0, is_log, 5.0), np.linspace(-20, 900, 4001)
    np.testing.assert_allclose(tone.undo(tone.apply(samples)), samples, atol=1e-9)
    slopes = (tone.apply(samples + 1e-6) - tone.apply(samples)) / 1e-6
    np.testing.assert_allclose(slopes * tone.stretch(samples), 1, rtol=1e-4)


@pytest.mark.parametrize("mean", [5, 12, 200])
def test_the_mean_of_poisson_counts_comes_back(mean):
    tone = Tone(3.0, 3.0, False)
    values = tone.apply(RNG(0).poisson(mean, 200_000).astype(float))
    assert tone.undo(values.mean(keepdims=True), values.std()) == pytest.approx(mean, abs=0.03)


def test_the_mean_of_multiplied_noise_comes_back():
    tone = Tone(0.01, 0.01, True)
    values = tone.apply(RNG(0).gamma(16, 1 / 16, 200_000))
    assert tone.undo(values.mean(keepdims=True), values.std()) == pytest.approx(1, abs=0.003)


def test_even_noise_gets_none():
    assert plan_for(noisy_fields(256, 256))[1].describe()["noise"]["tone"] is None


def test_shot_noise_is_reported_in_counts_and_keeps_its_light():
    truth, noisy = counts()
    source, plan = plan_for(noisy)
    noise = plan.describe()["noise"]
    assert (noise["tone"], noise["sigma"]) == ("root", pytest.approx(truth.mean() ** 0.5, rel=0.2))
    levels, sigmas = np.transpose(noise["sigma_by_brightness"])
    np.testing.assert_allclose(sigmas, np.sqrt(levels), rtol=0.3)
    result = in_tiles(source, plan, 320, 384)[0]
    assert np.array_equal(result, in_tiles(source, plan, 90, 131)[0])
    for ground in truth < 60, truth > 500:
        assert result[ground].mean() == pytest.approx(truth[ground].mean(), rel=0.01)
    # Anscombe's transform, told the true noise.
    told = (denoise(2 * np.sqrt(noisy + 3 / 8), sigma=1) / 2) ** 2 - 1 / 8
    assert rms((result - truth) / truth**0.5) < 1.06 * rms((told - truth) / truth**0.5)


def test_neither_scale_nor_offset_matters_and_a_measurement_can_be_reused():
    _, noisy = counts()
    result = denoise(noisy)
    np.testing.assert_allclose((denoise(noisy * 8 - 4096) + 4096) / 8, result, atol=0.5)
    assert np.array_equal(denoise(noisy, noise=estimate_noise(noisy)), result)


def test_a_window_does_not_spoil_the_room_beside_it():
    truth = light()
    truth[60:150, 200:330] *= 300
    noisy = (truth * RNG(0).normal(1, 0.1, truth.shape)).astype(np.float32)
    result = denoise(noisy, channel_axis=-1)
    assert result.min() > 0
    assert rms(result / truth - 1) < 0.075


def test_a_renders_noise_is_removed_along_each_colour():
    truth = light()
    noisy = (truth * RNG(0).gamma(12, 1 / 12, (*truth.shape[:2], 1))).astype(np.float32)
    result = denoise(noisy, channel_axis=-1)
    assert rms(result - truth) < 0.45 * rms(noisy - truth)
    assert result.mean() == pytest.approx(truth.mean(), rel=0.015)
