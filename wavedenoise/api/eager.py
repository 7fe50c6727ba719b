"""Denoises planes that are in memory."""

from dataclasses import replace
from functools import partial

import numpy as np

from wavedenoise.api.noise import Place
from wavedenoise.api.planes import Plane, Planes
from wavedenoise.api.treatment import Stacks, Treatment, stacks_of
from wavedenoise.array_types import Array
from wavedenoise.engine.denoising import Denoiser
from wavedenoise.engine.record import PlaneRecord
from wavedenoise.engine.stream import Pass, Work, stream
from wavedenoise.engine.threads import Threads
from wavedenoise.files.lossless.choice import plan_for
from wavedenoise.plans.parts import Picture
from wavedenoise.plans.protocol import Plan
from wavedenoise.source import Source
from wavedenoise.window import Window


def denoise_planes(
    planes: Planes,
    treatment: Treatment,
    threads: int,
    part_of: tuple[tuple[int, ...], tuple[int, ...], Stacks] | None = None,
) -> tuple[Array, list[str]]:
    """The result, and advice. `part_of` is a longer stack's shape, their place in it, and its noise."""
    shape, start, stacks = part_of or (
        planes.values.shape,
        (0,) * (planes.values.ndim - 3),
        stacks_of(planes),
    )
    result, kind = empty_result(planes), planes.sample_type
    records, hints = list[PlaneRecord](), list[str]()

    def picture(place: Place, plane: Plane) -> Picture:
        index = tuple(map(sum, zip(place[0], start, strict=True)))
        return treatment.picture(plane, (index, place[1]), shape, stacks)

    def begin(place: Place, plane: Plane, plan: Plan | None = None) -> Work:
        denoiser = Denoiser(plan or plan_for(picture(place, plane)), kind, finishing=planes.finishing)

        def end() -> None:
            records.append(denoiser.record(""))
            hints.extend(denoiser.hints)

        return replace(
            filling(np.ma.getdata(result)[place[0]][plane.channels], whole, denoiser, plane), end=end
        )

    whole, workers = Window.whole(shape), Threads(int(threads))
    if planes.joining is None:
        stream([Pass(whole, whole.height, partial(begin, *each)) for each in planes], workers)
    else:
        sources = dict(planes)
        pictures = {place: picture(place, plane) for place, plane in sources.items()}
        for place, plan in planes.joining.plans(pictures, workers, hints):
            stream([Pass(whole, whole.height, partial(begin, place, sources[place], plan))], workers)
    return result, hints + treatment.remarks(records)


def filling(target: Array, area: Window, denoiser: Denoiser, source: Source) -> Work:
    """The work of denoising an area of the source straight into `target`."""

    def compute(tile: Window) -> None:
        # A channel at a time: NumPy is slow to interleave them all at once.
        for plane, values in zip(target, denoiser.with_samples(source, tile)[1], strict=True):
            plane[tile.relative_to(area).index] = values

    return Work(denoiser.plan.tile, compute)


def empty_result(planes: Planes) -> Array:
    """It holds only what denoising leaves as it is: alpha, the mask and the fill value."""
    values = planes.values
    result = np.empty_like(np.ma.getdata(values), planes.result_type, subok=False)
    if planes.has_alpha:
        result[..., -1, :, :] = np.ma.getdata(values)[..., -1, :, :].real
    if not np.ma.isMaskedArray(values):
        return result
    # Reading `fill_value` would give 999999 for a default, which small integers cannot hold.
    fill = values.fill_value.real if result.dtype != values.dtype else vars(values)["_fill_value"]
    return np.ma.masked_array(
        result, np.ma.getmaskarray(values).copy("K"), fill_value=fill, hard_mask=values.hardmask
    )
