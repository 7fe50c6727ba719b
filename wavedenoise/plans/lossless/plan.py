"""Freezes what was measured into a mapping, which needs no measuring to be undone."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pywt

from wavedenoise.array_types import Array, Mask, SarScale
from wavedenoise.config.schema import Method
from wavedenoise.noise.colour import OPPONENT
from wavedenoise.plans.lossless.mapping import Mapping
from wavedenoise.plans.lossless.settings import check_reversible
from wavedenoise.plans.parts import Picture, measure_parts
from wavedenoise.plans.plan import plan_of
from wavedenoise.plans.shrinkers import make_shrinker
from wavedenoise.sar.radiometry import NEPERS_PER_DB, from_intensity
from wavedenoise.shrinkage.classical.reversible import HAAR, Basis, Sigmoid, Sigmoids, SubbandSigmoids
from wavedenoise.shrinkage.classical.thresholding import DECIMALS, Thresholding
from wavedenoise.shrinkage.protocol import PictureStatistics
from wavedenoise.shrinkage.rules import Ssbs
from wavedenoise.source import Denoised, Source
from wavedenoise.transforms.wavelets import separable_stds
from wavedenoise.window import Window

_PER_NEPER = {"intensity": 1.0, "amplitude": 0.5, "db": 1 / NEPERS_PER_DB}
"""From the logarithm of intensity to what is shrunk: a sample's logarithm, or decibels as they are."""
_ZERO_COUNT = 0.2
"""Stands in for an integer zero: it has a logarithm, and rounds back without a correction."""
_CELL = 32

_Fit = tuple[Thresholding, PictureStatistics]


class LosslessPlan:
    tile = 512, 1024
    faint = False

    def __init__(self, picture: Picture) -> None:
        method = picture.method
        check_reversible(method)
        fits: list[_Fit] = []

        def fit(method: Method, statistics: PictureStatistics) -> Thresholding:
            shrinker = make_shrinker(method, statistics)
            assert isinstance(shrinker, Thresholding)
            fits.append((shrinker, statistics))
            return shrinker

        self._measured = measured = plan_of(measure_parts(picture, only_channels=True), fit)
        self.speckle, self.noise, self.hints = measured.speckle, measured.noise, measured.hints
        self.mapping = _mapping(fits, method.for_speckle() if self.speckle else method, self.speckle)
        if self.speckle:
            statistics, first = fits[0][1], Mapping(self.mapping.basis, ((1.0,),), self.mapping.channels[:1])
            stand_in = _stand_in(statistics, self.speckle, self.noise.unit, picture.is_counts)
            self.mapping = replace(
                self.mapping, stand_in=stand_in, lift=_lift(statistics, self.speckle, first)
            )
        self.margin = self.mapping.margin + measured.margin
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
        (values, usable), inner = self.read(source, outer), window.relative_to(outer)
        valid = np.broadcast_to(usable, values.shape)[inner.index]
        return Denoised(window, values[inner.index], self.mapping.forward(values, usable, inner), valid)


def _mapping(fits: Sequence[_Fit], method: Method, speckle: SarScale | None) -> Mapping:
    wavelet = pywt.Wavelet(method.wavelet)
    channels = tuple(sigmoids for fit in fits for sigmoids in _sigmoids(*fit, wavelet, speckle))
    mixing = OPPONENT if len(channels) > len(fits) else np.eye(len(channels))
    basis = Basis(tuple(wavelet.dec_lo), len(channels[0].long) // 3)
    return Mapping(basis, tuple(map(tuple, mixing.tolist())), channels)


def _sigmoids(
    shrinker: Thresholding, statistics: PictureStatistics, wavelet: pywt.Wavelet, speckle: SarScale | None
) -> Iterator[Sigmoids]:
    """For each channel."""
    unit = _PER_NEPER[speckle] if speckle else statistics.unit
    for noise, channel in zip(statistics.noise, shrinker.channels, strict=True):
        assert isinstance(channel.rule, Ssbs)
        # Rounded as in the report, which then states the mapping exactly.
        thresholds = [round(subband.threshold, DECIMALS) for subband in channel.subbands]
        long, haar = (
            unit * separable_stds(each, len(thresholds) // 3, noise.stds) * thresholds
            for each in (wavelet, HAAR)
        )
        yield Sigmoids(_subbands(channel.rule, long), _subbands(channel.rule, haar))


def _subbands(rule: Ssbs, thresholds: Array) -> SubbandSigmoids:
    return tuple(
        Sigmoid(rule.steepness(size), size) if size > 1e-100 else None for size in thresholds.tolist()
    )


def _stand_in(statistics: PictureStatistics, scale: SarScale, unit: float, is_counts: bool) -> float | None:
    """A sample as dark as the darkest hundredth, for those of zero and below."""
    if scale == "db":
        return None
    if is_counts:
        return _ZERO_COUNT
    logs = np.concatenate([sample[np.isfinite(sample)] for sample in statistics.samples])
    darkest = unit * math.exp(np.quantile(logs, 0.01) if logs.size else 0)
    return float(from_intensity(np.array(darkest), scale))


def _lift(statistics: PictureStatistics, scale: SarScale, mapping: Mapping) -> float:
    """What shrinking takes from a typical cell's mean intensity, which depends on the speckle it leaves."""
    if not mapping.channels[0].active:
        return 0.0
    unit, losses = _PER_NEPER[scale], []
    for logs in statistics.samples:
        usable, whole = np.isfinite(logs[0]), Window.whole(logs.shape)
        shrunk = mapping.forward(logs * unit, usable, whole) / unit
        before, after = (np.where(usable, np.exp(values[0], dtype=float), 0) for values in (logs, shrunk))
        cells = (cell.index for cell in whole.tiles(_CELL, _CELL))
        losses += [before[cell].sum() / after[cell].sum() for cell in cells if usable[cell].any()]
    return unit * math.log(np.median(losses)) if losses else 0.0
