"""Finds the period of a mosaic: a picture whose neighbouring pixels do not sample the same thing."""

from collections.abc import Iterator

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.noise.blocks import SIDE, golden_order

Period = tuple[int, int]
"""The rows and the columns after which a pattern repeats."""
NO_PERIOD: Period = 1, 1
_LONGEST = 8

_LENGTHS = np.arange(1, _LONGEST + 1)
_STARTS = np.cumsum(_LENGTHS) - _LENGTHS
_MODULI = np.repeat(_LENGTHS, _LENGTHS)
_PHASES = np.arange(len(_MODULI)) - np.repeat(_STARTS, _LENGTHS)
"""Every phase of every length in one row. `_MODULI` has the length that each belongs to."""
_MOST_SIDE, _MOST_BLOCKS, _FEWEST_BLOCKS = 10, 144, 4
"""The most blocks that are used along a side of the lattice, and the most and the fewest in all."""
_DIM, _FEWEST_LIT, _MOST_LIT = 0.15, 8, 0.6
"""Blocks brighter than that share of the range are searched again alone, within that count and share."""
_STRONG, _TRACE = 0.12, 0.01
"""The share of the steps between neighbours that a pattern must explain: alone, and with other evidence."""
_SIGNIFICANT = 6.0
"""Evidence counts from this many standard deviations of what chance gives."""
_NEARLY_ALL, _NEARLY_ALL_OF_LINES = 0.995, 0.93
"""A shorter period wins if it explains this share of the best. Straight edges make lines less certain."""
_STAIRS = 4.0
"""JPEG and enlargement turn a slope into stairs. A pattern must have this many times their energy."""
_STANDS_OUT = 4.0
"""How many times a 2 × 2 pattern's energy must exceed that of the frequencies beside it, in most blocks."""
_TAPER = np.sin(np.pi * (np.arange(SIDE) + 0.5) / SIDE) ** 2
_WAVES = _TAPER * np.array(
    [np.ones(SIDE), (-1) ** np.arange(SIDE), np.cos(2 * np.pi * np.arange(SIDE) * 5 / SIDE) * 2**0.5]
)
"""Three waves: constant, alternating, and near that. The taper keeps a slope from passing for a pattern."""
_DITHER = 0.4
"""A weaker pattern, in steps between levels, is dither. An ordered dither has a σ of 0.29."""
_CLEARLY = 0.75
"""Pixels a period apart clearly match if they differ by this share of what others do."""
_FARTHEST_SHIFT, _SHIFT_GAIN = 5, 0.06
"""The largest displacement in pixels, and the share of the lines' mismatch that undoing it must remove."""


def mosaic_period(blocks: Array, tops: Array, lefts: Array) -> Period:
    """Find the period of a pattern of filters, in grey blocks at the crossings of those rows and columns."""
    # Even steps between the blocks would let another frequency pass for a period.
    down, across = (np.sort(golden_order(len(starts))[:_MOST_SIDE]) for starts in (tops, lefts))
    lattice = blocks.reshape(len(tops), len(lefts), SIDE, SIDE)[np.ix_(down, across)].astype(float)
    if len(blocks := _varying(lattice.reshape(-1, SIDE, SIDE))) < _FEWEST_BLOCKS:
        return NO_PERIOD
    period = next(_periods(lattice, blocks, tops[down], lefts[across]), NO_PERIOD)
    if period == NO_PERIOD:
        # Filters leave no pattern where there is no light, as round the moon or a retina.
        means = lattice.mean(axis=(2, 3))
        is_lit = means > np.nanmin(means) + _DIM * (np.nanmax(means) - np.nanmin(means))
        lattice = np.where(is_lit[..., None, None], lattice, np.nan)
        if _FEWEST_LIT <= len(lit := _varying(lattice[is_lit])) < len(blocks) * _MOST_LIT:
            period = next(_periods(lattice, lit, tops[down], lefts[across]), NO_PERIOD)
    if period == NO_PERIOD or _is_dithered(lattice, tops[down], lefts[across], period):
        return NO_PERIOD
    return period if min(period) == 1 or max(period) % min(period) else _whole_period(blocks, period)


def _whole_period(blocks: Array, period: Period) -> Period:
    """Complete a period of which only a part shows, as where red and blue are equal on average."""
    doubled = 2 * period[0], 2 * period[1]
    if period[0] != period[1]:
        return max(period), max(period)
    if max(doubled) > _LONGEST:
        return period
    is_better = _mismatches(blocks, doubled) < _CLEARLY * _mismatches(blocks, period)
    return doubled if is_better.mean(axis=1).min() > 0.1 else period


def displaced_lines(blocks: Array) -> Period:
    """Find rows or columns of which every second is displaced, in blocks that start on even pixels."""
    blocks = _varying(blocks[:, :: blocks.shape[1] // _MOST_BLOCKS + 1].sum(axis=0, dtype=float))
    if len(blocks) >= _FEWEST_BLOCKS:
        for period, lines in (((2, 1), blocks), ((1, 2), blocks.swapaxes(1, 2))):
            if _is_displaced(lines) and _skips_a_line(blocks, period) > 0.2:
                return period
    return NO_PERIOD


def _varying(blocks: Array) -> Array:
    """Keep the blocks that have no gap and more than one value."""
    return np.asarray(blocks[np.ptp(blocks, axis=(1, 2)) > 0])


def _periods(lattice: Array, blocks: Array, tops: Array, lefts: Array) -> Iterator[Period]:
    """Yield the periods that the blocks show, the surest first."""
    corner = lattice[..., :-1, :-1]
    steps = np.stack([lattice[..., 1:, :-1] - corner, lattice[..., :-1, 1:] - corner])
    sizes = np.sqrt(np.einsum("dabij,dabij->ab", steps, steps))
    # Every block has the same weight, so that a grid in one corner does not decide for the picture.
    counted = sizes > 0
    steps[:, ~counted] = 0
    steps /= np.where(counted, sizes, 1)[..., None, None]
    shares, magnitudes = _fixed_shares(
        np.stack([steps, np.abs(steps)], dtype=np.float32), counted, tops, lefts
    )
    samples = int(np.count_nonzero(counted)) * (SIDE - 1) ** 2
    stairs = _STAIRS * np.maximum.outer(_LENGTHS, _LENGTHS) * max(shares[0, 0], 0)
    period, share = _shortest(np.where(shares > stairs, shares - shares[0, 0], 0), samples)
    # Splitting into phases costs more than taking a pattern off, and a few blocks may share an edge.
    is_cheap = min(period) > 2 or (max(period) > 2 and len(blocks) > _MOST_BLOCKS / 4)
    if share > _STRONG / (1 + is_cheap) and _matching(blocks, period) > 0.4:
        yield period
    if _alternates(blocks) and _skips_a_line(blocks, (2, 2)) > 0.4:
        yield 2, 2
    # After white balance the pattern changes its sign with the colour, and only its steps' places are fixed.
    traces = np.maximum(shares - shares[0, 0], magnitudes - magnitudes[0, 0]).diagonal()
    sides = _LENGTHS[traces > _TRACE + _SIGNIFICANT * 2 * _LENGTHS / samples].tolist()
    matches = {(side, side): _matching(blocks, (side, side), clearly=True) for side in sides}
    if max(matches.values(), default=0) > 0.2:
        yield max(matches, key=matches.__getitem__)


def _fixed_shares(steps: Array, counted: Array, tops: Array, lefts: Array) -> Array:
    """Return, for each period, the share of the steps' energy that the means of its phases explain.

    A woven or printed pattern drifts against the pixels, and explains none. Each mean is multiplied by that
    of blocks in other rows and columns, so that neither noise nor a straight edge adds to it.
    """
    rows, columns = (
        ((starts[:, None, None] + np.arange(SIDE - 1)[:, None]) % _MODULI == _PHASES).astype(np.float32)
        for starts in (tops, lefts)
    )
    means = []
    for row, column in np.ndindex(2, 2):
        own_rows, own_columns = rows[row::2], columns[column::2]
        part = steps[:, :, row::2, column::2].swapaxes(3, 4)
        down, across = (each.reshape(-1, len(_MODULI)) for each in (own_rows, own_columns))
        counts = own_rows.sum(axis=1).T @ counted[row::2, column::2] @ own_columns.sum(axis=1)
        means.append(down.T @ part.reshape(2, 2, len(down), len(across)) @ across / np.maximum(counts, 1))
    # A single row or column of blocks has only its neighbours to be compared with.
    pairs = [(0, 3), (1, 2)] if min(counted.shape) > 1 else [(0, 1 if len(tops) == 1 else 2)]
    products = sum((means[one] * means[other]).sum(axis=1) for one, other in pairs) / len(pairs)
    totals = np.add.reduceat(np.add.reduceat(products, _STARTS, axis=1), _STARTS, axis=2)
    return np.asarray(totals * (SIDE - 1) ** 2 / np.outer(_LENGTHS, _LENGTHS))


def _shortest(shares: Array, samples: int) -> tuple[Period, float]:
    """Choose the shortest period that explains about as much as any, since its multiples do so too."""
    phases, most = np.outer(_LENGTHS, _LENGTHS), shares.max()
    chance = _SIGNIFICANT * np.sqrt(4 * phases) / samples
    most -= chance.flat[shares.argmax()] * max(1 - most, 0)
    for needed in (_NEARLY_ALL, _NEARLY_ALL_OF_LINES):
        row, column = divmod(int(np.where(shares >= needed * most, phases, np.inf).argmin()), _LONGEST)
        if row and column:
            break
    return (row + 1, column + 1), float(shares[row, column])


def _mismatches(blocks: Array, period: Period, step: int = 0) -> Array:
    """Return (axes, blocks) mean squared differences over `step` more than a period, along its long axes."""
    axes = zip((blocks, blocks.swapaxes(1, 2)), period, strict=True)
    return np.array(
        [
            np.square(lines[:, length + step :] - lines[:, : -length - step]).mean(axis=(1, 2))
            for lines, length in axes
            if length > 1
        ]
    )


def _matching(blocks: Array, period: Period, *, clearly: bool = False) -> float:
    """Return the share of the blocks whose pixels match better a period apart than a pixel nearer or farther.

    The axis with the lower share counts.
    """
    if period == NO_PERIOD:
        return 0.0
    nearer, apart, farther = (_mismatches(blocks, period, step) for step in (-1, 0, 1))
    others = _CLEARLY * np.minimum(nearer, farther) if clearly else (nearer + farther) / 2
    return float((apart < others).mean(axis=1).min())


def _skips_a_line(blocks: Array, period: Period) -> float:
    """Return the share of the blocks in which a line is less like the next than like the one after.

    Enlarging a picture by repeating its pixels makes lines alternate too, but not that.
    """
    return float((_mismatches(blocks, period) < _mismatches(blocks, period, -1)).mean(axis=1).min())


def _alternates(blocks: Array) -> bool:
    """Tell whether most blocks have a pattern of 2 × 2, of whichever sign."""
    waves = np.square(_WAVES @ (blocks - blocks.mean(axis=(1, 2), keepdims=True)) @ _WAVES.T)
    pattern = (waves[:, 0, 1] + waves[:, 1, 0] + waves[:, 1, 1]) / 3
    beside = (waves[:, 2].sum(axis=1) + waves[:, :2, 2].sum(axis=1)) / 5
    return bool(np.mean(pattern > _STANDS_OUT * beside) > max(0.5, 2 / len(blocks) ** 0.5))


def _is_dithered(lattice: Array, tops: Array, lefts: Array, period: Period) -> bool:
    """Tell whether the fixed pattern is no stronger than rounding to the picture's levels would make it."""
    rows, columns = (
        (starts[:, None] + np.arange(SIDE)) % n for starts, n in zip((tops, lefts), period, strict=True)
    )
    phases = rows[:, None, :, None] * period[1] + columns[None, :, None, :]
    detail = lattice - lattice.mean(axis=(2, 3), keepdims=True)
    whole = np.isfinite(detail)
    pattern = np.bincount(phases[whole], detail[whole]) / np.bincount(phases[whole])
    return bool(pattern.std() <= _DITHER * np.median(np.diff(np.unique(lattice[whole]))))


def _is_displaced(blocks: Array) -> bool:
    """Tell whether odd lines match their neighbours better when moved one way, and even lines the other."""
    # Sums of three pixels along the lines hold less of the noise.
    lines = blocks[..., :-2] + blocks[..., 1:-1] + blocks[..., 2:]
    own, beside = lines[:, 1:-1], (lines[:, :-2] + lines[:, 2:]) / 2
    both = own + beside
    leads = np.einsum("bij,bij->bi", (own - beside)[..., 1:-1], both[..., 2:] - both[..., :-2])
    # Signs keep one bright edge from deciding. A slanted edge moves odd and even lines alike, and cancels.
    votes = np.sign(leads[:, ::2]) - np.sign(leads[:, 1::2])
    if abs(votes.sum()) <= _SIGNIFICANT * np.sqrt(np.square(votes).sum()):
        return False
    own, beside = own[:, ::2], beside[:, ::2]
    if votes.sum() < 0:
        own, beside = beside, own
    still = np.square(own - beside)
    return any(
        np.square(own[..., :-shift] - beside[..., shift:]).mean()
        < (1 - _SHIFT_GAIN) * (still[..., :-shift].mean() + still[..., shift:].mean()) / 2
        for shift in range(1, _FARTHEST_SHIFT + 1)
    )
