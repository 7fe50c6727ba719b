"""Measures a picture, and makes the plan that denoises it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from wavedenoise.errors import InputError
from wavedenoise.messages import Message, Option
from wavedenoise.plans.additive.plan import AdditivePlan, with_steps
from wavedenoise.plans.additive.splitting import measure_additive_parts, measure_channels
from wavedenoise.plans.parts import NoisyPicture, Part, PartTree, SplitPicture
from wavedenoise.plans.protocol import Plan
from wavedenoise.plans.shrinkers import MakeShrinker, NoShrinkage, make_shrinker
from wavedenoise.plans.wrapping import UnchangedPlan


def make_plan(picture: NoisyPicture) -> Plan:
    """Measure a picture and return its plan, which holds no pixels and no source, and can be pickled."""
    return plan_of(measure_picture(picture), make_shrinker)


def observing_plan(picture: NoisyPicture) -> Plan:
    """Return a plan that knows the picture's noise and its valid pixels, but shrinks nothing."""
    return plan_of(measure_picture(picture), NoShrinkage)


def measure_picture(picture: NoisyPicture, *, only_channels: bool = False) -> PartTree:
    """Split a picture into parts, and measure the noise of each.

    With `only_channels`, nothing is looked for that could not be undone: no flags, mosaic, tint or defects.
    """
    picture = replace(picture, noise_options=picture.noise_options.for_samples(picture.source.dtype))
    if picture.noise_options.sar:
        # Imported here so that photos do not wait for SciPy.
        from wavedenoise.plans.speckle.measure import measure_speckled_parts

        return measure_speckled_parts(picture)
    if picture.noise_options.looks is not None:
        scales = Message(Option("sar"), " (intensity, amplitude or db)")
        raise InputError(Message(Option("looks"), " is only for radar images: give ", scales, " with it"))
    return measure_channels(picture) if only_channels else measure_additive_parts(picture)


def plan_of(tree: PartTree, shrinker_of: MakeShrinker) -> Plan:
    """Make the plan of a measured picture, with `shrinker_of` making each part's shrinker."""
    return plan_by_parts(tree, partial(_plan_of_part, shrinker_of))


def plan_by_parts(tree: PartTree, plan_of_part: Callable[[Part], Plan]) -> Plan:
    """Make a plan for each part, and join them into the plan of the whole picture."""
    if isinstance(tree, SplitPicture):
        return tree.join([plan_by_parts(piece, plan_of_part) for piece in tree.pieces])
    return plan_of_part(tree)


def _plan_of_part(shrinker_of: MakeShrinker, part: Part) -> Plan:
    if not part.picture.noise_options.sar:
        return with_steps(AdditivePlan(part, shrinker_of), part)
    from wavedenoise.plans.speckle.plan import SpecklePlan

    plan = SpecklePlan(part, shrinker_of)
    return plan if part.noise.sigma * part.picture.method.strength else UnchangedPlan(plan)
