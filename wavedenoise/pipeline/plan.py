"""Measures a picture and freezes how it will be denoised."""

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
    if isinstance(piece, Split):
        return piece.join([plan_of(each, shrinker_of) for each in piece.pieces])
    if piece.survey is not None:
        return AdditivePlan(piece.picture, piece.survey, piece.noise, shrinker_of)
    # Imported here so that photos do not wait for SciPy.
    from wavedenoise.pipeline.speckle import SpecklePlan

    return SpecklePlan(piece.picture, piece.noise, shrinker_of)
