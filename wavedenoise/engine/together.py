"""Plan the layers that are filtered together, whether an array, a file or many files hold them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from wavedenoise.engine.axes import Place, shape_of, stacks_of
from wavedenoise.engine.joint import plan_jointly
from wavedenoise.engine.remarks import SHARED_NOISE
from wavedenoise.engine.scratch import Memory, Scratch
from wavedenoise.engine.stream import OnProgress, ignore
from wavedenoise.engine.temporal import plan_series
from wavedenoise.engine.threads import Threads
from wavedenoise.plans.noise_options import NoiseOptions
from wavedenoise.plans.parts import Picture
from wavedenoise.plans.protocol import Plan
from wavedenoise.plans.stacks.slabs import Index, SlabRun
from wavedenoise.window import Window

_SHARE_OF_AVERAGING, _SHARE_OF_JOINING = 0.25, 0.8
_BLOCK_BYTES = 200 << 20


@dataclass(frozen=True)
class Member:
    """A layer that may be filtered with others."""

    picture: Picture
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
    store: Scratch | Memory,
    progress: OnProgress = ignore,
    runs: Sequence[Sequence[SlabRun]] | None = None,
) -> Iterator[tuple[int, Planned]]:
    """Yield the number and the plan of each member that has another in its stack, as soon as it is ready.

    `runs` says how to cut each axis into slabs, if the members are a part of a longer stack.
    """
    stacks = stacks_of(member.place for member in members)

    def tell(done: int, share: float) -> None:
        progress((done + share) / len(stacks))

    for done, stack in enumerate(stacks):
        shape, own_progress = shape_of(stack), partial(tell, done)
        pictures = {at: members[number].picture for at, number in stack.items()}
        extents = {
            at: members[n].extent or Window.whole(pictures[at].source.shape) for at, n in stack.items()
        }
        if next(iter(pictures.values())).noise_options.sar:
            plans = plan_series(
                [*pictures.values()], threads, store.picture, own_progress, [*extents.values()]
            )
            for number, plan in zip(stack.values(), plans, strict=True):
                yield number, Planned(Memory.keep(plan), shape)
        else:
            for at, plan, shares in plan_jointly(
                pictures, extents, threads, store.picture, own_progress, runs
            ):
                yield stack[at], Planned(store.keep(plan), shape, (SHARED_NOISE,) * shares)
