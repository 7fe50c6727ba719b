"""Rectangles of pixels, and how a picture is cut into them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import astuple, dataclass
from types import EllipsisType


@dataclass(frozen=True, slots=True)
class Window:
    """Rows `top` to `bottom` and columns `left` to `right`, the ends excluded."""

    top: int
    left: int
    bottom: int
    right: int

    @classmethod
    def whole(cls, shape: tuple[int, ...]) -> Window:
        """Return all of an array whose last two axes are rows and columns."""
        return cls(0, 0, shape[-2], shape[-1])

    @property
    def height(self) -> int:
        return self.bottom - self.top

    @property
    def width(self) -> int:
        return self.right - self.left

    @property
    def pixels(self) -> int:
        return self.height * self.width

    @property
    def box(self) -> tuple[int, int, int, int]:
        """The window as users give it: x, y, width and height."""
        return self.left, self.top, self.width, self.height

    @property
    def index(self) -> tuple[EllipsisType, slice, slice]:
        """`array[window.index]` is this window of an array's last two axes."""
        return ..., slice(self.top, self.bottom), slice(self.left, self.right)

    def grown(self, margin: int) -> Window:
        return Window(self.top - margin, self.left - margin, self.bottom + margin, self.right + margin)

    def middle(self, side: int) -> Window:
        """Return the part that lies in a square of that side round the centre."""
        row, column = (self.top + self.bottom) // 2, (self.left + self.right) // 2
        return Window(row, column, row, column).grown(side // 2).within(self)

    def moved(self, step: int) -> Window:
        """Move it down and to the right."""
        return Window(self.top + step, self.left + step, self.bottom + step, self.right + step)

    def aligned(self, period: int) -> Window:
        """Grow it until its edges are multiples of `period`."""
        return Window(
            self.top - self.top % period,
            self.left - self.left % period,
            self.bottom + -self.bottom % period,
            self.right + -self.right % period,
        )

    def within(self, other: Window) -> Window:
        """Return the part shared with `other`, which has no height or no width if there is none."""
        top, left = max(self.top, other.top), max(self.left, other.left)
        bottom, right = min(self.bottom, other.bottom), min(self.right, other.right)
        return Window(top, left, max(top, bottom), max(left, right))

    def relative_to(self, other: Window) -> Window:
        """Count the same pixels from the corner of `other`."""
        return Window(
            self.top - other.top, self.left - other.left, self.bottom - other.top, self.right - other.left
        )

    def from_corner_of(self, other: Window) -> Window:
        """Invert `relative_to`."""
        return Window(
            self.top + other.top, self.left + other.left, self.bottom + other.top, self.right + other.left
        )

    @classmethod
    def round(cls, windows: Iterable[Window]) -> Window:
        """Return the smallest window that holds them all."""
        tops, lefts, bottoms, rights = zip(*map(astuple, windows), strict=True)
        return cls(min(tops), min(lefts), max(bottoms), max(rights))

    def tiles(self, height: int, width: int) -> Iterator[Window]:
        """Yield windows of at most that size that cover this one once, row by row."""
        for top in range(self.top, self.bottom, height):
            for left in range(self.left, self.right, width):
                yield Window(top, left, min(top + height, self.bottom), min(left + width, self.right))
