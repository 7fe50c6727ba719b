"""The arguments of the kernel that runs one stage."""

from typing import NamedTuple

from wavedenoise.array_types import Array, Floats


class StageWeights(NamedTuple):
    """A stage with one picture's noise folded in. The layers are as `linear` takes them."""

    analysis: Floats
    synthesis: Floats
    """(stride, 2 KEPT): a cell from the patch that starts there and from the one before."""
    subbands: Floats
    curve: Floats
    turns: Floats
    """How far each subband's colour axes are turned. No rows if the stage turns none."""
    sizes: Floats
    signed: Floats
    neighbours: Floats
    mixes: Floats
    """These two have one matrix a block."""
    gains: Floats
    onward: Floats
    """The layer that feeds the next stage's four finer patches. It has no rows if the strides are equal."""
    score: float
    score_centre: float


class LocalNoise(NamedTuple):
    """How the spectrum differs from place to place. The table has no rows if it does not."""

    table: Floats
    """(rows of the lattice, subbands and hidden values, columns of the lattice)."""
    above: Array
    down: Floats
    """For each row of patches: the lattice's row before it, and how far it lies towards the next."""
    left: Array
    across: Floats
    """The same for each column."""


class StageScratch(NamedTuple):
    cells: Floats
    lines: Floats
    values: Floats
    packed: Floats
    signed: Floats
    hidden: Floats
    products: Floats
    changes: Floats
    grain: Floats
    offsets: Array


class PatchSpan(NamedTuple):
    """The patches to visit."""

    top: int
    left: int
    """The first one's corner, in pixels."""
    rows: int
    columns: int
    carried_row: int
    carried_column: int
    """Where the first one is among the previous stage's hidden values; negative in the first stage."""
