"""What the numbers in the names of files say of their place in a stack."""

import re
from collections.abc import Hashable, Sequence
from pathlib import PurePath

from wavedenoise.process.axes import Axis, Place, stacks_of

DATE = re.compile(r"(19|20)\d\d[-_]?[01]\d[-_]?[0-3]\d")
_NUMBER = re.compile(r"(?:([a-z]+)[-_ =]?)?(\d+)", re.IGNORECASE | re.ASCII)
_LABELS: dict[Axis, str] = {"time": "t tp time frame", "depth": "z slice", "band": "c ch channel w b band"}
_AXIS_OF = {label: axis for axis, labels in _LABELS.items() for label in labels.split()}


def pattern_of(path: PurePath) -> Hashable:
    """Equal for the files of one folder whose names differ only in their numbers."""
    return path.parent, *re.split(r"[0-9]+", path.name)


def in_natural_order(path: PurePath) -> list[str | int]:
    """A key that puts frame9 before frame10."""
    parts = re.split(r"([0-9]+)", path.as_posix())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def places_of_files(paths: Sequence[PurePath], axes: Sequence[Axis]) -> list[Place]:
    """In their order along the first of the `axes`, unless names such as `t003_z01_c2` give several."""
    flat = [Place((), {axes[0]: (number,)}) for number in range(len(paths))]
    if len(set(map(pattern_of, paths))) > 1 or DATE.search(paths[0].name):
        return flat
    fields = [
        [(label.lower(), int(number)) for label, number in _NUMBER.findall(path.name)] for path in paths
    ]
    varying = [index for index, column in enumerate(zip(*fields, strict=True)) if len(set(column)) > 1]
    roles = {index: axis for index in varying if (axis := _AXIS_OF.get(fields[0][index][0])) in axes and axis}
    if len(varying) < 2 or len(set(roles.values())) < len(roles):
        return flat
    labelled = [
        Place(
            tuple(own[index] for index in varying if index not in roles),
            {axis: (own[index][1],) for index, axis in roles.items()},
        )
        for own in fields
    ]
    is_distinct = len({tuple(own) for own in fields}) == len(paths)
    return labelled if is_distinct and stacks_of(labelled) else flat
