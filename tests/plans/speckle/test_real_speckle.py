"""Speckle as products have it: focused targets, towns, subtracted noise, uneven looks and fills."""

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from benchmarks.radar import echo, focused, grd, parcels, points, power
from tests.plans.scenes import decibels, in_tiles, plan_for, rms
from wavedenoise import denoise

FLOOR = float(power(-24))
WATER, LAND = np.s_[20:-20, 230:-10], np.s_[:, :180]
CLAMPS = {
    "negative": lambda less: less,
    "zero": lambda less: less.clip(0),
    "1e-7": lambda less: np.where(less > 0, less, np.float32(1e-7)),
    "1e-5": lambda less: np.where(less > 0, less, np.float32(1e-5)),
}


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def share_of_rings(before, after):
    """Of the peaks 10 dB above their surroundings, those that end 3 dB below a neighbour."""
    peaks = (before == ndimage.maximum_filter(before, 5)) & (before > 10 * ndimage.median_filter(before, 15))
    assert peaks.sum() > 100
    return np.mean((ndimage.maximum_filter(after, 3) > 2 * after)[peaks])


def boats(rng):
    places = 12 + 24 * np.indices((12, 12)).reshape(2, -1).T + rng.uniform(-0.5, 0.5, (144, 2))
    peak = abs(focused(points(288, [(0, 0)], [1]), 3)).max() ** 2
    targets = points(288, places, power(np.linspace(-11, 4, 144)) / peak)
    return grd(np.full((288, 288), 0.01), rng, oversampling=3, targets=targets)


def flooded(rng, side=384):
    truth = parcels(side, 20)
    truth[:, 200:] = power(-30)
    return truth, grd(truth + FLOOR, rng)


def uneven(rng):
    truth, looks = parcels(384, 20), np.geomspace(2, 12, 384)
    return truth, (truth * rng.gamma(looks, 1 / looks, truth.shape)).astype(np.float32)


@pytest.mark.parametrize("preset", ["auto", "fast"])
def test_targets_several_pixels_wide_do_not_become_rings(rng, preset):
    scene = boats(rng)
    assert share_of_rings(scene, denoise(scene, preset, sar="intensity")) < 0.01


@pytest.mark.parametrize("preset", ["auto", "fast"])
def test_the_targets_of_a_real_scene_do_not_become_rings(data, preset):
    bands = tifffile.imread(data / "sar/s1_grd_db_vvvh_spain.tif")
    for band in np.moveaxis(bands, np.argmin(bands.shape), 0):
        assert share_of_rings(power(band), power(denoise(band, preset, sar="db"))) < 0.01


@pytest.mark.parametrize(("oversampling", "hamming"), [(1.2, 0.75), (1.5, 1)])
@pytest.mark.parametrize("excess", [20, 30, 40, 55])
def test_ground_beside_a_target_is_within_1_db(rng, oversampling, hamming, excess):
    places = [(64, 64), (64.2, 192.2), (192.35, 64.35), (192.5, 192.5)]
    targets, ground = points(256, places, [power(excess)] * 4), np.ones((256, 256))
    truth = ground + abs(focused(targets, oversampling, hamming=hamming)) ** 2
    result = denoise(focused(echo(ground, rng) + targets, oversampling, hamming=hamming))
    distance = ndimage.distance_transform_edt((np.indices(ground.shape) % 128 != 64).any(axis=0))
    for near, far in (2, 8), (8, 20):
        beside = (distance > near) & (distance <= far) & (truth < 2)
        assert abs(decibels(result / truth)[beside].mean()) < 1


@pytest.mark.parametrize("looks", [1, 4.4])
def test_ground_beside_a_town_is_within_a_third_of_a_db(rng, looks):
    built = (np.indices((384, 384)) % 64 < 32).all(axis=0)
    truth = power(np.where(built, rng.normal(-8, 7, built.shape), -15))
    scene = echo(truth, rng) if looks == 1 else truth * rng.gamma(looks, 1 / looks, truth.shape)
    result, distance = denoise(scene, sar="intensity"), ndimage.distance_transform_edt(~built)
    for near, far in (0, 4), (4, 8), (8, 16):
        assert abs(decibels(result[(distance > near) & (distance <= far)].mean()) + 15) < 0.3


@pytest.mark.parametrize(("clamp", "scale"), [*((name, "intensity") for name in CLAMPS), ("1e-7", "db")])
def test_water_is_filtered_after_its_thermal_noise_was_subtracted(rng, clamp, scale):
    truth, seen = flooded(rng)
    less = CLAMPS[clamp](seen - np.float32(FLOOR))
    result = power(denoise(decibels(less), sar="db")) if scale == "db" else denoise(less, sar=scale)
    assert result[WATER].mean() ** 2 / result[WATER].var() > (20 if clamp == "negative" else 100)
    assert abs(decibels(result[WATER].mean() / less[WATER].mean())) < 0.1
    errors = [
        rms(decibels(each / (truth + FLOOR))[LAND])
        for each in (result + FLOOR, denoise(seen, sar="intensity"))
    ]
    assert errors[0] < 1.05 * errors[1]


@pytest.mark.parametrize("clamp", CLAMPS)
def test_the_floor_is_measured_and_a_scene_without_one_has_none(rng, clamp):
    _, seen = flooded(rng)
    less = CLAMPS[clamp](seen - np.float32(FLOOR))
    assert plan_for(less, sar="intensity")[1].describe()["noise"]["floor"] == pytest.approx(FLOOR, rel=0.3)
    assert plan_for(seen, sar="intensity")[1].noise.floor == 0


def test_a_floor_is_found_in_a_real_scene_that_was_resampled_after_it(data):
    bands = tifffile.imread(data / "sar/s1_grd_db_vvvh_spain.tif")
    noise = plan_for(np.take(bands, 1, np.argmin(bands.shape)), sar="db")[1].noise
    assert -35 < decibels(noise.floor) < -22
    assert noise.looks == pytest.approx(4.4, rel=0.2)


def test_complex_samples_have_one_look_however_oversampled(rng):
    truth = parcels(512, 40)
    samples = focused(echo(truth, rng), 4, doppler=0.3).astype(np.complex64)
    assert plan_for(samples)[1].noise.looks == 1
    assert rms(decibels(denoise(samples) / truth)) < 1.2


def test_looks_that_vary_are_followed(rng):
    truth, scene = uneven(rng)
    assert rms(decibels(denoise(scene, sar="intensity") / truth)[:, :48]) < 0.5
    cells = np.array(plan_for(scene, sar="intensity")[1].describe()["noise"]["looks_map"])
    np.testing.assert_allclose(cells.mean(axis=0)[[0, -1]], [2.15, 11.1], rtol=0.2)


@pytest.mark.parametrize("fill", [-99, -50, 255])
def test_an_undeclared_fill_is_treated_as_a_declared_one(rng, fill):
    outside = np.add.outer(np.arange(256) * 0.2, np.arange(256)) < 100
    scene = np.where(outside, np.float32(fill), decibels(grd(parcels(), rng)))
    declared = denoise(np.ma.masked_array(scene, outside), sar="db")
    np.testing.assert_allclose(denoise(scene, sar="db"), declared.data, atol=1e-3)


@pytest.mark.parametrize("preset", ["auto", "fast"])
@pytest.mark.parametrize("kind", ["boats", "floor", "uneven"])
def test_tiles_change_nothing(rng, preset, kind):
    makers = {
        "boats": boats,
        "floor": lambda r: (flooded(r)[1] - FLOOR).clip(0),
        "uneven": lambda r: uneven(r)[1],
    }
    source, plan = plan_for(makers[kind](rng), preset, sar="intensity")
    np.testing.assert_allclose(in_tiles(source, plan, 131, 157), in_tiles(source, plan, 512, 512), rtol=1e-3)


@pytest.mark.parametrize("looks", [1, 4])
@pytest.mark.parametrize("contrast", [25, 45])
def test_the_edges_of_shadows_are_not_taken_for_a_floor(rng, looks, contrast):
    shadow = ndimage.gaussian_filter(rng.normal(size=(256, 256)), 5) > 0.03
    dark = power(-10 - contrast)
    scene = grd(np.ones((256, 256)), rng, looks) * np.where(shadow, dark, parcels())
    assert plan_for(scene, sar="intensity")[1].noise.floor < 2 * dark


@pytest.mark.parametrize("looks", [1, 4, 12])
@pytest.mark.parametrize("clamp", ["negative", "1e-7"])
def test_a_floor_that_only_a_narrow_river_shows_does_not_harm_the_land(rng, looks, clamp):
    truth = parcels(320, 12)
    truth[:, 97:111] = power(-32)
    seen = grd(truth + FLOOR, rng, looks)
    results = (
        denoise(CLAMPS[clamp](seen - np.float32(FLOOR)), sar="intensity") + FLOOR,
        denoise(seen, sar="intensity"),
    )
    errors = [rms(decibels(each / (truth + FLOOR))[:, 130:]) for each in results]
    assert errors[0] < 1.15 * errors[1]


@pytest.mark.parametrize("unit", [1, 600**2])
def test_a_floor_that_varies_by_6_db_leaves_water_and_land_filtered(rng, unit):
    truth, _ = flooded(rng)
    floor = power(np.linspace(-27, -21, len(truth)))[:, None]
    result = denoise((grd(truth + floor, rng) - floor) * unit, sar="intensity") / unit
    assert result[WATER].mean() ** 2 / result[WATER].var() > 15
    assert rms(decibels(result[LAND] / truth[LAND])) < 0.7
