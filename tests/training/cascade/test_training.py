"""`wavedenoise train` for cascades, and the loop under it."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from scipy import stats

from tests.batch.helpers import save
from tests.plans.scenes import as_bytes, fields, noisy_fields, rms, white
from wavedenoise import ConfigError, denoise
from wavedenoise.cli import main
from wavedenoise.shrinkage.learned.cascade.layout import StageShape
from wavedenoise.shrinkage.learned.cascade.model import load_cascade
from wavedenoise.shrinkage.learned.model_file import SHIPPED, read_model
from wavedenoise.training.cascade.average import averaged
from wavedenoise.training.cascade.examples import RECIPES, CascadeRecipe
from wavedenoise.training.data.corpus import at_noisy_mean

ROOT = Path(__file__).parents[3]
CLEAN = ROOT / "sample_images/clean"


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


def train(*arguments):
    return CliRunner().invoke(main, ["train", *map(str, arguments)])


def error_with(model):
    config = {"extends": "auto", "shrinkage": {"name": "cascade", "model": str(model)}}
    return rms(denoise(noisy_fields(), config, sigma=12) - fields())


def test_a_cascade_learns_from_nothing(torch, tmp_path, monkeypatch):
    # A small cascade, so that it gets past the warm-up in seconds.
    small = CascadeRecipe(1, (StageShape(patch=8, width=32, blocks=1),), batch=2, white_share=1)
    monkeypatch.setitem(RECIPES, "grey", small)
    for steps in (1, 150):
        result = train(
            CLEAN / "grey.png", "-o", tmp_path / f"{steps}.npz", "--start", "none", "--steps", steps
        )
        assert result.exit_code == 0, result.output
    assert "Step 150 of 150" in result.output
    assert error_with(tmp_path / "150.npz") < 0.9 * error_with(tmp_path / "1.npz")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["1.npz", "150.npz"]


def test_a_seed_gives_one_model_and_a_short_training_does_no_harm(torch, tmp_path):
    picture = fields() * 7 - 500
    picture[5, 5] = np.nan
    tifffile.imwrite(tmp_path / "float.tif", picture)
    for name, seed in (("a", 0), ("b", 0), ("c", 1)):
        result = train(tmp_path / "float.tif", "-o", tmp_path / name, "--steps", 3, "--seed", seed, "-q")
        assert (result.exit_code, result.output) == (0, "")
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes() != (tmp_path / "c").read_bytes()
    assert error_with(tmp_path / "a") < 1.05 * error_with("grey")


@pytest.mark.parametrize(
    ("flags", "kind"), [((), "colour"), (("--for", "speckle", "--start", "grey"), "speckle")]
)
def test_the_kind_follows_the_images_or_the_flag(torch, flags, kind, tmp_path):
    assert train(CLEAN / "colour.png", "-o", tmp_path / "m.npz", "--steps", 1, *flags).exit_code == 0
    assert load_cascade(str(tmp_path / "m.npz")).purpose == kind


@pytest.mark.parametrize(("name", "flags"), [("noise", ()), ("speckle", ("--for", "speckle"))])
def test_an_estimator_is_rebuilt_in_the_shipped_shape(torch, name, flags, tmp_path):
    flags = "--rule", "estimator", "--start", "none", "--steps", 1, *flags
    assert train(CLEAN / "colour.png", "-o", tmp_path / "e.npz", *flags).exit_code == 0
    built, shipped = (
        read_model(path, "estimator").arrays
        for path in (tmp_path / "e.npz", SHIPPED / f"estimator-{name}.npz")
    )
    assert {name: array.shape for name, array in built.items()} == {
        name: a.shape for name, a in shipped.items()
    }


def fit_line(torch, checkpoint, stop_at=None, subject="line", released=(), grown=False):
    """Returns the weights, and the steps that were taken."""
    from wavedenoise.training.loop.descent import TrainingRun, descend

    torch.manual_seed(0)
    network, inputs, steps = torch.nn.Linear(2, 2), torch.randn(20, 2), []

    if grown:
        network.register_parameter("extra", torch.nn.Parameter(torch.zeros(3)))

    def progress(step, loss):
        steps.append(step)
        if step == stop_at:
            raise KeyboardInterrupt

    def loss():
        return (network(inputs) - inputs @ torch.tensor([[1.0, 3], [2, 4]])).square().mean()

    descend(
        network,
        loss,
        0.1,
        np.random.default_rng(0),
        TrainingRun(400, 0, checkpoint, progress, fingerprints=[subject, *released]),
    )
    return network.weight.detach().numpy(), steps


def test_an_interrupted_training_goes_on_from_its_checkpoint(torch, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        fit_line(torch, tmp_path / "checkpoint", stop_at=260)
    weights, steps = fit_line(torch, tmp_path / "checkpoint")
    assert steps == list(range(251, 401))
    assert np.array_equal(weights, fit_line(torch, tmp_path / "another")[0])
    with pytest.raises(ConfigError, match="other images or options"):
        fit_line(torch, tmp_path / "checkpoint", subject="curve")


def test_a_checkpoint_of_format_1_is_resumed(torch, tmp_path):
    weights, steps = fit_line(
        torch, Path(shutil.copy(ROOT / "tests/fixtures/training-v1.checkpoint", tmp_path))
    )
    assert steps[0] == 251
    np.testing.assert_allclose(weights, [[1, 2], [3, 4]], atol=0.02)


def test_a_checkpoint_of_format_1_is_resumed_after_its_start_and_its_network_have_changed(torch, tmp_path):
    checkpoint = Path(shutil.copy(ROOT / "tests/fixtures/training-v1.checkpoint", tmp_path))
    weights, steps = fit_line(torch, checkpoint, subject="a new start", released=["line"], grown=True)
    assert steps[0] == 251
    np.testing.assert_allclose(weights, [[1, 2], [3, 4]], atol=0.05)


def test_real_pairs_are_trained_on_and_some_images_are_held_out(torch, tmp_path, monkeypatch):
    monkeypatch.setattr("wavedenoise.training.loop.descent._VALIDATION_BATCHES", 1)
    for index in range(30):
        save(tmp_path / f"clean/{index}.png", as_bytes(fields(48, 48) + index))
    save(tmp_path / "pairs/a_real.png", as_bytes(noisy_fields(224, 224)))
    arguments = tmp_path / "clean", "--pairs", tmp_path / "pairs", "--rule", "estimator", "--steps", 1
    assert "needs a clean image named a_mean" in train(*arguments, "-o", tmp_path / "a").output
    save(tmp_path / "pairs/a_mean.png", as_bytes(fields(224, 200)))
    assert "a_real.png: its size" in train(*arguments, "-o", tmp_path / "a").output
    save(tmp_path / "pairs/a_mean.png", as_bytes(fields(224, 224)))
    assert "Loss on the held-out images" in train(*arguments, "-o", tmp_path / "a").output


def test_a_reference_is_moved_to_the_mean_of_its_clipped_noise():
    clean = np.tile(np.linspace(0, 0.5, 128, dtype=np.float32), (3, 512, 1))
    noisy = np.maximum(clean + 0.1 * white(clean.shape), 0)
    censored = clean * stats.norm.cdf(clean / 0.1) + 0.1 * stats.norm.pdf(clean / 0.1)
    assert np.abs(at_noisy_mean(clean, noisy) - censored).max() < 0.005


def test_the_mean_of_a_cascade_and_itself_is_that_cascade():
    path = SHIPPED / "cascade-grey.npz"
    assert averaged(path, path) == path.read_bytes()


def test_a_damaged_checkpoint_is_named(torch, tmp_path):
    (tmp_path / "m.npz.checkpoint").write_bytes(b"PK\x03\x04 half")
    result = train(CLEAN / "grey.png", "-o", tmp_path / "m.npz", "--steps", 1)
    assert result.exit_code == 2
    assert "m.npz.checkpoint" in result.output


def test_without_pytorch_the_extra_is_named(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "torch", None)
    result = train(CLEAN, "-o", tmp_path / "m.npz")
    assert result.exit_code == 2
    assert "--rule table works without PyTorch" in result.output
    assert "the extra `train`" in result.output
    assert "pip install" in result.output


@pytest.mark.parametrize(
    ("output", "flags", "message"),
    [
        ("m.npz", ["--rule", "cascade", "--sigma", 5], "--sigma does not go with --rule cascade"),
        ("m.npz", ["--objective", 1, "--steps", 5], "--steps does not go with --rule table"),
        ("old.npz", [], "--overwrite"),
        ("old.npz/m.npz", [], "not a writable folder"),
    ],
)
def test_a_mistake_is_found_before_any_training(output, flags, message, tmp_path):
    (tmp_path / "old.npz").touch()
    result = train(CLEAN, "-o", tmp_path / output, *flags)
    assert result.exit_code == 2
    assert message in result.output
