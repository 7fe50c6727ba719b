"""`wavedenoise.denoise` as a program calls it."""

import subprocess
import sys

import numpy as np
import pytest

from tests.pipeline.scenes import noisy_fields, rms
from wavedenoise import ConfigError, InputError, denoise


def test_the_colour_axis_may_be_anywhere_and_leading_axes_are_a_stack():
    stack = np.stack([[noisy_fields(48, 64, seed=3 * frame + c) for c in range(3)] for frame in range(2)])
    expected = denoise(stack, channel_axis=1)
    assert np.array_equal(
        denoise(stack, sigma=12, channel_axis=1)[1], denoise(stack[1], sigma=12, channel_axis=0)
    )
    assert np.array_equal(denoise(np.moveaxis(stack, 1, -1), channel_axis=-1), np.moveaxis(expected, 1, -1))
    assert np.array_equal(denoise(stack, sigma=12)[1, 2], denoise(stack[1, 2], sigma=12))
    # Channels that are not colour share no measurement.
    assert np.array_equal(denoise(stack[:, :2], channel_axis=1)[:, 1], denoise(stack[:, 1]))


@pytest.mark.parametrize("sar", [None, "amplitude"])
@pytest.mark.parametrize("dtype", ["<f4", ">f4", ">u2", "f2"])
def test_a_read_only_strided_array_of_any_byte_order_is_left_as_it_is(dtype, sar):
    picture = noisy_fields().round().astype(dtype).T[::-1]
    picture.flags.writeable = False
    result = denoise(picture, sar=sar)
    assert result.dtype == dtype
    assert not np.shares_memory(result, picture)
    np.testing.assert_allclose(result, denoise(picture.astype(np.float32, order="C"), sar=sar), atol=0.51)


@pytest.mark.parametrize("preset", ["auto", "fast"])
def test_strength_orders_how_much_is_removed(preset):
    picture = noisy_fields()
    removed = [rms(denoise(picture, {"extends": preset, "strength": s}) - picture) for s in (0, 0.5, 1, 2)]
    assert removed[0] == 0
    assert removed == sorted(set(removed))


@pytest.mark.parametrize("strength", [2, 5])
def test_a_high_strength_does_not_bring_the_grain_back(strength):
    result = denoise(noisy_fields(), {"strength": strength})
    assert np.diff(result[5:35, 5:60]).std() < 0.7


@pytest.mark.parametrize(
    ("array", "arguments", "error", "message"),
    [
        (np.zeros(9), {}, InputError, "no rows and columns"),
        (np.zeros((9, 9), bool), {}, InputError, "bool"),
        (np.zeros((9, 9, 3)), {}, InputError, "channel_axis=-1"),
        (np.zeros((9, 9, 3)), {"channel_axis": 3}, InputError, "no axis 3"),
        (np.zeros((9, 9)), {"sigma": -1}, ConfigError, "sigma"),
        (np.zeros((9, 9)), {"sar": "power"}, ConfigError, "intensity, amplitude, db"),
        (np.zeros((9, 9)), {"looks": 4}, InputError, "--sar"),
        (np.zeros((9, 9)), {"sar": "db", "sigma": 1}, InputError, "--looks"),
        (np.zeros((9, 9)), {"config": "fats"}, ConfigError, "fast"),
    ],
)
def test_misuse_is_named(array, arguments, error, message):
    with pytest.raises(error, match=message):
        denoise(array, **arguments)


def test_denoising_imports_neither_pytorch_nor_training():
    program = (
        "import sys, numpy, wavedenoise; wavedenoise.denoise(numpy.random.rand(40, 40));"
        "print([name for name in sys.modules if name in ('torch', 'click', 'wavedenoise.training')])"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"
