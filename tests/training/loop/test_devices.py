"""Training on another device, with examples from other processes, and through a cascade."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

from tests.training.cascade.test_training import CLEAN, train
from wavedenoise.noise.learned.estimator import Lattice, estimate_noise, inputs_of, load_estimator
from wavedenoise.shrinkage.learned.cascade.model import load_cascade
from wavedenoise.shrinkage.learned.model_file import read_model

torch = pytest.importorskip("torch")


def test_a_gpu_that_is_not_there_is_named(monkeypatch, tmp_path):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    result = train(CLEAN / "grey.png", "-o", tmp_path / "m.npz", "--device", "cuda")
    assert result.exit_code == 2
    assert "--device cpu" in result.output


@pytest.mark.parametrize(
    "flags",
    [
        ("--for", "colour"),
        ("--for", "speckle"),
        ("--rule", "pruned", "--start", "grey"),
        ("--rule", "refiner"),
        ("--rule", "estimator"),
        ("--rule", "estimator", "--for", "speckle"),
        ("--rule", "joint"),
    ],
    ids=" ".join,
)
def test_no_tensor_is_left_on_the_cpu(flags, monkeypatch, tmp_path):
    """PyTorch's `meta` device stands in for a GPU: it computes nothing, but refuses other tensors."""
    devices = set()

    def one_step(network, loss, *_):
        loss().backward()
        devices.update(weight.grad.device.type for weight in network.parameters() if weight.grad is not None)
        raise KeyboardInterrupt

    monkeypatch.setattr("wavedenoise.training.loop.descent.choose_device", lambda asked: "meta")
    monkeypatch.setattr("wavedenoise.training.loop.descent.descend", one_step)
    with suppress(KeyboardInterrupt):
        result = train(
            CLEAN / "colour.png", "-o", tmp_path / "m.npz", "--workers", 0, "--batch-scale", 1, *flags
        )
    assert devices == {"meta"}, result.exception


def test_workers_repeat_a_run_and_a_larger_batch_changes_it(tmp_path):
    for name, scale in (("a", 1), ("b", 1), ("c", 2)):
        flags = "--steps", 3, "--workers", 2, "--batch-scale", scale, "--device", "cpu"
        assert train(CLEAN / "grey.png", "-o", tmp_path / name, *flags).exit_code == 0
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes() != (tmp_path / "c").read_bytes()


def test_a_pruned_cascade_keeps_its_zeros_as_it_learns(tmp_path):
    flags = "--rule", "pruned", "--start", "grey", "--steps", 40
    assert train(CLEAN / "grey.png", "-o", tmp_path / "m.npz", *flags).exit_code == 0
    before, after = (load_cascade(name).weight(2, "cut.weight") for name in ("grey", str(tmp_path / "m.npz")))
    assert not after[before == 0].any()
    assert (after != before).mean() > 0.2


def test_the_cascade_changes_what_an_estimator_learns(tmp_path):
    for through in ("none", "auto"):
        flags = "--rule", "estimator", "--through", through, "--steps", 2
        assert train(CLEAN / "colour.png", "-o", tmp_path / through, *flags).exit_code == 0
    alone, through = (read_model(tmp_path / name, "estimator").arrays for name in ("none", "auto"))
    assert not np.array_equal(alone["local.bias"], through["local.bias"])


def test_the_cascade_assumes_the_same_noise_in_training_as_in_denoising():
    from wavedenoise.noise.learned.network import Prediction
    from wavedenoise.noise.learned.places import Places
    from wavedenoise.training.estimator.cases import Crop
    from wavedenoise.training.estimator.fit import assumed_noise

    rng = np.random.default_rng(0)
    light = np.tile(np.linspace(1, 30, 80), (80, 1))
    streaks = np.repeat(rng.normal(size=(80, 20)), 4, axis=1)
    picture = (light + np.where(np.arange(80)[:, None] < 40, streaks, 2 * streaks.T) * light**0.5)[
        None
    ].astype("f4")
    lattice, network = replace(Lattice.covering(picture), is_toned=True), load_estimator("noise")
    features, noise = lattice.features(), estimate_noise(lattice)
    inputs, places = inputs_of(features), Places.of(lattice.blocks[0], features, (5, 5), False, True)
    found = Prediction(*map(torch.tensor, network.centred(network.predict(inputs, places), inputs)))
    unit = np.exp(features.reference / 2)
    parts = picture, picture, picture, np.arange(25), features.levels / unit
    assumed, sigma = assumed_noise(
        found, Crop(*(torch.tensor(part[None], dtype=torch.float32) for part in parts))
    )
    assert sigma.item() * unit == pytest.approx(noise.sigma, rel=1e-3)
    np.testing.assert_allclose(assumed.power[0, 0], noise.spectra[0].power / noise.sigma**2, rtol=1e-2)
    np.testing.assert_allclose(assumed.map[0], noise.map.at(np.arange(80), np.arange(80)), rtol=1e-3)
    np.testing.assert_allclose(assumed.variance[0], noise.curve.variance, rtol=2e-2)
    np.testing.assert_allclose(assumed.grain[0], noise.map.grain.gains, rtol=1e-3)
