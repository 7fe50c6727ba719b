"""Under `--temporal`: which files are dates of one scene."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from wavedenoise.io.grid import Grid, grid_of
from wavedenoise.io.image import Layer
from wavedenoise.io.position import POLARISATION
from wavedenoise.process.inputs import Opened, date_key
from wavedenoise.process.job import Settings
from wavedenoise.process.location import Input
from wavedenoise.process.opening import open_input
from wavedenoise.window import Window

_DATE = re.compile(r"(19|20)\d\d[-_]?[01]\d[-_]?[0-3]\d")
_MOST_POLARISATIONS = 4
_LEAST_OVERLAP = 0.3
"""Of the smaller file. Frames that follow one another on a track share less."""
_SAME_TRACK = timedelta(minutes=3)
"""Sentinel-1 passes at the same time of day on one track, and eight minutes apart on the next."""


@dataclass
class Grouping:
    """Files are given by the names of their outputs."""

    series: list[list[str]] = field(default_factory=list)
    """A stack, or a file that cannot be opened, is alone in its list."""
    refused: dict[str, str] = field(default_factory=dict)


@dataclass
class _Group:
    """Files that are on the lattice of the first, and cover much the same ground."""

    grid: Grid
    passed_at: datetime | None
    """Set if only that tells its track."""
    names: list[str]

    def takes(self, other: _Group) -> bool:
        if self.grid.difference(other.grid) is None:
            return True
        place, own = self.grid.place_of(other.grid), Window(0, 0, self.grid.rows, self.grid.columns)
        if place is None or place.within(own).pixels < _LEAST_OVERLAP * min(place.pixels, own.pixels):
            return False
        if not (self.passed_at and other.passed_at):
            return True
        apart = (self.passed_at - other.passed_at + _SAME_TRACK) % timedelta(days=1)
        return apart <= 2 * _SAME_TRACK


def group_files(inputs: Mapping[str, Input], settings: Settings, check: Callable[[], None]) -> Grouping:
    """Reads the headers of all of them. `check` is called for each, and may raise."""
    grouping = Grouping()
    kinds: dict[tuple[str | None, tuple[str, ...], int], list[_Group]] = defaultdict(list)
    for name, found in inputs.items():
        check()
        try:
            with open_input(found, settings.noise_options, settings.preparation, lazy=True) as opened:
                product, channels = opened.product, _unnamed_channels(opened)
                passed_at = product.date if product and not product.tells_track else None
                new = _Group(grid_of(opened.image), passed_at, [name])
                is_stack = not channels and _is_stack(opened.image.layers)
        except Exception:
            is_stack = True  # Alone, its job will say what is wrong with it.
        if is_stack:
            grouping.series.append([name])
            continue
        polarisations = tuple(POLARISATION.findall(found.mirrored.stem.lower()))
        groups = kinds[product.series if product else None, polarisations, channels]
        if group := next((group for group in groups if group.takes(new)), None):
            group.names.append(name)
        else:
            groups.append(new)
    for (series, _, channels), groups in kinds.items():
        if channels:
            grouping.series += (group.names for group in groups)
        else:
            groups.sort(key=lambda group: -len(group.names))
            _settle(grouping, groups, inputs, is_product=series is not None)
    return grouping


def _is_stack(layers: Iterable[Layer]) -> bool:
    return max(Counter(map(date_key, layers)).values()) > 1


def _unnamed_channels(opened: Opened) -> int:
    """How many bands it has, if they may be polarisations. Without a like file, they are still dates."""
    image, layers = opened.image, opened.image.layers
    is_dated = any(re.search(r"\d{4}", layer.name) for layer in layers)
    if not opened.noise_options.sar or is_dated or not _is_stack(layers):
        return 0
    is_named = POLARISATION.search(image.path.stem.lower()) or any(x.position.polarisation for x in layers)
    is_one_date = image.georeferencing and len(image.frames) == 1 and _DATE.search(image.path.name)
    most = _MOST_POLARISATIONS if is_one_date else 2
    return len(layers) if len(layers) <= most and not is_named and layers[0].position.time is None else 0


def _settle(
    grouping: Grouping, groups: list[_Group], inputs: Mapping[str, Input], *, is_product: bool
) -> None:
    """The commonest grid is the series. A product may have several: not all names tell the track."""
    for rank, group in enumerate(groups):
        rival = groups[0] if rank else groups[1] if len(groups) > 1 else None
        if rival is None or len(group.names) > (1 if is_product else len(rival.names)):
            grouping.series.append(group.names)
            continue
        difference = group.grid.difference(rival.grid)
        if group.grid.place_of(rival.grid):
            difference = "they share their lattice, but not their track or most of their ground"
        error = (
            f"--temporal needs one grid, and it is not on that of {inputs[rival.names[0]].name} "
            f"({difference}): co-register them, or run them apart"
        )
        grouping.refused |= dict.fromkeys(group.names, error)
