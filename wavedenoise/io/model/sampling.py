"""The axes and the voxel size of a stack, in a form that moves from one format to another."""

from dataclasses import dataclass

import numpy as np

from wavedenoise.io.model.position import Position, named_position


@dataclass(frozen=True, slots=True)
class Sampling:
    """How the frames of a stack are arranged, and how far apart its samples are."""

    axes: tuple[tuple[str, int], ...] = ()
    """Letters as in `Position`, and sizes, from the slowest to the fastest."""
    voxel: tuple[float, float, float] = (0, 0, 0)
    """Along x, y and z, in micrometres. 0 where it is not known."""
    seconds: float = 0
    """From one time to the next."""

    def planes(self) -> list[tuple[str, Position]]:
        """For each frame, its name and where it lies."""
        axes = {letter: size for letter, size in self.axes if size > 1}
        return [named_position(zip(axes, indices, strict=True)) for indices in np.ndindex(*axes.values())]
