"""The fixed-point products against NumPy's integers."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from llvmlite import binding
from numba import njit

from wavedenoise.kernels.products import COLUMN_STEP, fixed_point, linear, weight_unit

AS_ON_ARM = """
import platform, sys
import numba, scipy.linalg
platform.machine = lambda: "aarch64"
from tests.kernels import test_products as tests
tests.test_products_are_exact_with_any_blocks_left_out(0.5)
tests.test_the_largest_inputs_do_not_overflow()
print(tests.run.inspect_llvm(tests.run.signatures[0]))
"""


@njit(_nrt=False)
def run(layer, packed, out):
    linear(layer, packed, out, 0, -1)


def product(weights, bias, inputs):
    pairs = inputs.astype(np.int16).reshape(-1, 2, inputs.shape[1]).swapaxes(1, 2)
    out = np.empty((len(weights), inputs.shape[1]), np.float32)
    run(fixed_point(weights, bias, 1), np.ascontiguousarray(pairs).view(np.float32)[..., 0].copy(), out)
    return out


@pytest.mark.parametrize("kept", [0, 0.5, 1])
def test_products_are_exact_with_any_blocks_left_out(kept):
    rng = np.random.default_rng(0)
    weights = rng.normal(size=(12, 20)) * np.kron(rng.random((3, 10)) < kept, np.ones((4, 2)))
    bias, inputs = rng.normal(size=12), rng.integers(-32768, 32768, (20, 3 * COLUMN_STEP))
    unit = weight_unit(weights)[:, None]
    expected = np.rint(weights / unit) @ inputs * unit + bias[:, None]
    np.testing.assert_allclose(product(weights, bias, inputs), expected, rtol=1e-6, atol=1e-6)


def test_the_largest_inputs_do_not_overflow():
    weights = np.random.default_rng(0).normal(size=(4, 512))
    inputs = 32767 * np.tile(np.sign(weights).T, COLUMN_STEP // 4)
    np.testing.assert_allclose(
        product(weights, 0, inputs).max(axis=1), 32767 * abs(weights).sum(1), rtol=2e-3
    )


@pytest.mark.skipif(os.uname().machine != "x86_64", reason="elsewhere, the other tests run this path")
def test_the_products_for_arm_are_exact_too_and_become_its_own_instructions():
    settings = os.environ | {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": ""}
    root = Path(__file__).parents[2]
    code = subprocess.check_output([sys.executable, "-c", AS_ON_ARM], cwd=root, env=settings, text=True)
    assert "llvm.x86" not in code
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    machine = binding.Target.from_triple("aarch64-linux-gnu").create_target_machine(features="+neon")
    module = binding.parse_assembly(code)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    assert machine.emit_assembly(module).count("smlal") >= 16
