"""Splits a picture into the parts that are shrunk each as one, and measures the noise of each.

A part is the whole picture, or else one of its channels, a phase of its mosaic, or its brightness.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.config.schema import Method
from wavedenoise.errors import InputError
from wavedenoise.noise.defects import Impulses
from wavedenoise.noise.model import NoiseModel
from wavedenoise.noise.period import NO_PERIOD, Period
from wavedenoise.noise.sensor import SensorNoise
from wavedenoise.plans.additive.light import is_faint
from wavedenoise.plans.additive.measure import in_integers, measure_additive, measure_in_best_tone
from wavedenoise.plans.additive.mosaic import MosaicPlan, Phase, find_period
from wavedenoise.plans.additive.pattern import Pattern, PatternPlan, Unpatterned
from wavedenoise.plans.additive.repair import Repaired, RepairedPlan, Repairs, column_offsets, row_offsets
from wavedenoise.plans.additive.tint import Brightness, ColourTable, TintPlan
from wavedenoise.plans.channels import Channel, SeparatePlans
from wavedenoise.plans.noise_options import NoiseOptions
from wavedenoise.plans.protocol import Plan
from wavedenoise.plans.shared_noise import Stack
from wavedenoise.plans.survey import Survey, survey_lattice
from wavedenoise.shrinkage.learned.cascade.model import FAMILIES, load_cascade
from wavedenoise.shrinkage.rules import Cascade
from wavedenoise.source import Source

_LONGEST_SPLIT, _SMALLEST_SPLIT = 2, 96
"""A mosaic is split into its phases up to that period, and from that side."""
_OVERRATED = 1.4
"""The most by which the noise of the phases may exceed what the whole mosaic shows."""


@dataclass(frozen=True)
class Picture:
    """A source, with all that bears on how it is measured."""

    source: Source
    method: Method
    noise_options: NoiseOptions
    stack: Stack | None = None
    """The planes that it shares its measurement with."""
    name: str = ""
    """Which part of the whole picture it is."""

    @property
    def is_counts(self) -> bool:
        return self.source.dtype.kind in "iu"

    def seen_as(self, name: str, view: Callable[[Source], Source], period: Period = NO_PERIOD) -> Picture:
        stack = self.stack and self.stack.seen_as((name, period), view)
        return replace(self, source=view(self.source), stack=stack, name=f"{self.name}/{name}")

    def channels(self) -> list[Picture]:
        return [self.seen_as(f"channel {i}", partial(Channel, index=i)) for i in range(self.source.shape[0])]


@dataclass(frozen=True)
class Part:
    picture: Picture
    noise: NoiseModel
    survey: Survey | None = None
    """None for speckle."""


@dataclass(frozen=True)
class Split:
    pieces: Sequence[Part | Split]
    join: Callable[[Sequence[Plan]], Plan]
    """From the plans of the pieces to that of the whole."""


def parts_of(piece: Part | Split) -> Iterator[Part]:
    if isinstance(piece, Part):
        yield piece
    else:
        for each in piece.pieces:
            yield from parts_of(each)


def measure_parts(picture: Picture, *, only_channels: bool = False) -> Part | Split:
    """`only_channels` looks for no mosaic, tint or defects."""
    source, options = picture.source, picture.noise_options.for_samples(picture.source.dtype)
    picture = replace(picture, noise_options=options)
    if options.sar:
        return _speckled(picture)
    if options.looks is not None:
        raise InputError("--looks is for speckle: give --sar intensity, amplitude or db with it")
    survey = survey_lattice(source)
    if only_channels:
        return _by_channels(picture, survey, may_be_tinted=False)
    period = picture.stack.period if picture.stack else NO_PERIOD
    # Searching each small plane of a stack would take a good part of the time to denoise it.
    if period == NO_PERIOD and not (picture.stack and max(source.shape) < 2 * _SMALLEST_SPLIT):
        period = find_period(source, survey)
    is_short = period != NO_PERIOD and max(period) <= _LONGEST_SPLIT
    if is_short and min(source.shape[1:]) >= _SMALLEST_SPLIT and (phases := _by_phases(picture, period)):
        return phases
    return _repaired(picture, survey, period)


def _by_phases(picture: Picture, period: Period) -> Split | None:
    """Split a mosaic into its phases, unless they are so coarse that their texture is taken for noise."""
    phases = [
        picture.seen_as(f"phase {at}", partial(Phase, period=period, row=at[0], column=at[1]), period)
        for at in np.ndindex(period)
    ]
    pieces = [_repaired(phase, survey_lattice(phase.source), NO_PERIOD) for phase in phases]
    split = Split(pieces, partial(MosaicPlan, period=period))
    if min(period) == 1 or picture.noise_options.sigma is not None:
        return split
    found = np.mean([part.noise.sample_sigma for part in parts_of(split)])
    sensor = Pattern.measure(Channel(picture.source, 0), period).noise.sigma
    return None if found > _OVERRATED * sensor > 0 else split


def _speckled(picture: Picture) -> Part | Split:
    options = picture.noise_options
    if options.sigma is not None:
        raise InputError("--sigma is for additive noise, and this is speckled: give --looks, or neither")
    if picture.method.fix:
        raise InputError("--fix is for photos and micrographs, and this is speckled")
    if options.is_matrix:
        return _projected(picture)
    if picture.source.shape[0] > 1:
        return Split([_speckled(channel) for channel in picture.channels()], SeparatePlans)
    # Imported here so that photos do not wait for SciPy.
    from wavedenoise.plans.speckle.measure import measure_speckle, survey_backscatter

    survey, fill = survey_backscatter(picture.source, options)
    noise = _reused(picture) or measure_speckle(picture.source, survey, options, picture.method)
    return Part(picture, replace(noise, fill=fill))


def _projected(picture: Picture) -> Split:
    """All the projections of a matrix have the same speckle."""
    from wavedenoise.plans.speckle.matrix import MatrixPlan, Projection, projections_for

    projections, options = projections_for(picture.source), picture.noise_options
    picture = replace(picture, noise_options=replace(options, is_matrix=False, checked=False))
    views = [
        picture.seen_as(f"projection {i}", partial(Projection, weights=w)) for i, w in enumerate(projections)
    ]
    noise = replace(next(parts_of(_speckled(views[0]))).noise, floor=0.0, is_signed=False, fill=None)
    return Split([Part(view, noise) for view in views], partial(MatrixPlan, projections=projections))


def _repaired(picture: Picture, survey: Survey, period: Period) -> Part | Split:
    repairs = _repairs(picture, survey, period)
    measure = _by_channels if period == NO_PERIOD else partial(_unpatterned, period=period)
    if not repairs:
        return measure(picture, survey)

    def view(plane: Source) -> Source:
        return Repaired(plane, _repairs(replace(picture, source=plane), survey_lattice(plane), period))

    stack = picture.stack and picture.stack.seen_as(tuple(repairs.names), view)
    repaired = replace(picture, source=Repaired(picture.source, repairs), stack=stack)
    piece = measure(repaired, survey_lattice(repaired.source))
    return Split([piece], lambda plans: RepairedPlan(plans[0], repairs))


def _repairs(picture: Picture, survey: Survey, period: Period) -> Repairs:
    source, method, options = picture.source, picture.method, picture.noise_options
    is_on = method.strength > 0 and options.sigma != 0
    repairs = Repairs(
        Impulses.find(survey.sample, picture.is_counts) if is_on else None,
        rows=row_offsets(source, period) if "rows" in method.fix else None,
        columns=column_offsets(source, period) if "columns" in method.fix else None,
        peak=options.peak,
        period=period,
    )
    if "hot-pixels" not in method.fix:
        return repairs
    if period != NO_PERIOD:
        sigma = options.sigma or Pattern.measure(Channel(source, 0), period).noise.sigma
    else:
        survey = survey_lattice(Repaired(source, repairs)) if repairs else survey
        sigma = measure_additive([survey], options, method.estimator).sample_sigma
    return replace(repairs, hot_sigma=max(sigma, 1.0 * picture.is_counts))


def _unpatterned(picture: Picture, survey: Survey, period: Period) -> Split:
    if picture.source.shape[0] > 1:
        channels = [_unpatterned(each, survey, period) for each in picture.channels()]
        return Split(channels, SeparatePlans)
    options = picture.noise_options
    is_given = options.sigma is not None
    pattern = (
        Pattern(period, SensorNoise(options.sigma or 0))
        if is_given
        else Pattern.measure(picture.source, period)
    )
    options = replace(options, sigma=pattern.noise.sigma, checked=False)
    source = Unpatterned(picture.source, pattern)
    even = Picture(source, picture.method, options, name=f"{picture.name}/unpatterned")
    part = _additive(even, survey_lattice(source))
    if not is_given:
        part = replace(part, noise=replace(part.noise, estimator="mad"))
    faint = picture.is_counts and is_faint(survey.sample)
    return Split([part], lambda plans: PatternPlan(plans[0], pattern, faint))


def _by_channels(picture: Picture, survey: Survey, *, may_be_tinted: bool = True) -> Part | Split:
    if picture.source.shape[0] == 1:
        return _additive(picture, survey)
    rule, options = picture.method.shrinkage, picture.noise_options
    # A cascade of the user's own takes a set number of channels.
    takes = None
    if isinstance(rule, Cascade) and rule.model not in FAMILIES:
        takes = load_cascade(rule.model).channels
    if takes == 1 or not _is_colour(survey.sample):
        return Split(
            [_additive(each, survey_lattice(each.source)) for each in picture.channels()], SeparatePlans
        )
    # A given σ says that the channels' noises are independent.
    may_be_tinted = may_be_tinted and options.sigma is None and takes != 3
    if may_be_tinted and (table := ColourTable.find(survey.sample, picture.is_counts)):
        grey = replace(picture.seen_as("tint", Brightness), noise_options=replace(options, checked=False))
        faint = picture.is_counts and is_faint(survey.sample)
        return Split(
            [_additive(grey, survey_lattice(grey.source))], lambda plans: TintPlan(plans[0], table, faint)
        )
    return _additive(picture, survey)


def _additive(picture: Picture, survey: Survey) -> Part:
    if noise := _reused(picture):
        return Part(picture, noise, survey)
    options = replace(picture.noise_options, may_be_toned=not picture.method.lossless)
    if options.sigma is not None or picture.method.estimator != "network":
        noise = measure_additive([survey], options, picture.method.estimator)
    else:
        noise = (
            picture.stack.noise_of(survey, options)
            if picture.stack
            else measure_in_best_tone([survey], options)
        )
    if picture.is_counts:
        noise = in_integers(noise, picture.source, survey, options)
    return Part(picture, noise, survey)


def _reused(picture: Picture) -> NoiseModel | None:
    """A part that the measured picture did not have gets the noise of its noisiest, without the map."""
    if not (models := picture.noise_options.reused):
        return None
    noise = models.get(picture.name) or replace(next(iter(models.values())), map=None)
    return noise.for_channels(picture.source.shape[0])


def _is_colour(blocks: Array) -> bool:
    """Whether the channels are to be shrunk jointly: not if one is constant or a copy of another."""
    values = blocks[:, np.isfinite(blocks).all(axis=0)] if np.isnan(blocks).any() else blocks.reshape(3, -1)
    if values.size == 0:
        return True
    constant = (values == values[:, :1]).all(axis=1)
    return not constant.any() and not any(np.array_equal(values[i], values[i - 1]) for i in range(3))
