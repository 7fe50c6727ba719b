"""An output restores in a later release and on another machine.

`fixtures/lossless-v1` holds generated originals and what format 1 made of them. Never write them again.
"""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import pywt

from tests.batch.helpers import ROOT, listing, load, save
from tests.files.lossless.helpers import assert_same_bits, denoise, picture, restore, speckled
from wavedenoise.shrinkage.classical.reversible import Sigmoid

FIXTURES = Path(__file__).parents[2] / "fixtures" / "lossless-v1"


def assert_restored(folder, originals):
    assert listing(folder) == listing(originals) != []
    for name in listing(originals):
        assert_same_bits(load(Path(folder, name)), load(Path(originals, name)))


def test_format_1_restores():
    restore(FIXTURES / "denoised", "back")

    assert_restored("back", FIXTURES / "originals")


def test_restoring_loads_no_model_measures_no_noise_and_needs_no_vector_instructions():
    script = (
        "import sys; from wavedenoise.cli import main; main(standalone_mode=False);"
        "print(*sys.modules, sep='\\n')"
    )
    plain = " ".join(np.show_config("dicts")["SIMD Extensions"].get("found", []))
    environment = os.environ | {"NPY_DISABLE_CPU_FEATURES": plain, "PYTHONPATH": str(ROOT)}
    command = [sys.executable, "-c", script, "restore", FIXTURES / "denoised", "-o", "back"]

    modules = subprocess.run(
        command, env=environment, capture_output=True, text=True, check=True
    ).stdout.split()

    assert_restored("back", FIXTURES / "originals")
    assert "wavedenoise.shrinkage.classical.reversible" in modules
    assert not {"wavedenoise.noise.learned.estimator", "wavedenoise.shrinkage.learned.model_file"} & set(
        modules
    )


def round_another_way(monkeypatch):
    """Every step errs by several units in the last place, and the sigmoid is inverted by bisection."""
    rng = np.random.default_rng(0)

    def jittered(result):
        if isinstance(result, tuple):
            return tuple(map(jittered, result))
        return result * (1 + rng.integers(-4, 5, np.shape(result)) * 2.0**-52)

    def by_bisection(sigmoid, values):
        low, high = (
            np.abs(values),
            np.minimum(np.abs(values) * sigmoid.gain, 2 * np.abs(values) + sigmoid.threshold),
        )
        for _ in range(70):
            middle = (low + high) / 2
            above = sigmoid.shrink(middle) > np.abs(values)
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        return np.copysign(low, values)

    for module, name in ((pywt, "dwt2"), (pywt, "idwt2"), (np, "log"), (np, "exp"), (np, "tensordot")):
        exact = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given, exact=exact: jittered(exact(*given)))
    monkeypatch.setattr(Sigmoid, "unshrink", by_bisection)


@pytest.mark.parametrize("theta", ["pi/8", "pi/5"])
def test_another_machines_rounding_changes_no_bit(theta, monkeypatch):
    floats = picture((90, 90), "float32")
    floats[::3, ::3] *= np.logspace(-12, 0, 900, dtype=np.float32).reshape(30, 30)
    save("in/additive/floats.tif", floats)
    save("in/additive/colour.tif", np.moveaxis(picture((3, 70, 70), "uint16"), 0, -1), photometric="rgb")
    save("in/speckled/floats.tif", speckled((90, 90), "amplitude", "float32") * 1e-9)
    save("in/speckled/counts.tif", speckled((90, 90), "amplitude", "uint16") * 900)
    denoise("in/additive", "out/additive", "--set", f"shrinkage.theta={theta}")
    denoise("in/speckled", "out/speckled", "--set", f"shrinkage.theta={theta}", "--sar", "amplitude")

    with monkeypatch.context() as elsewhere:
        round_another_way(elsewhere)
        restore("out", "back")

    assert_restored("back", "in")
