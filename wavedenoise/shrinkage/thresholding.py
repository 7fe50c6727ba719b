"""The classical shrinker: any transform, any rule, any threshold."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from wavedenoise.arrays import Floats
from wavedenoise.shrinkage.protocol import Evidence
from wavedenoise.shrinkage.rules import Rule
from wavedenoise.shrinkage.sampling import ChannelSample, window_sums
from wavedenoise.shrinkage.thresholds import Threshold
from wavedenoise.transforms.protocol import FusedTransform, RowRules, Transform
from wavedenoise.window import Window

_NEGLIGIBLE = 1e-15
"""A threshold under this removes nothing that float32 could show, and its inverse square would overflow."""


@dataclass(frozen=True, slots=True)
class BandSetting:
    deviation: float
    threshold: float
    """In deviations."""
    window: int

    @property
    def active(self) -> bool:
        return min(self.deviation * self.threshold, self.threshold) > _NEGLIGIBLE


@dataclass(frozen=True)
class ChannelSetting:
    rule: Rule
    bands: Sequence[BandSetting]


def surroundings(block: Floats, inner: Window, halo: int, period: int) -> Window:
    """The part of a block that the result in `inner` depends on, on the block's own grid."""
    return inner.grown(halo).aligned(period).within(Window.whole(block.shape))


class Thresholding:
    def __init__(self, transform: Transform, rule: Rule, threshold: Threshold, evidence: Evidence) -> None:
        self._transform = transform
        self._channels = [
            _settle(rule, threshold, ChannelSample(transform, evidence, channel))
            for channel in range(len(evidence.noise))
        ]
        fused = isinstance(transform, FusedTransform)
        self._row_rules = [_row_rules(channel) for channel in self._channels] if fused else []
        neighbours = [
            setting.window // 2 * band.stride
            for channel in self._channels
            for band, setting in zip(transform.bands, channel.bands, strict=True)
        ]
        self.halo = transform.halo + max(neighbours, default=0)
        self.period = transform.period
        self.tile = transform.tile

    def shrink(self, block: Floats, inner: Window, origin: tuple[int, int] = (0, 0)) -> Floats:
        result = np.empty((len(block), inner.height, inner.width), np.float32)
        for channel, plane in enumerate(block):
            np.subtract(plane[inner.index], self._loss(channel, plane, inner), out=result[channel])
        return result

    def describe(self) -> dict[str, Any]:
        bands = self._transform.bands
        return {
            "levels": max((band.level for band in bands), default=0),
            "bands": [f"{band.level} {band.name}" for band in bands if not band.twin],
            "shrinkage": [channel.rule.model_dump(exclude_none=True) for channel in self._channels],
            "thresholds": self._by_band("threshold"),
            "windows": self._by_band("window"),
        }

    def _by_band(self, field: str) -> list[list[float]]:
        """A list for each channel."""
        shown = [index for index, band in enumerate(self._transform.bands) if not band.twin]
        return [[round(getattr(channel.bands[i], field), 4) for i in shown] for channel in self._channels]

    def _loss(self, channel: int, plane: Floats, inner: Window) -> Floats:
        """What shrinkage takes from `inner`."""
        transform, setting = self._transform, self._channels[channel]
        if not any(band.active for band in setting.bands):
            return np.zeros((), np.float32)
        if self._row_rules:
            return cast(FusedTransform, transform).loss(plane, inner, self._row_rules[channel])
        part = surroundings(plane, inner, self.halo, self.period)
        details = transform.analyse(plane[part.index])
        for detail, band in zip(details, setting.bands, strict=True):
            detail *= 1 - _gain(setting.rule, detail, band)
        return transform.synthesise(details, (part.height, part.width))[inner.relative_to(part).index]


def _settle(rule: Rule, threshold: Threshold, sample: ChannelSample) -> ChannelSetting:
    evidence = sample.evidence
    rule = rule.tuned(255 * evidence.noise[sample.channel].sigma / evidence.peak if evidence.peak else None)
    if not sample.bands:
        return ChannelSetting(rule, [])
    choices = threshold.choose(rule, sample)
    pairs = zip(sample.deviations, (choices[owner] for owner in sample.owners), strict=True)
    return ChannelSetting(
        rule, [BandSetting(float(noise), own.threshold, own.window) for noise, own in pairs]
    )


def _gain(rule: Rule, detail: Floats, band: BandSetting) -> Floats:
    if not band.active:
        return np.ones((), np.float32)
    # Far above the threshold the energy may overflow, and the gain is right all the same.
    with np.errstate(over="ignore"):
        return rule.gain(window_sums(np.square(detail / band.deviation), band.window), band.threshold)


def _row_rules(channel: ChannelSetting) -> RowRules:
    # Imported here so that the other transforms run without Numba.
    from wavedenoise.shrinkage.compiled import row_rule

    rule, bands = channel.rule, channel.bands
    constants = [
        (1 / (band.deviation * band.threshold), *rule.constants(band.threshold)) if band.active else (0, 0, 0)
        for band in bands
    ]
    return RowRules(
        np.array([row_rule(rule.formula, band.window).address for band in bands], np.intp),
        np.array([band.window for band in bands], np.intp),
        np.array(constants, np.float32),
    )
