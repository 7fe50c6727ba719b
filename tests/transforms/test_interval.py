"""Wavelets on the interval: orthonormal at any length, and blind to polynomials up to the borders."""

import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st

from tests.plans.scenes import in_tiles, plan_for
from wavedenoise import ConfigError, denoise
from wavedenoise.config.loader import load_method
from wavedenoise.transforms.interval import IntervalDwt, level_matrix

WAVELETS = st.sampled_from(["haar", "db2", "db4", "sym4", "db7", "sym8", "db10"])


def ramps(rows, columns):
    return np.meshgrid(np.linspace(-1, 1, rows), np.linspace(-1, 1, columns), indexing="ij")


@pytest.mark.parametrize("wavelet", ["haar", "db2", "db4", "sym8", "db10", "db20"])
def test_every_level_is_orthonormal_at_every_length(wavelet):
    for length in [*range(1, 70), 83, 257, 511]:
        for level in range(4):
            matrix = level_matrix(wavelet, length, level)[0].toarray()
            np.testing.assert_allclose(matrix @ matrix.T, np.eye(matrix.shape[1]), atol=1e-9)


@given(WAVELETS, st.integers(2, 300), st.integers(2, 300), st.integers(1, 6))
def test_details_hold_their_energy_and_come_back_whole(wavelet, rows, columns, levels):
    transform = IntervalDwt((rows, columns), wavelet, levels)
    plane = np.random.default_rng(0).standard_normal((rows, columns), np.float32)
    details = transform.analyse(plane)
    part = transform.synthesise(details, plane.shape)
    assert np.square(part).sum() == pytest.approx(sum(np.square(each).sum() for each in details), rel=1e-4)
    # What is left is the approximation alone.
    assert max(np.abs(each).max(initial=0) for each in transform.analyse(plane - part)) < 1e-4


@given(st.sampled_from(["db4", "sym4", "db7", "sym8"]), st.integers(16, 700), st.integers(16, 700))
def test_a_cubic_leaves_no_detail(wavelet, rows, columns):
    y, x = ramps(rows, columns)
    cubic = (y**3 - 2 * x**3 + x * y + (x * y) ** 3).astype(np.float32)
    assert max(np.abs(each).max() for each in IntervalDwt(cubic.shape, wavelet, 5).analyse(cubic)) < 1e-4


def test_mirroring_does_leave_some():
    y, x = ramps(100, 131)
    cubic, config = 100 * (y**3 - x**3), {"extends": "quadratic", "threshold": 100}
    assert np.abs(denoise(cubic, config, sigma=10) - cubic).max() < 1e-3
    assert np.abs(denoise(cubic, config | {"boundary": "mirror"}, sigma=10) - cubic).max() > 1


def test_away_from_the_ends_the_filters_are_those_of_pywavelets():
    signal = np.random.default_rng(0).normal(size=101)
    matrix, lows = level_matrix("db4", len(signal), 0)
    for ours, theirs in zip(
        np.split(matrix @ signal, [lows]), pywt.dwt(signal[1:], "db4", "zero"), strict=True
    ):
        np.testing.assert_allclose(ours[4:46], theirs[5:47], atol=1e-12)


@pytest.mark.parametrize(
    ("wavelet", "shape"),
    [
        ("db4", (333, 407)),
        ("haar", (97, 150)),
        ("db2", (256, 201)),
        ("db8", (701, 333)),
        ("sym8", (333, 703)),
    ],
)
def test_tiles_change_nothing(wavelet, shape):
    noisy = np.random.default_rng(0).normal(100, 10, shape).astype(np.float32)
    config = {"extends": "quadratic", "wavelet": wavelet, "levels": 3, "threshold": 1}
    source, plan = plan_for(noisy, config, sigma=10)
    np.testing.assert_allclose(in_tiles(source, plan, 37, 50), in_tiles(source, plan, *shape), atol=1e-3)


@pytest.mark.parametrize("change", ["wavelet=bior1.3", "wavelet=db14", "transform=swt", "shrinkage=table"])
def test_a_preset_s_boundary_is_dropped_where_it_cannot_apply_and_a_given_one_refused(change):
    assert load_method("quadratic").boundary == "interval"
    assert load_method("quadratic", [change]).boundary is None
    with pytest.raises(ConfigError, match="boundary"):
        load_method("quadratic", [change, "boundary=interval"])


def test_a_lossless_method_inherits_no_boundary():
    config = {"extends": "quadratic", "shrinkage": "ssbs", "on_speckle": {"levels": 4}}
    method = load_method(config, ["lossless=true"])
    assert method.boundary is method.on_speckle.boundary is None
