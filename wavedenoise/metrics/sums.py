"""Running totals that add up over tiles and over planes."""

import math
from dataclasses import dataclass, fields
from typing import Self


@dataclass(frozen=True)
class Sums:
    """A dataclass of numbers or of other sums, added field by field."""

    def __add__(self, other: Self) -> Self:
        return type(self)(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))


def quotient(numerator: float, denominator: float) -> float | None:
    """Divide. A positive number over 0 gives infinity, and an undefined quotient gives None."""
    if denominator == 0:
        return math.inf if numerator > 0 else None
    value = float(numerator) / float(denominator)
    return None if math.isnan(value) else value


def decibels(numerator: float, denominator: float) -> float | None:
    ratio = quotient(numerator, denominator)
    return 10 * math.log10(ratio) if ratio is not None and ratio > 0 else None
