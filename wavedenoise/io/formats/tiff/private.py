"""The tags that an instrument's maker adds: which can be carried into another file, and which cannot."""

import re

from wavedenoise.io.formats.tiff.tags import Code, Directory, Kind, Tag

_FIRST_PRIVATE = 32768
_HANDLED = frozenset(Code) | {
    32995, 32996, 32998,  # SGI's description of the encoding
    33723, 34377, 40091, 40092, 40093, 40094, 40095,  # carried as descriptions
    50341, 59932, 59933,  # print settings and padding
}  # fmt: skip
_POINTING = {
    33560, 33471,  # Olympus SIS
    33628, 33629, 33630, 33631,  # MetaMorph
    34361, 34362, 34386,  # FluoView
    37706,  # TVIPS
    65324, 65325, 65426, 65432,  # Hamamatsu
}  # fmt: skip
"""Numbers that are positions in the file, or have more data behind them than their count says."""
_DIRECTORY_KINDS = 13, 18
_TEXT = re.compile(rb"[^\0-\x08\x0e-\x1f]*\0*")
_LONGEST_BYTE_NUMBERS = 8


def private_tags(directory: Directory) -> tuple[set[int], set[int]]:
    """The codes of those that are plain numbers or text, and of the others."""
    tags = [
        tag
        for tag in directory.tags
        if tag.code in _POINTING or (tag.code >= _FIRST_PRIVATE and tag.code not in _HANDLED)
    ]
    plain = {tag.code for tag in tags if is_plain(tag)}
    return plain, {tag.code for tag in tags} - plain


def is_plain(tag: Tag) -> bool:
    """Tell whether it holds numbers or text, and neither binary data nor positions in the file."""
    if tag.kind in (Kind.BYTE, Kind.UNDEFINED):
        return len(tag.data) <= _LONGEST_BYTE_NUMBERS or _TEXT.fullmatch(tag.data) is not None
    return tag.kind == Kind.ASCII or not (tag.code in _POINTING or tag.kind in _DIRECTORY_KINDS)
