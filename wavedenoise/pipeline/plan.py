"""Measures a picture and freezes how it will be denoised."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial

import numpy as np

from wavedenoise.arrays import Array
from wavedenoise.config.schema import Method
from wavedenoise.errors import InputError
from wavedenoise.noise.defects import Impulses
from wavedenoise.pipeline.additive import AdditivePlan
from wavedenoise.pipeline.channels import Channel, SeparatePlans
from wavedenoise.pipeline.known import Known
from wavedenoise.pipeline.light import is_faint
from wavedenoise.pipeline.measure import in_integers, measure_additive, measure_speckle
from wavedenoise.pipeline.mosaic import PHASES, MosaicPlan, Phase, is_mosaic
from wavedenoise.pipeline.protocol import Plan
from wavedenoise.pipeline.repair import Repaired, RepairedPlan, Repairs, column_offsets, row_offsets
from wavedenoise.pipeline.stack import Stack
from wavedenoise.pipeline.survey import Survey, survey_blocks, survey_lattice
from wavedenoise.pipeline.tint import Brightness, ColourTable, TintPlan
from wavedenoise.shrinkage.cascade import model_channels
from wavedenoise.shrinkage.rules import Cascade
from wavedenoise.source import Source

__all__ = ["Known", "Plan", "Stack", "is_speckled", "make_plan", "repairs_of"]


def is_speckled(dtype: np.dtype[np.generic], known: Known) -> bool:
    return known.sar is not None or dtype.kind == "c"


def make_plan(source: Source, method: Method, known: Known, stack: Stack | None = None) -> Plan:
    """`stack` holds the planes that this one shares its measurement with."""
    if method.lossless:
        # Imported here so that other methods do not wait for SciPy.
        from wavedenoise.pipeline.lossless.plan import LosslessPlan

        return LosslessPlan(source, method, known, stack)
    return make_plain_plan(source, method, known, stack)


def make_plain_plan(source: Source, method: Method, known: Known, stack: Stack | None = None) -> Plan:
    """For a lossless method, the plan that its mapping is made from: one that only shrinks channels."""
    if is_speckled(source.dtype, known):
        return _speckle_plan(source, method, known)
    if known.looks is not None:
        raise InputError("--looks is for speckle: give --sar intensity, amplitude or db with it")
    survey = survey_lattice(source)
    if method.lossless:
        return _channel_plan(source, survey, method, known, stack)
    if source.shape[0] == 1 and is_mosaic(survey.sample[0]):
        plans = []
        for row, column in PHASES:
            view = partial(Phase, row=row, column=column)
            part = view(source)
            plans.append(
                _repaired_plan(part, survey_lattice(part), method, known, _seen(stack, (row, column), view))
            )
        return MosaicPlan(plans)
    return _repaired_plan(source, survey, method, known, stack)


def repairs_of(source: Source, method: Method, known: Known) -> Repairs | None:
    """Those of the whole picture. None if it is speckled, or a mosaic, whose phases are repaired apart."""
    if is_speckled(source.dtype, known):
        return None
    survey = survey_lattice(source)
    return (
        None
        if source.shape[0] == 1 and is_mosaic(survey.sample[0])
        else _repairs(source, survey, method, known)
    )


def _speckle_plan(source: Source, method: Method, known: Known) -> Plan:
    # Imported here so that photos do not wait for SciPy.
    from wavedenoise.pipeline.speckle import SpecklePlan

    if known.sigma is not None:
        raise InputError("--sigma is for additive noise, and this is speckled: give --looks, or neither")
    if method.fix:
        raise InputError("--fix is for photos and micrographs, and this is speckled")
    if source.shape[0] > 1:
        return SeparatePlans(
            [_speckle_plan(Channel(source, i), method, known) for i in range(source.shape[0])]
        )
    noise = measure_speckle(source, survey_blocks(source), known)
    return SpecklePlan(source, noise, method.for_speckle(), known)


def _repaired_plan(source: Source, survey: Survey, method: Method, known: Known, stack: Stack | None) -> Plan:
    repairs = _repairs(source, survey, method, known)
    if not repairs:
        return _channel_plan(source, survey, method, known, stack)

    def view(plane: Source) -> Source:
        return Repaired(plane, _repairs(plane, survey_lattice(plane), method, known))

    repaired = Repaired(source, repairs)
    stack = _seen(stack, tuple(repairs.names), view)
    return RepairedPlan(_channel_plan(repaired, survey_lattice(repaired), method, known, stack), repairs)


def _repairs(source: Source, survey: Survey, method: Method, known: Known) -> Repairs:
    is_on = method.strength > 0 and known.sigma != 0
    repairs = Repairs(
        Impulses.find(survey.sample, source.dtype.kind in "iu") if is_on else None,
        rows=row_offsets(source) if "rows" in method.fix else None,
        columns=column_offsets(source) if "columns" in method.fix else None,
        peak=known.peak,
    )
    if "hot-pixels" not in method.fix:
        return repairs
    noise = measure_additive([survey_lattice(Repaired(source, repairs)) if repairs else survey], known)
    return replace(repairs, hot_sigma=max(noise.sample_sigma, 1.0 * (source.dtype.kind in "iu")))


def _channel_plan(source: Source, survey: Survey, method: Method, known: Known, stack: Stack | None) -> Plan:
    def plan_of(key: Hashable, view: Callable[[Source], Source], known: Known = known) -> Plan:
        return _channel_plan(
            view(source), survey_lattice(view(source)), method, known, _seen(stack, key, view)
        )

    counts = source.dtype.kind in "iu"
    if source.shape[0] > 1:
        if not _is_colour(survey.sample, method):
            return SeparatePlans([plan_of(i, partial(Channel, index=i)) for i in range(source.shape[0])])
        if _may_be_tinted(method, known) and (table := ColourTable.find(survey.sample, counts)):
            return TintPlan(
                plan_of("tint", Brightness, replace(known, checked=False)),
                table,
                counts and is_faint(survey.sample),
            )
    noise = measure_additive([survey], known)
    if stack and noise.measured:
        noise = stack.noise_of(survey, noise, known)
    if counts:
        noise = in_integers(noise, source, survey, known)
    return AdditivePlan(source, survey, noise, method, known)


def _seen(stack: Stack | None, key: Hashable, view: Callable[[Source], Source]) -> Stack | None:
    return stack and stack.seen_as(key, view)


def _model_channels(method: Method) -> int | None:
    """None unless the method names a cascade, which then sets them."""
    return model_channels(method.shrinkage.model) if isinstance(method.shrinkage, Cascade) else None


def _may_be_tinted(method: Method, known: Known) -> bool:
    """A given σ says that the channels' noises are independent."""
    return known.sigma is None and not method.lossless and _model_channels(method) != 3


def _is_colour(blocks: Array, method: Method) -> bool:
    """Whether the channels are to be shrunk jointly: not if one is constant or a copy of another."""
    if _model_channels(method) == 1:
        return False
    values = blocks[:, np.isfinite(blocks).all(axis=0)] if np.isnan(blocks).any() else blocks.reshape(3, -1)
    if values.size == 0:
        return True
    constant = (values == values[:, :1]).all(axis=1)
    return not constant.any() and not any(np.array_equal(values[i], values[i - 1]) for i in range(3))
