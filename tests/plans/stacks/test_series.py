"""Dates filtered together."""

from contextlib import closing

import numpy as np
import pytest

from benchmarks.simulation import speckle
from tests.plans.scenes import decibels, in_tiles, rms
from wavedenoise import InputError, denoise
from wavedenoise.config.loader import load_method
from wavedenoise.engine.scratch import Scratch
from wavedenoise.engine.threads import Threads
from wavedenoise.engine.together import plan_series
from wavedenoise.plans.noise_options import NoiseOptions
from wavedenoise.plans.parts import NoisyPicture
from wavedenoise.source import ArraySource

SIDE = 160
PATCH = np.s_[70:86, 41:57]
PARCELS = np.kron(np.random.default_rng(0).uniform(50, 200, (32, 32)), np.ones((5, 5))).astype(np.float32)


def together(stack, folder, preset="auto", tile=SIDE, threads=1):
    sources = [ArraySource(date[None]) for date in stack]
    pictures = [
        NoisyPicture(source, load_method(preset), NoiseOptions(sar="intensity")) for source in sources
    ]
    with closing(Scratch(folder)) as scratch:
        plans = plan_series(pictures, Threads(threads), scratch.picture, lambda _: None)
        return np.concatenate([in_tiles(*pair, tile, tile) for pair in zip(sources, plans, strict=True)])


def speckled(truth, looks=1):
    return truth * np.stack([speckle((SIDE, SIDE), looks, 0, seed) for seed in range(len(truth))])


@pytest.mark.parametrize("preset", ["auto", "fast"])
def test_eight_dates_gain_and_each_keeps_its_level_and_its_change(preset, tmp_path):
    truth = PARCELS**2 * np.linspace(0.5, 2, 8, dtype=np.float32)[:, None, None]
    truth[3][PATCH] *= 4
    stack = speckled(truth)
    result, apart = together(stack, tmp_path, preset), denoise(stack, preset, sar="intensity")
    errors = [rms(np.sqrt(estimate) - np.sqrt(truth)) for estimate in (apart, result)]
    assert 2 * decibels(errors[0] / errors[1]) > 2.5
    assert np.abs(decibels(result.mean(axis=(1, 2)) / stack.mean(axis=(1, 2)))).max() < 0.1
    patch = decibels(result[:, *PATCH].mean(axis=(1, 2)) / truth[:, *PATCH].mean(axis=(1, 2)))
    assert abs(patch[3]) < (1 if preset == "auto" else 1.5)
    assert np.abs(np.delete(patch, 3)).max() < 0.5
    assert not list(tmp_path.iterdir())


def test_a_ship_on_one_date_is_on_no_other(tmp_path):
    stack = speckled(np.ones((6, SIDE, SIDE), np.float32))
    stack[2, 80, 80] = 1000
    result = together(stack, tmp_path)[:, 80, 80]
    assert result[2] == pytest.approx(1000, rel=0.01)
    assert np.abs(decibels(np.delete(result, 2))).max() < 1.5


def test_no_line_where_a_footprint_ends(tmp_path):
    stack = speckled(np.ones((3, SIDE, SIDE), np.float32) * np.float32([1, 5, 0.7])[:, None, None], looks=4)
    stack[1, :, 83:] = np.nan
    result = together(stack, tmp_path)
    assert np.array_equal(np.isnan(result), np.isnan(stack))
    profile = decibels(result[::2].mean(axis=1))
    assert np.abs(np.diff(profile)[:, 70:96]).max() < 0.03


def test_tiles_and_threads_do_not_matter(tmp_path):
    stack = speckled(np.stack([PARCELS**2] * 3))
    np.testing.assert_allclose(
        together(stack, tmp_path, tile=70, threads=2), together(stack, tmp_path), rtol=2e-3
    )


def test_dates_of_different_sizes_are_refused(tmp_path):
    with pytest.raises(InputError, match="one size"):
        together([PARCELS, PARCELS[1:]], tmp_path)
