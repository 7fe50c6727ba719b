"""Carries a layer through either direction of its mapping, holding three stripes of rows at a time."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from wavedenoise.arrays import Array, Mask
from wavedenoise.io.protocol import Spread
from wavedenoise.pipeline.lossless.mapping import Mapping
from wavedenoise.window import Window

_TILE_COLUMNS = 1024


@dataclass(frozen=True, slots=True)
class Stripe:
    """Whole rows of a layer."""

    window: Window
    values: Array
    usable: Mask


@dataclass(frozen=True, slots=True)
class Neighbourhood:
    """A stripe and those above and below it, which hold its halo."""

    centre: Stripe
    stripes: tuple[Stripe, ...]

    def around(self, tile: Window, mapping: Mapping) -> tuple[Array, Mask, Window]:
        """What either direction of the mapping takes, to give a tile of the centre."""
        outer = mapping.surroundings(tile, (self.stripes[-1].window.bottom, self.centre.window.right))
        parts = [(stripe, outer.within(stripe.window).relative_to(stripe.window)) for stripe in self.stripes]
        values = np.concatenate([stripe.values[part.index] for stripe, part in parts], axis=-2)
        usable = np.concatenate([stripe.usable[part.index] for stripe, part in parts], axis=-2)
        return values, usable, tile.relative_to(outer)

    def assemble(self, make: Callable[[Window], Array], dtype: np.dtype[Any], spread: Spread) -> Array:
        """An array of the centre's shape, from what `make` gives for each of its tiles."""
        window = self.centre.window
        result = np.empty(self.centre.values.shape, dtype)

        def fill(tile: Window) -> None:
            result[tile.relative_to(window).index] = make(tile)

        list(spread(fill, window.tiles(window.height, _TILE_COLUMNS)))
        return result


def threaded(threads: Callable[[], int]) -> Spread:
    """`map`, on as many threads as may be busy at the time."""

    def spread(function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        with ThreadPoolExecutor(threads()) as pool:
            return list(pool.map(function, items))

    return spread


def stripe_rows(mapping: Mapping) -> int:
    """Enough for the neighbouring stripes to hold the halo, once that is aligned to the wavelets' grid."""
    return max(256, 1 << mapping.basis.halo.bit_length())


def stripe_windows(shape: tuple[int, ...], rows: int) -> Iterator[Window]:
    return Window.whole(shape).tiles(rows, shape[-1])


def neighbourhoods(stripes: Iterable[Stripe]) -> Iterator[Neighbourhood]:
    above = centre = None
    for below in chain(stripes, [None]):
        if centre is not None:
            yield Neighbourhood(centre, tuple(filter(None, (above, centre, below))))
        above, centre = centre, below
