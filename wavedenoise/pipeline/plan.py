"""Measures a picture and freezes how it will be denoised."""

import numpy as np

from wavedenoise.arrays import Array
from wavedenoise.config.schema import Method
from wavedenoise.errors import InputError
from wavedenoise.pipeline.additive import AdditivePlan
from wavedenoise.pipeline.channels import Channel, SeparatePlans
from wavedenoise.pipeline.known import Known
from wavedenoise.pipeline.protocol import Plan
from wavedenoise.pipeline.survey import survey_blocks
from wavedenoise.shrinkage.cascade import model_channels
from wavedenoise.shrinkage.rules import Cascade
from wavedenoise.source import Source

__all__ = ["Known", "Plan", "is_speckled", "make_plan"]


def is_speckled(source: Source, known: Known) -> bool:
    return known.sar is not None or source.dtype.kind == "c"


def make_plan(source: Source, method: Method, known: Known) -> Plan:
    if method.lossless:
        # Imported here so that other methods do not wait for SciPy.
        from wavedenoise.pipeline.lossless.plan import LosslessPlan

        return LosslessPlan(source, method, known, make_plan)
    speckled = is_speckled(source, known)
    if speckled and known.sigma is not None:
        raise InputError("--sigma is for additive noise, and this is speckled: give --looks, or neither")
    if not speckled and known.looks is not None:
        raise InputError("--looks is for speckle: give --sar intensity, amplitude or db with it")
    blocks = survey_blocks(source)
    if len(blocks) > 1 and (speckled or not _is_colour(blocks, method)):
        return SeparatePlans(
            [make_plan(Channel(source, index), method, known) for index in range(len(blocks))]
        )
    if speckled:
        # Imported here so that photos do not wait for SciPy.
        from wavedenoise.pipeline.speckle import SpecklePlan

        return SpecklePlan(source, blocks, method.for_speckle(), known)
    return AdditivePlan(source, blocks, method, known)


def _is_colour(blocks: Array, method: Method) -> bool:
    """Whether the channels are to be shrunk jointly: not if one is constant or a copy of another."""
    if isinstance(method.shrinkage, Cascade) and model_channels(method.shrinkage.model) == 1:
        return False
    values = blocks[:, np.isfinite(blocks).all(axis=0)] if np.isnan(blocks).any() else blocks.reshape(3, -1)
    if values.size == 0:
        return True
    constant = (values == values[:, :1]).all(axis=1)
    return not constant.any() and not any(np.array_equal(values[i], values[i - 1]) for i in range(3))
