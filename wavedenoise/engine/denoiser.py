"""Apply a plan to tiles, and convert the result to the samples of an output."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.engine.finishing import Finishing
from wavedenoise.io.model.image import Layer
from wavedenoise.io.model.protocol import Page
from wavedenoise.packing import Packing
from wavedenoise.plans.protocol import Plan
from wavedenoise.plans.samples import check_fits, check_flags_fit, to_samples
from wavedenoise.source import Denoised, Source
from wavedenoise.window import Window


class Denoiser:
    """Denoises the tiles of one layer for its page of the output, and notes whether any of them changed."""

    def __init__(self, plan: Plan, layer: Layer, page: Page, finishing: Finishing | None = None) -> None:
        self.plan, self.type, self._finishing = plan, page.type, finishing
        self.has_changed = False
        own = [Packing()] * len(layer.samples) if page.is_derived else layer.packings
        packings = [each.of(page.rescaling or Packing()) for each in own]
        self._packings = packings if any(packings) else []
        if self.type.must_fit:
            check_flags_fit(plan.describe()["noise"].get("flags", ()), self.type.dtype)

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
            check_fits(denoised, kind.dtype, 0 if self.plan.speckle else self.plan.noise.strongest_sigma)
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
