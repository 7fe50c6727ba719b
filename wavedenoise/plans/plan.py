"""Measures a picture and freezes how it will be denoised."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from wavedenoise.noise.extremes import Extremes
from wavedenoise.plans.additive.plan import AdditivePlan
from wavedenoise.plans.bounded import BoundedPlan, without_flags
from wavedenoise.plans.cyclic import Component, PanoramaPlan, PhasePlan, Turn, Unrolled
from wavedenoise.plans.parts import Part, Picture, Split, measure_parts
from wavedenoise.plans.protocol import Plan
from wavedenoise.plans.shrinkers import MakeShrinker, NoShrinkage, make_shrinker


def make_plan(picture: Picture) -> Plan:
    """The plan holds no pixels and no source, and can be pickled."""
    return plan_of(measure_picture(picture), make_shrinker)


def observing_plan(picture: Picture) -> Plan:
    """One that knows the picture's noise and which of its pixels are valid, but shrinks nothing."""
    return plan_of(measure_picture(picture), NoShrinkage)


def measure_picture(picture: Picture) -> Part | Split:
    """Measure a picture, after setting aside what is not a plain measurement: flags, a seam, a wrap."""
    source, options = picture.source, picture.noise_options
    if options.for_samples(source.dtype).sar:
        return measure_parts(picture)
    if options.is_panorama:
        unrolled = picture.seen_as("unrolled", Unrolled)
        unrolled = replace(unrolled, noise_options=replace(options, is_panorama=False))
        return Split([measure_picture(unrolled)], lambda plans: PanoramaPlan(plans[0]))
    picture, extremes = without_flags(picture)
    if options.is_phase and (turn := Turn.find(picture.source, options.packing)):
        waves = [picture.seen_as(w.__name__, partial(Component, turn=turn, wave=w)) for w in (np.cos, np.sin)]
        phase = Split([measure_parts(wave) for wave in waves], partial(PhasePlan, turn=turn))
        return Split([phase], lambda plans: BoundedPlan(plans[0], Extremes(extremes.flags)))
    return Split([measure_parts(picture)], lambda plans: BoundedPlan(plans[0], extremes))


def plan_of(piece: Part | Split, shrinker_of: MakeShrinker) -> Plan:
    return plan_by_parts(piece, partial(_plan_of_part, shrinker_of))


def plan_by_parts(piece: Part | Split, plan_of_part: Callable[[Part], Plan]) -> Plan:
    if isinstance(piece, Split):
        return piece.join([plan_by_parts(each, plan_of_part) for each in piece.pieces])
    return plan_of_part(piece)


def _plan_of_part(shrinker_of: MakeShrinker, part: Part) -> Plan:
    if part.survey is not None:
        return AdditivePlan(part.picture, part.survey, part.noise, shrinker_of)
    # Imported here so that photos do not wait for SciPy.
    from wavedenoise.plans.speckle.plan import SpecklePlan

    return SpecklePlan(part.picture, part.noise, shrinker_of)
