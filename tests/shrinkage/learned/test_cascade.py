"""The cascade's kernels against the PyTorch network that they were trained as, and its model files."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

from benchmarks.simulation import with_white_noise
from tests.noise.spectra import separable
from tests.plans.scenes import fields, noisy_fields, rms, speckled_fields
from wavedenoise import ConfigError, InputError, denoise
from wavedenoise.noise.speckle import gamma
from wavedenoise.noise.spectrum import Spectrum
from wavedenoise.shrinkage.learned.cascade.layout import score_centre
from wavedenoise.shrinkage.learned.cascade.model import load_cascade
from wavedenoise.shrinkage.learned.cascade.shrinker import CascadeShrinker
from wavedenoise.shrinkage.learned.model_file import SHIPPED, encode_model, read_model
from wavedenoise.shrinkage.protocol import BrightnessCurve, GrainMap, NoiseMap, PictureStatistics
from wavedenoise.window import Window

FIXTURES = Path(__file__).parents[2] / "fixtures"


def using(model):
    return {"extends": "auto", "shrinkage": {"name": "cascade", "model": str(model)}}


def random_grain(channels, blocks=18):
    logs = ndimage.gaussian_filter(
        np.random.default_rng(0).normal(size=(blocks, blocks, channels, 6, 6)), 0.8
    )
    centres = np.arange(blocks) * 16 + 7.5
    return GrainMap(
        centres, centres, np.exp(logs / logs.std(), dtype="f4").reshape(blocks, blocks, channels, 36)
    )


@pytest.mark.parametrize(
    ("kind", "has_grain"),
    [("grey", False), ("colour", False), ("speckle", False), ("grey", True), ("colour", True)],
)
def test_the_kernels_compute_the_trained_network(kind, has_grain):
    torch = pytest.importorskip("torch")
    from wavedenoise.training.cascade.network import AssumedNoise, CascadeNetwork

    model, looks = load_cascade(kind), 2 if kind == "speckle" else None
    sigma = gamma.log_std(looks) if looks else 12
    if looks:
        noisy = np.log(speckled_fields(288, 288, looks, 0.3) / 1e4)[None]
    else:
        noisy = np.stack([noisy_fields(288, 288, seed=seed) - 100 for seed in range(model.channels)])
    spectra = [separable(sigma, np.array([0.3]), np.array([0.1]))]
    if kind == "colour":
        # Chroma is smooth enough that some subbands are turned only in part.
        spectra += [separable(sigma, np.array([0.48]), np.array([0.45]))] * 2
    variance = np.array([[0.6, 1, 1.5], [1.3, 1, 0.7], [1, 0.8, 1.2]])[: model.channels]
    curve = BrightnessCurve(np.array([-50.0, 0, 90]), np.ones((1, 3)) if looks else variance)
    grain = random_grain(model.channels) if has_grain else None
    noise_map = NoiseMap(
        np.array([120, 170]), np.array([110, 150, 160]), np.array([[0.6, 1, 1.8], [1.5, 0.8, 1]]), grain
    )
    statistics = PictureStatistics(
        (288, 288), spectra, [], 1, None, 0, None if looks else curve, noise_map, looks
    )
    # The network wraps round and the kernels mirror, so only the middle can agree.
    middle = Window(112, 112, 176, 176)
    result = CascadeShrinker(replace(model, offset=0), kind, statistics, grids=1).shrink(noisy, middle)

    network = CascadeNetwork.of(model)
    assumed = (
        [spectrum.power / sigma**2 for spectrum in spectra],
        curve.brightness / sigma,
        curve.variance,
        noise_map.at(np.arange(288), np.arange(288)),
        np.log(sigma) if looks else 0,
        [score_centre(looks or 1, stage.score) for stage in model.stages],
        *([grain.gains] if grain else []),
    )
    with torch.no_grad():
        conditions = AssumedNoise(*(torch.tensor(np.array([part]), dtype=torch.float32) for part in assumed))
        expected = sigma * network(torch.tensor(noisy[None] / sigma), conditions)[0].numpy()[middle.index]
    assert rms(expected - noisy[middle.index]) > 0.7 * sigma
    assert np.abs(result - expected).max() < (0.03 if grain else 0.02) * sigma


@pytest.mark.parametrize("kind", ["grey", "colour"])
def test_a_changing_grain_is_followed_alike_in_every_tile(kind):
    model = load_cascade(kind)
    noisy = np.stack([noisy_fields(288, 288, seed=seed) for seed in range(model.channels)])
    noise_map = NoiseMap(np.zeros(1), np.zeros(1), np.ones((1, 1)), random_grain(model.channels))
    statistics = PictureStatistics(
        (288, 288), [Spectrum.white(12)] * model.channels, [], 1, None, map=noise_map
    )
    shrinker, whole = CascadeShrinker(model, kind, statistics, grids=1), Window(0, 0, 288, 288)
    result = shrinker.shrink(noisy, whole)
    for tile in whole.tiles(101, 150):
        assert np.array_equal(shrinker.shrink(noisy, tile), result[tile.index])
    assert (
        rms(result - CascadeShrinker(model, kind, replace(statistics, map=None), 1).shrink(noisy, whole))
        > 0.5
    )


@pytest.mark.skipif(os.uname().machine != "x86_64", reason="names x86 processors")
@pytest.mark.parametrize(("processor", "features"), [("haswell", "+avx2,+fma"), ("x86-64", "")])
def test_older_processors_give_the_same_picture(processor, features, tmp_path):
    from numba.core.codegen import get_host_cpu_features

    if features and "+avx2" not in get_host_cpu_features():
        pytest.skip("this processor has no AVX2")
    np.save(tmp_path / "noisy.npy", noisy_fields())
    program = "import numpy, wavedenoise; numpy.save('out', wavedenoise.denoise(numpy.load('noisy.npy')))"
    settings = {"NUMBA_CPU_NAME": processor, "NUMBA_CPU_FEATURES": features}
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, env=os.environ | settings, check=True)
    assert np.abs(np.load(tmp_path / "out.npy") - denoise(noisy_fields())).max() < 0.1


def test_nothing_is_invented_on_flat_ground_and_no_grid_shows():
    result = denoise(with_white_noise(np.zeros((768, 768)), 1), sigma=1)[32:-32, 32:-32]
    assert rms(result) < 0.06
    assert np.abs(result).max() < 1
    for axis in (0, 1):
        steps = np.square(np.diff(result, axis=axis)).mean(axis=1 - axis)
        by_phase = np.sqrt([steps[phase::16].mean() for phase in range(16)])
        assert by_phase.max() < 0.015


def test_a_second_grid_is_the_first_on_a_moved_picture():
    noisy, middle = noisy_fields(400, 400), np.s_[150:250, 150:250]

    def on(grids, picture):
        return denoise(picture, {"extends": "auto", "shrinkage": {"grids": grids}}, sigma=12)

    one, moved = on(1, noisy), np.roll(on(1, np.roll(noisy, (7, 7), (0, 1))), (-7, -7), (0, 1))
    assert rms((one - moved)[middle]) > 0.2
    np.testing.assert_allclose(on(2, noisy)[middle], (one + moved)[middle] / 2, atol=0.03)
    assert rms(on(4, noisy) - fields(400, 400)) < rms(one - fields(400, 400))


def test_the_shipped_weights_are_under_ten_megabytes():
    assert sum(path.stat().st_size for path in SHIPPED.iterdir()) < 10_000_000


def test_a_model_of_format_1_still_gives_its_result():
    result = denoise(noisy_fields(48, 64), using(FIXTURES / "cascade-v1.npz"), sigma=12)
    np.testing.assert_allclose(result, np.load(FIXTURES / "cascade-v1-result.npy"), atol=0.1)
    assert rms(result - fields(48, 64)) < 6


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda settings, arrays: arrays.pop("stages.1.cut.bias"), "lacks 'stages.1.cut.bias'"),
        (lambda settings, arrays: arrays.update({"stages.0.own": np.zeros(3)}), "own of stage 0"),
        (lambda settings, arrays: settings["stages"][0].update(patch=7), "impossible stage"),
        (lambda settings, arrays: settings["stages"][1].update(turns=True), "impossible stage"),
        (lambda settings, arrays: settings.update(grids=0), "0 grids"),
        (lambda settings, arrays: settings.update(offset=1.5), "offset of 1.5"),
        (lambda settings, arrays: settings["stages"].clear(), "0 stages"),
        (lambda settings, arrays: settings.update({"for": "video"}), "video"),
    ],
)
def test_a_damaged_model_is_refused_by_name(damage, message, tmp_path):
    file = read_model(FIXTURES / "cascade-v1.npz", "cascade")
    damage(file.settings, file.arrays)
    (tmp_path / "mine.npz").write_bytes(encode_model("cascade", file.settings, file.arrays))
    with pytest.raises(ConfigError, match=f"mine.npz is not a usable cascade model.*{message}"):
        denoise(noisy_fields(), using(tmp_path / "mine.npz"))


def test_a_model_of_the_wrong_kind_is_refused():
    with pytest.raises(ConfigError, match="holds a table model"):
        denoise(noisy_fields(), using(SHIPPED / "table-slt.npz"))
    with pytest.raises(InputError, match="trained for colour, and this needs one for grey"):
        denoise(noisy_fields(), using("colour"))


def test_a_grey_model_takes_a_colour_picture_channel_by_channel():
    picture = np.stack([noisy_fields(seed=seed) for seed in range(3)])
    expected = [denoise(channel) for channel in picture]
    assert np.array_equal(denoise(picture, using("grey"), channel_axis=0), expected)


def test_turned_colour_axes_keep_noise_white_and_put_an_edge_in_one_channel():
    torch = pytest.importorskip("torch")
    from wavedenoise.training.cascade.network import ColourAxes

    torch.manual_seed(0)
    detail, noise = 100 * torch.randn(64), torch.randn(192)
    edge = torch.cat([share * detail for share in (0.48, -0.6, 0.64)])
    axes = ColourAxes(edge, std=torch.ones(192))
    np.testing.assert_allclose(axes.enter(edge), np.pad(detail, (0, 128)), atol=0.3)
    assert float(axes.enter(noise).norm()) == pytest.approx(float(noise.norm()))
    np.testing.assert_allclose(axes.leave(axes.enter(noise)), noise, atol=1e-5)
