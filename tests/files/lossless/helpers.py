"""Pictures of any type, and the way there and back through the commands."""

import tempfile
from pathlib import Path

import numpy as np

from tests.batch.helpers import load, run, save, scene


def picture(shape, dtype, seed=0):
    """A noisy scene whose last two axes are rows and columns. Integers reach both ends of their range."""
    dtype = np.dtype(dtype)
    values = (scene(*shape[-2:]) - 80 + np.random.default_rng(seed).normal(0, 10, shape)) / 90
    if dtype.kind == "f":
        return (values - 0.3).astype(dtype)
    limits = np.iinfo(dtype)
    return np.rint(limits.min + values.clip(0, 1) * (limits.max - limits.min)).astype(dtype)


def speckled(shape, scale, dtype, seed=0):
    """One look. Integer amplitudes are dark enough to hold zeros."""
    intensity = scene(*shape[-2:]) * np.random.default_rng(seed).exponential(size=shape)
    values = {"intensity": intensity, "amplitude": np.sqrt(intensity), "db": 10 * np.log10(intensity) - 30}
    return (values[scale] if np.dtype(dtype).kind == "f" else np.rint(values[scale])).astype(dtype)


def nodata_tag(value):
    return [(42113, "s", 0, str(value), False)]


def denoise(source, output, *arguments, **options):
    return run("denoise", source, "-o", output, "-c", "lossless", "-j", 1, *arguments, **options).stderr


def restore(source, output, *arguments, **options):
    return run("restore", source, "-o", output, "-j", 1, *arguments, **options).stderr


def assert_same_bits(found, expected):
    assert (found.dtype, found.shape) == (expected.dtype, expected.shape)
    bits = f"u{expected.itemsize}"
    np.testing.assert_array_equal(found.view(bits), expected.view(bits))


def round_trip(values, *arguments, suffix=".tif", **options):
    """Asserts that the output, moved away on its own, restores to `values`. Returns the output's path."""
    folder = Path(tempfile.mkdtemp(dir="."))
    source = save(folder / "in" / f"a{suffix}", values, **options)
    denoise(source, folder / "out", *arguments)
    source.unlink()
    alone = (folder / "out" / "a.tif").rename(folder / "moved.tif")
    restore(alone, folder / "back")
    assert_same_bits(load(folder / "back" / f"moved{suffix}"), values)
    return alone
