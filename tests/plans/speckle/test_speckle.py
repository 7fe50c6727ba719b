"""Radiometry: what people who compute backscatter from the output rely on."""

import numpy as np
import pytest

from benchmarks.simulation import speckle
from tests.plans.scenes import decibels, fields, noisy_fields, plan_for, rms, speckled_fields
from wavedenoise import InputError, denoise

presets = pytest.mark.parametrize("preset", ["auto", "fast"])


@pytest.mark.parametrize("preset", ["auto", "fast", "ssbs-sar"])
@pytest.mark.parametrize(("looks", "correlation"), [(1, 0), (1, 0.35), (4, 0.55), (20, 0.3)])
def test_flat_ground_keeps_its_mean_and_gains_looks(preset, looks, correlation):
    scene = 0.03 * speckle((256, 256), looks, correlation)
    result = denoise(scene, preset, sar="intensity")
    assert abs(decibels(result.mean() / scene.mean())) < 0.05
    assert result.mean() ** 2 / result.var() > (5 if preset == "ssbs-sar" else 30) * looks


@presets
def test_every_scale_gives_the_same_answer(preset):
    intensity = speckled_fields(correlation=0.3) * np.float32(1e-6)
    phase = np.exp(2j * np.pi * np.random.default_rng(0).random(intensity.shape))
    expected = denoise(intensity, preset, sar="intensity")
    from_complex = denoise(np.sqrt(intensity) * phase, preset)
    assert from_complex.dtype == np.float32
    for result in (
        denoise(np.sqrt(intensity), preset, sar="amplitude") ** 2,
        10 ** (denoise(decibels(intensity), preset, sar="db") / 10),
        denoise(intensity * 1e9, preset, sar="intensity") / 1e9,
    ):
        assert np.abs(decibels(result / expected)).max() < 0.03
    one_look = denoise(intensity, preset, sar="intensity", looks=1)
    assert np.abs(decibels(from_complex / one_look)).max() < 0.02


@presets
@pytest.mark.parametrize("correlation", [0, 0.35])
@pytest.mark.parametrize("level", [20, 25, 50])
def test_a_point_target_keeps_its_level_and_does_not_ring(preset, correlation, level):
    clutter = speckle((192, 192), 1, correlation)
    scene = clutter.copy()
    scene[90, 101] = 10 ** (level / 10)
    result = denoise(scene, preset, sar="intensity")
    change = decibels(result / denoise(clutter, preset, sar="intensity"))
    assert decibels(result[90, 101]) == pytest.approx(level, abs=0.1)
    change[90, 101] = 0
    assert np.abs(change).max() < 1


@presets
def test_a_target_with_side_lobes_keeps_its_peak_and_its_energy(preset):
    lobes = np.sinc((np.arange(192) - 90.3) / 1.3)
    clutter = np.random.default_rng(0).standard_normal((192, 192, 2)) @ [1, 1j] / np.sqrt(2)
    scene = np.abs(clutter + 200 * np.outer(lobes, lobes)) ** 2
    result = denoise(scene, preset, sar="intensity")
    assert result.max() == pytest.approx(scene.max())
    assert abs(decibels(result.sum() / scene.sum())) < 0.2


@pytest.mark.parametrize("line", [np.s_[80, 20:170], (np.arange(20, 170),) * 2], ids=["level", "diagonal"])
def test_a_bright_line_keeps_its_level_and_does_not_ring(line):
    truth = np.ones((192, 192), np.float32)
    truth[line] = 100
    scene = truth * speckle(truth.shape, 1)
    result = denoise(scene, sar="intensity")
    assert abs(decibels(result[line].mean() / scene[line].mean())) < 1
    for distance in (3, 5, 8):
        assert abs(decibels(np.roll(result, distance, 0)[line].mean())) < 1


@presets
def test_zeros_and_negative_powers_inside_valid_data_leave_no_holes(preset):
    scene = speckle((192, 192), 4, 0.5) - np.float32(0.4)
    scene[50, 50] = 0
    assert 0.05 < np.mean(scene < 0) < 0.15
    result = denoise(scene, preset, sar="intensity")
    assert result.min() > 0.15
    assert abs(decibels(result.mean() / scene.mean())) < 0.1


@presets
def test_an_undeclared_zero_border_stays_and_leaves_no_rim(preset):
    scene = np.rint(200 * np.sqrt(speckle((256, 256), 4, 0.5))).astype(np.uint16)
    border = np.tri(256, k=-60, dtype=bool)
    scene[border] = 0
    result = denoise(scene, preset, sar="amplitude")
    assert np.array_equal(result == 0, border)
    assert abs(decibels(np.mean(np.diagonal(result, -59) ** 2.0) / 200**2)) < 0.3


@pytest.mark.parametrize(
    ("power", "given", "advice"),
    [
        (None, "intensity", "looks like dB"),
        (None, "amplitude", "looks like dB"),
        (1, "db", "sar='intensity'"),
        (1, "amplitude", "sar='intensity'"),
        (0.5, "intensity", "sar='amplitude'"),
    ],
)
def test_a_scale_that_the_values_rule_out_is_refused(power, given, advice):
    intensity = speckled_fields() * np.float32(3e-6)
    with pytest.raises(InputError, match=advice):
        denoise(decibels(intensity) if power is None else intensity**power, sar=given)


@pytest.mark.parametrize("looks", [1, 4])
def test_speckle_without_a_flag_gets_a_hint_and_a_photo_none(looks):
    intensity = speckled_fields(looks=looks, correlation=0.3) * np.float32(3e-6)
    assert "--sar intensity or --sar amplitude" in plan_for(intensity)[1].hints[0]
    assert "--sar intensity or --sar amplitude" in plan_for(np.sqrt(intensity))[1].hints[0]
    assert "--sar db" in plan_for(decibels(intensity))[1].hints[0]
    assert plan_for(noisy_fields(sigma=25))[1].hints == ()


@presets
def test_given_looks_agree_with_measured_ones(preset):
    scene = speckled_fields(looks=4, correlation=0.5)
    told, blind = (np.sqrt(denoise(scene, preset, sar="intensity", looks=looks)) for looks in (4, None))
    assert rms(told - blind) < 0.25 * rms(blind - fields())
