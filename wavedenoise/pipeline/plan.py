"""Measures a picture and freezes how it will be denoised."""

from collections.abc import Callable
from functools import partial

from wavedenoise.pipeline.additive import AdditivePlan
from wavedenoise.pipeline.parts import Part, Picture, Split, measure_parts
from wavedenoise.pipeline.protocol import Plan
from wavedenoise.pipeline.shrinkers import MakeShrinker, NoShrinkage, make_shrinker


def make_plan(picture: Picture) -> Plan:
    """The plan holds no pixels and no source, and can be pickled."""
    return plan_of(measure_parts(picture), make_shrinker)


def observing_plan(picture: Picture) -> Plan:
    """One that knows the picture's noise and which of its pixels are valid, but shrinks nothing."""
    return plan_of(measure_parts(picture), NoShrinkage)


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
    from wavedenoise.pipeline.speckle import SpecklePlan

    return SpecklePlan(part.picture, part.noise, shrinker_of)
