"""Reads and updates what ImageJ, OME and tifffile write into a page's description."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np

from wavedenoise.io.bytes import limits
from wavedenoise.io.model.position import IMAGE, Position, named_position

_OME_PIXELS = re.compile(rb"<(?:\w+:)?Pixels\s[^>]*>")
_XML_ESCAPES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;"})
_MOST_CHANNELS = 8
_STAGE_AXES = "p", "r", "m"
"""Position, region and mosaic."""
_OME_TYPES = {"float32": b"float", "float64": b"double"}


@dataclass(frozen=True, slots=True)
class Axis:
    letter: str
    size: int


def is_imagej(description: bytes) -> bool:
    return description.startswith((b"ImageJ=", b"SCIFIO="))


def is_ome(description: bytes) -> bool:
    return description.rstrip().endswith(b"OME>")


def declared_planes(description: bytes, plane_samples: int) -> int:
    """Count the planes that follow one another in the file, though only the first may have a directory."""
    if is_imagej(description):
        return _imagej_number(description, b"images")
    shaped = _shaped(description)
    return prod(shaped["shape"]) // plane_samples if shaped.get("truncated") else 1


def plane_positions(descriptions: Sequence[bytes]) -> list[tuple[str, Position]]:
    """Name and place each page of a file that is no OME-TIFF, from the descriptions of its pages."""
    count = len(descriptions)
    # tifffile begins each of a file's stacks with a description.
    starts = [0, *(page for page in range(1, count) if _shaped(descriptions[page]))]
    stacks = [_axes(descriptions[start]) for start in starts]
    lengths = [prod(axis.size for axis in axes) for axes in stacks]
    if not any(stacks) or lengths != np.diff([*starts, count]).tolist():
        starts, stacks, lengths = starts[:1], stacks[:1], lengths[:1]
    if count == 1 or sum(lengths) != count:
        return [(f"page {index + 1}" if count > 1 else "", Position()) for index in range(count)]
    is_guess = len(stacks) == len(stacks[0]) == 1 and stacks[0][0].letter not in _STAGE_AXES
    has_channels = not is_guess or count <= _MOST_CHANNELS
    planes = []
    for number, axes in enumerate(stacks):
        image = [(IMAGE, number)] * (len(stacks) > 1)
        for indices in np.ndindex(*(axis.size for axis in axes)):
            name, position = named_position(
                [*image, *zip((axis.letter for axis in axes), indices, strict=True)]
            )
            channel = position.channel if has_channels else None
            planes.append((name, replace(position, channel=channel, is_guess=is_guess)))
    return planes


def rewritten(
    description: bytes, dtype: np.dtype[Any] | None, names: tuple[str, str], *, reshaped: bool
) -> bytes:
    """Update a description for another `dtype` (None if the same), file name (old, new) or sample count."""
    if shaped := _shaped(description):
        if reshaped:
            return b""
        return json.dumps(shaped).encode() if shaped.pop("truncated", False) else description
    if is_imagej(description):
        return description if dtype is None else re.sub(rb"(?m)^(min|max|cf|c0|c1)=.*\n?", b"", description)
    if not is_ome(description):
        return description
    if reshaped:
        return b""
    old, new = (b'FileName="%s"' % name.translate(_XML_ESCAPES).encode(errors="replace") for name in names)
    description = description.replace(old, new)
    if dtype is None:
        return description
    name = _OME_TYPES.get(dtype.name, dtype.name.encode())

    def retyped(pixels: re.Match[bytes]) -> bytes:
        element = re.sub(rb'\sSignificantBits="\d+"', b"", pixels[0])
        return re.sub(rb'(\s(?:Pixel)?Type=")\w+', rb"\g<1>" + name, element)

    return _OME_PIXELS.sub(retyped, description)


def resized(description: bytes, old: tuple[int, int], new: tuple[int, int]) -> bytes:
    """Update a description for pages that have other rows and columns."""
    if shaped := _shaped(description):
        shape = shaped["shape"]
        places = [place for place in range(len(shape)) if tuple(shape[place : place + 2]) == old]
        if not places:
            return b""
        place = str(shaped.get("axes", "")).find("YX")
        place = place if place in places else places[-1]
        return json.dumps(shaped | {"shape": [*shape[:place], *new, *shape[place + 2 :]]}).encode()

    def sized(pixels: re.Match[bytes]) -> bytes:
        element = pixels[0].replace(b' SizeY="%d"' % old[0], b' SizeY="%d"' % new[0])
        return element.replace(b' SizeX="%d"' % old[1], b' SizeX="%d"' % new[1])

    return _OME_PIXELS.sub(sized, description) if is_ome(description) else description


def _axes(description: bytes) -> list[Axis]:
    """Return those that are longer than 1, from the slowest to the fastest."""
    if is_imagej(description):
        keys = {"t": b"frames", "z": b"slices", "c": b"channels"}
        axes = (Axis(letter, _imagej_number(description, key)) for letter, key in keys.items())
        return [axis for axis in axes if axis.size > 1]
    shaped = _shaped(description)
    pairs = zip(str(shaped.get("axes", "")), shaped.get("shape", ()), strict=False)
    return [Axis(letter.lower(), size) for letter, size in pairs if letter not in "YXS" and size > 1]


def _imagej_number(description: bytes, key: bytes) -> int:
    found = re.search(rb"(?m)^%s=(\d{1,18})\s*$" % key, description)
    number = int(found[1]) if found else 1
    limits.check_count("pages", number, limits.MAX_PAGES)
    return number


def _shaped(description: bytes) -> dict[str, Any]:
    try:
        shaped = json.loads(description) if description.startswith(b'{"shape":') else {}
    except (ValueError, RecursionError):
        return {}
    shape = shaped.get("shape")
    return shaped if isinstance(shape, list) and all(isinstance(size, int) for size in shape) else {}
