"""Text and numbers that every format can hold."""

import json
import math
import re
from collections.abc import Container, Mapping, Sequence

# Surrogates stand for the undecodable bytes of a file's name. XML has no way to write the rest.
_UNDECODED = re.compile("[\ud800-\udfff]")
_UNWRITABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def visible(text: str) -> str:
    """With control characters and undecodable bytes spelt out, as `\\x1b`."""
    return _UNWRITABLE.sub(_spelt_out, text)


def table(rows: Sequence[Sequence[str]], text_columns: Container[int] = (0,)) -> str:
    """For a terminal: text to the left and numbers to the right."""
    cells = [[visible(cell) for cell in row] for row in rows]
    forms = [
        f"{'<' if index in text_columns else '>'}{max(map(len, column))}"
        for index, column in enumerate(zip(*cells, strict=True))
    ]
    return "\n".join("  ".join(map(format, row, forms)).rstrip() for row in cells)


def strict_json(value: object, indent: int | None = None) -> str:
    """Null for a number that is not finite, and no lone surrogate, which many parsers refuse."""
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
