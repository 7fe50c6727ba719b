import numpy as np
import pytest
import scipy.fft
import scipy.ndimage
from numpy.lib.stride_tricks import sliding_window_view

from tests.noise.spectra import separable
from wavedenoise.transforms.sliding_dct import SlidingDct

SHAPES = [(1, 1), (2, 3), (1, 40), (21, 33)]


@pytest.mark.parametrize("shape", SHAPES)
def test_subbands_are_scipys_dct_of_every_patch(shape):
    plane = np.random.default_rng(0).standard_normal(shape, np.float32)
    patches = sliding_window_view(np.pad(plane, 7, "symmetric"), (8, 8))
    expected = scipy.fft.dctn(patches, axes=(2, 3), norm="ortho").reshape(*patches.shape[:2], 64)

    details = SlidingDct(shape).analyse(plane)

    np.testing.assert_allclose(np.stack(details, axis=-1), expected[..., 1:], atol=1e-5)


@pytest.mark.parametrize("shape", SHAPES)
def test_details_and_patch_means_make_up_the_plane(shape):
    plane = np.random.default_rng(1).standard_normal(shape, np.float32)
    triangle = np.convolve(np.ones(8), np.ones(8)) / 64
    padded = np.pad(plane, 7, "symmetric")
    means = scipy.ndimage.convolve(padded, np.outer(triangle, triangle))[7:-7, 7:-7]
    transform = SlidingDct(shape)

    np.testing.assert_allclose(
        transform.synthesise(transform.analyse(plane), shape) + means, plane, atol=1e-5
    )


def test_deviations_are_those_of_filtered_noise():
    white = np.random.default_rng(2).standard_normal((200, 201), np.float32)
    noise = (white[:, 1:] + white[:, :-1]) / np.float32(np.sqrt(2))
    transform = SlidingDct(noise.shape)
    spectrum = separable(1, np.zeros(1), np.array([0.5]))

    measured = [detail[7:-7, 7:-7].std() for detail in transform.analyse(noise)]

    np.testing.assert_allclose(transform.stds(spectrum.stds), measured, rtol=0.06)
