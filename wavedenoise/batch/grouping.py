"""Group the files that are filtered together: the dates of one scene, or the slices or bands of a stack."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import PurePath

from wavedenoise.batch.interruption import check_interruption
from wavedenoise.engine.axes import StackAxis, left_for_files, stacks_of
from wavedenoise.files.inputs import Opened
from wavedenoise.files.job import Settings
from wavedenoise.files.location import Input
from wavedenoise.files.opening import open_input
from wavedenoise.files.sequences import DATE, in_natural_order, labelled_axes, pattern_of, places_of_files
from wavedenoise.io.model.grid import Grid, grid_of
from wavedenoise.io.model.position import POLARISATION
from wavedenoise.window import Window

_MOST_POLARISATIONS, _MOST_COLOURS = 4, 13
_LEAST_OVERLAP = 0.3
"""Of the smaller file. Frames that follow one another on a track share less."""
_SAME_TRACK = timedelta(minutes=3)
"""Sentinel-1 passes at the same time of day on one track, and eight minutes apart on the next."""


@dataclass
class Grouping:
    """The series that were found, and the files that fit none. Files go by the names of their outputs."""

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


@dataclass(frozen=True)
class _Family:
    """What files must have in common to belong together, besides their grid."""

    product: str | None = None
    polarisations: tuple[str, ...] = ()
    channels: int = 0
    """The number of bands of a speckled file, if they are taken for polarisations."""
    names: Hashable = None
    """What the names of files without speckle have in common."""
    needs_one_grid: bool = True


class _Names:
    """The numbered sequences among some files."""

    def __init__(self, paths: Sequence[PurePath]) -> None:
        self._alike: dict[Hashable, list[PurePath]] = defaultdict(list)
        for path in paths:
            self._alike[pattern_of(path)].append(path)
        self.count = len(paths)
        self._labelled = {pattern: labelled_axes(alike) for pattern, alike in self._alike.items()}
        self._stacks: dict[Hashable, dict[PurePath, int]] = {}

    def labelled(self, path: PurePath) -> set[StackAxis] | None:
        """Return the axes that the names of its sequence label, or None if it is in no sequence."""
        pattern = pattern_of(path)
        return self._labelled[pattern] if len(self._alike[pattern]) > 1 else None

    def stack_of(self, path: PurePath, axes: Sequence[StackAxis]) -> Hashable:
        """Return a key that the files joined along those axes share, or None if no other is joined."""
        key, alike = (pattern_of(path), *axes), self._alike[pattern_of(path)]
        if key not in self._stacks:
            stacks = enumerate(stacks_of(places_of_files(alike, axes)))
            self._stacks[key] = {alike[file]: number for number, stack in stacks for file in stack.values()}
        return (key, self._stacks[key][path]) if path in self._stacks[key] else None


def group_files(inputs: Mapping[str, Input], settings: Settings) -> Grouping:
    """Group files by their headers."""
    grouping, names = Grouping(), _Names([found.mirrored for found in inputs.values()])
    kinds: dict[_Family, list[_Group]] = defaultdict(list)
    for name, found in inputs.items():
        check_interruption()
        try:
            with open_input(found, settings.noise_options, settings.preparation, lazy=True) as opened:
                product = opened.product
                passed_at = product.date if product and not product.tells_track else None
                new = _Group(grid_of(opened.image), passed_at, [name])
                if opened.noise_options.sar:
                    kind = _speckled_kind(found, opened, settings.axes)
                else:
                    kind = _plain_kind(found, opened, settings.axes, names)
        except Exception:
            kind = None  # Alone, its job will say what is wrong with it.
        if kind is None:
            grouping.series.append([name])
        elif group := next((group for group in kinds[kind] if group.takes(new)), None):
            group.names.append(name)
        else:
            kinds[kind].append(new)
    for kind, groups in kinds.items():
        for group in groups if kind.names else ():
            group.names.sort(key=lambda name: in_natural_order(inputs[name].mirrored))
        if kind.needs_one_grid:
            groups.sort(key=lambda group: -len(group.names))
            _settle(grouping, groups, inputs, is_product=kind.product is not None)
        else:
            grouping.series += (group.names for group in groups)
    return grouping


def _speckled_kind(found: Input, opened: Opened, axes: Sequence[StackAxis]) -> _Family | None:
    """Classify a speckled file, or return None if it is a whole stack."""
    channels = _unnamed_channels(opened)
    if stacks_of(opened.places(axes)) and not channels:
        return None
    polarisations = tuple(POLARISATION.findall(found.mirrored.stem.lower()))
    return _Family(
        opened.product.series if opened.product else None,
        polarisations,
        channels,
        needs_one_grid=not channels,
    )


def _plain_kind(found: Input, opened: Opened, axes: Sequence[StackAxis], names: _Names) -> _Family | None:
    """Classify a file without speckle, or return None if it is a whole stack."""
    image, path, labelled = opened.image, found.mirrored, names.labelled(found.mirrored)
    # Among other files, a few bands are likelier to be colours than dates.
    has_colours = names.count > 1 and len(image.frames) == 1 and len(image.layers) <= _MOST_COLOURS
    among = set[StackAxis]() if labelled is None and has_colours and "time" in axes else labelled
    places = opened.places(axes, among)
    if places[0].file_set:
        stacks = frozenset(place.stack for place in places)
        return _Family(names=(path.parent, places[0].file_set, stacks), needs_one_grid=False)
    left = left_for_files(axes, places)
    if not left or (len(left) < len(axes) and among is None):
        return None
    if left == ["band"] and (len(image.layers) > 1 or image.layers[0].shape[0] > 1):
        return None
    is_dated = "time" in left
    shared = names.stack_of(path, left)
    if shared is None and labelled is not None:
        # Its sequence is along another axis, such as the bands of one date. Other folders may hold others.
        shared = path.name if is_dated else path
    elif shared is None:
        shared = "any" if is_dated else (path.parent, *(layer.shape[0] for layer in image.layers))
    polarisations = tuple(POLARISATION.findall(path.stem.lower())) if is_dated else ()
    return _Family(None, polarisations, names=(shared, *left), needs_one_grid=is_dated)


def _unnamed_channels(opened: Opened) -> int:
    """Count its bands if they may be polarisations. Without a like file, they are still taken for dates."""
    image, layers = opened.image, opened.image.layers
    is_dated = any(re.search(r"\d{4}", layer.name) for layer in layers)
    if is_dated or not stacks_of(opened.places(["time"])):
        return 0
    is_named = POLARISATION.search(image.path.stem.lower()) or any(x.position.polarisation for x in layers)
    is_one_date = image.georeferencing and len(image.frames) == 1 and DATE.search(image.path.name)
    most = _MOST_POLARISATIONS if is_one_date else 2
    return len(layers) if len(layers) <= most and not is_named and layers[0].position.time is None else 0


def _settle(
    grouping: Grouping, groups: list[_Group], inputs: Mapping[str, Input], *, is_product: bool
) -> None:
    """Accept the commonest grid as the series. A product may have several: names may not tell tracks."""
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
