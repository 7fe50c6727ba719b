"""Takes a picture's defects out before its noise is measured and removed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.noise import defects
from wavedenoise.noise.defects import Impulses
from wavedenoise.noise.period import NO_PERIOD, Period
from wavedenoise.plans.additive.mosaic import Phase
from wavedenoise.plans.flat import keep_flat_areas
from wavedenoise.plans.parts import NoisyPicture
from wavedenoise.plans.protocol import Plan
from wavedenoise.plans.survey import Survey
from wavedenoise.plans.wrapping import WrappingPlan
from wavedenoise.source import Block, Denoised, Source, View, with_gaps
from wavedenoise.window import Window

_STRIP = 64
_MOST_SAMPLES = 1024
"""The most samples of a line from which its offset is measured."""


@dataclass(frozen=True)
class Repairs:
    impulses: Impulses | None = None
    hot_sigma: float | None = None
    """The noise's σ in the file's units, if hot pixels are to be removed."""
    rows: Array | None = None
    columns: Array | None = None
    """The offsets to subtract, as (channels, lines)."""
    peak: float | None = None
    period: Period = NO_PERIOD
    """The period of a mosaic, in which a pixel is compared only with those of its own phase."""

    @classmethod
    def find(
        cls, picture: NoisyPicture, survey: Survey, period: Period, sigma: Callable[[Self], float]
    ) -> Self:
        """Find salt and pepper, and the defects that the method names.

        `sigma` is called only for hot pixels. It measures the noise that is left after the other repairs.
        """
        source, method, options = picture.source, picture.method, picture.noise_options
        is_on = method.strength > 0 and options.sigma != 0
        repairs = cls(
            Impulses.find(survey.sample, picture.is_counts) if is_on else None,
            rows=_line_offsets(source, (period[0], 1), axis=1) if "rows" in method.fix else None,
            columns=_line_offsets(source, (1, period[1]), axis=2) if "columns" in method.fix else None,
            peak=options.peak,
            period=period,
        )
        if "hot-pixels" not in method.fix:
            return repairs
        return replace(repairs, hot_sigma=max(sigma(repairs), 1.0 * picture.is_counts))

    def __bool__(self) -> bool:
        return bool(self.names)

    @property
    def reach(self) -> int:
        return defects.REACH * max(self.period)

    @property
    def names(self) -> list[str]:
        parts = self.impulses, self.hot_sigma, self.rows, self.columns
        names = "impulses", "hot-pixels", "rows", "columns"
        return [name for name, part in zip(names, parts, strict=True) if part is not None]


@dataclass(frozen=True)
class Repaired(View):
    """A `Source` without its defects. Invalid samples stay as they are, and integers stay integers."""

    repairs: Repairs

    def read(self, window: Window) -> Block:
        repairs, region = self.repairs, window.grown(self.repairs.reach).within(Window.whole(self.shape))
        block = self.source.read(region)
        values = np.array(with_gaps(block))
        with np.errstate(over="ignore", invalid="ignore"):
            for channel, row, column in np.ndindex(len(values), *repairs.period):
                plane = values[channel, row :: repairs.period[0], column :: repairs.period[1]]
                bad = repairs.impulses.hit(plane) if repairs.impulses else np.zeros(plane.shape, bool)
                if repairs.hot_sigma is not None:
                    bad |= defects.hot_pixels(plane, repairs.hot_sigma)
                defects.mend(plane, bad)
        offsets = np.zeros((1, 1, 1))
        if repairs.rows is not None:
            offsets = offsets + repairs.rows[:, region.top : region.bottom, None]
        if repairs.columns is not None:
            offsets = offsets + repairs.columns[:, None, region.left : region.right]
        if self.dtype.kind in "iu":
            # Saturation has hidden the stripes, and taking them off would draw them.
            low, high = np.iinfo(self.dtype).min, repairs.peak or np.iinfo(self.dtype).max
            moved = np.clip(values - offsets, low, high)
            values = np.rint(np.where((values > low) & (values < high), moved, values))
        else:
            values = values - offsets
        mended = block.values.copy()
        np.copyto(mended, values, casting="unsafe", where=~np.isnan(values))
        return Block(mended, block.valid).crop(window.relative_to(region))


class RepairedPlan(WrappingPlan):
    """Runs the inner plan on the `Repaired` view of a picture."""

    def __init__(self, inner: Plan, repairs: Repairs) -> None:
        super().__init__(inner)
        self._repairs, self.margin, self.shows_saturation = repairs, inner.margin + repairs.reach, False
        self.reported["method"]["fixed"] = repairs.names
        if repairs.impulses:
            self.reported["noise"]["impulses"] = repairs.impulses.share

    def denoise(self, source: Source, window: Window) -> Denoised:
        denoised = self.inner.denoise(Repaired(source, self._repairs), window)
        return keep_flat_areas(source, replace(denoised, before=source.read(window).values))


def _line_offsets(source: Source, period: Period, axis: int) -> Array:
    """Measure the offset of each row (axis 1) or column (axis 2), from the lines with the same filters."""
    offsets, count = np.empty((source.shape[0], source.shape[axis])), max(period)
    for start, corner in enumerate(np.ndindex(period)):
        steps = (_row_steps if axis == 1 else _column_steps)(Phase(source, period, *corner))
        offsets[:, start::count] = [defects.stripe_offsets(channel) for channel in steps]
    return offsets


def _row_steps(source: Source) -> Array:
    _, rows, columns = source.shape
    steps, stride = [], -(-columns // _MOST_SAMPLES)
    for top in range(0, max(rows - 1, 1), _STRIP):
        strip = with_gaps(source.read(Window(top, 0, min(top + _STRIP + 1, rows), columns)))
        steps.append([defects.line_steps(plane[:, ::stride].astype(float)) for plane in strip])
    return np.concatenate(steps, axis=2)


def _column_steps(source: Source) -> Array:
    _, rows, columns = source.shape
    stride = -(-rows // _MOST_SAMPLES)
    lines = [with_gaps(source.read(Window(top, 0, top + 1, columns))) for top in range(0, rows, stride)]
    return np.array([defects.line_steps(plane.T.astype(float)) for plane in np.concatenate(lines, axis=1)])
