import itertools
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from tests.metrics.measuring import measure, speckle
from wavedenoise.errors import InputError
from wavedenoise.metrics.meter import spread
from wavedenoise.metrics.names import METRICS
from wavedenoise.metrics.removed import method_noise
from wavedenoise.source import Denoised
from wavedenoise.window import Window


def enl(values):
    return values.mean() ** 2 / values.var()


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@given(shape=st.tuples(*[st.integers(1, 200)] * 2), tile=st.tuples(*[st.integers(20, 130)] * 2))
def test_no_figure_depends_on_tiles_or_threads(shape, tile):
    rng = np.random.default_rng(shape)
    clean = np.ones(shape) + np.arange(shape[1]) // 20 % 2
    before = clean * rng.gamma(4, 1 / 4, shape)
    given = {"speckle": "intensity", "clean": clean, "valid": rng.random(shape) > 0.0002}
    after = ndimage.uniform_filter(before, 5)
    whole = measure(before, after, **given)
    with ThreadPoolExecutor(3) as pool:
        tiled = measure(before, after, **given, tile=tile, each=pool.map)
    assert tiled.enl_windows == whole.enl_windows
    assert tiled.metrics() == pytest.approx(whole.metrics(), abs=1e-9)


@pytest.mark.parametrize(
    ("scale", "stored"),
    [("intensity", lambda x: x), ("amplitude", np.sqrt), ("db", lambda x: 10 * np.log10(x))],
)
def test_figures_are_taken_on_intensity_whatever_the_scale(rng, scale, stored):
    before = 0.05 * speckle((100, 120), 3, rng)
    after = 1.1 * ndimage.uniform_filter(before, 7)
    region = Window(10, 20, 70, 110)
    pair = (stored(x).astype("f4") for x in (before, after))
    measured = measure(*pair, speckle=scale, roi=[region], tile=(32, 50))
    expected = {
        "enl_before": enl(before[region.index]),
        "enl_after": enl(after[region.index]),
        "ratio_mean": (before / after).mean(),
        "ratio_enl": enl(before / after),
        "bias_db": 10 * np.log10(after.mean() / before.mean()),
    }
    assert {key: measured.metrics()[key] for key in expected} == pytest.approx(expected, rel=1e-4)
    assert measured.enl_windows == (region,)


def test_unsigned_samples_do_not_wrap_or_overflow():
    before = np.array([[[10, 60000, 7]]], "u2")
    after = np.array([[[13, 59996, 7]]], "u2")
    tile = Denoised(Window.whole(before.shape), before, after, np.array([[[True, True, False]]]))
    np.testing.assert_array_equal(method_noise(tile, None), [[[-3, 4, np.nan]]])
    ratio = method_noise(tile, "amplitude")
    np.testing.assert_allclose(ratio, [[[100 / 169, (60000 / 59996) ** 2, np.nan]]], rtol=1e-6)
    assert measure(before, after, valid=tile.valid).metrics()["residual_rms"] == pytest.approx(12.5**0.5)


def test_there_is_no_ratio_to_an_output_of_zero():
    before, after = np.array([[[1.0, 3, 5]]]), np.array([[[0.0, 2, 2]]])
    ratio = method_noise(Denoised(Window.whole(before.shape), before, after, None), "intensity")
    np.testing.assert_array_equal(ratio, [[[np.nan, 1.5, 2.5]]])
    assert measure(before, after, speckle="intensity").metrics()["ratio_mean"] == 2


def test_windows_avoid_edges_targets_saturation_and_nodata(rng):
    scene = 1 + 3.0 * (np.add.outer(np.arange(384), np.arange(384)) // 40 % 2)
    scene[128:256] = 2
    before = scene * speckle(scene.shape, 4, rng)
    before[190, 60], before[128:256, 300:], before[128:256, 110:130] = 3000, 2, np.nan
    measured = measure(before, before, speckle="intensity", valid=np.isfinite(before))
    assert len(measured.enl_windows) >= 2
    for window in measured.enl_windows:
        assert (window.height, window.width) == (64, 64)
        assert enl(before[window.index]) == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize(("looks", "blur"), [(1, 0), (4, 0.9)])
def test_choosing_windows_does_not_flatter_the_enl(looks, blur):
    found, true = [], []
    for seed in range(6):
        before = speckle((512, 512), looks, np.random.default_rng(seed), blur)
        after = ndimage.gaussian_filter(before, 4, mode="wrap")
        metrics = measure(before, after, speckle="intensity").metrics()
        found.append((metrics["enl_before"], metrics["enl_after"]))
        true.append((enl(before), enl(after)))
    before_ratio, after_ratio = np.mean(found, axis=0) / np.mean(true, axis=0)
    assert before_ratio == pytest.approx(1, abs=0.02)
    assert np.mean(true, axis=0)[1] > 150
    assert after_ratio == pytest.approx(1, abs=0.15)


def test_the_enl_of_a_real_homogeneous_scene(data):
    tifffile = pytest.importorskip("tifffile")
    amplitude = tifffile.imread(data / "sar" / "s1_grd_amp_homogeneous.tif")
    found = measure(amplitude, amplitude, speckle="amplitude").metrics()["enl_before"]
    assert found == pytest.approx(enl(amplitude.astype(float) ** 2), rel=0.05)


@pytest.mark.parametrize("scale", [None, "intensity", "amplitude", "db"])
@pytest.mark.parametrize("value", [0, 7, -7, 3e38, np.nan])
@pytest.mark.parametrize("shape", [(1, 1), (1, 500), (64, 64)])
def test_a_constant_picture_gives_no_nan_and_no_warning(scale, value, shape):
    picture = np.full(shape, value, "f4")
    found = measure(picture, picture, speckle=scale, clean=picture, valid=np.isfinite(picture)).metrics()
    assert list(found) == list(METRICS)
    assert not any(math.isnan(figure) for figure in found.values() if figure is not None)
    assert found["enl_before"] is found["structure"] is None


def test_a_region_outside_the_picture_is_refused():
    with pytest.raises(InputError, match="--roi 5,0,20,8 does not lie within its 20×10"):
        measure(np.ones((10, 20)), np.ones((10, 20)), roi=[Window(0, 5, 8, 25)])


@given(shape=st.tuples(*[st.integers(16, 30000)] * 2), count=st.integers(1, 40))
def test_spread_windows_are_few_inside_and_apart(shape, count):
    windows = spread(shape, 16, 8, count)
    assert 1 <= len(windows) <= count
    assert all(window.within(Window.whole(shape)) == window for window in windows)
    assert not any(a.within(b).height and a.within(b).width for a, b in itertools.combinations(windows, 2))
