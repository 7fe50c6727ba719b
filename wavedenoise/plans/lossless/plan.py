"""Fixes what was measured in a mapping, which can be undone without measuring again."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pywt

from wavedenoise.array_types import Array, Mask, SarScale
from wavedenoise.config.schema import Method
from wavedenoise.noise.colour import OPPONENT
from wavedenoise.plans.lossless.mapping import ReversibleMapping
from wavedenoise.plans.lossless.settings import check_reversible
from wavedenoise.plans.parts import NoisyPicture
from wavedenoise.plans.plan import measure_picture, plan_of
from wavedenoise.plans.shrinkers import make_shrinker
from wavedenoise.plans.wrapping import WrappingPlan
from wavedenoise.sar.radiometry import NEPERS_PER_DB, from_intensity
from wavedenoise.shrinkage.classical.reversible import HAAR, Basis, Sigmoid, Sigmoids, SubbandSigmoids
from wavedenoise.shrinkage.classical.thresholding import DECIMALS, Thresholding
from wavedenoise.shrinkage.protocol import PictureStatistics
from wavedenoise.shrinkage.rules import Ssbs
from wavedenoise.source import Denoised, Source
from wavedenoise.transforms.wavelets import separable_stds
from wavedenoise.window import Window

_PER_NEPER = {"intensity": 1.0, "amplitude": 0.5, "db": 1 / NEPERS_PER_DB}
"""The factor from the log of intensity to what is shrunk: a sample's log, or decibels as they are."""
_ZERO_COUNT = 0.2
"""Stands in for an integer zero: it has a logarithm, and rounds back without a correction."""
_CELL = 32

_Fit = tuple[Thresholding, PictureStatistics]


class LosslessPlan(WrappingPlan):
    """Denoises by a `ReversibleMapping`. The inner plan only supplies the noise and the valid pixels."""

    def __init__(self, picture: NoisyPicture) -> None:
        method = picture.method
        check_reversible(method)
        fits: list[_Fit] = []

        def fit(method: Method, statistics: PictureStatistics) -> Thresholding:
            shrinker = make_shrinker(method, statistics)
            assert isinstance(shrinker, Thresholding)
            fits.append((shrinker, statistics))
            return shrinker

        super().__init__(plan_of(measure_picture(picture, only_channels=True), fit))
        self.mapping = _mapping(fits, method.for_speckle() if self.speckle else method, self.speckle)
        if self.speckle:
            statistics = fits[0][1]
            first = ReversibleMapping(self.mapping.basis, ((1.0,),), self.mapping.channels[:1])
            stand_in = _stand_in(statistics, self.speckle, self.noise.unit, picture.is_counts)
            lift = _lift(statistics, self.speckle, first)
            self.mapping = replace(self.mapping, stand_in=stand_in, lift=lift)
            if method.keep_targets:
                self.hints += ("bright point targets are filtered too, since keep_targets cannot be undone",)
        self.tile, self.margin, self.faint = (512, 1024), self.margin + self.mapping.margin, False

    def read(self, source: Source, window: Window) -> tuple[Array, Mask]:
        """Return a window's samples, and the pixels that are valid in every channel."""
        seen = self.observe(source, window)
        if seen.valid is None:
            return seen.before, np.ones(seen.before.shape[1:], bool)
        return seen.before, np.asarray(seen.valid.all(axis=0))

    def denoise(self, source: Source, window: Window) -> Denoised:
        outer = self.mapping.surroundings(window, source.shape)
        (values, usable), inner = self.read(source, outer), window.relative_to(outer)
        valid = np.broadcast_to(usable, values.shape)[inner.index]
        return Denoised(window, values[inner.index], self.mapping.forward(values, usable, inner), valid)


def _mapping(fits: Sequence[_Fit], method: Method, speckle: SarScale | None) -> ReversibleMapping:
    wavelet = pywt.Wavelet(method.wavelet)
    channels = tuple(sigmoids for fit in fits for sigmoids in _sigmoids(*fit, wavelet, speckle))
    mixing = OPPONENT if len(channels) > len(fits) else np.eye(len(channels))
    basis = Basis(tuple(wavelet.dec_lo), len(channels[0].long) // 3)
    return ReversibleMapping(basis, tuple(map(tuple, mixing.tolist())), channels)


def _sigmoids(
    shrinker: Thresholding, statistics: PictureStatistics, wavelet: pywt.Wavelet, speckle: SarScale | None
) -> Iterator[Sigmoids]:
    """Yield each channel's sigmoids, with thresholds in the units of what is shrunk."""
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
    """Choose the value that replaces samples of zero and below: about as dark as the darkest hundredth."""
    if scale == "db":
        return None
    if is_counts:
        return _ZERO_COUNT
    logs = np.concatenate([sample[np.isfinite(sample)] for sample in statistics.samples])
    darkest = unit * math.exp(np.quantile(logs, 0.01) if logs.size else 0)
    return float(from_intensity(np.array(darkest), scale))


def _lift(statistics: PictureStatistics, scale: SarScale, mapping: ReversibleMapping) -> float:
    """Measure how much shrinking lowers a typical cell's mean intensity, in the units of what is shrunk."""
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
