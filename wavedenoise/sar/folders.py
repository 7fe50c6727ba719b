"""Finds the files of a folder that make one picture: a matrix's elements, or a scene's polarisations."""

import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import PurePath

from wavedenoise.io.model.position import POLARISATION
from wavedenoise.sar.polarimetry import element_names

_ELEMENT = re.compile(r"[CT][1-4][1-4](_real|_imag)?")
_SCATTERING = re.compile(r"(?i)s[12][12]")
_IMAGE_NUMBER = re.compile(r"(?i)(?<=^s1[a-d]-)(.*)-\d{3}$")


def whole_matrices(names: Iterable[str]) -> list[tuple[str, ...]]:
    """List the files of each whole matrix, in the order of its elements."""
    found, present = [], set(names)
    for first in sorted(PurePath(name) for name in present if name[1:4] == "11." and name[0] in "CT"):
        sets = (
            [f"{stem}{first.suffix}" for stem in element_names(size, first.name[0])] for size in (4, 3, 2)
        )
        for wanted in sets:
            if present.issuperset(wanted):
                # One that lacks an element is not taken for the smaller matrix that is left of it.
                rest = (PurePath(name) for name in present.difference(wanted) if name[0] == first.name[0])
                if not any(_ELEMENT.fullmatch(each.stem) and each.suffix == first.suffix for each in rest):
                    found.append(tuple(wanted))
                break
    return found


def polarisations(names: Iterable[str]) -> list[tuple[str, ...]]:
    """Group the files whose names differ only in the polarisation."""
    groups: dict[str, list[str]] = defaultdict(list)
    for name in sorted(names):
        path = PurePath(name)
        if _SCATTERING.fullmatch(path.stem) or POLARISATION.search(path.stem):
            groups[_marked(_IMAGE_NUMBER.sub(r"\1", path.stem), "*") + path.suffix].append(name)
    return [tuple(group) for group in groups.values() if len(group) > 1]


def band_name(path: PurePath) -> str:
    found = None if _ELEMENT.fullmatch(path.stem) else POLARISATION.findall(path.stem)
    return found[-1].upper() if found else path.stem


def joined_stem(first: PurePath, count: int) -> str:
    """Name the one file that is made of `count` files."""
    if _ELEMENT.fullmatch(first.stem):
        return f"{first.stem[0]}{round(count**0.5)}"
    return _marked(first.stem, f"C{min(count, 3)}")


def _marked(stem: str, mark: str) -> str:
    """Put `mark` in place of the last polarisation in a name."""
    found = list(POLARISATION.finditer(stem))
    return stem[: found[-1].start()] + mark + stem[found[-1].end() :] if found else mark
