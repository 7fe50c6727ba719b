"""Noise that planes share, noise that only their differences show, and texture that is not noise."""

from functools import cache

import numpy as np
import pytest
from scipy import ndimage

from benchmarks import phantoms
from benchmarks.simulation import with_white_noise
from benchmarks.stacks import DRIFTS, pattern_gains, psnr, sensor_gains
from tests.plans.stacks.test_gains import SCENE, STILL, gain
from tests.published import figures
from wavedenoise import denoise
from wavedenoise.noise.spectrum import Spectrum
from wavedenoise.plans.stacks import filtering
from wavedenoise.plans.stacks.motion import moves_of
from wavedenoise.plans.stacks.sharing import fixed_pattern, noise_in_differences
from wavedenoise.shrinkage.learned.joint.texture import restore_texture

pytestmark = pytest.mark.filterwarnings("ignore:.*share their noise")
WHITE = Spectrum.white(1)


@pytest.mark.parametrize(
    ("frames", "share", "drift"),
    [(5, 0.15, (0, 0)), (12, 0.1, (0, 0)), (5, 0.5, (0.6, 1.3)), (12, 0.3, (1, -2))],
)
def test_a_fixed_pattern_leaves_no_worms_in_the_sky(frames, share, drift):
    clean = phantoms.star_cluster(frames=frames, drift=drift)
    whole, sky = sensor_gains(clean, phantoms.on_one_sensor(clean, share))
    assert whole > 1
    assert sky > 0


@pytest.mark.parametrize("share", [0, 0.15, 0.5, 0.8])
def test_the_manual_gives_the_gains_under_a_fixed_pattern(share):
    gains = np.concatenate([pattern_gains(share, drift) for drift in DRIFTS.values()])
    assert gains.tolist() == figures("benchmarks.md", "| The pattern's share")[str(share)]


@pytest.mark.parametrize("shape", [(1, 192), (192, 1)])
def test_faint_fixed_stripes_leave_no_ripples(shape):
    clean = phantoms.star_cluster()
    assert (
        min(sensor_gains(clean, with_white_noise(clean, 1) + with_white_noise(np.zeros(shape), 0.2, 1))) > 0
    )


def test_copies_of_one_frame_come_out_as_it_does_alone():
    noisy = np.stack([with_white_noise(SCENE, 10)] * 3)
    np.testing.assert_allclose(denoise(noisy, temporal=True), denoise(noisy), atol=0.01)


def test_a_fixed_pattern_in_a_volume_is_not_kept():
    clean = phantoms.beads()[:16]
    assert gain(clean, 15 * phantoms.on_one_sensor(clean / 15, 0.1), volume=True) > 3


@pytest.mark.parametrize("share", [0, 0.1, 0.6])
def test_without_its_pattern_the_noise_is_independent(share):
    noise = phantoms.on_one_sensor(np.zeros((6, 256, 256)), share)
    pattern, found = fixed_pattern(noise, 0 * noise, np.ones_like(noise))
    assert found == pytest.approx(share, abs=0.02)
    np.testing.assert_allclose(np.cov((noise - pattern).reshape(6, -1)), (1 - share) * np.eye(6), atol=0.03)


def test_a_faint_drift_is_followed_past_hot_pixels():
    clean = phantoms.star_cluster(drift=(2, -3))
    hot = 20 * (np.random.default_rng(0).random(clean.shape[1:]) < 0.002)
    moves = moves_of(denoise(phantoms.on_one_sensor(clean, 0.3) + hot).astype(np.float32))
    assert np.abs(moves - np.outer(np.arange(2, -3, -1), (2, -3))).max() <= 1


def test_a_drift_is_followed_where_the_middle_is_empty(monkeypatch):
    monkeypatch.setattr(filtering, "_SAMPLE_SIDE", 96)
    clean = np.pad(phantoms.star_cluster(96, drift=(3, 4)), [(0, 0), (0, 192), (0, 192)])
    assert gain(clean, with_white_noise(clean, 1), temporal=True) > 2


def measured(clean, noise):
    """Return the spectrum and the variance that the differences give, when white noise of σ 1 is assumed."""
    clean = np.asarray(clean, np.float32)[:, None]
    spectrum, factor = noise_in_differences(clean + noise[:, None], clean, np.ones_like(clean), WHITE)
    return spectrum, np.broadcast_to(factor, clean.shape)[:, 0]


def test_differences_show_the_spectrum_of_coarse_noise():
    noise = ndimage.gaussian_filter(with_white_noise(0 * STILL, 10), (0, 1, 0))
    spectrum, variance = measured(STILL, noise)
    assert variance.mean() == pytest.approx(noise.var(), rel=0.1)
    assert spectrum.neighbour_correlation == pytest.approx((np.exp(-1 / 4), 0), abs=0.07)


def test_the_difference_of_two_frames_shows_shot_noise():
    clean = np.stack([np.tile(np.linspace(10, 200, 192), (192, 1)) + 3 * np.sin(np.arange(192) / 2)] * 2)
    _, variance = measured(clean, np.sqrt(clean) * with_white_noise(0 * clean, 1))
    np.testing.assert_allclose(variance[..., 32:-32], clean[..., 32:-32], rtol=0.15)


@pytest.mark.parametrize("steps", [0.5 * np.arange(7), [0, 0.6, 0.1, 0.9, 0.3, 0, 0.7], [0, 0.6]])
def test_motion_by_part_of_a_pixel_is_not_taken_for_noise(steps):
    texture = ndimage.gaussian_filter(with_white_noise(0 * SCENE, 100, 1), 1.5)
    clean = np.stack([ndimage.shift(texture, step, mode="mirror") for step in steps])
    assert np.diff(clean, axis=0).var() > 10
    assert measured(clean, with_white_noise(0 * clean, 1))[1].max() < 1.3


def test_coarse_grain_under_fine_noise_goes_nearly_as_in_the_mean_of_the_frames():
    clean = STILL[:8]
    grain = ndimage.gaussian_filter(with_white_noise(0 * clean, 55, 1), (0, 2, 2))
    noisy = with_white_noise(clean, 5) + grain
    assert psnr(clean, denoise(noisy, temporal=True)) > psnr(SCENE, noisy.mean(axis=0)) - 3


def test_a_given_sigma_and_a_low_strength_are_not_corrected():
    noisy = with_white_noise(STILL[:6], 25)
    usual = psnr(STILL[:6], denoise(noisy, temporal=True))
    for options in ({"sigma": 8}, {"strength": 0.3}):
        assert psnr(STILL[:6], denoise(noisy, temporal=True, **options)) < usual - 5


@cache
def head():
    return phantoms.head()[16:48]


@pytest.mark.parametrize(("sigma", "bm4d"), [(4, 39.22), (10, 33.64)])
def test_a_head_is_not_below_bm4d(sigma, bm4d):
    """The figures are those of the bm4d package 4.2.5, told σ as we are here."""
    assert psnr(head(), denoise(with_white_noise(head(), sigma), sigma=sigma, volume=True)) > bm4d


@pytest.mark.parametrize("step", [1, 3])
def test_a_finely_textured_volume_is_better_than_plane_by_plane(step):
    clean = head()[::step][:16]
    assert gain(clean, with_white_noise(clean, 5), volume=True) > 0


@pytest.mark.parametrize("shape", [(2, 1, 1), (5, 37, 8), (6, 40, 41)])
def test_texture_is_restored_only_where_a_volume_is_busy(shape):
    rng, ones = np.random.default_rng(0), np.ones(shape, np.float32)
    noise, busy = rng.standard_normal((2, *shape), np.float32)
    np.testing.assert_array_equal(restore_texture(noise, 0 * ones, 0 * ones, ones, WHITE), 0)
    # Far above the noise, every filter must give the volume back.
    np.testing.assert_allclose(restore_texture(*[1e3 * busy] * 3, ones, WHITE), 1e3 * busy, atol=1)
