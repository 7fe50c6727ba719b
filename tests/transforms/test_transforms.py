"""The wavelet transforms against PyWavelets, and against filtered noise."""

import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st

from tests.noise.spectra import separable
from wavedenoise.transforms.catalog import make_transform

KINDS = [("dwt", "sym4"), ("dwt", "bior2.2"), ("swt", "haar"), ("swt", "bior1.3"), ("dtcwt", None)]


def noise(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


def approximation_by_pywt(name, wavelet, levels, plane):
    if name == "dwt":
        coarse, *details = pywt.wavedec2(plane, wavelet, "symmetric", levels)
        blank = [tuple(0 * subband for subband in level) for level in details]
        return pywt.waverec2([coarse, *blank], wavelet, "symmetric")[: plane.shape[0], : plane.shape[1]]
    # One period of the mirrored plane, repeated until the SWT takes its size.
    mirrored = np.tile(
        np.pad(plane, [(0, side) for side in plane.shape], "symmetric"), (2 ** (levels - 1),) * 2
    )
    coarse, *details = pywt.swt2(mirrored, wavelet, levels, trim_approx=True)
    blank = [tuple(0 * subband for subband in level) for level in details]
    return pywt.iswt2([coarse, *blank], wavelet)[: plane.shape[0], : plane.shape[1]]


@pytest.mark.filterwarnings("ignore:Level value")
@pytest.mark.parametrize("name", ["dwt", "swt"])
def test_details_are_what_pywavelets_approximation_leaves_out(name):
    # The discrete Meyer wavelet does not reconstruct exactly, so it has no such complement.
    for wavelet in set(pywt.wavelist(kind="discrete")) - {"dmey"}:
        plane = noise((13, 22))
        transform = make_transform(name, wavelet, 2, plane.shape)
        expected = plane - approximation_by_pywt(name, wavelet, transform.subbands[-1].level, plane)
        result = transform.synthesise(transform.analyse(plane), plane.shape)
        np.testing.assert_allclose(result, expected, atol=2e-5, err_msg=wavelet)


@pytest.mark.parametrize(("name", "wavelet"), KINDS)
def test_deviations_are_those_of_analysed_noise(name, wavelet):
    white = noise((385, 385))
    # A different correlation along each axis tells the horizontal subbands from the vertical.
    tall = (white[1:] + 0.5 * white[:-1]) / np.sqrt(1.25)
    plane = (3 * (tall[:, 1:] - 0.2 * tall[:, :-1]) / np.sqrt(1.04)).astype(np.float32)
    spectrum = separable(3, np.array([0.5 / 1.25]), np.array([-0.2 / 1.04]))
    transform = make_transform(name, wavelet, 2, plane.shape)
    measured = [detail[8:-8, 8:-8].std() for detail in transform.analyse(plane)]
    np.testing.assert_allclose(transform.stds(spectrum.stds), measured, rtol=0.035)


@pytest.mark.parametrize("kind", [("swt", "db2", 2), ("dtcwt", None, 2), ("dct", None, None)])
def test_correlations_are_those_of_analysed_noise(kind):
    transform = make_transform(*kind, (512, 512))
    for subband, detail in zip(transform.subbands, transform.analyse(noise((512, 512))), strict=True):
        detail = detail[8:-8, 8:-8]
        shifts = [(0, 1), (1, 0), (1, 1), (1, -1), (2, 0)]
        measured = [np.mean(detail * np.roll(detail, shift, (0, 1))) / detail.var() for shift in shifts]
        np.testing.assert_allclose(
            [subband.correlation[4 + y, 4 + x] for y, x in shifts], measured, atol=0.04
        )


@pytest.mark.parametrize(
    ("wavelet", "shape", "levels"),
    [
        ("haar", (1, 500), 0),
        ("haar", (2, 3), 1),
        ("haar", (33, 33), 5),
        ("sym8", (9, 900), 1),
        ("sym8", (512, 512), 5),
        ("sym8", (20000, 20000), 7),
    ],
)
def test_levels_fit_the_picture_and_bound_the_halo(wavelet, shape, levels):
    transform = make_transform("swt", wavelet, 8, shape)
    assert len(transform.subbands) == 3 * levels
    assert transform.halo <= 2048


@given(st.sampled_from(KINDS), st.integers(1, 40), st.integers(1, 40))
def test_a_constant_has_no_detail_at_any_size(kind, rows, columns):
    transform = make_transform(*kind, 3, (rows, columns))
    result = transform.synthesise(transform.analyse(np.ones((rows, columns), np.float32)), (rows, columns))
    np.testing.assert_allclose(result, np.zeros((rows, columns)), atol=1e-5)
