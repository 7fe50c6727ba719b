"""Escaping, so that a terminal or a report can hold any file name and any number."""

import json
import math
import re
from collections.abc import Mapping

# Surrogates stand for the undecodable bytes of a file's name.
_UNDECODED = re.compile("[\ud800-\udfff]")
# XML has no way to write these, and a terminal would obey some of them.
_UNWRITABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def visible(text: str) -> str:
    """Spell out control characters and undecodable bytes, as in `\\x1b`."""
    return _UNWRITABLE.sub(_spelt_out, text)


def strict_json(value: object, indent: int | None = None) -> str:
    """Write JSON that any parser takes: null for a number that is not finite, and no lone surrogate."""
    return json.dumps(_strict(value), indent=indent, allow_nan=False)


def _strict(value: object) -> object:
    if isinstance(value, str):
        return _UNDECODED.sub(_spelt_out, value)
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {key: _strict(item) for key, item in value.items()}
    return [_strict(item) for item in value] if isinstance(value, list | tuple) else value


def _spelt_out(match: re.Match[str]) -> str:
    code = ord(match[0])
    return f"\\x{code & 0xFF:02x}" if code < 0x100 or 0xDC80 <= code <= 0xDCFF else f"\\u{code:04x}"
