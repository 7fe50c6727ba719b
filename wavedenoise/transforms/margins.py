"""The margin round a tile: how much of it a result needs, and how it is mirrored at the picture's edge."""

import numpy as np

from wavedenoise.array_types import Floats
from wavedenoise.window import Window


def surroundings(block: Floats, inner: Window, halo: int, period: int) -> Window:
    """Return the part of a block that the result in `inner` depends on, aligned to the period."""
    return inner.grown(halo).aligned(period).within(Window.whole(block.shape))


def copy_mirrored(block: Floats, window: Window, target: Floats) -> None:
    """Fill `target` from a window of the block, which is mirrored wherever the window overhangs it."""
    inside = window.within(Window.whole(block.shape))
    place = inside.relative_to(window)
    target[place.index] = block[inside.index]
    for lines, start, stop in (target.mT, place.left, place.right), (target, place.top, place.bottom):
        if (length := lines.shape[-2]) > stop - start:
            beyond = np.r_[:start, stop:length]
            folded = (beyond - start) % (2 * (stop - start))
            lines[..., beyond, :] = lines[..., start + np.minimum(folded, 2 * (stop - start) - 1 - folded), :]
