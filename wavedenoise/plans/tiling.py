"""Pass two: what is read round a window so that its result is that of the whole picture."""

from collections.abc import Callable

from wavedenoise.array_types import Floats, Mask
from wavedenoise.plans import fill
from wavedenoise.shrinkage.protocol import Shrinker
from wavedenoise.window import Window


def margin(shrinker: Shrinker) -> int:
    """The most that `shrink_window` reads beyond a window."""
    return shrinker.halo + fill.REACH + max(shrinker.period, fill.PERIOD)


def shrink_window(
    shrinker: Shrinker, read: Callable[[Window], tuple[Floats, Mask | None]], window: Window, whole: Window
) -> Floats:
    """`read` gives a window in the noise domain, and which of its pixels are valid (None if all)."""
    region = _region(window, shrinker.halo, shrinker.period, whole)
    values, valid = read(region)
    if valid is not None:
        region = _region(window, shrinker.halo + fill.REACH, max(shrinker.period, fill.PERIOD), whole)
        values, valid = read(region)
        values = values if valid is None else fill.filled(values, valid)
    return shrinker.shrink(values, window.relative_to(region), (region.top, region.left))


def _region(window: Window, reach: int, period: int, whole: Window) -> Window:
    return window.grown(reach).aligned(period).within(whole)
