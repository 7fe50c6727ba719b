"""What neighbouring planes gain, and that they do no harm where they differ."""

from itertools import product

import numpy as np
import pytest
from scipy import ndimage
from skimage import data as samples

from benchmarks import phantoms, stacks
from benchmarks.simulation import with_white_noise
from benchmarks.stacks import psnr
from tests.published import figures
from wavedenoise import WavedenoiseWarning, denoise
from wavedenoise.plans.stacks import filtering

SIDE = 96
CAMERA = samples.camera()[60:300, 170:400].astype(np.float32)
SCENE = CAMERA[:SIDE, :SIDE]
OTHERS = [
    picture[top : top + SIDE, 100 : 100 + SIDE].astype(np.float32)
    for picture in (samples.coins(), samples.brick(), samples.astronaut()[..., 1], samples.cat()[..., 0])
    for top in (20, 130)
]
STILL = np.stack([SCENE] * 16)


def gain(clean, noisy=None, config="auto", **flags):
    """In dB over plane by plane."""
    noisy = with_white_noise(clean, 25) if noisy is None else noisy
    shared = {name: flags.pop(name) for name in ("channel_axis",) if name in flags}
    return psnr(clean, denoise(noisy, config, **shared, **flags)) - psnr(
        clean, denoise(noisy, config, **shared)
    )


def test_still_frames_gain_4_db():
    assert gain(STILL, temporal=True) > 4


@pytest.mark.parametrize("peak", [3, 30])
def test_so_do_photon_counts_which_keep_their_light(peak):
    clean = ndimage.gaussian_filter(STILL, (0, 1, 1)) * (peak / 255)
    counts = np.random.default_rng(0).poisson(clean).astype(np.float32)
    assert gain(clean, counts, temporal=True) > 4
    assert denoise(counts, temporal=True).mean() == pytest.approx(counts.mean(), rel=0.01)


def test_colour_frames_gain_too():
    clean = np.stack([samples.astronaut()[60 : 60 + SIDE, 170 : 170 + SIDE]] * 16).astype(np.float32)
    assert gain(clean, temporal=True, channel_axis=-1) > 4


def test_a_classical_method_gains_too():
    assert gain(STILL, config="fast", temporal=True) > 4


def test_a_pan_is_followed():
    assert gain(phantoms.pan(CAMERA, SIDE), temporal=True) > 3


def test_a_turn_is_no_worse():
    clean = np.stack([ndimage.rotate(SCENE, 6 * frame, reshape=False, mode="mirror") for frame in range(8)])
    assert gain(clean, temporal=True) > 0


def test_no_frame_round_a_cut_is_worse():
    clean = np.stack([SCENE] * 5 + [OTHERS[0]] * 2 + [OTHERS[4]] * 5)
    noisy = with_white_noise(clean, 25)
    assert all(
        psnr(x, a) > psnr(x, b)
        for x, a, b in zip(clean, denoise(noisy, temporal=True), denoise(noisy), strict=True)
    )


@pytest.mark.parametrize("flag", ["temporal", "volume", "joint_bands"])
@pytest.mark.parametrize("is_round", [True, False])
def test_a_flash_stays_as_bright_and_leaves_no_ghost(flag, is_round):
    spot = 5 * 25 * phantoms.spots(SCENE.shape, list(product((16, 48, 80), repeat=2)), is_round=is_round)
    noisy = with_white_noise(STILL, 25)
    plain = denoise(noisy, **{flag: True})
    noisy[7] += spot

    def shares(added):
        return (added * spot).sum((1, 2)) / np.square(spot).sum()

    alone, together = denoise(noisy), denoise(noisy, **{flag: True})
    assert shares(together - STILL)[7] == pytest.approx(shares(alone - STILL)[7], rel=0.1)
    assert np.abs(np.delete(shares(together - plain), 7)).max() < 0.1


def test_mixed_bands_gain_4_db_each_with_its_own_noise():
    clean = phantoms.mixed_bands(np.moveaxis(samples.astronaut()[60 : 60 + SIDE, 170 : 170 + SIDE], 2, 0))
    assert gain(clean, joint_bands=True) > 4
    sigmas, scales = np.geomspace(8, 50, 12)[:, None, None], np.geomspace(1e3, 1e-2, 12)[:, None, None]
    noisy = (clean + sigmas * with_white_noise(0 * clean, 1) + 500) * scales
    alone, together = (
        denoise(noisy, channel_axis=0, joint_bands=flag) / scales - 500 for flag in (False, True)
    )
    gains = [psnr(x, a) - psnr(x, b) for x, a, b in zip(clean, together, alone, strict=True)]
    assert min(gains) > 0.5
    assert gains[-1] > 6


def test_unrelated_bands_are_no_worse():
    assert gain(np.stack(OTHERS), joint_bands=True) > -0.01


def test_a_volume_beats_the_best_3d_gaussian():
    clean = ndimage.gaussian_filter(phantoms.ellipsoids(40, seed=2), 1)
    noisy = with_white_noise(clean, 25)
    best = max(psnr(clean, ndimage.gaussian_filter(noisy, width)) for width in np.arange(0.6, 2, 0.1))
    assert psnr(clean, denoise(noisy, volume=True)) > best + 1.5


def test_every_volume_reaches_its_figure_and_all_but_one_beat_bm4d(data):
    """BM4D's figures are the page's, since its licence keeps it out of the tests."""
    rows, cases = figures("benchmarks.md", "| Volume |"), stacks.noisy_volumes()
    scores = {name: psnr(clean, denoise(noisy, volume=True)) for name, (clean, noisy, _) in cases.items()}
    assert scores == {name: row[1] for name, row in rows.items()}
    assert [name for name, row in rows.items() if scores[name] <= row[2].expected] == ["Head, σ 25"]


def test_the_scene_of_each_row_that_gains_least_gains_as_published(data):
    rows = figures("benchmarks.md", "| Stack | Plane by plane |")
    for name, scenes in stacks.clean_stacks().items():
        *_, least, number = rows[name]
        index = int(number.expected) - 1
        alone, together = stacks.alone_and_together(name, scenes[index], seed=index)
        assert together - alone == least, name


def test_a_still_sky_under_a_strong_fixed_pattern_loses_no_more_than_published():
    assert list(stacks.pattern_gains(0.8, (0, 0))) == figures("benchmarks.md", "| The pattern's")["0.8"][:2]


@pytest.mark.parametrize(("name", "flag"), stacks.REAL.items())
def test_even_planes_of_a_real_stack_predict_the_odd_ones_as_published(data, name, flag):
    """Every plane counts, also where the Gaussian or plane by plane wins."""
    *row, won, planes = figures("benchmarks.md", "| Real stack |")[f"`{name}`, `--{flag}`"]
    scores, over_alone, over_blur = stacks.real_scores(name, flag)
    assert [*scores, over_alone.min(), over_blur.min()] == row
    assert len(over_blur) == planes
    # A tie can fall either way on another processor.
    assert np.count_nonzero(over_blur > 0.005) <= won.expected <= np.count_nonzero(over_blur > -0.005)


def test_axes_combine():
    volume = phantoms.beads(48)[:8]
    clean = np.stack([np.stack([volume, 0.7 * volume], 1)] * 4)
    noisy, flags = with_white_noise(clean, 25), ("temporal", "volume", "joint_bands")
    each = [psnr(clean, denoise(noisy, channel_axis=2, **{flag: True})) for flag in flags]
    assert psnr(clean, denoise(noisy, channel_axis=2, **dict.fromkeys(flags, True))) > max(each) + 1


def test_no_step_shows_between_slabs_or_blocks(monkeypatch):
    result = denoise(with_white_noise(np.stack([SCENE] * 32), 25), temporal=True)
    steps = np.diff(result, axis=0).std((1, 2))
    assert steps.max() < 0.6 * (result - SCENE).std()
    noisy = with_white_noise(np.stack([CAMERA[:64].repeat(2, axis=1)] * 3), 25)
    in_blocks = denoise(noisy, temporal=True)
    monkeypatch.setattr(filtering, "_LONGEST_SIDE", 1000)
    assert 0 < (in_blocks - denoise(noisy, temporal=True)).std((0, 1)).max() < 0.3


@pytest.mark.parametrize(
    ("kind", "flag"), [("repeated", "temporal"), ("fixed", "temporal"), ("interpolated", "volume")]
)
def test_noise_that_planes_share_is_not_kept_as_detail(kind, flag):
    noise = with_white_noise(np.zeros((13, SIDE, SIDE)), 25)
    shared = {
        "repeated": noise[:6].repeat(2, 0),
        "fixed": 0.7 * (noise[1:] + noise[0]),
        "interpolated": 0.7 * (noise[1:] + noise[:-1]),
    }
    with pytest.warns(WavedenoiseWarning, match="share their noise"):
        assert gain(STILL[:12], STILL[:12] + shared[kind], **{flag: True}) > 0.5


def test_dim_slices_are_not_swamped_by_bright_ones():
    """The first three slices are all but empty. They may lose, as docs/stacks.md says."""
    focus = np.exp(-(((np.arange(14) - 10) / 3) ** 2))[:, None, None]
    clean = 2 + focus * ndimage.gaussian_filter(phantoms.ellipsoids(), 1)[20:34]
    counts = np.random.default_rng(0).poisson(clean).astype(np.float32)
    together = denoise(counts, volume=True)
    gains = [psnr(x, a) - psnr(x, b) for x, a, b in zip(clean, together, denoise(counts), strict=True)]
    assert min(gains[3:]) > 0
    assert min(gains[:3]) > -2.3
    assert np.sqrt(np.square(together - clean)[:3].mean((1, 2))).max() < np.sqrt(2) / 20


@pytest.mark.parametrize("flag", ["temporal", "volume", "joint_bands"])
def test_invalid_pixels_and_blank_planes_neither_change_nor_spread(flag):
    noisy = with_white_noise(STILL[:8], 25)
    noisy[2, 30:60, 20:70], noisy[4], noisy[5], noisy[6, 9, 9] = np.nan, np.nan, 0, -3.4e38
    result, is_valid = denoise(noisy, **{flag: True}), noisy > -1e9
    assert np.array_equal(result[~is_valid], noisy[~is_valid], equal_nan=True)
    assert not result[5].any()
    alone = denoise(noisy)
    for index in (0, 1, 2, 3, 6, 7):
        own = is_valid[index]
        assert psnr(SCENE[own], result[index][own]) > psnr(SCENE[own], alone[index][own]) + 1.5


def test_a_mosaic_s_phases_are_joined_apart():
    pattern = np.tile([[0.5, 1], [1, 0.6]], (80, 80)).astype(np.float32)
    assert gain(np.stack([(CAMERA[:160, :160] + 100) * pattern] * 6), temporal=True) > 2


@pytest.mark.parametrize("shape", [(2, 1, 1), (3, 5, 40), (19, 9, 7), (2, 33, 2)])
def test_any_size_works(shape):
    noisy = with_white_noise(np.full(shape, 100), 10)
    result = denoise(noisy[:, None], channel_axis=1, sigma=10, volume=True)[:, 0]
    assert np.abs(result - 100).mean() < np.abs(noisy - 100).mean()


def test_an_offset_and_a_scale_change_nothing():
    noisy = with_white_noise(STILL[:5], 25).astype(float)
    result = denoise(noisy * 1e-3 + 1e4, volume=True)
    assert np.abs((result - 1e4) * 1e3 - denoise(noisy, volume=True)).mean() < 0.02
