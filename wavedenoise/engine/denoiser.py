"""Apply a plan to tiles, and convert the result to the samples of an output."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.engine.finishing import Finishing
from wavedenoise.errors import InputError
from wavedenoise.io.model.image import Layer
from wavedenoise.io.model.protocol import Page
from wavedenoise.messages import Message, Option
from wavedenoise.packing import Packing
from wavedenoise.plans.protocol import Plan
from wavedenoise.source import Denoised, Source
from wavedenoise.window import Window

_PLASTIC_NUMBER = 1.324717957244746
_OVERSHOOT, _MOST_OVERSHOOT = 3.0, 0.25
"""How far a result may pass its type's limits: at most so many σ, and that share of the largest value."""


class Denoiser:
    """Denoises the tiles of one layer for its page of the output, and notes whether any of them changed."""

    def __init__(self, plan: Plan, layer: Layer, page: Page, finishing: Finishing | None = None) -> None:
        self.plan, self.type, self._finishing = plan, page.type, finishing
        self.has_changed = False
        own = [Packing()] * len(layer.samples) if page.is_derived else layer.packings
        packings = [each.of(page.rescaling or Packing()) for each in own]
        self._packings = packings if any(packings) else []
        if self.type.must_fit:
            _check_flags_fit(plan.describe()["noise"].get("flags", ()), self.type.dtype)

    def denoise(self, source: Source, tile: Window) -> tuple[Denoised, Array]:
        """Return the tile, with `after` as it will be read back from the output, and the samples to store."""
        denoised = self.plan.denoise(source, tile)
        if self._finishing:
            samples, written = self._finished(denoised, self._finishing)
        else:
            samples = self._samples(self._packed(denoised, source.dtype), self.type.nodata)
            written = _by_channel(Packing.unpack, self._packings, samples)
        # Rounding can undo a small change, and another type is no change.
        if not self.has_changed and all(_differ(denoised, each) for each in (denoised.after, written)):
            self.has_changed = True
        return replace(denoised, after=written), samples

    def _samples(self, denoised: Denoised, nodata: float | None) -> Array:
        kind = self.type
        if kind.must_fit:
            _check_fits(denoised, kind.dtype, 0 if self.plan.speckle else self.plan.noise.strongest_sigma)
        return to_samples(denoised, kind.dtype, nodata, kind.peak, kind.flags)

    def _finished(self, denoised: Denoised, finishing: Finishing) -> tuple[Array, Array]:
        """Return the samples on the output's scale, and what they stand for on the filter's scale."""
        kind, after = self.type, finishing.apply(denoised.after, denoised.window)
        blank = np.broadcast_to(np.array(kind.nodata, kind.dtype), after.shape)
        is_nan = kind.dtype.kind == "f"
        samples = self._samples(replace(denoised, before=blank, after=after), None if is_nan else kind.nodata)
        is_exact = np.can_cast(after.dtype, kind.dtype)
        return samples, denoised.after if is_exact else finishing.undo(samples, denoised.window)

    def _packed(self, denoised: Denoised, read: np.dtype[Any]) -> Denoised:
        """Convert a tile to the output's units, with invalid pixels as they are to be stored."""
        before, nodata = denoised.before, self.type.nodata
        if denoised.valid is not None and self._packings:
            before = _by_channel(Packing.pack, self._packings, before)
            # Only integers are unpacked to single precision.
            before = np.rint(before) if read == np.float32 or self.type.dtype.kind in "iu" else before
            for flag in (nodata, *self.type.flags):
                if flag is not None:
                    before[np.isclose(before, flag, rtol=1e-12, atol=0)] = flag
        elif denoised.valid is not None and read.kind == "c" and nodata is not None:
            before = np.full_like(before, nodata)
        after = _by_channel(Packing.pack, self._packings, denoised.after)
        return replace(denoised, before=before, after=after)


def _by_channel(
    convert: Callable[[Packing, Array], Array], packings: Sequence[Packing], values: Array
) -> Array:
    return np.stack(list(map(convert, packings, values))) if packings else values


def _differ(denoised: Denoised, result: Array) -> bool:
    return bool((result != denoised.before).any(where=True if denoised.valid is None else denoised.valid))


def to_samples(
    denoised: Denoised,
    dtype: np.dtype[Any],
    nodata: float | None = None,
    peak: float | None = None,
    flags: Sequence[float] = (),
) -> Array:
    """Round and clip a result to a type. Invalid pixels are kept, and no valid one gets a flag's value."""
    after, valid = denoised.after, denoised.valid
    low, high = _range_of(dtype)
    with np.errstate(over="ignore", invalid="ignore"):
        if dtype.kind == "f":
            clipped = np.clip(after, low, high) if dtype.itemsize < after.dtype.itemsize else after
            samples = clipped.astype(dtype, copy=valid is not None or nodata is not None or bool(flags))
        else:
            high = float(min(peak or high, high))
            # The largest 64-bit integers cannot be written as floats.
            high = high if high < 2**53 else float(np.nextafter(high, 0))
            unrounded = after + _dither(denoised.window) if denoised.faint else after
            rounded = np.rint(unrounded, dtype=float if dtype.itemsize > 2 else None)
            samples = np.clip(rounded, low, high, out=rounded).astype(dtype)
        avoided = [flag for flag in (nodata, *flags) if flag is not None and low <= flag <= high]
        for flag in avoided:
            if (landed := samples == flag).any():
                above, below = (_beside(flag, side, avoided, dtype) for side in (1, -1))
                is_upward = ((after[landed] >= flag) & (above <= high)) | (below < low)
                samples[landed] = np.where(is_upward, above, below)
        if valid is not None:
            kept = denoised.before
            if dtype.kind != "f" and not np.can_cast(kept.dtype, dtype):
                blank = nodata if nodata is not None and low <= nodata <= high else 0
                kept = np.where((kept >= low) & (kept <= high), kept, blank)
            np.copyto(samples, kept, casting="unsafe", where=~valid)
    return samples


def _check_fits(denoised: Denoised, dtype: np.dtype[Any], sigma: float) -> None:
    """Raise InputError if a type would clip the picture by more than what is left of its noise."""
    low, high = _range_of(dtype)
    slack = 0.5 + min(_OVERSHOOT * sigma, _MOST_OVERSHOOT * high)
    after, is_valid = denoised.after, True if denoised.valid is None else denoised.valid
    beyond = after[((after < np.float64(low - slack)) | (after > np.float64(high + slack))) & is_valid]
    if (beyond := beyond[np.isfinite(beyond)]).size:
        worst, option = beyond[np.abs(beyond).argmax()], Option("dtype")
        cause = f"{dtype} holds {low:.10g} to {high:.10g}, and would clip values such as {worst:.6g}"
        remedy = Message("give a wider ", option, ", or none: a PNG or a JPEG is then rescaled to fit")
        raise InputError(Message(cause, ": ", remedy))


def _check_flags_fit(flags: Sequence[float], dtype: np.dtype[Any]) -> None:
    """Raise InputError if a type would turn a flag that was found in the picture into an ordinary value."""
    low, high = _range_of(dtype)
    for flag in flags:
        if not low <= flag <= high:
            cause = f"{dtype} cannot hold the {flag:.10g} that marks its missing data"
            nodata = Message(Option("nodata"), f" {flag:.10g} to have another value declared in its place")
            raise InputError(Message(cause, ": give a wider ", Option("dtype"), ", or ", nodata))


def _range_of(dtype: np.dtype[Any]) -> tuple[float, float]:
    limits = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
    return float(limits.min), float(limits.max)


def _dither(window: Window) -> Array:
    """Return offsets within ±0.5 that depend only on the place, and average out (Roberts' R2 sequence)."""
    rows, columns = np.ogrid[window.index[1:]]
    return np.asarray(((rows / _PLASTIC_NUMBER + columns / _PLASTIC_NUMBER**2) % 1 - 0.5) * 0.998)


def _beside(flag: float, side: int, flags: Sequence[float], dtype: np.dtype[Any]) -> float:
    """Return the nearest value above (side 1) or below (side -1) a flag that is not itself a flag."""
    step = 1.0
    if dtype.kind == "f":
        # GDAL takes floats within a few units in the last place for nodata too.
        step = max(abs(flag) * 16 * float(np.finfo(dtype).eps), float(np.finfo(dtype).tiny))
    value = flag + side * step
    return _beside(value, side, flags, dtype) if value in flags and value != flag else value
