"""Decide which layers are filtered together, and where each lies in its stack."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from wavedenoise.errors import InputError
from wavedenoise.messages import Message, Option

if TYPE_CHECKING:
    from wavedenoise.io.model.image import Layer
    from wavedenoise.plans.stacks.slabs import Index

StackAxis = Literal["time", "depth", "band"]
AXES: tuple[StackAxis, ...] = "time", "depth", "band"
OPTIONS = dict(zip(AXES, (Option(name, True) for name in ("temporal", "volume", "joint_bands")), strict=True))
FOR_ADDITIVE_NOISE = Message(
    OPTIONS["depth"], " and ", OPTIONS["band"], " are not for speckle: for its dates, give ", OPTIONS["time"]
)
_NAMES: dict[StackAxis, tuple[str, ...]] = {
    "time": ("time",),
    "depth": ("depth",),
    "band": ("channel", "band"),
}
_REPORTED = "dates", "slices", "joint_bands"


@dataclass(frozen=True)
class Place:
    """Which stack a layer belongs to, and where it lies in that."""

    stack: Hashable
    """Layers are filtered together if they agree in this and in `size`."""
    at: dict[StackAxis, tuple[float, ...]]
    """Its coordinates on each axis that is wanted and that the file has."""
    size: tuple[int, ...] | None = None
    file_set: str = ""
    """Names the set of files in which this is its place, if the files themselves say where they lie."""

    def in_file(self, file: Place) -> Place:
        """Return the layer's place in a series, given the place of its file."""
        if self.file_set:
            return self
        return Place((self.stack, file.stack), self.at | file.at, self.size)


def axes_of(*, temporal: bool, volume: bool, joint_bands: bool) -> tuple[StackAxis, ...]:
    return tuple(axis for axis, given in zip(AXES, (temporal, volume, joint_bands), strict=True) if given)


def speckled_places(
    layers: Sequence[Layer], wanted: Sequence[StackAxis], among: Collection[StackAxis] | None, *, is_sar: bool
) -> list[Place]:
    """Place layers as `places_of` does, where all of them have speckle or else the complex ones do."""
    if tuple(wanted) != ("time",):
        raise InputError(FOR_ADDITIVE_NOISE)
    places, seen = [], Counter[Hashable]()
    for layer in layers:
        key = layer.position.series, layer.shape[0], layer.dtype.kind == "c" or is_sar
        order, size = seen[key], layer.shape[1:]
        seen[key] += 1
        # In a series, bands that nothing tells apart are channels, and go by their order.
        places.append(
            Place((key, order), {}, size) if among is not None else Place(key, {"time": (order,)}, size)
        )
    return places


def left_for_files(wanted: Sequence[StackAxis], places: Sequence[Place]) -> list[StackAxis]:
    """Return the axes along which other files may continue a file with those places."""
    if any(place.file_set for place in places):
        return list(wanted)
    return [axis for axis in wanted if not any(axis in place.at for place in places)]


def places_of(
    layers: Sequence[Layer],
    wanted: Sequence[StackAxis],
    among: Collection[StackAxis] | None = None,
    *,
    strictly: bool = False,
) -> list[Place]:
    """Place each layer of a file with additive noise.

    `among` is for a file of a series: the axes that the files' names label. Its bands then stay bands.
    With `strictly`, an axis that the file names never stands in for another.
    """
    found = _coordinates(layers)
    first = layers[0].position
    varying = [name for name in found[0] if len({each[name] for each in found}) > 1]
    if first.file_set and not strictly:
        spread = {"time": first.time, "depth": first.depth, "channel": first.channel}
        varying = [name for name in found[0] if name in varying or spread.get(name) is not None]
    roles: dict[str, StackAxis] = {name: axis for axis in wanted for name in _NAMES[axis] if name in varying}
    for name in varying:
        # Pages that nothing names, or that ImageJ named by default, are whatever the user says they are.
        is_free = name == "page" or (name != "band" and first.is_guess)
        is_free |= varying == ["band"] and not strictly
        meanings: Sequence[StackAxis] = ("depth", "time", "band") if is_free else ()
        has_no_dates = among is None or bool(first.file_set)
        if not is_free and name == "depth" and "time" not in varying and not strictly and has_no_dates:
            meanings = ("time",)
        lacking = [
            axis for axis in meanings if axis in wanted and axis not in (*roles.values(), *(among or ()))
        ]
        if lacking and name not in roles and not (among is not None and name in _NAMES["band"]):
            roles[name] = lacking[0]
    return [
        Place(
            tuple(value for name, value in each.items() if name not in roles),
            {axis: tuple(each[name] for name in roles if roles[name] == axis) for axis in roles.values()},
            layer.shape[1:],
            first.file_set if roles else "",
        )
        for layer, each in zip(layers, found, strict=True)
    ]


def _coordinates(layers: Sequence[Layer]) -> list[dict[str, Any]]:
    """Return each layer's coordinates by name. Pages that agree in all else get their order as `page`."""
    found, seen = [], Counter[Hashable]()
    for layer in layers:
        at = layer.position
        other = () if at.is_guess else at.other
        named = {"time": at.time, "depth": at.depth, "channel": at.channel, "band": at.band, "other": other}
        key = layer.shape[1:], *named.values()
        found.append({name: value or 0 for name, value in named.items()} | {"page": seen[key]})
        seen[key] += 1
    return found


def stacks_of(places: Iterable[Place]) -> list[dict[Index, int]]:
    """Group places into stacks of two or more. Each maps an index in the stack to a place's number."""
    grouped: dict[Hashable, dict[int, Place]] = defaultdict(dict)
    for number, place in enumerate(places):
        grouped[place.stack, place.size][number] = place
    stacks = []
    for members in grouped.values():
        time, depth, band = (_ranks([place.at.get(axis, ()) for place in members.values()]) for axis in AXES)
        stacks.append(dict(zip(zip(time, depth, band, strict=True), members, strict=True)))
    return [stack for stack in stacks if len(stack) > 1]


def shape_of(stack: Iterable[Index]) -> Index:
    time, depth, band = (max(axis) + 1 for axis in zip(*stack, strict=True))
    return time, depth, band


def reported(shape: Index) -> dict[str, int]:
    """Describe a stack's shape as a plane's record does."""
    return {name: length for name, length in zip(_REPORTED, shape, strict=True) if length > 1}


def _ranks(values: Sequence[tuple[float, ...]]) -> list[int]:
    ranks = {value: rank for rank, value in enumerate(sorted(set(values)))}
    return [ranks[value] for value in values]
