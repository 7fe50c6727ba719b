"""What shrinkage asks of a transform."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

from wavedenoise.array_types import Array, Floats
from wavedenoise.window import Window

FilteredNoise = Callable[[Sequence[Array], Sequence[Array]], Array]
"""Given vertical and horizontal filters, the noise's σ after each pair: `SubbandNoise.stds`."""


@dataclass(frozen=True, slots=True)
class Subband:
    name: str
    level: int
    """1 is the finest, and the only one of a transform without levels."""
    stride: int
    """Pixels from one coefficient to the next."""
    twin: bool = False
    """Whether this is the imaginary part of the subband before it, whose thresholds it shares."""
    correlation: Array | None = field(default=None, compare=False)
    """White noise's correlation between the centre of a 9×9 window and the rest. None if uncorrelated."""


class Transform(Protocol):
    """A linear map from a plane to detail subbands. The rest, the approximation, is never shrunk."""

    @property
    def subbands(self) -> Sequence[Subband]: ...

    @property
    def halo(self) -> int:
        """How far analysis and then synthesis carry a pixel."""

    @property
    def period(self) -> int:
        """Shifts by multiples of this, a power of two, shift the coefficients and change nothing else."""

    @property
    def tile(self) -> tuple[int, int]:
        """A size of plane that balances the cost of the halo against memory."""

    def stds(self, noise: FilteredNoise) -> Array:
        """Return the noise's σ in each subband."""

    def analyse(self, plane: Floats) -> list[Floats]:
        """Return a new 2-D array for each subband. Most transforms mirror the plane at its edges."""

    def synthesise(self, details: Sequence[Floats], shape: tuple[int, int]) -> Floats:
        """Return the plane of that shape that has these details and an approximation of zero.

        A shrunk plane is `plane - synthesise(what each subband lost)`: exactly `plane` if they lost nothing.
        """


@dataclass(frozen=True, slots=True)
class RowRules:
    """For each subband, a compiled `swt_kernel.ROW_RULE`, the side of its window, and a row of constants."""

    addresses: Array
    windows: Array
    constants: Floats


@runtime_checkable
class FusedTransform(Protocol):
    """A transform that can also analyse, shrink and synthesise in one pass."""

    def loss(self, plane: Floats, inner: Window, rules: RowRules) -> Floats:
        """Return what those rules remove from that window of the plane."""
