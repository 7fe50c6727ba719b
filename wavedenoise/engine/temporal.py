"""Plan the speckled dates of one scene. One pass averages them, and another denoises that mean."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial

from wavedenoise.engine.stream import OnProgress, TileWork
from wavedenoise.engine.threads import Threads
from wavedenoise.errors import InputError
from wavedenoise.messages import Message, Option
from wavedenoise.plans.noise_options import NoiseOptions
from wavedenoise.plans.parts import Picture
from wavedenoise.plans.plan import make_plan
from wavedenoise.plans.protocol import Plan
from wavedenoise.plans.stacks.temporal import DatePlan
from wavedenoise.plans.stacks.temporal_mean import Coverage, dates_of, steady_mean
from wavedenoise.source import Canvas, Cropped, NewCanvas
from wavedenoise.window import Window

_TILE_PIXELS, _FEWEST_ROWS = 2**22, 64


def plan_series(
    pictures: Sequence[Picture],
    threads: Threads,
    new_canvas: NewCanvas,
    progress: OnProgress,
    places: Sequence[Window] = (),
) -> list[Plan]:
    """Return a plan for each of two or more dates, which lie at `places` or else have one extent."""
    first, method = pictures[0].source.shape, pictures[0].method
    if pictures[0].noise_options.is_matrix:
        raise InputError(Message(Option("temporal"), " does not take polarimetric matrices: leave it out"))
    if not places and any(picture.source.shape != first for picture in pictures):
        raise InputError("the dates of a series must have one size")
    places = places or [Window.whole(first)] * len(pictures)
    extent = Window.round(places)
    shape, places = (first[0], extent.height, extent.width), [place.relative_to(extent) for place in places]
    dates = dates_of([replace(picture, stack=None) for picture in pictures], places)
    coverage = Coverage(shape)

    def average(mean: Canvas, strip: Window) -> None:
        values, variance = steady_mean(dates, strip)
        mean.write(strip, values)
        coverage.note(strip, variance)

    def run(work: TileWork, done: float) -> None:
        rows = work.tile[0] * threads.count()
        work.run(Window.whole(shape), rows, threads, lambda share: progress(done + share / 2))

    scene = new_canvas(shape)
    with closing(new_canvas(shape)) as mean:
        # Whole rows at a time, since that is how most files are stored.
        rows = max(min(_TILE_PIXELS // shape[2], -(-shape[1] // threads.count())), _FEWEST_ROWS)
        run(TileWork((rows, shape[2]), partial(average, mean)), 0)
        floor = sum(date.alone.noise.floor for date in dates) / len(dates)
        options = NoiseOptions(sar="intensity", checked=False, map=coverage.map(), added_floor=floor)
        plan = make_plan(Picture(mean, method, options))
        run(TileWork(plan.tile, lambda tile: scene.write(tile, plan.denoise(mean, tile).after)), 0.5)
    return [DatePlan(date, Cropped(scene, date.place), method, len(dates)) for date in dates]
