"""The noise models against closed forms and direct simulation."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, stats

from wavedenoise.noise.blocks import bin_energies, cut_blocks, spectrum_from_bins
from wavedenoise.noise.clipping import Clipping
from wavedenoise.noise.colour import from_opponent, to_opponent
from wavedenoise.noise.speckle import gamma
from wavedenoise.noise.spectrum import Spectrum


def test_single_look_speckle_has_its_closed_forms():
    assert gamma.log_mean(1) == pytest.approx(-np.euler_gamma)
    assert gamma.log_std(1) == pytest.approx(math.pi / math.sqrt(6))
    assert gamma.rare_ratio(1, 1e-9) == pytest.approx(9 * math.log(10))


@given(st.floats(0.1, 1e5))
def test_looks_are_recovered_from_the_log_deviation(looks):
    assert gamma.looks_from_log_std(stats.loggamma(looks).std()) == pytest.approx(looks, rel=1e-6)


@given(
    st.lists(st.floats(-2, 2), min_size=1, max_size=300), st.lists(st.floats(-2, 2), min_size=1, max_size=9)
)
def test_white_noise_is_scaled_by_the_norm_of_a_filter(vertical, horizontal):
    std = Spectrum.white(3).stds([np.array(vertical)], [np.array(horizontal)])
    assert std.item() == pytest.approx(3 * np.linalg.norm(vertical) * np.linalg.norm(horizontal), abs=1e-9)


def test_a_measured_spectrum_predicts_each_band_of_correlated_noise():
    noise = ndimage.gaussian_filter(
        np.random.default_rng(0).standard_normal((512, 512), np.float32), (0.6, 0.45)
    )
    spectrum = spectrum_from_bins(bin_energies(cut_blocks(noise[None])).mean(axis=1)[0])
    assert spectrum.sigma == pytest.approx(noise.std(), rel=1e-3)
    filters = [np.array(taps, float) for taps in ([1, 1], [1, -1], [1, 1, -1, -1])]
    expected = [
        [ndimage.convolve(noise, np.outer(down, across)).std() for across in filters] for down in filters
    ]
    np.testing.assert_allclose(spectrum.stds(filters, filters), expected, rtol=0.1)


def test_the_colour_transform_is_orthonormal_and_puts_grey_in_luma():
    picture = np.random.default_rng(0).random((3, 4, 5))
    np.testing.assert_allclose(from_opponent(to_opponent(picture)), picture, atol=1e-6)
    np.testing.assert_allclose(np.square(to_opponent(picture)).sum(), np.square(picture).sum(), rtol=1e-6)
    np.testing.assert_allclose(to_opponent(np.ones((3, 1, 1))).ravel(), [math.sqrt(3), 0, 0], atol=1e-6)


def test_clipping_is_undone_by_the_mean_of_a_censored_normal():
    true = np.array([0.5, 5, 20, 100.0])
    seen = true * stats.norm.cdf(true / 10) + 10 * stats.norm.pdf(true / 10)
    means = np.concatenate([seen, 255 - seen])
    Clipping(0, 255).undo(means, 10)
    np.testing.assert_allclose(means, np.concatenate([true, 255 - true]), atol=0.02)
