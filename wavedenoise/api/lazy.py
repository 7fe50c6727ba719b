"""Denoise a Dask array without computing more of it than measuring its noise takes.

A picture's plans are made now, and its chunks are denoised apart, each with a margin. In a stack of smaller
pictures each chunk is whole pictures, and their plans wait with the rest until the result is computed.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
from dask.array.overlap import overlap
from dask.delayed import delayed

from wavedenoise.api.job import ArrayJob, denoise_array, empty_result, fill
from wavedenoise.api.spelling import errors_with_keywords, warn
from wavedenoise.api.unpacking import Joining
from wavedenoise.array_types import Array
from wavedenoise.engine.planning import plan_for
from wavedenoise.engine.remarks import hints_of, planned_record
from wavedenoise.engine.threads import Threads, one_blas_thread
from wavedenoise.plans.plan import measure_picture
from wavedenoise.plans.protocol import Plan
from wavedenoise.window import Window

_LARGE_PICTURE = 2**24
"""Pixels above which even the pictures of a stack are split."""


def denoise_lazily(job: ArrayJob) -> tuple[Any, list[str]]:
    """Return the lazy result, and the warnings that are known already."""
    values, indices = job.image.values, job.image.indices
    if not indices:
        return da.empty_like(values, dtype=job.result_type), []
    if job.joining:
        return _by_slabs(job, job.joining), []
    if len(indices) > 1 and math.prod(values.shape[-2:]) <= _LARGE_PICTURE:
        if math.prod(values.numblocks[-3:]) > 1:
            values = values.rechunk((*[1] * (values.ndim - 3), -1, -1, -1))
        return _mapped(_denoise_pictures, job, values, _measured_later(job)), []
    job, results, planes, warnings = job.with_stacks(), [], [], list[str]()
    for index in indices:
        plans = [plan_for(job.picture(layer)) for layer in job.image.layers_at(index)]
        planes += [planned_record("", plan) for plan in plans]
        warnings += [hint for plan in plans for hint in hints_of(plan, job.result_type)]
        results.append(_by_chunks(job, values[index], plans))
    layers = [layer for _, layer in job.image.layers()]
    return da.stack(results).reshape(values.shape), warnings + job.remarks(planes, layers)


def _by_chunks(job: ArrayJob, picture: Any, plans: Sequence[Plan]) -> Any:
    """Denoise one picture in chunks that overlap by its plans' margin."""
    margin, chunks = max(plan.margin for plan in plans), [picture.shape[:1]]
    for axis in (-2, -1):
        tile = math.lcm(*(plan.tile[axis] for plan in plans))
        chunks.append(_cut(picture.shape[axis], picture.chunksize[axis], tile, margin))
    depth = {axis: margin if len(sizes) > 1 else 0 for axis, sizes in enumerate(chunks)}
    grown = overlap(picture.rechunk(tuple(chunks)), depth, boundary="none", allow_rechunk=False)
    # The task is sent to every worker, so it must hold no pixels.
    bare = replace(job, image=replace(job.image, values=None, shape=picture.shape), stacks={}, noise=None)
    return _mapped(_denoise_chunk, job, grown, delayed((bare, plans), traverse=False), chunks=tuple(chunks))


def _cut(length: int, wanted: int, tile: int, margin: int) -> tuple[int, ...]:
    """Cut an axis into chunks of a margin or more. They are whole tiles, to round as the array does."""
    size = tile * max(round(wanted / tile), -(-margin // tile), 1)
    count = max((length - max(margin, 1)) // size, 0)
    return (*[size] * count, length - size * count)


def _denoise_chunk(values: Array, task: tuple[ArrayJob, Sequence[Plan]], block_info: Any) -> Array:
    job, plans = task
    _, (top, bottom), (left, right) = block_info[None]["array-location"]
    area = Window(top, left, bottom, right)
    around = area.grown(max(plan.margin for plan in plans)).within(Window.whole(job.image.shape))
    job = job.on(values, (0, around.top, around.left))
    result = empty_result(job.on(values[area.relative_to(around).index]))
    with one_blas_thread():
        fill(result, job, list(job.image.layers()), lambda number, _: plans[number], Threads(1), area)
    return result


def _by_slabs(job: ArrayJob, joining: Joining) -> Any:
    """Denoise a joined stack in tasks of some slabs each. Speckle needs its mean, so it is one task."""
    values, stack = job.image.values, range(len(job.image.shape) - 3)
    chunks = [*(-1 if at in joining.axes.values() else 1 for at in stack), -1, -1, -1]
    measured, along = _measured_later(job), next(iter(joining.axes.values()))
    if along not in stack or job.speckle:
        return _mapped(_denoise_pictures, job, values.rechunk(chunks), measured)
    results, before = [], (slice(None),) * along
    layers = len(job.image.layers_at(job.image.indices[0]))
    for wanted, needed, own in joining.parts([*values.shape[:-3], layers]):
        part, start = values[*before, needed].rechunk(chunks), [needed.start * (at == along) for at in stack]
        result = _mapped(_denoise_pictures, job, part, measured, start=start, joining=own)
        results.append(result[*before, wanted.start - needed.start : wanted.stop - needed.start])
    return da.concatenate(results, along)


def _measured_later(job: ArrayJob) -> Any:
    """Return a task that measures the stack's noise once, so that each worker need not."""
    sample = da.stack([job.image.values[index] for index in job.measured_indices])
    return delayed(_measure, traverse=False)(sample, delayed(job.on(None), traverse=False))


def _measure(sample: Array, job: ArrayJob) -> ArrayJob:
    sampled = replace(job, image=replace(job.image, shape=sample.shape).block(sample)).with_stacks()
    with errors_with_keywords(), one_blas_thread():
        for layer in sampled.image.layers_at((0,)):
            measure_picture(sampled.picture(layer))
    return replace(job, stacks=sampled.stacks)


def _denoise_pictures(
    values: Array, job: ArrayJob, block_info: Any, start: Sequence[int] = (), joining: Joining | None = None
) -> Array:
    """Denoise a chunk of whole pictures. `start` and `joining` are for a part of a longer stack."""
    origin = [first for first, _ in block_info[0]["array-location"]]
    for axis, offset in enumerate(start):
        origin[axis] += offset
    job = replace(job.on(values, origin), joining=joining or job.joining)
    with errors_with_keywords(), one_blas_thread():
        result, warnings = denoise_array(job, Threads(1))
    warn(warnings)
    return result


def _mapped(function: Any, job: ArrayJob, values: Any, task: Any, **options: Any) -> Any:
    meta = np.empty_like(values._meta, job.result_type)
    return da.map_blocks(function, values, task, meta=meta, name=f"denoise-{uuid4().hex}", **options)
