import numpy as np
import pytest

from wavedenoise.shrinkage.learned.tables.model import BINS, KNOTS, TableTransform
from wavedenoise.training.tables.fit import TrainingPatch, fit_offsets
from wavedenoise.training.tables.slices import SubbandSynthesis, sampled, slices

FRAMES = [
    TableTransform("dct"),
    TableTransform("swt", "bior1.3", 2),
    TableTransform("dwt", "sym4", 3),
    TableTransform("dtcwt", levels=2),
]


def changes(coefficients, offsets):
    return (np.sign(coefficients) * np.interp(np.abs(coefficients), KNOTS, [0, *offsets])).astype(np.float32)


def test_slices_have_the_substitution_property():
    rng = np.random.default_rng(0)
    coefficients = (8 * rng.standard_normal((20, 30))).astype(np.float32)
    offsets = rng.standard_normal(BINS)

    np.testing.assert_allclose(
        offsets @ slices(coefficients), changes(coefficients, offsets).ravel(), atol=1e-5
    )


@pytest.mark.parametrize("frame", FRAMES, ids=lambda frame: frame.transform)
def test_columns_add_up_to_the_transforms_own_synthesis(frame):
    rng = np.random.default_rng(1)
    transform = frame.make()
    subbands = transform.analyse(3 * rng.standard_normal((64, 64), np.float32))
    offsets = rng.standard_normal((len(subbands), BINS))

    syntheses = SubbandSynthesis.of_each_subband(transform, 64)
    total = sum(
        table @ back.of_slices(subband)
        for table, back, subband in zip(offsets, syntheses, subbands, strict=True)
    )

    expected = transform.synthesise(list(map(changes, subbands, offsets)), (64, 64))
    np.testing.assert_allclose(total, sampled(expected), atol=1e-4)


def gaussian_patches(count, signal):
    rng = np.random.default_rng(2)
    cleans = signal * rng.standard_normal((count, 160, 160), np.float32)
    return [TrainingPatch(clean, clean + rng.standard_normal(clean.shape, np.float32)) for clean in cleans]


@pytest.mark.parametrize("objective", [1, 2, 3])
def test_a_gaussian_signal_gives_the_wiener_gain(objective):
    transform = TableTransform("dwt", "haar", 1).make()

    offsets = fit_offsets(transform, gaussian_patches(40, 2), 160, np.ones(3), np.zeros(1), objective)

    common = slice(2, 9)
    wiener = np.broadcast_to(-KNOTS[1:][common] / (2**2 + 1), (3, 7))
    np.testing.assert_allclose(offsets[0, :, common], wiener, atol=0.1)
