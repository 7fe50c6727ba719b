"""Describes the axes of a stack, and where each plane lies on them."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

POLARISATION = re.compile(r"(?<![a-z])[hv]{2}(?![a-z])", re.IGNORECASE)
"""Matches a polarisation as a word of a band's or a file's name."""
IMAGE = "image"
"""The axis along which the separate stacks of one file lie, such as its stage positions."""


@dataclass(frozen=True, slots=True)
class Position:
    """Indices count from 0, and are None on an axis that the file does not have."""

    time: int | None = None
    depth: int | None = None
    channel: int | None = None
    """The index on an axis of channels that runs across pages."""
    band: int | None = None
    """The index among the samples of one page. For colour, it is that of the first of the three."""
    polarisation: tuple[str, ...] = ()
    """The polarisations that the band's name mentions."""
    other: tuple[tuple[str, int], ...] = ()
    """Any further axes, by their letters."""
    is_guess: bool = False
    """ImageJ calls the planes of a plain stack slices, and tifffile channels, whatever they are."""
    file_set: str = ""
    """Names the set of files that the indices count across, if the stack is spread over several."""

    @property
    def series(self) -> Position:
        """A key that is equal for planes that can be dates of one scene. Depth stands in for missing time."""
        if self.is_guess:
            return Position(polarisation=self.polarisation)
        depth = None if self.time is None else self.depth
        return replace(self, time=None, depth=depth, band=None, file_set="")


def named_position(indices: Iterable[tuple[str, int]]) -> tuple[str, Position]:
    """Name and place a plane, given its index on each axis by the axis's letter."""
    at = dict(indices)
    name = " ".join(f"{letter}={index + 1}" for letter, index in at.items())
    time, depth, channel = (at.pop(letter, None) for letter in "tzc")
    return name, Position(time, depth, channel, other=tuple(at.items()))


@dataclass(frozen=True, slots=True)
class Sampling:
    """The axes of a stack and its voxel size, in a form that moves from one format to another."""

    axes: tuple[tuple[str, int], ...] = ()
    """Letters as in `Position`, and sizes, from the slowest to the fastest."""
    voxel: tuple[float, float, float] = (0, 0, 0)
    """Along x, y and z, in micrometres. 0 where it is not known."""
    seconds: float = 0
    """The interval from one time to the next."""

    def planes(self) -> list[tuple[str, Position]]:
        """Return each frame's name and position."""
        axes = {letter: size for letter, size in self.axes if size > 1}
        return [named_position(zip(axes, indices, strict=True)) for indices in np.ndindex(*axes.values())]
