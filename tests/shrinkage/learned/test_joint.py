"""The joint network's model files."""

from pathlib import Path

import numpy as np

from wavedenoise.noise.spectrum import Spectrum
from wavedenoise.shrinkage.learned.joint.network import Observed, refine

FIXTURES = Path(__file__).parents[2] / "fixtures"


def test_a_model_of_format_1_still_gives_its_result():
    """Release f30a112 wrote the model, from its own weights rounded coarsely, and computed the result."""
    z, y, x = np.indices((4, 20, 24))
    pilot = (4 * np.sin(x / 3 + z / 4) + 3 * (y > 8 + z)).astype(np.float32)
    noisy = pilot + np.random.default_rng(0).standard_normal(pilot.shape, np.float32)
    seen = Observed(noisy, np.ones_like(pilot), [Spectrum.white(1)] * 4, (4,), is_volume=True)
    expected = np.load(FIXTURES / "joint-v1-result.npy")

    np.testing.assert_allclose(refine(pilot, seen, str(FIXTURES / "joint-v1.npz")), expected, atol=0.01)
    assert np.abs(refine(pilot, seen) - expected).mean() > 0.1
