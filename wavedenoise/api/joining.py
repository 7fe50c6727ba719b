"""Decide along which axes of an array its planes are filtered together."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from wavedenoise.engine.axes import AXES, OPTIONS, Axis, Place
from wavedenoise.errors import ConfigError
from wavedenoise.io.model.image import Layer
from wavedenoise.messages import Message
from wavedenoise.plans.stacks.slabs import SlabRun, runs_of

_NAMES: dict[Axis, str] = {
    "time": "t time date frame",
    "depth": "z depth slice plane",
    "band": "c band bands channel channels wavelength",
}
_SLABS_OF_A_PART = 4


@dataclass(frozen=True)
class Joining:
    """The axes along which an array is filtered together."""

    axes: dict[Axis, int]
    """The array's axis for each, in the layout (*stack, channels, rows, columns)."""
    runs: Sequence[Sequence[SlabRun]] | None = None
    """How time, depth and bands are cut into slabs, if the planes are a part of a longer stack."""

    @classmethod
    def of(cls, wanted: Sequence[Axis], shape: tuple[int, ...], names: Sequence[str]) -> Joining:
        """Find the wanted axes by the `names` of the stack's axes, or else in ImageJ's order: t, z, c."""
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
            raise ConfigError(Message("the array has no axis left for ", OPTIONS[lacking[0]]))
        return cls({axis: axes[axis] for axis in wanted})

    def parts(self, lengths: Sequence[int]) -> Iterator[tuple[slice, slice, Joining]]:
        """Cut the first axis into parts. Yield each one's output slice, padded input slice and settings.

        `lengths` are those of the stack's axes, and then the number of layers in a picture.
        """
        runs = runs_of([lengths[self.axes[axis]] if axis in self.axes else 1 for axis in AXES])
        first = AXES.index(next(iter(self.axes)))
        cuts = [run.start for run in runs[first][::_SLABS_OF_A_PART]]
        for start, stop in pairwise([*cuts, runs[first][-1].stop]):
            needed = [run for run in runs[first] if run.start < stop and run.stop > start]
            moved = [replace(run, start=run.start - needed[0].start) for run in needed]
            own = replace(self, runs=[*runs[:first], moved, *runs[first + 1 :]])
            yield slice(start, stop), slice(needed[0].start, needed[-1].stop), own

    def place(self, layer: Layer) -> Place:
        index = *(at for _, at in layer.position.other), layer.samples[0]
        others = tuple(value for at, value in enumerate(index) if at not in self.axes.values())
        return Place(others, {axis: (index[at],) for axis, at in self.axes.items()})
