"""Joins the files that are the bands of one picture into one input."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from wavedenoise.batch.discovery import Found
from wavedenoise.files.location import Input
from wavedenoise.sar.folders import polarisations, whole_matrices


def gathered(found: Iterable[Found], *, covariance: bool) -> list[Found]:
    """Join the elements of each matrix, and under `covariance` the polarisations of each scene."""
    found = list(found)
    folders: dict[object, dict[str, Input]] = defaultdict(dict)
    for item in found:
        if isinstance(item, Input) and (covariance or _may_be_element(item)):
            place = item.mirrored
            folders[item.name.removesuffix(place.name), place.parent][place.name] = item
    changed: dict[Found, Input | None] = {}
    for inputs in folders.values():
        for are_channels, groups in enumerate((whole_matrices(inputs), polarisations(inputs) * covariance)):
            for first, *others in groups:
                main = inputs[first]
                as_tiff = bool(are_channels or main.member or main.url or main.as_tiff)
                changed |= dict.fromkeys(inputs[name] for name in others)
                urls = tuple(filter(None, (inputs[name].url for name in others)))
                changed[main] = replace(main, joined=tuple(others), as_tiff=as_tiff, joined_urls=urls)
    kept = (changed.get(item, item) if changed and isinstance(item, Input) else item for item in found)
    return list(filter(None, kept))


def _may_be_element(found: Input) -> bool:
    name = (found.member or found.relative).rpartition("/")[2]
    return name[:1] in "CT" and name[1:3].isdecimal()
