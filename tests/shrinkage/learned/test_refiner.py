"""The refiner's kernels against the PyTorch network that they were trained as, and its model files."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from benchmarks.simulation import with_white_noise
from tests.noise.spectra import separable
from tests.plans.scenes import fields, in_tiles, noisy_fields, plan_for, rms, speckled_fields
from wavedenoise import ConfigError, denoise
from wavedenoise.config.loader import load_method
from wavedenoise.shrinkage.learned.cascade.shrinker import cascade_shrinker
from wavedenoise.shrinkage.learned.model_file import SHIPPED, encode_model, read_model
from wavedenoise.shrinkage.learned.refiner.model import inputs, load_refiner, log_spectrum, noise_levels
from wavedenoise.shrinkage.learned.refiner.shrinker import RefiningShrinker
from wavedenoise.shrinkage.protocol import BrightnessCurve, NoiseMap, PictureStatistics
from wavedenoise.window import Window

FIXTURE = Path(__file__).parents[2] / "fixtures/refiner-v1.npz"


def using(refiner):
    return {"extends": "auto", "shrinkage": {"refiner": str(refiner)}}


@pytest.mark.parametrize("name", ["full", "light"])
@pytest.mark.parametrize(
    ("kind", "rows", "columns", "contrast"),
    [("grey", 70, 128, 1), ("grey", 33, 255, 1000), ("colour", 61, 126, 1), ("colour", 1, 3, 30)],
)
def test_the_kernels_compute_the_trained_network(name, kind, rows, columns, contrast):
    torch = pytest.importorskip("torch")
    from wavedenoise.training.refiner import Refiner

    model, rng = load_refiner(name), np.random.default_rng(0)
    channels = 3 if kind == "colour" else 1
    blocks = np.kron(rng.normal(0, 30 * contrast, (channels, 30, 90)), np.ones((5, 3)))
    noisy = with_white_noise(blocks[:, :rows, :columns], 12).astype(np.float32)
    spectra = [separable(12 - 3 * each, np.array([0.3]), np.array([0.1])) for each in range(channels)]
    curve = BrightnessCurve(np.array([-50.0, 0, 90]), rng.uniform(0.6, 1.5, (channels, 3)))
    noise_map = NoiseMap(np.array([10, 50]), np.array([20, 90]), np.array([[0.6, 1.8], [1.5, 0.8]]))
    statistics = PictureStatistics((rows, columns), spectra, [], 1, None, 0, curve, noise_map)
    cascade, whole = cascade_shrinker(kind, statistics), Window.whole(noisy.shape)
    pilot, result = (
        each.shrink(noisy, whole) for each in (cascade, RefiningShrinker(cascade, name, statistics))
    )

    network = Refiner(model.shape)
    network.load_state_dict({name: torch.tensor(array) for name, array in model.arrays.items()})
    levels = noise_levels(statistics, pilot[0], whole)
    shown = np.pad(inputs(noisy[0], pilot[0], levels), ((0, 0), (0, rows % 2), (0, columns % 2)))
    with torch.no_grad():
        expected = network(torch.tensor(shown[None]), torch.tensor(log_spectrum(spectra[0])[None]))[
            0, 0
        ].numpy()
    error = (result - pilot)[0] / levels - expected[:rows, :columns]
    assert np.array_equal(result[1:], pilot[1:])
    assert rms(error) < 0.05 * rms(expected)
    assert np.abs(error).max() < 0.03


@pytest.mark.parametrize("channels", [1, 3])
def test_tiles_and_pieces_change_nothing(channels, monkeypatch):
    noisy = np.stack([noisy_fields(150, 171, seed=seed) for seed in range(channels)])
    source, plan = plan_for(noisy, "best")
    whole = in_tiles(source, plan, 150, 171)
    monkeypatch.setattr("wavedenoise.shrinkage.learned.refiner.shrinker._PIECE", (31, 50))
    np.testing.assert_allclose(in_tiles(source, plan, 77, 90), whole, atol=0.02)


def test_it_improves_on_the_cascade_whatever_the_offset_and_the_unit():
    noisy = noisy_fields()
    result = denoise(noisy, "best")
    assert rms(result - fields()) < 0.98 * rms(denoise(noisy) - fields())
    np.testing.assert_allclose((denoise(noisy * 1e-3 - 7, "best") + 7) * 1e3, result, atol=0.3)


def test_nothing_is_invented_on_flat_ground_and_no_grid_shows():
    result = denoise(with_white_noise(np.zeros((512, 512)), 1), "best", sigma=1)
    assert rms(result) < 0.06
    assert np.abs(result).max() < 1
    by_phase = result.reshape(256, 2, 256, 2).mean(axis=(0, 2))
    assert np.ptp(by_phase) < 0.005
    assert abs(by_phase.mean()) < 0.01


def test_speckle_has_no_refiner_and_none_turns_it_off():
    speckled, noisy = speckled_fields(), noisy_fields()
    twice = {"extends": "auto", "shrinkage": {"grids": 2}}
    assert np.array_equal(*(denoise(speckled, config, sar="intensity") for config in ("best", twice)))
    assert np.array_equal(
        denoise(noisy, {"extends": "best", "shrinkage": {"model": "auto", "grids": 1, "refiner": "none"}}),
        denoise(noisy),
    )


def test_only_the_shipped_colour_cascade_gets_the_light_refiner_unasked():
    def method(channels, correlation=0, sigma=1, **settings):
        noise = separable(sigma, *np.full((2, 1), correlation))
        statistics = PictureStatistics((64, 64), [noise] * channels, [], 1, None)
        described = (
            load_method({"extends": "auto", "shrinkage": settings}).shrinkage.shrinker(statistics).describe()
        )
        return described["grids"], described.get("refiner")

    assert method(1) == method(3, refiner="none") == (1, None)
    assert method(3) == (1, "light")
    # Faint noise gets a second grid instead, unless it is a camera's.
    assert (method(3, sigma=0.02), method(3, 0.4, sigma=0.02)) == ((2, None), (1, None))
    assert method(1, sigma=0.02) == method(3, sigma=0.02, grids=1) == (1, None)
    assert (method(1, refiner="full"), method(3, refiner="full")) == ((1, "full"), (1, "full"))
    assert method(3, 0.4, refiner="full") == (1, "light")
    assert method(1, 0.4, refiner="full") == (1, "full")
    assert method(3, model="dense") == (2, None)


def test_a_colour_cascade_that_names_no_grids_runs_twice_as_in_release_0_1_0(tmp_path):
    file = read_model(SHIPPED / "cascade-colour.npz", "cascade")
    del file.settings["grids"]
    (tmp_path / "mine.npz").write_bytes(encode_model("cascade", file.settings, file.arrays))
    noisy = np.stack([noisy_fields(seed=seed) for seed in range(3)])
    mine, twice = (
        denoise(noisy, {"extends": "auto", "shrinkage": settings}, channel_axis=0)
        for settings in ({"model": str(tmp_path / "mine.npz")}, {"grids": 2, "refiner": "none"})
    )
    assert np.array_equal(mine, twice)


def test_a_model_of_format_1_still_gives_its_result():
    config = using(FIXTURE)
    config["shrinkage"]["model"] = str(FIXTURE.with_name("cascade-v1.npz"))
    change = denoise(noisy_fields(48, 64), config, sigma=12) - np.load(
        FIXTURE.with_name("cascade-v1-result.npy")
    )
    np.testing.assert_allclose(change, np.load(FIXTURE.with_name("refiner-v1-change.npy")), atol=0.15)
    assert rms(change) > 1


def test_a_config_finds_its_refiner_beside_it_and_a_changed_file_is_noticed(tmp_path):
    (tmp_path / "mine.yaml").write_text("extends: best\nshrinkage: {refiner: mine.npz}\n")
    digests = set()
    for source in (FIXTURE, SHIPPED / "refiner-full.npz"):
        shutil.copy2(source, tmp_path / "mine.npz")
        digests.add(load_method(tmp_path / "mine.yaml").shrinkage.digest())
    assert len(digests | {load_method(name).shrinkage.digest() for name in ("auto", "best")}) == 4


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda settings, arrays: arrays.pop("layers.up.bias"), "lacks 'layers.up.bias'"),
        (lambda settings, arrays: arrays.update(spectrum=np.zeros(3)), "spectrum has the wrong shape"),
        (lambda settings, arrays: settings.update(fine=12), "impossible shape"),
        (lambda settings, arrays: settings.update(blocks=1.0), "impossible shape"),
    ],
)
def test_a_damaged_model_is_refused_by_name(damage, message, tmp_path):
    file = read_model(FIXTURE, "refiner")
    damage(file.settings, file.arrays)
    (tmp_path / "mine.npz").write_bytes(encode_model("refiner", file.settings, file.arrays))
    with pytest.raises(ConfigError, match=f"mine.npz is not a usable refiner model.*{message}"):
        denoise(noisy_fields(), using(tmp_path / "mine.npz"))


def test_a_model_of_the_wrong_kind_is_refused():
    with pytest.raises(ConfigError, match="holds a cascade model"):
        denoise(noisy_fields(), using(SHIPPED / "cascade-grey.npz"))
    with pytest.raises(ConfigError, match="must be auto, full, light, none or a file, not ful"):
        denoise(noisy_fields(), using("ful"))
