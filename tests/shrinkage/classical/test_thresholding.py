"""The classical shrinker: against plain PyWavelets, and however a picture is cut."""

import json

import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import uniform_filter

from wavedenoise.config.schema import Method
from wavedenoise.noise.spectrum import Spectrum
from wavedenoise.plans.shrinkers import make_shrinker
from wavedenoise.shrinkage.protocol import PictureStatistics
from wavedenoise.shrinkage.rules import RULES, Rule
from wavedenoise.window import Window

NEIGHSURE = {"shrinkage": {"name": "neighshrink", "window": "auto"}, "threshold": "sure"}
METHODS = [
    {"transform": "swt", "wavelet": "haar", "levels": 4, "shrinkage": "ssbs", "threshold": "minimax"},
    {"transform": "swt", "wavelet": "db2", "levels": 2, **NEIGHSURE},
    {"transform": "dwt", "wavelet": "bior2.2", "levels": 3, "shrinkage": "soft", "threshold": "bayes"},
    {"transform": "dwt", "wavelet": "haar", "levels": 2, **NEIGHSURE},
    {"transform": "dtcwt", "levels": 2, **NEIGHSURE},
    {"transform": "dct", "shrinkage": "neighshrink", "threshold": 4},
]
each_method = pytest.mark.parametrize("config", METHODS, ids=lambda config: config["transform"])


def picture(rows, columns, channels=1):
    generator = np.random.default_rng(0)
    blocks = generator.uniform(0, 8, (channels, rows // 9 + 1, columns // 9 + 1)).repeat(9, 1).repeat(9, 2)
    return (blocks[:, :rows, :columns] + generator.standard_normal((channels, rows, columns))).astype(
        np.float32
    )


def shrinker_for(config, block, sigmas=(1.0,), samples=None):
    noise = [Spectrum.white(sigma) for sigma in sigmas]
    statistics = PictureStatistics(
        block.shape[1:], noise, [block] if samples is None else samples, 1.0, 255.0
    )
    return make_shrinker(Method.model_validate(config), statistics)


def denoised(config, block, **statistics):
    return shrinker_for(config, block, **statistics).shrink(block, Window.whole(block.shape))


def plain_swt(plane, wavelet, levels, gain):
    """`gain(subband in deviations, index of the subband)` under PyWavelets' SWT of the mirrored plane."""
    mirrored = np.pad(plane.astype(float), [(0, side) for side in plane.shape], "symmetric")
    impulse = np.zeros(mirrored.shape)
    impulse[0, 0] = 1
    (coarse, *details), (_, *responses) = (
        pywt.swt2(x, wavelet, levels, trim_approx=True) for x in (mirrored, impulse)
    )
    shrunk = [
        tuple(
            subband * gain(subband / np.linalg.norm(response), 3 * level + side)
            for side, (subband, response) in enumerate(
                zip(details[-1 - level], responses[-1 - level], strict=True)
            )
        )
        for level in reversed(range(levels))
    ]
    return pywt.iswt2([coarse, *shrunk], wavelet)[: plane.shape[0], : plane.shape[1]]


def assert_as_pywavelets(config, block):
    shrinker = shrinker_for(config, block)
    rule, described = Method.model_validate(config).shrinkage.tuned(1.0), shrinker.describe()

    def gain(subband, index):
        window = described["windows"][0][index]
        return rule.gain(
            uniform_filter(subband**2, window, mode="wrap") * window**2, described["thresholds"][0][index]
        )

    expected = plain_swt(block[0], config["wavelet"], described["levels"], gain)
    np.testing.assert_allclose(shrinker.shrink(block, Window.whole(block.shape))[0], expected, atol=2e-4)


@pytest.mark.parametrize("name", [name for name, rule in RULES.items() if issubclass(rule, Rule)])
def test_the_fused_kernel_is_pywavelets_swt_for_every_rule(name):
    threshold = {"name": "fixed", "sigmas": 3, "level_decay": 1.25}
    assert_as_pywavelets(
        {"wavelet": "haar", "levels": 3, "shrinkage": name, "threshold": threshold}, picture(24, 76)
    )


@pytest.mark.parametrize("wavelet", ["db2", "bior1.3", "rbio3.1", "sym8", "coif3"])
def test_the_fused_kernel_is_pywavelets_swt_for_longer_filters(wavelet):
    shrinkage = {"name": "ssbs", "theta": "pi/6", "t": 0.2}
    assert_as_pywavelets(
        {"wavelet": wavelet, "levels": 3, "shrinkage": shrinkage, "threshold": 3}, picture(64, 132)
    )


def test_the_fused_kernel_takes_a_different_window_in_each_subband():
    config, block = {"wavelet": "haar", "levels": 2, **NEIGHSURE}, picture(64, 72)
    # Even stripes in one orientation call for a wide window there.
    block[:, ::2] += 1
    assert len(set(shrinker_for(config, block).describe()["windows"][0][:3])) > 1
    assert_as_pywavelets(config, block)


def test_visushrink_is_pywavelets_own():
    block = picture(101, 70)
    coarse, *details = pywt.wavedec2(block[0], "sym4", "symmetric", 3)
    shrunk = [
        tuple(pywt.threshold(subband, np.sqrt(2 * np.log(7070))) for subband in level) for level in details
    ]
    config = {
        "transform": "dwt",
        "wavelet": "sym4",
        "levels": 3,
        "shrinkage": "soft",
        "threshold": "universal",
    }
    np.testing.assert_allclose(
        denoised(config, block)[0], pywt.waverec2([coarse, *shrunk], "sym4")[:101], atol=1e-4
    )


@each_method
def test_any_window_of_the_least_block_equals_the_whole(config):
    block = picture(151, 173)
    shrinker, whole = shrinker_for(config, block), Window.whole(block.shape)
    expected = shrinker.shrink(block, whole)
    for inner in [*whole.tiles(67, 61), Window(75, 86, 76, 87), Window(150, 172, 151, 173)]:
        read = inner.grown(shrinker.halo).aligned(shrinker.period).within(whole)
        result = shrinker.shrink(block[read.index], inner.relative_to(read))
        np.testing.assert_allclose(result, expected[inner.index], atol=1e-5)


@each_method
@given(rows=st.integers(1, 35), columns=st.integers(1, 35))
def test_any_size_comes_out_finite_and_leaves_the_input_alone(config, rows, columns):
    block = picture(rows, columns)
    block.flags.writeable = False
    result = denoised(config, block)
    assert result.shape == block.shape
    assert np.abs(result - block).max() < 6


@each_method
def test_nothing_wraps_round(config):
    block = picture(64, 200)
    brightened = block.copy()
    brightened[..., :3] += 1000
    shrinker, right = shrinker_for(config, block), Window(0, 130, 64, 200)
    whole = Window.whole(block.shape)
    np.testing.assert_allclose(
        shrinker.shrink(brightened, whole)[right.index], shrinker.shrink(block, right), atol=1e-5
    )


@each_method
def test_a_channel_without_noise_is_unchanged(config):
    block = picture(40, 40, channels=3)
    block[2] = 0
    result = denoised(config, block, sigmas=(1.0, 0.0, 1.0))
    np.testing.assert_array_equal(result[1:], block[1:])
    assert np.std(result[0] - block[0]) > 0.5


@pytest.mark.parametrize("transform", ["swt", "dwt"])
def test_subbands_without_noise_are_unchanged(transform):
    class HorizontalStripes:
        """Noise that is constant along each row."""

        sigma = 1.0

        def stds(self, vertical, horizontal):
            return np.outer(
                [np.linalg.norm(taps) for taps in vertical], [abs(taps.sum()) for taps in horizontal]
            )

    method = Method.model_validate(
        {"transform": transform, "wavelet": "haar", "shrinkage": "soft", "threshold": 9}
    )
    bars = np.broadcast_to(picture(1, 48), (1, 48, 48))
    shrinker = make_shrinker(method, PictureStatistics((48, 48), [HorizontalStripes()], [], 1.0, None))
    np.testing.assert_allclose(shrinker.shrink(bars, Window.whole(bars.shape)), bars, atol=1e-5)


@each_method
@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_the_scale_of_the_data_does_not_matter(config, factor):
    config = config | {"shrinkage": "soft", "threshold": "sure"}
    block = picture(48, 48)
    scaled = denoised(config, block * np.float32(factor), sigmas=(factor,))
    np.testing.assert_allclose(scaled / factor, denoised(config, block), atol=0.05)


@pytest.mark.parametrize("threshold", ["sure", "bayes", "hcurve"])
def test_a_sample_with_no_valid_pixel_gives_finite_thresholds(threshold):
    block = picture(32, 32)
    shrinker = shrinker_for({"shrinkage": "soft", "threshold": threshold}, block, samples=[block * np.nan])
    assert json.loads(json.dumps(shrinker.describe(), allow_nan=False))["thresholds"] == [[0.0] * 6]
