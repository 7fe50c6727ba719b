"""Plan the layers that are filtered together, whether an array, a file or many files hold them."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial

from wavedenoise.engine.axes import Place, shape_of, stacks_of
from wavedenoise.engine.joint import plan_jointly
from wavedenoise.engine.remarks import SHARED_NOISE
from wavedenoise.engine.scratch import Scratch
from wavedenoise.engine.stream import OnProgress, TileWork, ignore
from wavedenoise.engine.threads import Threads
from wavedenoise.errors import InputError
from wavedenoise.messages import Message, Option
from wavedenoise.plans.noise_options import NoiseOptions
from wavedenoise.plans.parts import NoisyPicture
from wavedenoise.plans.plan import make_plan
from wavedenoise.plans.protocol import Plan
from wavedenoise.plans.stacks.slabs import Index, SlabRun
from wavedenoise.plans.stacks.temporal import Coverage, DatePlan, dates_of, steady_mean
from wavedenoise.source import ArrayCanvas, Canvas, Cropped, NewCanvas
from wavedenoise.window import Window

_SHARE_OF_AVERAGING, _SHARE_OF_JOINING = 0.25, 0.8
_BLOCK_BYTES = 200 << 20
_TILE_PIXELS, _FEWEST_ROWS = 2**22, 64


@dataclass(frozen=True)
class Member:
    """A layer that may be filtered with others."""

    picture: NoisyPicture
    place: Place
    extent: Window | None = None
    """Where it lies in the scene, if the members do not all cover the same ground."""


@dataclass(frozen=True)
class Planned:
    plan: Callable[[], Plan]
    """Fetches the plan, which may have been put aside on disk."""
    shape: Index
    """The shape of its stack."""
    warnings: tuple[str, ...] = ()


def planning_cost(options: NoiseOptions, threads: int) -> tuple[float, int]:
    """Estimate planning's share of all the work on a stack, and the bytes that it holds besides strips."""
    return (_SHARE_OF_AVERAGING, 0) if options.sar else (_SHARE_OF_JOINING, _BLOCK_BYTES * threads)


def plan_together(
    members: Sequence[Member],
    threads: Threads,
    scratch: Scratch | None,
    progress: OnProgress = ignore,
    runs: Sequence[Sequence[SlabRun]] | None = None,
) -> Iterator[tuple[int, Planned]]:
    """Yield the number and the plan of each member that has another in its stack, as soon as it is ready.

    `runs` says how to cut each axis into slabs, if the members are a part of a longer stack. Without a
    `scratch` file everything stays in memory, as suits an array, whose results are there anyway.
    """
    stacks = stacks_of(member.place for member in members)
    canvas, keep = (scratch.picture, scratch.keep) if scratch else (ArrayCanvas.of_shape, _in_memory)

    def tell(done: int, share: float) -> None:
        progress((done + share) / len(stacks))

    for done, stack in enumerate(stacks):
        shape, own_progress = shape_of(stack), partial(tell, done)
        pictures = {at: members[number].picture for at, number in stack.items()}
        extents = {
            at: members[n].extent or Window.whole(pictures[at].source.shape) for at, n in stack.items()
        }
        if next(iter(pictures.values())).noise_options.sar:
            plans = plan_series([*pictures.values()], threads, canvas, own_progress, [*extents.values()])
            for number, plan in zip(stack.values(), plans, strict=True):
                yield number, Planned(_in_memory(plan), shape)
        else:
            for at, plan, shares in plan_jointly(pictures, extents, threads, canvas, own_progress, runs):
                yield stack[at], Planned(keep(plan), shape, (SHARED_NOISE,) * shares)


def _in_memory(plan: Plan) -> Callable[[], Plan]:
    return lambda: plan


def plan_series(
    pictures: Sequence[NoisyPicture],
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
        plan = make_plan(NoisyPicture(mean, method, options))
        run(TileWork(plan.tile, lambda tile: scene.write(tile, plan.denoise(mean, tile).after)), 0.5)
    return [DatePlan(date, Cropped(scene, date.place), method, len(dates)) for date in dates]
