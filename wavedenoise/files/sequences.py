"""Read the places of files in a stack from the numbers in their names."""

import re
from collections.abc import Hashable, Sequence
from pathlib import PurePath
from typing import Literal

from wavedenoise.engine.axes import Place, StackAxis, stacks_of

DATE = re.compile(r"(19|20)\d\d[-_]?[01]\d[-_]?[0-3]\d")
_NUMBER = re.compile(r"((?:(?<=[_= ])-)?[0-9]+(?:\.[0-9]+(?=[^\W\d_]))?)")
"""With a sign after a separator, and with decimals before a unit."""
_LABEL = re.compile(r"([A-Z]?[a-z]+|[A-Z]+)[-_ =]?$")
_TIME_OF_DAY = re.compile(rf"(?:{DATE.pattern})T$")
_Label = StackAxis | Literal["stage"]
_LABELS: dict[_Label, str] = {
    "time": "t tp time",
    "depth": "z slice",
    "band": "c ch channel w b band",
    "stage": "pos position xy well site",
}
_AXIS_OF = {label: axis for axis, labels in _LABELS.items() for label in labels.split()}
_MOST_BANDS = 16
"""More files than this whose one number is labelled as a band are something else, such as `c0001.png`."""


def pattern_of(path: PurePath) -> Hashable:
    """Return a key that is equal for the files of one folder whose names differ only in their numbers."""
    return path.parent, *_NUMBER.split(path.name)[::2]


def in_natural_order(path: PurePath) -> list[str | float]:
    """Return a key that sorts frame9 before frame10."""
    return [_value(part) if index % 2 else part for index, part in enumerate(_NUMBER.split(path.as_posix()))]


def labelled_axes(paths: Sequence[PurePath]) -> set[StackAxis]:
    """Return the axes along which the names say that the files differ."""
    return {axis for axis in _varying(paths).values() if axis and axis != "stage"}


def places_of_files(
    paths: Sequence[PurePath], axes: Sequence[StackAxis], *, by_name: bool = True
) -> list[Place]:
    """Place files by their numbers.

    A labelled number, as in `t003_z01_c2`, has its own axis. The others go to the first free axis.
    """
    varying = _varying(paths) if by_name else {}
    if not varying:
        return [Place((), {axes[0]: (number,)}) for number in range(len(paths))]
    if len(varying) == 1 and not set(varying.values()) & set(axes):
        # One number is whatever the user says it is, unless it counts a few channels or stage positions.
        is_band = "band" in varying.values() and len(paths) <= _MOST_BANDS
        varying = varying if is_band or "stage" in varying.values() else dict.fromkeys(varying)
    left = next((axis for axis in axes if axis not in varying.values()), None)
    roles = {index: axis for index, label in varying.items() for axis in axes if axis == (label or left)}
    numbers = [[_value(part) for part in _NUMBER.split(path.name)[1::2]] for path in paths]

    def places(apart: Sequence[int]) -> list[Place]:
        return [
            Place(
                tuple(own[index] for index in apart),
                {axis: tuple(own[i] for i in roles if roles[i] == axis) for axis in roles.values()},
            )
            for own in numbers
        ]

    found = places([index for index in varying if index not in roles])
    # A counter that runs beside a labelled number keeps nothing apart.
    labelled = [index for index in varying if index not in roles and varying[index]]
    return found if stacks_of(found) else places(labelled)


def _varying(paths: Sequence[PurePath]) -> dict[int, _Label | None]:
    """Map the position of each number that differs among the names to the axis that its label names.

    The result is empty unless the names share their pattern and differ in value.
    """
    parts = [_NUMBER.split(path.name) for path in paths]
    numbers = [tuple(map(_value, own[1::2])) for own in parts]
    if len(set(map(pattern_of, paths))) > 1 or len(set(numbers)) < len(paths):
        return {}
    found: dict[int, _Label | None] = {}
    for index, column in enumerate(zip(*numbers, strict=True)):
        if len(set(column)) > 1:
            before = "".join(parts[0][: 2 * index + 1])
            label = None if _TIME_OF_DAY.search(before) else _LABEL.search(before)
            found[index] = _AXIS_OF.get(label[1].lower()) if label else None
    return found


def _value(number: str) -> float:
    return float(number) if "." in number else int(number)
