"""The axes and the voxel size of a stack from another format, as ImageJ and tifffile read them."""

import json
from fractions import Fraction

import tifffile

from wavedenoise.io.formats.tiff.tags import Code, Kind, Tag
from wavedenoise.io.model.protocol import Output, Page
from wavedenoise.io.model.sampling import Sampling

_IMAGEJ_AXES = {"t": "frames", "z": "slices", "c": "channels"}
_NO_UNIT = 1
_LARGEST_TERM = 2**32 - 1


def sampling_tags(output: Output, page: Page, sampling: Sampling) -> list[Tag]:
    unit, per_micron = ("nm", 1000) if 0 < sampling.voxel[0] < 0.01 else ("micron", 1)
    x, y, z = (size * per_micron for size in sampling.voxel)
    tags, items = [], dict[str, object]()
    if 1 / _LARGEST_TERM < min(x, y) <= max(x, y) < _LARGEST_TERM:
        tags += [_resolution(Code.X_RESOLUTION, x), _resolution(Code.Y_RESOLUTION, y)]
        tags.append(Tag.of(Code.RESOLUTION_UNIT, Kind.SHORT, _NO_UNIT))
        items["unit"] = unit
    if page is not output.pages[0]:
        return tags
    items |= {key: value for key, value in {"spacing": z, "finterval": sampling.seconds}.items() if value}
    axes = {letter: size for letter, size in sampling.axes if size > 1}
    if list(axes) == [letter for letter in _IMAGEJ_AXES if letter in axes]:
        sizes = {_IMAGEJ_AXES[letter]: size for letter, size in axes.items()}
        kind = {"hyperstack": "true"} | ({"mode": "composite"} if "c" in axes else {})
        lines = {"ImageJ": "1.11a", "images": len(output.pages)} | sizes | kind | items
        text = "".join(f"{key}={value}\n" for key, value in lines.items())
        tags += _info(output.metadata.text.get("description", ""))
    else:
        # ImageJ has no other axes, and no other order of them.
        axes |= {"y": page.frame.rows, "x": page.frame.columns}
        axes |= {"s": len(page.samples)} if len(page.samples) > 1 else {}
        text = json.dumps({"shape": list(axes.values()), "axes": "".join(axes).upper()} | items)
    return [*tags, Tag.text(Code.DESCRIPTION, text.encode())]


def _resolution(code: int, size: float) -> Tag:
    most = int(_LARGEST_TERM * min(size, 1))
    return Tag.of(code, Kind.RATIONAL, Fraction(1 / size).limit_denominator(most).as_integer_ratio())


def _info(text: str) -> list[Tag]:
    """The input's own description, where ImageJ shows it under Show Info."""
    if not text:
        return []
    data, counts = (tag[3] for tag in tifffile.imagej_metadata_tag({"Info": text}, "<"))
    return [Tag(Code.IMAGEJ_METADATA, Kind.BYTE, data), Tag.of(Code.IMAGEJ_COUNTS, Kind.LONG, counts)]
