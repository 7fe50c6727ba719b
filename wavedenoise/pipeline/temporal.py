"""Dates of one scene, filtered together (RABASAR, Zhao et al. 2019).

The dates' mean has far less noise than any one. It is denoised once; each date is then that, times the
denoised ratio of the date to it, so every date keeps its own level and changes. For additive noise, read
difference.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from wavedenoise.arrays import Array
from wavedenoise.config.schema import Method
from wavedenoise.errors import InputError
from wavedenoise.pipeline import level
from wavedenoise.pipeline.plan import Known, Plan, make_plan, repairs_of
from wavedenoise.pipeline.repair import Repaired, RepairedPlan
from wavedenoise.pipeline.scratch import ScratchPicture
from wavedenoise.pipeline.temporal_mean import Date, dates_of, steady_mean
from wavedenoise.radiometry import float_type, from_intensity
from wavedenoise.source import Block, Denoised, Source
from wavedenoise.window import Window

_BAND_PIXELS = 2**22


@contextmanager
def plan_series(
    sources: Sequence[Source],
    method: Method,
    known: Known | Sequence[Known],
    *,
    threads: int,
    scratch: Path,
    progress: Callable[[int], None] | None = None,
) -> Iterator[list[Plan]]:
    """A plan for each date. The mean is kept in nameless files in `scratch`; `progress` gets pixels done."""
    knowns = [known] * len(sources) if isinstance(known, Known) else known
    shape = sources[0].shape
    if any(source.shape != shape for source in sources):
        raise InputError("the dates of a series must have one size")
    if len(sources) == 1:
        yield [make_plan(sources[0], method, knowns[0])]
        return
    repairs = [repairs_of(source, method, each) for source, each in zip(sources, knowns, strict=True)]
    if all(each is not None for each in repairs):
        # Each date is repaired first: in a mean or a difference, its defects could not be found.
        method = method.model_copy(update={"fix": ()})
    mended = [
        Repaired(source, each) if each else source for source, each in zip(sources, repairs, strict=True)
    ]
    dates = dates_of(mended, knowns)
    whole = Window.whole(shape)

    def store(picture: ScratchPicture, make: Callable[[Window], Array], windows: Iterator[Window]) -> None:
        def one(window: Window) -> None:
            picture.write(window, make(window))
            if progress:
                progress(window.height * window.width // 2)

        with ThreadPoolExecutor(threads) as pool:
            try:
                list(pool.map(one, windows))
            finally:
                pool.shutdown(cancel_futures=True)

    with closing(ScratchPicture(shape, scratch)) as scene:
        with closing(ScratchPicture(shape, scratch)) as mean:
            # Whole rows at a time, since that is how most files are stored.
            rows = min(max(_BAND_PIXELS // shape[2], 64), max(-(-shape[1] // threads), 64))
            store(mean, partial(steady_mean, dates), whole.tiles(rows, shape[2]))
            plan = make_plan(mean, method, Known(sar=dates[0].speckle and "intensity", checked=False))
            store(scene, lambda window: plan.denoise(mean, window).after, whole.tiles(*plan.tile))
        plans = [_DatePlan(date, scene, method, len(dates)) for date in dates]
        yield [RepairedPlan(plan, each) if each else plan for plan, each in zip(plans, repairs, strict=True)]


@dataclass(frozen=True)
class _Change:
    """How a date differs from the scene."""

    date: Date
    source: Source
    scene: Source

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.source.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.float32)

    def read(self, window: Window) -> Block:
        values, scene = (
            self.date.linear(self.date.alone.observe(self.source, window)),
            self.scene.read(window).values,
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            return Block(values / scene if self.date.speckle else values - scene)


class _DatePlan:
    """The denoised scene, with the denoised change of one date."""

    def __init__(self, date: Date, scene: Source, method: Method, count: int) -> None:
        self._date, self._scene, self._count = date, scene, count
        self.speckle = date.speckle
        known = replace(date.known, sar=self.speckle and "intensity", peak=None, checked=False)
        self._plan = make_plan(_Change(date, date.source, scene), method, known)
        self.tile, self.margin = self._plan.tile, self._plan.margin + level.REACH + 2 * level.CELL
        self.noise, self.faint, self.hints = date.alone.noise, date.alone.faint, date.alone.hints

    def describe(self) -> dict[str, Any]:
        return {
            "noise": self._date.alone.describe()["noise"],
            "method": {**self._plan.describe()["method"], "dates": self._count},
        }

    def observe(self, source: Source, window: Window) -> Denoised:
        return self._date.alone.observe(source, window)

    def denoise(self, source: Source, window: Window) -> Denoised:
        seen = self.observe(source, window)
        if self.speckle:
            after = from_intensity(self._intensity(source, window), self.speckle)
        else:
            after = self._change(source, window) + self._scene.read(window).values
        after = after.astype(float_type(seen.before.dtype), copy=False)
        np.copyto(after, seen.before, where=~np.isfinite(after))
        return replace(seen, after=after, faint=self.faint)

    def _change(self, source: Source, window: Window) -> Array:
        return self._plan.denoise(_Change(self._date, source, self._scene), window).after

    def _intensity(self, source: Source, window: Window) -> Array:
        """NaN where there is none. A right mean ratio is not a right mean intensity, so that is set again."""
        outer = window.aligned(level.CELL).grown(level.REACH).within(Window.whole(source.shape))
        product = np.nan_to_num(self._change(source, outer) * self._scene.read(outer).values, posinf=0)
        observed, inner = self._date.linear(self.observe(source, outer)), window.relative_to(outer)
        planes = np.stack(
            [level.levelled(*pair, math.inf, inner) for pair in zip(observed, product, strict=True)]
        )
        return np.where(planes > 0, planes, np.nan)
