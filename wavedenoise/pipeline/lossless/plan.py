"""Freezes what an ordinary plan measured into a mapping, which needs no measuring to be undone."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pywt

from wavedenoise.arrays import Array, Mask
from wavedenoise.config.schema import Method
from wavedenoise.noise.colour import OPPONENT
from wavedenoise.pipeline.additive import AdditivePlan
from wavedenoise.pipeline.channels import SeparatePlans
from wavedenoise.pipeline.known import Known
from wavedenoise.pipeline.lossless.mapping import Mapping
from wavedenoise.pipeline.lossless.settings import check_reversible
from wavedenoise.pipeline.plan import Stack, make_plain_plan
from wavedenoise.pipeline.protocol import Plan
from wavedenoise.pipeline.speckle import SpecklePlan
from wavedenoise.radiometry import NEPERS_PER_DB, from_intensity
from wavedenoise.shrinkage.reversible import HAAR, BandSigmoids, Basis, Sigmoid, Sigmoids
from wavedenoise.shrinkage.rules import Ssbs
from wavedenoise.source import Denoised, Source
from wavedenoise.transforms.wavelets import separable_deviations
from wavedenoise.window import Window

_PER_NEPER = {"intensity": 1.0, "amplitude": 0.5, "db": 1 / NEPERS_PER_DB}
"""From the logarithm of intensity to what is shrunk: a sample's logarithm, or decibels as they are."""
_ZERO_COUNT = 0.2
"""Stands in for an integer zero: it has a logarithm, and rounds back without a correction."""
_CELL = 32


class LosslessPlan:
    tile = 512, 1024
    faint = False

    def __init__(self, source: Source, method: Method, known: Known, stack: Stack | None = None) -> None:
        check_reversible(method)
        self._measured = measured = make_plain_plan(source, method, known, stack)
        self.speckle, self.noise, self.hints = measured.speckle, measured.noise, measured.hints
        self.mapping = _mapping(measured, method.for_speckle() if self.speckle else method, source.dtype)
        self.margin = self.mapping.basis.halo + self.mapping.basis.period + measured.margin
        if self.speckle and method.keep_targets:
            self.hints += ("keep_targets cannot be undone, so point targets are filtered too",)

    def describe(self) -> dict[str, Any]:
        return self._measured.describe()

    def observe(self, source: Source, window: Window) -> Denoised:
        return self._measured.observe(source, window)

    def read(self, source: Source, window: Window) -> tuple[Array, Mask]:
        """The samples, and the pixels that are valid in every channel."""
        seen = self.observe(source, window)
        if seen.valid is None:
            return seen.before, np.ones(seen.before.shape[1:], bool)
        return seen.before, np.asarray(seen.valid.all(axis=0))

    def denoise(self, source: Source, window: Window) -> Denoised:
        outer = self.mapping.surroundings(window, source.shape)
        after = self.mapping.forward(*self.read(source, outer), window.relative_to(outer))
        return replace(self.observe(source, window), after=after)


def _mapping(measured: Plan, method: Method, dtype: np.dtype[Any]) -> Mapping:
    plans = cast(
        Sequence[AdditivePlan | SpecklePlan],
        measured.plans if isinstance(measured, SeparatePlans) else [measured],
    )
    wavelet = pywt.Wavelet(method.wavelet)
    channels = tuple(sigmoids for plan in plans for sigmoids in _sigmoids(plan, wavelet))
    mixing = OPPONENT if len(channels) > len(plans) else np.eye(len(channels))
    basis = Basis(tuple(wavelet.dec_lo), len(channels[0].long) // 3)
    mapping = Mapping(basis, tuple(map(tuple, mixing.tolist())), channels)
    if not isinstance(plans[0], SpecklePlan):
        return mapping
    lift = _lift(plans[0], Mapping(basis, ((1.0,),), channels[:1]))
    return replace(mapping, stand_in=_stand_in(plans[0], dtype), lift=lift)


def _sigmoids(plan: AdditivePlan | SpecklePlan, wavelet: pywt.Wavelet) -> Iterator[Sigmoids]:
    """For each channel, from the thresholds that the report gives."""
    used = plan.describe()["method"]
    unit = _PER_NEPER[plan.speckle] if plan.speckle else plan.evidence.unit
    channels = zip(plan.evidence.noise, used["shrinkage"], used["thresholds"], strict=True)
    for noise, rule, thresholds in channels:
        long, haar = (
            unit * separable_deviations(each, used["levels"], noise.deviations) * thresholds
            for each in (wavelet, HAAR)
        )
        yield Sigmoids(_bands(Ssbs(**rule), long), _bands(Ssbs(**rule), haar))


def _bands(rule: Ssbs, thresholds: Array) -> BandSigmoids:
    return tuple(
        Sigmoid(rule.steepness(size), size) if size > 1e-100 else None for size in thresholds.tolist()
    )


def _stand_in(plan: SpecklePlan, dtype: np.dtype[Any]) -> float | None:
    """A sample as dark as the darkest hundredth, for those of zero and below."""
    if plan.speckle == "db":
        return None
    if dtype.kind in "iu":
        return _ZERO_COUNT
    logs = np.concatenate([sample[np.isfinite(sample)] for sample in plan.evidence.samples])
    darkest = plan.unit * math.exp(np.quantile(logs, 0.01) if logs.size else 0)
    return float(from_intensity(np.array(darkest), plan.speckle))


def _lift(plan: SpecklePlan, mapping: Mapping) -> float:
    """What shrinking takes from a typical cell's mean intensity, which depends on the speckle it leaves."""
    if not mapping.channels[0].active:
        return 0.0
    unit, losses = _PER_NEPER[plan.speckle], []
    for logs in plan.evidence.samples:
        usable, whole = np.isfinite(logs[0]), Window.whole(logs.shape)
        shrunk = mapping.forward(logs * unit, usable, whole) / unit
        before, after = (np.where(usable, np.exp(values[0], dtype=float), 0) for values in (logs, shrunk))
        cells = (cell.index for cell in whole.tiles(_CELL, _CELL))
        losses += [before[cell].sum() / after[cell].sum() for cell in cells if usable[cell].any()]
    return unit * math.log(np.median(losses)) if losses else 0.0
