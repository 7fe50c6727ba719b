"""Recognises what kind of picture this is, splits it into parts accordingly, and measures each.

From the outside in: a panorama, flags for missing data, a wrapped phase, a mosaic, defects, and colour.
"""

import statistics
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.noise.extremes import Extremes
from wavedenoise.noise.period import NO_PERIOD, Period
from wavedenoise.noise.sensor import SensorNoise
from wavedenoise.plans.additive.bounded import BoundedPlan, without_flags
from wavedenoise.plans.additive.cyclic import Component, PanoramaPlan, PhasePlan, Turn, Unrolled
from wavedenoise.plans.additive.light import is_faint
from wavedenoise.plans.additive.measure import in_integers, measure_additive, measure_in_best_tone
from wavedenoise.plans.additive.mosaic import (
    MosaicPlan,
    Pattern,
    PatternPlan,
    Phase,
    Unpatterned,
    find_period,
)
from wavedenoise.plans.additive.repair import Repaired, RepairedPlan, Repairs
from wavedenoise.plans.additive.stack_noise import noise_in_stack
from wavedenoise.plans.additive.tint import Brightness, ColourTable, TintPlan
from wavedenoise.plans.parts import NoisyPicture, Part, PartTree, SplitPicture, parts_of
from wavedenoise.plans.survey import Survey, spread_indices, survey_lattice
from wavedenoise.plans.wrapping import ChannelsPlan
from wavedenoise.source import Source

_LONGEST_SPLIT, _SMALLEST_SPLIT = 2, 96
"""A mosaic is split into its phases if its period is at most the first, and its side at least the second."""
_OVERRATED = 1.4
"""If the phases seem this many times as noisy as the whole mosaic, their texture was taken for noise."""


def measure_additive_parts(picture: NoisyPicture) -> PartTree:
    """Measure a picture, after setting aside a panorama's seam, flags for missing data and a phase's wrap."""
    options = picture.noise_options
    if options.is_panorama:
        unrolled = picture.seen_as("unrolled", Unrolled)
        unrolled = replace(unrolled, noise_options=replace(options, is_panorama=False))
        return SplitPicture([measure_additive_parts(unrolled)], lambda plans: PanoramaPlan(plans[0]))
    picture, extremes = without_flags(picture)
    if options.is_phase and (turn := Turn.find(picture.source, options.packing)):
        waves = [picture.seen_as(w.__name__, partial(Component, turn=turn, wave=w)) for w in (np.cos, np.sin)]
        phase = SplitPicture([_by_period(wave) for wave in waves], partial(PhasePlan, turn=turn))
        return SplitPicture([phase], lambda plans: BoundedPlan(plans[0], Extremes(extremes.flags)))
    return SplitPicture([_by_period(picture)], lambda plans: BoundedPlan(plans[0], extremes))


def measure_channels(picture: NoisyPicture) -> PartTree:
    """Measure a picture as plain grey or colour."""
    return _by_channels(picture, survey_lattice(picture.source), may_be_tinted=False)


def _by_period(picture: NoisyPicture) -> PartTree:
    source, stack, survey = picture.source, picture.stack, survey_lattice(picture.source)
    period = stack.once("period", _usual_period) if stack else NO_PERIOD
    # Searching each small plane of a stack would take a good part of the time to denoise it.
    if period == NO_PERIOD and not (stack and max(source.shape) < 2 * _SMALLEST_SPLIT):
        period = find_period(source, survey)
    return _repaired(picture, survey) if period == NO_PERIOD else _mosaic(picture, survey, period)


def _usual_period(planes: Sequence[Source]) -> Period:
    """Find the period of most planes, so that one whose pattern is faint is treated as the others are."""
    planes = [planes[index] for index in np.unique(spread_indices(len(planes), 3))]
    return statistics.mode(find_period(plane, survey_lattice(plane)) for plane in planes)


def _mosaic(picture: NoisyPicture, survey: Survey, period: Period) -> PartTree:
    """Split a mosaic into its phases. If they would be too coarse, take its pattern off instead."""
    source, given = picture.source, picture.noise_options.sigma
    pattern = cache(partial(Pattern.measure, source, period))
    if max(period) <= _LONGEST_SPLIT and min(source.shape[1:]) >= _SMALLEST_SPLIT:
        phases = [
            picture.seen_as(f"phase {at}", partial(Phase, period=period, row=at[0], column=at[1]), period)
            for at in np.ndindex(period)
        ]
        pieces = [_repaired(phase, survey_lattice(phase.source)) for phase in phases]
        split = SplitPicture(pieces, partial(MosaicPlan, period=period))
        found = np.mean([part.noise.sample_sigma for part in parts_of(split)])
        if min(period) == 1 or given is not None or not found > _OVERRATED * pattern().noise.sigma > 0:
            return split
    if not (repairs := Repairs.find(picture, survey, period, lambda _: given or pattern().noise.sigma)):
        return _unpatterned(picture, survey, period, pattern)
    repaired = replace(picture, source=Repaired(source, repairs))
    piece = _unpatterned(repaired, survey_lattice(repaired.source), period)
    return SplitPicture([piece], lambda plans: RepairedPlan(plans[0], repairs))


def _unpatterned(
    picture: NoisyPicture, survey: Survey, period: Period, measured: Callable[[], Pattern] | None = None
) -> PartTree:
    """Measure a mosaic with its pattern taken off. `measured` returns a grey one's pattern from a cache."""
    if picture.source.shape[0] > 1:
        return SplitPicture([_unpatterned(each, survey, period) for each in picture.channels()], ChannelsPlan)
    given = picture.noise_options.sigma
    measured = measured or partial(Pattern.measure, picture.source, period)
    pattern = measured() if given is None else Pattern(period, SensorNoise(given))
    options = replace(picture.noise_options, sigma=pattern.noise.sigma, checked=False)
    even = Unpatterned(picture.source, pattern)
    part = _part(NoisyPicture(even, picture.method, options, name=f"{picture.name}/unpatterned"))
    if given is None:
        part = replace(part, noise=replace(part.noise, estimator="mad"))
    faint = is_faint(picture, survey)
    return SplitPicture([part], lambda plans: PatternPlan(plans[0], pattern, faint))


def _repaired(picture: NoisyPicture, survey: Survey) -> PartTree:
    """Measure a picture that is no mosaic, with its defects repaired if it has any."""

    def repairs_of(plane: Source, survey: Survey) -> Repairs:
        def sigma(others: Repairs) -> float:
            mended = survey_lattice(Repaired(plane, others)) if others else survey
            return measure_additive([mended], picture.noise_options, picture.method.estimator).sample_sigma

        return Repairs.find(replace(picture, source=plane), survey, NO_PERIOD, sigma)

    if not (repairs := repairs_of(picture.source, survey)):
        return _by_channels(picture, survey)
    stack = picture.stack and picture.stack.seen_as(
        tuple(repairs.names), lambda plane: Repaired(plane, repairs_of(plane, survey_lattice(plane)))
    )
    repaired = replace(picture, source=Repaired(picture.source, repairs), stack=stack)
    piece = _by_channels(repaired, survey_lattice(repaired.source))
    return SplitPicture([piece], lambda plans: RepairedPlan(plans[0], repairs))


def _by_channels(picture: NoisyPicture, survey: Survey, *, may_be_tinted: bool = True) -> PartTree:
    """Measure a picture as grey, as separate channels, as one tinted channel, or as colour."""
    if picture.source.shape[0] == 1:
        return _part(picture, survey)
    options, required = picture.noise_options, picture.method.shrinkage.required_channels()
    if required == 1 or not _is_colour(survey.sample):
        return SplitPicture([_part(channel) for channel in picture.channels()], ChannelsPlan)
    # A given σ says that the channels' noises are independent.
    may_be_tinted = may_be_tinted and options.sigma is None and required != 3
    if may_be_tinted and (table := ColourTable.find(survey.sample, picture.is_counts)):
        grey = replace(picture.seen_as("tint", Brightness), noise_options=replace(options, checked=False))
        faint = is_faint(picture, survey)
        return SplitPicture([_part(grey)], lambda plans: TintPlan(plans[0], table, faint))
    return _part(picture, survey)


def _part(picture: NoisyPicture, survey: Survey | None = None) -> Part:
    survey = survey or survey_lattice(picture.source)
    if noise := picture.reused_noise():
        return Part(picture, noise, survey)
    if picture.noise_options.sigma is not None or picture.method.estimator != "network":
        noise = measure_additive([survey], picture.noise_options, picture.method.estimator)
    else:
        noise = noise_in_stack(picture, survey) or measure_in_best_tone([survey], picture)
    return Part(picture, in_integers(noise, picture, survey) if picture.is_counts else noise, survey)


def _is_colour(blocks: Array) -> bool:
    """Tell whether to shrink the channels jointly: not if one is constant, or is a copy of another."""
    values = blocks[:, np.isfinite(blocks).all(axis=0)] if np.isnan(blocks).any() else blocks.reshape(3, -1)
    if values.size == 0:
        return True
    constant = (values == values[:, :1]).all(axis=1)
    return not constant.any() and not any(np.array_equal(values[i], values[i - 1]) for i in range(3))
