"""The classical shrinker: any transform, any rule, any threshold."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from wavedenoise.array_types import Floats
from wavedenoise.shrinkage.classical.sampling import ChannelSample, window_sums
from wavedenoise.shrinkage.classical.thresholds import Threshold
from wavedenoise.shrinkage.protocol import PictureStatistics
from wavedenoise.shrinkage.rules import Rule
from wavedenoise.transforms.margins import surroundings
from wavedenoise.transforms.protocol import FusedTransform, RowRules, Transform
from wavedenoise.window import Window

DECIMALS = 4
"""Reports round a threshold to this many decimals."""
_NEGLIGIBLE = 1e-15
"""A threshold under this removes nothing that float32 could show, and its inverse square would overflow."""


@dataclass(frozen=True, slots=True)
class SubbandSetting:
    std: float
    threshold: float
    """In σ."""
    window: int

    @property
    def active(self) -> bool:
        return min(self.std * self.threshold, self.threshold) > _NEGLIGIBLE


@dataclass(frozen=True)
class ChannelSetting:
    rule: Rule
    subbands: Sequence[SubbandSetting]


class Thresholding:
    def __init__(self, transform: Transform, channels: Sequence[ChannelSetting]) -> None:
        self._transform, self.channels = transform, channels
        fused = isinstance(transform, FusedTransform)
        self._row_rules = [_row_rules(channel) for channel in self.channels] if fused else []
        neighbours = [
            setting.window // 2 * subband.stride
            for channel in self.channels
            for subband, setting in zip(transform.subbands, channel.subbands, strict=True)
        ]
        self.halo = transform.halo + max(neighbours, default=0)
        self.period = transform.period
        self.tile = transform.tile

    @classmethod
    def fitted(
        cls, transform: Transform, rule: Rule, threshold: Threshold, statistics: PictureStatistics
    ) -> "Thresholding":
        samples = (ChannelSample(transform, statistics, channel) for channel in range(len(statistics.noise)))
        return cls(transform, [_fit_channel(rule, threshold, sample) for sample in samples])

    def shrink(self, block: Floats, inner: Window, origin: tuple[int, int] = (0, 0)) -> Floats:
        result = np.empty((len(block), inner.height, inner.width), np.float32)
        for channel, plane in enumerate(block):
            np.subtract(plane[inner.index], self._loss(channel, plane, inner), out=result[channel])
        return result

    def describe(self) -> dict[str, Any]:
        subbands = self._transform.subbands
        shown = [
            [setting for setting, subband in zip(channel.subbands, subbands, strict=True) if not subband.twin]
            for channel in self.channels
        ]
        return {
            "levels": max((subband.level for subband in subbands), default=0),
            "bands": [f"{subband.level} {subband.name}" for subband in subbands if not subband.twin],
            "shrinkage": [channel.rule.model_dump(exclude_none=True) for channel in self.channels],
            "thresholds": [[round(setting.threshold, DECIMALS) for setting in row] for row in shown],
            "windows": [[setting.window for setting in row] for row in shown],
        }

    def __reduce__(self) -> tuple[Any, ...]:
        # The row rules are addresses of machine code, which mean nothing in another process.
        return Thresholding, (self._transform, self.channels)

    def _loss(self, channel: int, plane: Floats, inner: Window) -> Floats:
        """Return what shrinkage removes from `inner`."""
        transform, setting = self._transform, self.channels[channel]
        if not any(subband.active for subband in setting.subbands):
            return np.zeros((), np.float32)
        if self._row_rules:
            return cast(FusedTransform, transform).loss(plane, inner, self._row_rules[channel])
        part = surroundings(plane, inner, self.halo, self.period)
        details = transform.analyse(plane[part.index])
        for detail, subband in zip(details, setting.subbands, strict=True):
            detail *= 1 - _gain(setting.rule, detail, subband)
        return transform.synthesise(details, (part.height, part.width))[inner.relative_to(part).index]


def _fit_channel(rule: Rule, threshold: Threshold, sample: ChannelSample) -> ChannelSetting:
    statistics = sample.statistics
    rule = rule.tuned(
        255 * statistics.noise[sample.channel].sigma / statistics.peak if statistics.peak else None
    )
    if not sample.subbands:
        return ChannelSetting(rule, [])
    choices = threshold.choose(rule, sample)
    pairs = zip(sample.stds, (choices[owner] for owner in sample.owners), strict=True)
    return ChannelSetting(
        rule, [SubbandSetting(float(noise), own.threshold, own.window) for noise, own in pairs]
    )


def _gain(rule: Rule, detail: Floats, subband: SubbandSetting) -> Floats:
    if not subband.active:
        return np.ones((), np.float32)
    # Far above the threshold the energy may overflow, and the gain is right all the same.
    with np.errstate(over="ignore"):
        return rule.gain(window_sums(np.square(detail / subband.std), subband.window), subband.threshold)


def _row_rules(channel: ChannelSetting) -> RowRules:
    # Imported here so that the other transforms run without Numba.
    from wavedenoise.shrinkage.classical.compiled import row_rule

    rule, subbands = channel.rule, channel.subbands
    constants = [
        (1 / (subband.std * subband.threshold), *rule.constants(subband.threshold))
        if subband.active
        else (0, 0, 0)
        for subband in subbands
    ]
    return RowRules(
        np.array([row_rule(rule.formula, subband.window).address for subband in subbands], np.intp),
        np.array([subband.window for subband in subbands], np.intp),
        np.array(constants, np.float32),
    )
