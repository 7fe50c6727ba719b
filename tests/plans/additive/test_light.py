"""The mean is kept, unless clipping is proven to have moved it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from benchmarks.simulation import with_white_noise
from tests.plans.scenes import as_bytes, best_blur_error, fields, plan_for, rms, white
from wavedenoise import denoise
from wavedenoise.config.loader import load_method
from wavedenoise.engine.denoiser import to_samples
from wavedenoise.plans.noise_options import NoiseOptions
from wavedenoise.plans.parts import NoisyPicture
from wavedenoise.plans.plan import make_plan
from wavedenoise.source import ArraySource, Denoised
from wavedenoise.window import Window

GLOW = np.maximum(ndimage.gaussian_filter(white((320, 320), seed=5), 5), 0) ** 2
GLOW = 0.05 + 0.95 * GLOW / GLOW.max()


@pytest.mark.parametrize("preset", ["auto", "fast"])
@pytest.mark.parametrize("dtype", [np.uint16, np.float32])
@pytest.mark.parametrize(("peak", "offset"), [(1, 0), (2, 0), (6, 0), (3, 100)])
def test_a_few_photons_keep_their_light(peak, offset, dtype, preset):
    counts = np.random.default_rng(0).poisson(peak * GLOW)
    result = denoise((counts + offset).astype(dtype), preset).astype(float) - offset
    assert result.mean() == pytest.approx(counts.mean(), rel=0.02)
    assert rms(result - peak * GLOW) < rms(counts - peak * GLOW)


@pytest.mark.parametrize(
    ("dtype", "gain", "rate"), [(np.uint8, 30, 1), (np.uint16, 9, 0.6), (np.uint16, 200, 2)]
)
def test_counts_times_a_gain_are_neither_clipped_noise_nor_speckle(dtype, gain, rate):
    clean = gain * (rate + GLOW)
    counts = (
        (gain * np.random.default_rng(0).poisson(clean / gain)).clip(0, np.iinfo(dtype).max).astype(dtype)
    )
    plan, result = plan_for(counts)[1], denoise(counts)
    assert (plan.noise.clipping, plan.hints) == (None, ())
    assert result.mean() == pytest.approx(counts.mean(), rel=0.02)
    assert rms(result - clean) < 1.05 * best_blur_error(counts, clean)


def test_clipping_is_proven_at_the_limit_that_the_noise_reaches():
    clipping = plan_for(as_bytes(with_white_noise(fields() + 70, 15)))[1].noise.clipping
    assert (clipping.black, clipping.white) == (None, 255)


def test_a_white_mark_on_a_noisy_picture_is_no_clipping():
    picture = as_bytes(with_white_noise(fields(), 10))
    picture[::9, 20:150] = 255
    assert plan_for(picture)[1].noise.clipping is None


@given(st.floats(0, 20), st.integers(0, 10**6), st.integers(0, 10**6))
def test_dithering_keeps_the_mean_of_any_patch_and_leaves_whole_numbers(value, top, left):
    def dithered(value):
        after = np.full((1, 32, 32), value, np.float32)
        denoised = Denoised(Window(top, left, top + 32, left + 32), after, after, None, faint=True)
        return to_samples(denoised, np.dtype(np.uint8))

    assert dithered(value).mean() == pytest.approx(value, abs=0.01)
    assert (dithered(round(value)) == round(value)).all()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_an_undeclared_fill_is_not_the_floor_of_the_light(dtype):
    counts = np.random.default_rng(0).poisson(2 * GLOW).astype(dtype)
    counts[:20] = np.finfo(dtype).min
    assert denoise(counts)[20:].mean() == pytest.approx(counts[20:].mean(), rel=0.02)


def test_fixing_rows_keeps_the_light_too():
    counts = np.random.default_rng(0).poisson(2 * GLOW).astype(np.uint16)
    result = denoise(counts + 100, {"fix": ["rows"]})
    assert result.mean() - 100 == pytest.approx(counts.mean(), rel=0.02)


def test_labels_are_not_faint_counts():
    labels = np.digitize(GLOW, [0.06, 0.1, 0.2, 0.4]).astype(np.uint8)
    assert np.array_equal(denoise(labels), labels)


def test_dithering_does_not_stop_in_a_tile_where_the_faint_channel_is_invalid():
    faint, bright = np.random.default_rng(0).poisson(fields() / 100), with_white_noise(fields(), 10)
    values = as_bytes(np.stack([faint, bright, bright]))
    valid = np.ones(values.shape, bool)
    valid[0, :32, :32] = False
    source = ArraySource(values, valid)
    plan = make_plan(NoisyPicture(source, load_method("fast"), NoiseOptions()))
    assert plan.denoise(source, Window(0, 0, 32, 32)).faint
