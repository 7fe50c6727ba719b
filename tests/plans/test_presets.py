"""Every preset through the whole pipeline, the table of docs/presets.md, and what `fast` promises."""

import numpy as np
import pytest

import wavedenoise
from benchmarks import frontier, presets
from benchmarks.datasets import pictures
from benchmarks.simulation import speckle, with_white_noise
from benchmarks.speed_in_memory import ld_ssbs_on_pywt
from benchmarks.timing import SIGMA, noisy_photo
from tests.published import figures
from wavedenoise.config.loader import load_method
from wavedenoise.config.preset_files import preset_names
from wavedenoise.engine import planning
from wavedenoise.plans.noise_options import NoiseOptions
from wavedenoise.plans.parts import NoisyPicture
from wavedenoise.shrinkage.rules import Rule
from wavedenoise.source import ArraySource
from wavedenoise.window import Window

each_preset = pytest.mark.parametrize("preset", preset_names())
CLASSICAL = [name for name in preset_names() if isinstance(load_method(name).shrinkage, Rule)]
ROWS = presets.rows(preset_names())


def fields(channels, rows, columns):
    levels = np.random.default_rng(3).uniform(60, 200, (channels, rows // 37 + 1, columns // 37 + 1))
    return levels.repeat(37, 1).repeat(37, 2)[:, :rows, :columns].astype(np.float32)


def error(clean, result):
    return np.mean(np.square(result - clean))


@each_preset
def test_it_denoises_each_channel_of_a_colour_picture(preset):
    clean = fields(3, 120, 131)
    noisy = with_white_noise(clean, 20).clip(0, 255).round().astype(np.uint8)
    result = wavedenoise.denoise(noisy, preset, channel_axis=0)
    assert (result.shape, result.dtype) == (noisy.shape, np.uint8)
    for truth, before, after in zip(clean, noisy, result, strict=True):
        assert error(truth, after) < 0.5 * error(truth, before)
        assert after.mean() == pytest.approx(before.mean(), abs=0.5)


@each_preset
def test_it_reduces_correlated_speckle_and_keeps_the_mean(preset):
    (clean,) = fields(1, 160, 171)
    noisy = clean * speckle(clean.shape, 4, 0.55)
    result = wavedenoise.denoise(noisy, preset, sar="intensity")
    assert error(clean, result) < 0.5 * error(clean, noisy)
    assert 10 * np.log10(result.mean() / noisy.mean()) == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize(
    "known", [NoiseOptions(), NoiseOptions(sar="intensity")], ids=["additive", "speckle"]
)
@pytest.mark.parametrize("preset", CLASSICAL)
def test_tiled_equals_untiled(preset, known):
    # Wider than two halos, so that some tiles are cut off from the picture's edges.
    noisy = fields(1, 131, 701) * speckle((131, 701), 4)
    noisy[:, 60:70, 230:250] = np.nan
    source, whole = ArraySource(noisy), Window.whole(noisy.shape)
    plan = planning.plan_for(NoisyPicture(source, load_method(preset), known))
    expected = plan.denoise(source, whole).after
    for window in whole.tiles(77, 237):
        np.testing.assert_allclose(plan.denoise(source, window).after, expected[window.index], rtol=1e-4)


@pytest.fixture(scope="module")
def table(data):
    return presets.columns(data)


@pytest.mark.parametrize("label", ROWS)
def test_each_preset_scores_what_its_row_of_the_table_says(table, label):
    row = figures("presets.md", "| Preset | Grey |")[label]
    for column, figure in zip(table, row, strict=True):
        # No estimator runs in these two columns, so they would repeat the row above.
        if "estimator" not in label or column.title not in ("Grey", "Colour"):
            assert column.score(ROWS[label]) == figure, column.title


def test_fast_is_well_above_scikit_image(data):
    rows = figures("benchmarks.md", "| Grey method")
    peer = frontier.Method("scikit-image wavelet", frontier.scikit_image_wavelet)
    ours, theirs = (frontier.score(method, data / "set12") for method in (frontier.ours("fast"), peer))
    assert [ours, theirs] == [rows["`fast`"][0], rows[peer.name][0]]
    assert ours >= theirs + 2.5


@pytest.mark.parametrize(("looks", "correlation"), [(1, 0), (4, 0.55)])
def test_fast_is_the_best_classical_preset_on_speckle(data, looks, correlation):
    amplitude = pictures(data / "set12")[0] + np.float32(1)
    noisy = amplitude**2 * speckle(amplitude.shape, looks, correlation)
    errors = {
        preset: error(amplitude, np.sqrt(wavedenoise.denoise(noisy, preset, sar="intensity")))
        for preset in CLASSICAL
    }
    assert min(errors, key=errors.get) == "fast"


def test_the_peer_of_the_speed_benchmark_does_the_same_work():
    noisy, inside = noisy_photo(128), np.s_[15:-15, 15:-15]
    np.testing.assert_allclose(
        wavedenoise.denoise(noisy, "ld-ssbs", sigma=SIGMA)[inside],
        ld_ssbs_on_pywt(noisy, "haar")[inside],
        atol=0.01,
    )


def test_a_column_of_the_presets_table_is_a_mean_of_decibels():
    clean = np.full((4, 4), 100.0)
    column = presets.Column(
        "", [(clean, clean + 25.5), (clean, clean + 2.55)], lambda noisy, _: (noisy + 900) / 10
    )
    assert (column.score(None), column.score("any")) == pytest.approx((30, 50))
