"""Plans layers that are filtered together, whether one file holds them or many."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from wavedenoise.engine.axes import Place, shape_of, stacks_of
from wavedenoise.engine.joint import JointStack, plan_jointly
from wavedenoise.engine.scratch import Scratch
from wavedenoise.engine.temporal import plan_series
from wavedenoise.engine.threads import Threads
from wavedenoise.plans.parts import Picture
from wavedenoise.plans.protocol import Plan
from wavedenoise.plans.stacks.slabs import Index
from wavedenoise.window import Window


@dataclass(frozen=True)
class Member:
    picture: Picture
    place: Place
    extent: Window
    """In the scene."""


@dataclass(frozen=True)
class Planned:
    plan: Callable[[], Plan]
    shape: Index
    """That of its stack."""
    warnings: tuple[str, ...] = ()


def plan_together(
    members: Sequence[Member], threads: Threads, scratch: Scratch, progress: Callable[[float], None]
) -> Iterator[tuple[int, Planned]]:
    """For those that have another in their stack, with their numbers among the `members`."""
    stacks = stacks_of(member.place for member in members)
    for done, stack in enumerate(stacks):
        own, shape = {index: members[number] for index, number in stack.items()}, shape_of(stack)
        tell = partial(_tell, progress, done, len(stacks))
        pictures = {index: member.picture for index, member in own.items()}
        if next(iter(pictures.values())).noise_options.sar:
            extents = [member.extent for member in own.values()]
            plans = plan_series(list(pictures.values()), threads, scratch.picture, tell, extents)
            for number, plan in zip(stack.values(), plans, strict=True):
                yield number, Planned(partial(_itself, plan), shape)
            continue
        corners = {index: (member.extent.top, member.extent.left) for index, member in own.items()}
        for each in plan_jointly(JointStack(pictures, corners), threads, scratch.picture, tell):
            yield stack[each.index], Planned(scratch.keep(each.plan), shape, each.warnings)


def _tell(progress: Callable[[float], None], done: int, stacks: int, share: float) -> None:
    progress((done + share) / stacks)


def _itself(plan: Plan) -> Plan:
    return plan
