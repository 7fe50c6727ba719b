"""`wavedenoise train --rule refiner` and `--rule pruned`."""

import numpy as np
import pytest

from tests.plans.scenes import fields, noisy_fields, rms
from tests.training.cascade.test_training import CLEAN, ROOT, train
from wavedenoise import denoise
from wavedenoise.shrinkage.learned.cascade.layout import StageShape
from wavedenoise.shrinkage.learned.cascade.model import load_cascade
from wavedenoise.shrinkage.learned.refiner.model import load_refiner

torch = pytest.importorskip("torch")
SMALL = ROOT / "tests/fixtures/cascade-v1.npz"


def with_models(**models):
    config = {"extends": "auto", "shrinkage": {key: str(path) for key, path in models.items()}}
    return denoise(noisy_fields(), config, sigma=12)


def test_a_refiner_starts_from_the_shipped_one_or_from_no_correction(tmp_path):
    for start in ("full", "none"):
        flags = "--rule", "refiner", "--start", start, "--steps", 1
        result = train(CLEAN / "grey.png", "-o", tmp_path / start, *flags)
        assert f"--set shrinkage.refiner={tmp_path / start}" in result.output
    shipped, plain = with_models(refiner="full"), with_models()
    assert 0 < rms(with_models(refiner=tmp_path / "full") - shipped) < 0.2 * rms(shipped - plain)
    assert rms(with_models(refiner=tmp_path / "none") - plain) < 0.3 * rms(shipped - plain)
    assert load_refiner(str(tmp_path / "none")).shape == load_refiner("full").shape


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--rule", "refiner", "--for", "speckle"), "serves grey and colour alike"),
        (("--rule", "pruned", "--start", "speckle"), "not one for speckle"),
        (("--rule", "pruned", "--start", "grey", "--for", "colour"), "cannot make it one for colour"),
        (("--rule", "pruned", "--start", "none"), "needs a cascade to start from"),
    ],
)
def test_what_cannot_be_trained_is_refused(flags, message, tmp_path):
    result = train(CLEAN / "grey.png", "-o", tmp_path / "m.npz", *flags)
    assert result.exit_code == 2
    assert message in result.output


def test_pruning_drops_a_third_of_the_products_and_keeps_the_quality(tmp_path):
    flags = "--rule", "pruned", "--start", SMALL, "--steps", 5
    assert train(CLEAN / "grey.png", "-o", tmp_path / "m.npz", *flags).exit_code == 0
    model = load_cascade(str(tmp_path / "m.npz"))
    kept, products = np.sum(
        [
            np.array([np.count_nonzero(weight), weight.size])
            / model.stages[int(name.split(".")[1])].stride ** 2
            for name, weight in model.arrays.items()
            if name.endswith("weight") and not {"spectrum", "neighbours", "carry"} & set(name.split("."))
        ],
        axis=0,
    )
    assert kept / products == pytest.approx(0.65, abs=0.04)
    errors = [rms(with_models(model=path) - fields()) for path in (tmp_path / "m.npz", SMALL)]
    assert errors[0] < 1.1 * errors[1]


def test_inputs_that_repeat_others_are_pruned_at_no_cost():
    from wavedenoise.training.cascade.network import CascadeNetwork
    from wavedenoise.training.cascade.pruning import prune

    torch.manual_seed(0)
    network = CascadeNetwork(1, [StageShape(patch=8, width=8, blocks=1)])
    layer, mixing = network.stages[0].cut, torch.randn(4, 8)

    def estimate():
        return layer(torch.randn(1, 10, 10, 4) @ mixing)

    inputs = torch.randn(1, 5, 5, 4) @ mixing
    before = layer(inputs).detach()
    # Of the stage's 2,368 weights, half of this layer's. The others are not used here.
    prune(network, 256 / 2368 + 1e-6, estimate, 50)
    assert layer.kept.float().mean() == 0.5
    assert rms((layer(inputs).detach() - before).numpy()) < 0.01 * rms(before.numpy())


def test_a_last_layer_that_hardly_matters_is_dropped_and_its_bias_kept():
    from wavedenoise.training.cascade.network import CascadeNetwork
    from wavedenoise.training.cascade.pruning import compacted, prune

    torch.manual_seed(0)
    network = CascadeNetwork(1, [StageShape(patch=8, width=32, blocks=2)])
    first, last = network.stages[0].mixes
    with torch.no_grad():
        # One block of its 128 is worth keeping.
        last.weight[4:], last.weight[:, 2:] = 0, 0
    prune(
        network,
        1025 / 12288 + 1e-6,
        lambda: sum(each(torch.randn(1, 9, 9, 32)) for each in (first, last)),
        20,
    )
    assert first.kept.any() and not last.kept.any()
    (stage,) = compacted(network).stages
    assert stage.shape.blocks == len(stage.mixes) == 1
    inputs = torch.randn(5, 32)
    assert torch.allclose(stage.mixes[0](inputs), first(inputs) + last(inputs), atol=1e-6)
