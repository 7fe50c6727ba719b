"""Where a plane lies on the axes of a stack."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

POLARISATION = re.compile(r"(?<![a-z])[hv]{2}(?![a-z])", re.IGNORECASE)
"""As a word of a band's or a file's name."""
IMAGE = "image"
"""The axis along which the separate stacks of one file lie, such as its stage positions."""


@dataclass(frozen=True, slots=True)
class Position:
    """Indices count from 0, and are None on an axis that the file does not have."""

    time: int | None = None
    depth: int | None = None
    channel: int | None = None
    """Among pages."""
    band: int | None = None
    """Among the samples of one page. The first of the three, for colour."""
    polarisation: tuple[str, ...] = ()
    """As the band's name gives it."""
    other: tuple[tuple[str, int], ...] = ()
    """Any further axes, by their letters."""
    is_guess: bool = False
    """ImageJ calls the planes of a plain stack slices, and tifffile channels, whatever they are."""
    file_set: str = ""
    """Names the set of files that the indices count across, if the stack is spread over several."""

    @property
    def series(self) -> Position:
        """Equal for planes that can be dates of one scene. Depth stands in for time if there is none."""
        if self.is_guess:
            return Position(polarisation=self.polarisation)
        depth = None if self.time is None else self.depth
        return replace(self, time=None, depth=depth, band=None, file_set="")


def named_position(indices: Iterable[tuple[str, int]]) -> tuple[str, Position]:
    """From a plane's index on each axis, by the axis's letter."""
    at = dict(indices)
    name = " ".join(f"{letter}={index + 1}" for letter, index in at.items())
    time, depth, channel = (at.pop(letter, None) for letter in "tzc")
    return name, Position(time, depth, channel, other=tuple(at.items()))
