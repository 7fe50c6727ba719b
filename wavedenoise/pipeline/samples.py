"""From denoised floats to the samples of an output."""

from typing import Any

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.source import Denoised
from wavedenoise.window import Window

_PLASTIC_NUMBER = 1.324717957244746


def to_samples(
    denoised: Denoised, dtype: np.dtype[Any], nodata: float | None = None, peak: float | None = None
) -> Array:
    """Integers are rounded and clipped, floats kept finite. Invalid pixels stay; valid ones avoid nodata."""
    after, valid = denoised.after, denoised.valid
    with np.errstate(over="ignore", invalid="ignore"):
        if dtype.kind == "f":
            low, high = float(np.finfo(dtype).min), float(np.finfo(dtype).max)
            narrower = dtype.itemsize < after.dtype.itemsize
            samples = (np.clip(after, low, high) if narrower else after).astype(
                dtype, copy=valid is not None or nodata is not None
            )
        else:
            low, high = float(np.iinfo(dtype).min), float(min(peak or np.inf, np.iinfo(dtype).max))
            # The largest 64-bit integers are no floats.
            high = high if high < 2**53 else float(np.nextafter(high, 0))
            unrounded = after + _dither(denoised.window) if denoised.faint else after
            rounded = np.rint(unrounded, dtype=float if dtype.itemsize > 2 else None)
            samples = np.clip(rounded, low, high, out=rounded).astype(dtype)
        if nodata is not None and low <= nodata <= high and (landed := samples == nodata).any():
            samples[landed] = _beside(nodata, after[landed], dtype, low, high)
        if valid is not None:
            fits = dtype.kind == "f" or np.can_cast(denoised.before.dtype, dtype)
            blank = nodata if nodata is not None and low <= nodata <= high else 0
            kept = (
                denoised.before
                if fits
                else np.where((denoised.before >= low) & (denoised.before <= high), denoised.before, blank)
            )
            np.copyto(samples, kept, casting="unsafe", where=~valid)
    return samples


def _dither(window: Window) -> Array:
    """Under a half in size, by place alone, and even over any few pixels (Roberts' R2 sequence)."""
    rows, columns = np.ogrid[window.index[1:]]
    return np.asarray(((rows / _PLASTIC_NUMBER + columns / _PLASTIC_NUMBER**2) % 1 - 0.5) * 0.998)


def _beside(nodata: float, wanted: Array, dtype: np.dtype[Any], low: float, high: float) -> Array:
    """The nearest other value. GDAL takes floats within a few units in the last place for nodata too."""
    step = (
        1
        if dtype.kind != "f"
        else max(abs(nodata) * 16 * float(np.finfo(dtype).eps), float(np.finfo(dtype).tiny))
    )
    upward = ((wanted >= nodata) & (nodata + step <= high)) | (nodata - step < low)
    return np.where(upward, nodata + step, nodata - step)
