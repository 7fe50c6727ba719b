"""The joint network, its slabs and its motion, each against a plain statement."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from skimage import data

from tests.batch.helpers import noisy, run, save
from tests.noise.spectra import separable
from wavedenoise.noise.spectrum import Spectrum
from wavedenoise.plans.stacks.motion import moves_of
from wavedenoise.plans.stacks.slabs import runs_of
from wavedenoise.shrinkage.learned.joint.network import Observed, refine
from wavedenoise.shrinkage.learned.model_file import locate_model, read_model


@pytest.mark.parametrize(("axes", "is_volume"), [((6,), False), ((6,), True), ((3, 2), True)])
def test_the_kernels_agree_with_pytorch(axes, is_volume):
    torch = pytest.importorskip("torch")
    from wavedenoise.training.joint import network as plain

    rng, weights = np.random.default_rng(0), read_model(locate_model("stack", "joint"), "joint").arrays
    pilot = np.stack([data.camera()[100 + i : 137 + i, 200:250] / 20 for i in range(6)]).astype(np.float32)
    seen = pilot + rng.standard_normal(pilot.shape, np.float32)
    variance = rng.uniform(0.5, 2, pilot.shape).astype(np.float32)
    spectrum = separable(1, np.array([0.3]), np.array([0.1]))
    network = plain.JointNetwork()
    network.load_state_dict({name: torch.tensor(weights[name]) for name in network.state_dict()})
    batch = [
        torch.tensor(each[None], dtype=torch.float32) for each in (pilot, seen, variance, spectrum.power)
    ]
    expected = network(batch[0], plain.ObservedBatch(*batch[1:], axes, is_volume))[0].detach().numpy()
    result = refine(pilot, Observed(seen, variance, [spectrum] * 6, axes, is_volume))
    assert np.abs(result - expected).mean() < 0.005 * np.abs(expected - pilot).mean()


def test_training_writes_a_network_that_runs(monkeypatch):
    pytest.importorskip("torch")
    save("clean/a.png", noisy(160, 160))
    run("train", "clean", "-o", "joint.npz", "--rule", "joint", "--steps", 2, "-q")
    planes = np.stack([noisy(40, 40, seed) / 10 for seed in range(3)]).astype(np.float32)
    seen = Observed(planes, np.ones_like(planes), [Spectrum.white(1)] * 3, (3,), is_volume=True)
    shipped, trained = refine(planes, seen), refine(planes, seen, "joint.npz")
    assert 0 < np.abs(trained - shipped).mean() < 0.2 * np.abs(shipped - planes).mean()


@settings(derandomize=True, deadline=None)
@given(st.tuples(*[st.integers(1, 300)] * 3) | st.tuples(st.integers(1, 300), st.just(1), st.just(1)))
def test_slabs_are_bounded_and_their_shares_sum_to_one(shape):
    axes = runs_of(shape)
    assert np.prod([max(len(run.weights) for run in runs) for runs in axes]) <= 100
    for length, runs in zip(shape, axes, strict=True):
        total = np.zeros(length)
        for each in runs:
            total[each.start : each.stop] += each.weights
        np.testing.assert_allclose(total, 1)


def test_moves_are_found_on_both_sides_of_a_cut():
    corners = np.random.default_rng(0).integers(100, 112, (9, 2))
    scenes = [data.camera()] * 6 + [data.coins()] * 3
    frames = np.array(
        [each[y : y + 128, x : x + 128] for each, (y, x) in zip(scenes, corners, strict=True)], np.float32
    )
    moves = moves_of(frames)
    np.testing.assert_array_equal(moves[:6], corners[:6] - corners[4])
    np.testing.assert_array_equal(moves[6:] - moves[6], corners[6:] - corners[6])


def test_noise_and_one_moving_thing_suggest_no_move():
    frames = np.stack([data.camera()[100:228, 200:328]] * 5).astype(np.float32)
    for index, frame in enumerate(frames):
        frame[60:70, 20 * index :][:, :10] = 500
    assert not moves_of(frames).any()
    assert not moves_of(np.random.default_rng(0).standard_normal((5, 64, 64), np.float32)).any()
