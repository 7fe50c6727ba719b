"""Denoises a Dask array without computing more of it than measuring its noise takes.

A picture's plans are made now, and its chunks are denoised apart, each with a margin. In a stack of smaller
pictures each chunk is whole pictures, and their plans wait with the rest until the result is computed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
from dask.array.overlap import overlap
from dask.delayed import delayed

from wavedenoise.api.advice import warn
from wavedenoise.api.eager import denoise_planes, empty_result, filling
from wavedenoise.api.planes import Planes
from wavedenoise.api.together import Joining
from wavedenoise.api.treatment import Stacks, Treatment, measured_indices, stacks_of
from wavedenoise.array_types import Array
from wavedenoise.engine.denoising import Denoiser
from wavedenoise.engine.record import PlaneRecord
from wavedenoise.engine.remarks import hints_of, planned_record
from wavedenoise.engine.stream import Pass, stream
from wavedenoise.engine.threads import Threads, one_blas_thread
from wavedenoise.files.lossless.choice import plan_for
from wavedenoise.plans.plan import measure_picture
from wavedenoise.plans.protocol import Plan
from wavedenoise.source import Excerpt
from wavedenoise.window import Window

_LARGE_PICTURE = 2**24
"""Pixels above which even the pictures of a stack are split."""


def denoise_lazily(planes: Planes, treatment: Treatment) -> tuple[Any, list[str]]:
    """The result, and the advice that is known already."""
    shape = planes.values.shape
    if not planes.indices:
        return da.empty_like(planes.values, dtype=planes.result_type), []
    if planes.joining:
        return _by_slabs(planes, planes.joining, treatment), []
    if len(planes.indices) > 1 and math.prod(shape[-2:]) <= _LARGE_PICTURE:
        return _by_pictures(planes, treatment), []
    stacks, results, records, hints = stacks_of(planes), [], list[PlaneRecord](), list[str]()
    for index in planes.indices:
        plans = [
            plan_for(treatment.picture(plane, (index, plane.channels.start), shape, stacks))
            for plane in planes.sources(index)
        ]
        records += [planned_record("", plan) for plan in plans]
        hints += [hint for plan in plans for hint in hints_of(plan, planes.result_type)]
        results.append(_by_chunks(planes.holding(planes.values[index]), plans))
    return da.stack(results).reshape(shape), hints + treatment.remarks(records)


def _by_chunks(picture: Planes, plans: Sequence[Plan]) -> Any:
    values, margin = picture.values, max(plan.margin for plan in plans)
    rows, columns = (
        _cut(
            values.shape[axis], values.chunksize[axis], math.lcm(*(plan.tile[axis] for plan in plans)), margin
        )
        for axis in (-2, -1)
    )
    chunks = values.shape[:1], rows, columns
    depth = {axis: margin if len(sizes) > 1 else 0 for axis, sizes in enumerate(chunks)}
    task = _Chunks(
        picture.holding(None), plans, margin, *(list(accumulate(s, initial=0)) for s in chunks[1:])
    )
    grown = overlap(values.rechunk(chunks), depth, boundary="none", allow_rechunk=False)
    return _mapped(_denoise_chunk, picture.holding(grown), delayed(task, traverse=False), chunks=chunks)


def _cut(length: int, wanted: int, tile: int, margin: int) -> tuple[int, ...]:
    """Chunks of whole tiles, so that they round as the whole array does, and of at least a margin."""
    size = tile * max(round(wanted / tile), -(-margin // tile), 1)
    count = max((length - max(margin, 1)) // size, 0)
    return (*[size] * count, length - size * count)


@dataclass(frozen=True)
class _Chunks:
    planes: Planes
    plans: Sequence[Plan]
    margin: int
    tops: Sequence[int]
    lefts: Sequence[int]


def _denoise_chunk(values: Array, task: _Chunks, block_id: tuple[int, int, int]) -> Array:
    _, row, column = block_id
    whole = Window(0, 0, task.tops[-1], task.lefts[-1])
    area = Window(task.tops[row], task.lefts[column], task.tops[row + 1], task.lefts[column + 1])
    around, planes = area.grown(task.margin).within(whole), task.planes.holding(values)
    result = empty_result(planes.holding(values[area.relative_to(around).index]))
    kind = planes.sample_type
    for plane, plan in zip(planes.sources(()), task.plans, strict=True):
        source = Excerpt(
            (plane.shape[0], whole.height, whole.width), around, plane.read(Window.whole(plane.shape))
        )
        denoiser = Denoiser(plan, kind, finishing=planes.finishing)
        begin = partial(filling, np.ma.getdata(result)[plane.channels], area, denoiser, source)
        with one_blas_thread:
            stream([Pass(area, area.height, begin)], Threads(1))
    return result


def _by_pictures(planes: Planes, treatment: Treatment) -> Any:
    values = planes.values
    is_split = math.prod(values.numblocks[-3:]) > 1
    values = values.rechunk((*([1] * (values.ndim - 3) if is_split else values.chunks[:-3]), -1, -1, -1))
    return _mapped(_denoise_pictures, planes.holding(values), _measuring(planes.holding(values), treatment))


def _by_slabs(planes: Planes, joining: Joining, treatment: Treatment) -> Any:
    """A task holds some slabs of one stack; or the whole stack, for speckle, which needs its mean."""
    values, stack = planes.values, range(planes.values.ndim - 3)
    values = values.rechunk([*(-1 if at in joining.axes.values() else 1 for at in stack), -1, -1, -1])
    task, along = _measuring(planes, treatment), next(iter(joining.axes.values()))
    if along not in stack or treatment.options.for_samples(values.dtype).sar:
        return _mapped(_denoise_pictures, planes.holding(values), task)
    results, before = [], (slice(None),) * along
    for wanted, needed, own in joining.parts([*values.shape[:-3], len(planes.groups)]):
        part = planes.holding(
            planes.values[*before, needed].rechunk(
                [-1 if at == along else sizes for at, sizes in enumerate(values.chunks)]
            )
        )
        origin = tuple(needed.start * (at == along) for at in stack)
        result = _mapped(partial(_denoise_pictures, part=(values.shape, origin, own)), part, task)
        results.append(result[*before, wanted.start - needed.start : wanted.stop - needed.start])
    return da.concatenate(results, along)


def _measuring(planes: Planes, treatment: Treatment) -> Any:
    sample = da.stack([planes.values[index] for index in measured_indices(planes) or planes.indices])
    given = delayed((planes.holding(None), treatment), traverse=False)
    return delayed(_measured_stack, traverse=False)(sample, given)


def _measured_stack(sample: Array, given: tuple[Planes, Treatment]) -> tuple[Planes, Treatment, Stacks]:
    """Measured here, once, and not by each worker that is sent a copy."""
    empty, treatment = given
    planes = empty.holding(sample)
    stacks = stacks_of(planes)
    for plane in planes.sources((0,)):
        with one_blas_thread:
            measure_picture(treatment.picture(plane, ((0,), plane.channels.start), sample.shape, stacks))
    return empty, treatment, stacks


def _denoise_pictures(
    values: Array,
    task: tuple[Planes, Treatment, Stacks],
    block_info: Any,
    part: tuple[tuple[int, ...], tuple[int, ...], Joining] | None = None,
) -> Array:
    """`part` is for an array that was cut from a longer one: that one's shape, where, and how to join it."""
    (empty, treatment, stacks), where = task, block_info[0]
    shape, origin, joining = part or (where["shape"], (0,) * (values.ndim - 3), empty.joining)
    start = tuple(at + first for at, (first, _) in zip(origin, where["array-location"][:-3], strict=True))
    with one_blas_thread:
        result, advice = denoise_planes(
            replace(empty, values=values, joining=joining), treatment, 1, (shape, start, stacks)
        )
    warn(advice)
    return result


def _mapped(function: Any, planes: Planes, task: Any, **options: Any) -> Any:
    meta = np.empty_like(planes.values._meta, planes.result_type)
    return da.map_blocks(function, planes.values, task, meta=meta, name=f"denoise-{uuid4().hex}", **options)
