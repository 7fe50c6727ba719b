"""Which planes of an array are filtered together, and their plans."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from wavedenoise.api.noise import Place as PlaneIndex
from wavedenoise.engine.axes import AXES, FLAGS, Axis, Place, shape_of, stacks_of
from wavedenoise.engine.joint import JointStack, plan_jointly
from wavedenoise.engine.remarks import unused_flags
from wavedenoise.engine.temporal import plan_series
from wavedenoise.engine.threads import Threads
from wavedenoise.errors import ConfigError
from wavedenoise.plans.parts import Picture
from wavedenoise.plans.protocol import Plan
from wavedenoise.plans.stacks.slabs import Run, runs_of
from wavedenoise.source import ArrayCanvas

_NAMES: dict[Axis, str] = {
    "time": "t time date frame",
    "depth": "z depth slice plane",
    "band": "c band bands channel channels wavelength",
}
_SLABS_OF_A_PART = 4


@dataclass(frozen=True)
class Joining:
    """For planes of the shape (*stack, channels, rows, columns)."""

    axes: dict[Axis, int]
    """The channels have the number after the stack's."""
    runs: Sequence[Sequence[Run]] | None = None
    """Along time, depth and bands, if the planes are a part of a longer stack."""

    @classmethod
    def of(cls, wanted: Sequence[Axis], shape: tuple[int, ...], names: Sequence[str]) -> Joining:
        """`names` are those of the stack's axes. Without them the order is ImageJ's: t, z, c."""
        stack = range(len(shape) - 3)
        named = {
            axis: at for axis in AXES for at, name in enumerate(names) if name.lower() in _NAMES[axis].split()
        }
        axes = {axis: named[axis] for axis in wanted if axis in named}
        if "band" in wanted and (shape[-3] > 1 or not stack):
            axes["band"] = len(stack)
        free = [at for at in stack if at not in named.values()]
        for axis in reversed(wanted):
            if axis not in axes and free:
                axes[axis] = free.pop(0 if axis == "time" else -1)
        if lacking := [axis for axis in wanted if axis not in axes]:
            raise ConfigError(
                f"the array has no axis left for {FLAGS[lacking[0]]}, beside its rows and columns"
            )
        return cls({axis: axes[axis] for axis in wanted})

    def parts(self, lengths: Sequence[int]) -> Iterator[tuple[slice, slice, Joining]]:
        """Along the first of the `axes`: some planes, those that it takes to finish them, and how to.

        `lengths` are those of the stack's axes, and the number of planes that the channels make.
        """
        runs = runs_of([lengths[self.axes[axis]] if axis in self.axes else 1 for axis in AXES])
        first = AXES.index(next(iter(self.axes)))
        cuts = [run.start for run in runs[first][::_SLABS_OF_A_PART]]
        for start, stop in pairwise([*cuts, runs[first][-1].stop]):
            needed = [run for run in runs[first] if run.start < stop and run.stop > start]
            moved = [replace(run, start=run.start - needed[0].start) for run in needed]
            own = replace(self, runs=[*runs[:first], moved, *runs[first + 1 :]])
            yield slice(start, stop), slice(needed[0].start, needed[-1].stop), own

    def plans(
        self, pictures: dict[PlaneIndex, Picture], threads: Threads, advice: list[str]
    ) -> Iterator[tuple[PlaneIndex, Plan | None]]:
        """Each picture once, as soon as it can be finished. None for one that has no other in its stack."""
        keys = list(pictures)
        pictures = {
            key: replace(p, noise_options=p.noise_options.for_samples(p.source.dtype))
            for key, p in pictures.items()
        }
        is_speckled = any(picture.noise_options.sar for picture in pictures.values())
        stacks = stacks_of(self._place((*index, channel)) for index, channel in keys)
        advice += unused_flags(list(self.axes), set(map(shape_of, stacks)))
        if not stacks:
            yield from ((key, None) for key in keys)
        for stack in stacks:
            own = {index: pictures[keys[number]] for index, number in stack.items()}
            if is_speckled:
                plans = plan_series(list(own.values()), threads, ArrayCanvas.of_shape, lambda _: None)
                yield from zip((keys[number] for number in stack.values()), plans, strict=True)
                continue
            joint = JointStack(own, runs=self.runs)
            for each in plan_jointly(joint, threads, ArrayCanvas.of_shape):
                advice += each.warnings
                yield keys[stack[each.index]], each.plan

    def _place(self, index: tuple[int, ...]) -> Place:
        others = tuple(value for at, value in enumerate(index) if at not in self.axes.values())
        return Place(others, {axis: (index[at],) for axis, at in self.axes.items()})
