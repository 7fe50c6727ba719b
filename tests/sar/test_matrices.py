"""Polarimetric matrices are filtered as matrices."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.radar import covariance_scene, wishart
from tests.batch.helpers import denoise, report
from tests.plans.scenes import in_tiles, plan_for
from tests.sar.helpers import facts, values, write
from wavedenoise.plans.speckle.matrix import positive_definite
from wavedenoise.sar.polarimetry import to_bands, to_matrices

C2 = "C11", "C12_real", "C12_imag", "C22"
T3 = "T11", "T12_real", "T12_imag", "T13_real", "T13_imag", "T22", "T23_real", "T23_imag", "T33"


def scene(size=3, looks=4, side=96):
    truth, _ = covariance_scene(side, size)
    return truth, wishart(truth, looks, np.random.default_rng(1))


def error(matrices, truth):
    return np.mean(np.linalg.norm(matrices - truth, axis=(2, 3)) / np.linalg.norm(truth, axis=(2, 3)))


def test_the_bands_are_in_snaps_order():
    assert np.array_equal(to_matrices(np.array([1, 2, 3, 4])), [[1, 2 + 3j], [2 - 3j, 4]])


@pytest.mark.parametrize("names", [C2, T3])
@pytest.mark.parametrize("looks", [1, 4])
def test_a_whole_matrix_needs_no_flag_and_may_be_in_any_order(names, looks):
    truth, seen = scene(int(len(names) ** 0.5), looks)
    order = np.random.default_rng(0).permutation(len(names))
    write("a.tif", to_bands(seen)[order], names=[names[index] for index in order])
    write("clean.tif", to_bands(truth)[order], names=[names[index] for index in order])
    record = report("a.tif", "-o", "out", "-c", "auto", "--method-noise", "--reference", "clean.tif")["a.tif"]
    result = to_matrices(values("out/a.tif")[np.argsort(order)])
    assert np.linalg.eigvalsh(result).min() >= 0
    assert error(result, truth) < 0.3 * error(seen, truth)
    assert error(*(each.mean((0, 1), keepdims=True) for each in (result, seen))) < 0.03
    assert record["noise"]["looks"] == pytest.approx(looks, rel=0.15)
    assert abs(record["metrics"]["bias_db"]) < 0.1
    assert record["metrics"]["psnr"] > record["metrics"]["psnr_before"] + 6
    assert facts("out/a.tif", "descriptions") == facts("a.tif", "descriptions")
    ratios = values("out/a.ratio.tif")[np.argsort(order)].mean(axis=(1, 2))
    np.testing.assert_allclose(to_matrices(ratios), np.eye(len(truth[0, 0])), atol=0.08)


@pytest.mark.parametrize(("fill", "nodata"), [(0, 0), (0, None), (np.nan, None), (-9999, -9999)])
def test_invalid_pixels_stay_and_a_cross_term_of_zero_is_valid(fill, nodata):
    bands = to_bands(scene(2)[1])
    bands[:, :20], bands[2, 50, 50] = fill, 0
    write("a.tif", bands, names=C2, nodata=nodata)
    denoise("a.tif", "-o", "out")
    before, after = values("a.tif"), values("out/a.tif")
    np.testing.assert_array_equal(after[:, :20], before[:, :20])
    assert np.linalg.eigvalsh(to_matrices(after[:, 20:])).min() > 0
    assert after[0, 50, 50] != before[0, 50, 50]


def test_tiles_change_nothing():
    source, plan = plan_for(to_bands(scene(2)[1]).astype(np.float32), sar="intensity", is_matrix=True)
    np.testing.assert_allclose(in_tiles(source, plan, 50, 37), in_tiles(source, plan, 96, 96), atol=1e-5)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [(["--sar", "db"], "holds powers"), (["-c", "lossless"], "losslessly")],
)
def test_what_cannot_be_done_to_a_matrix_is_refused(flags, cause):
    write("a.tif", to_bands(scene(2)[1]), names=C2)
    assert cause in denoise("a.tif", "-o", "out", *flags, status=1)


@given(st.integers(0, 2**32), st.sampled_from([2, 3, 4]))
def test_any_hermitian_matrix_is_made_positive_and_keeps_its_span(seed, size):
    matrices = to_matrices(np.random.default_rng(seed).normal(size=(size**2, 200))) + 3 * np.eye(size)
    matrices = matrices[np.trace(matrices, axis1=1, axis2=2).real > 0]
    result = to_matrices(positive_definite(to_bands(matrices)).astype(np.float32))
    assert np.linalg.eigvalsh(result).min() > 0
    np.testing.assert_allclose(np.einsum("nii->n", result), np.einsum("nii->n", matrices), rtol=1e-6)
    sound = np.linalg.eigvalsh(matrices)[:, 0] > 0.01
    np.testing.assert_allclose(result[sound], matrices[sound], atol=1e-6)
