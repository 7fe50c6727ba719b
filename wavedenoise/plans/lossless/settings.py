"""Checks that a method, an output and a sample type can be undone."""

import math
from typing import Any

import numpy as np
import pywt

from wavedenoise.config.schema import Method, Recipe
from wavedenoise.errors import ConfigError, InputError
from wavedenoise.messages import Message, Option
from wavedenoise.shrinkage.rules import Ssbs

MOST_LEVELS = 6
_LARGEST_THETA = math.pi / 5 + 0.002
"""π/5, with room for its decimal form. The inverse multiplies rounding errors by 1 + exp(τλ) ≤ 300."""


def check_lossless(method: Method, *, dtype: str | None, format: str | None) -> None:
    """Refuse, before any work, a run that could not be undone."""
    check_reversible(method)
    if format not in (None, "tiff", "cog"):
        cause = f"a lossless output is a float TIFF, since {format} cannot store the record that undoes it"
        raise ConfigError(Message(cause, ": give ", Option("format", "tiff")))
    if dtype not in (None, "float32", "float64"):
        cause = f"a lossless output is float32 or float64, since rounding to {dtype} cannot be undone"
        raise ConfigError(Message(cause, ": leave out ", Option("dtype")))


def check_reversible(method: Method) -> None:
    for recipe in (method, method.for_speckle()):
        if fault := _fault(recipe):
            raise ConfigError(f"this setting cannot be undone, so it cannot be lossless: {fault}")


def carrier_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return the float type that has enough spare bits for samples of this type."""
    if dtype.kind == "c":
        raise InputError("complex samples cannot be denoised losslessly, since denoising drops their phase")
    if dtype.kind != "f" and dtype.itemsize > 4:
        raise InputError(f"{dtype} samples cannot be lossless: no float has the bits to carry them")
    return np.dtype(np.float32 if dtype.kind in "iu" and dtype.itemsize <= 2 else np.float64)


def _fault(recipe: Recipe) -> str | None:
    rule = recipe.shrinkage
    if not isinstance(rule, Ssbs):
        return f"only the rule ssbs has an inverse, not {rule.name}"
    if rule.t != 0:
        return "ssbs needs t = 0, or it sets small coefficients to zero"
    if rule.tau is not None:
        return "ssbs needs theta, not tau, whose inverse has no bound on its slope"
    if (rule.theta or 0) > _LARGEST_THETA:
        return "ssbs needs a theta of at most pi/5, or small coefficients are lost in rounding"
    if recipe.transform != "dwt":
        return f"the transform {recipe.transform} is redundant; use dwt"
    if not _is_orthonormal(pywt.Wavelet(recipe.wavelet)):
        return f"the wavelet {recipe.wavelet} is not orthonormal; use haar, or one of db, sym and coif"
    if (recipe.levels or 0) > MOST_LEVELS:
        return f"it takes at most {MOST_LEVELS} levels, not {recipe.levels}"
    return None


def _is_orthonormal(wavelet: pywt.Wavelet) -> bool:
    """Test a wavelet by its taps, since the discrete Meyer wavelet is listed as orthogonal, but is not."""
    products = np.correlate(wavelet.dec_lo, wavelet.dec_lo, "full")[wavelet.dec_len - 1 :: 2]
    return bool(np.abs(products - np.eye(len(products))[0]).max() < 1e-9 and wavelet.orthogonal)
