"""The mathematics, against plain statements of it."""

import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st

import wavedenoise
from tests.batch.helpers import load
from tests.files.lossless.helpers import picture, round_trip, speckled
from wavedenoise.plans.lossless.mapping import ReversibleMapping
from wavedenoise.shrinkage.classical.reversible import Basis, Sigmoid, Sigmoids
from wavedenoise.window import Window


def mapping_of(wavelet, levels):
    basis = Basis(tuple(pywt.Wavelet(wavelet).dec_lo), levels)
    long, haar = Sigmoid(tau=1.3, threshold=2.0), Sigmoid(tau=1.0, threshold=2.5)
    return ReversibleMapping(basis, ((1.0,),), (Sigmoids((long,) * 3 * levels, (haar,) * 3 * levels),))


def test_away_from_the_edges_it_is_ssbs_on_pywavelets_dwt():
    plane = np.random.default_rng(0).normal(0, 2, (128, 128))
    coarse, *details = pywt.wavedec2(plane, "sym4", "periodization", 2)
    shrunk = [[band / (1 + np.exp(-1.3 * (np.abs(band) - 2))) for band in bands] for bands in details]
    centre = Window(40, 40, 88, 88)

    found = mapping_of("sym4", 2).forward(plane[None], np.ones(plane.shape, bool), centre)

    expected = pywt.waverec2([coarse, *shrunk], "sym4", "periodization")
    np.testing.assert_allclose(found[0], expected[centre.index], atol=1e-9)


@given(
    rows=st.integers(1, 150),
    columns=st.integers(1, 150),
    wavelet=st.sampled_from(["haar", "db2", "db4"]),
    levels=st.integers(1, 3),
    holes=st.sampled_from([0, 0.001, 0.05]),
)
def test_tiles_of_either_direction_equal_the_whole(rows, columns, wavelet, levels, holes):
    rng, mapping = np.random.default_rng(rows), mapping_of(wavelet, levels)
    block, usable = rng.normal(0, 2, (1, rows, columns)), rng.random((rows, columns)) >= holes
    whole = Window.whole(block.shape)
    denoised = mapping.forward(block, usable, whole)

    for tile in whole.tiles(53, 70):
        outer = mapping.surroundings(tile, block.shape)
        mask, inner = usable[outer.index], tile.relative_to(outer)
        there = mapping.forward(block[outer.index], mask, inner)
        back = mapping.backward(denoised[outer.index], mask, inner)
        np.testing.assert_allclose(there, denoised[tile.index], atol=1e-12)
        assert (np.abs(back.values - block[tile.index]) <= back.uncertainty / 4).all()


def test_no_noisier_rim_is_left_at_the_edges():
    noise = np.random.default_rng(0).standard_normal((512, 256))

    left = wavedenoise.denoise(noise, "lossless", sigma=1).reshape(512, -1, 4).std(axis=(0, 2))

    assert left.max() < 1.25 * np.median(left)


def test_what_is_under_nodata_reaches_no_other_pixel():
    block = np.random.default_rng(1).normal(0, 2, (1, 60, 60))
    usable, mapping, whole = np.abs(block[0]) < 5, mapping_of("sym4", 2), Window(0, 0, 60, 60)

    one, other = (mapping.forward(np.where(usable, block, fill), usable, whole) for fill in (np.nan, 1e9))

    np.testing.assert_array_equal(one[0, usable], other[0, usable])
    assert (other[0, ~usable] == 1e9).all()


@pytest.mark.parametrize(
    ("values", "keys"),
    [(picture((70, 61), "float32"), {}), (speckled((70, 61), "amplitude", "float32"), {"sar": "amplitude"})],
)
def test_python_gives_the_commands_picture(values, keys):
    output = round_trip(values, *(f"--{key}={value}" for key, value in keys.items()))

    np.testing.assert_allclose(wavedenoise.denoise(values, "lossless", **keys), load(output), atol=1e-5)
