"""Reads YAML into nested dicts of text, and notes the line on which each key was written.

The library only composes nodes, so no tag can construct an object. The schema reads the text, so `1e-3`,
`010` and `no` mean what a person expects and not what YAML 1.1 says.
"""

import re
import unicodedata
from pathlib import Path
from typing import Any, cast

import yaml

from wavedenoise.errors import ConfigError

MAX_BYTES = 256 * 1024
MAX_DEPTH = 16
MAX_VALUES = 2000
"""The most keys and values in all. An alias counts as what it stands for."""

Origins = dict[tuple[str, ...], str]
"""Where each nested key was written, as in `my.yaml, line 3`. The empty key stands for the whole config."""

_HARMLESS_TAGS = {f"tag:yaml.org,2002:{tag}" for tag in ("str", "int", "float", "bool", "map", "seq")}
_LOOKALIKE = re.compile(r"(?<![^\r\n])[^#\r\n]*?([^\S \r\n]|[\u200b\ufeff]|(?<!\w)[“‘])")
"""Finds what passes for a space or a quote, outside comments. YAML would take most of them for letters."""


def key_name(text: str) -> str:
    """Normalise a key, so that `Level-Decay` and `level_decay` are the same."""
    return re.sub(r"[-\s]+", "_", text.strip().lower())


def read_file(path: Path, name: str) -> tuple[dict[str, Any], Origins]:
    """Return the keys of a config file and their origins. Messages call the file `name`."""
    try:
        with path.open("rb") as stream:
            raw = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise ConfigError(f"{name}: cannot be read: {error.strerror}") from None
    if len(raw) > MAX_BYTES:
        raise ConfigError(f"{name}: larger than the {MAX_BYTES // 1024} kB that a config may be")
    reader = _YamlReader(name, numbered=True)
    if (values := reader.read(raw)) is None:
        raise ConfigError(f"{name}: holds no settings; `wavedenoise methods ld-ssbs` prints an example")
    if not isinstance(values, dict):
        raise ConfigError(f"{name}: expected lines of `key: value`, with a space after the colon")
    return values, reader.origins


def read_value(text: str, origin: str) -> object:
    """Read a value from the command line. It is YAML only in braces or quotes, since a path may hold `#`."""
    is_yaml = text.strip().startswith(("{", "'", '"'))
    return _YamlReader(origin, numbered=False).read(text) if is_yaml else _scalar(text, origin)


def _scalar(text: str, origin: str) -> str | None:
    if not (text := text.strip()):
        raise ConfigError(f"{origin}: a value is missing")
    return None if text.lower() in ("null", "~") else text


class _YamlReader:
    def __init__(self, name: str, *, numbered: bool) -> None:
        self._name, self._numbered, self._count = name, numbered, 0
        self.origins: Origins = {}

    def read(self, raw: bytes | str) -> object:
        try:
            text = yaml.BaseLoader(raw).buffer.strip("\ufeff\0")
            if odd := _LOOKALIKE.search(text):
                what = "tab" if odd[1] == "\t" else unicodedata.name(odd[1], "line separator").lower()
                place = self._place(len(text[: odd.end()].splitlines()) - 1)
                raise ConfigError(f"{place}: holds a {what}: type plain spaces and straight quotes instead")
            # A `---` with nothing after it gives an empty document.
            nodes = [node for node in yaml.compose_all(text, yaml.BaseLoader) if node.value != ""]
        except yaml.MarkedYAMLError as error:
            # An unclosed bracket or quote is noticed far from where it opens.
            opened, line = error.context_mark, error.problem_mark.line if error.problem_mark else 0
            since = f" ({error.context} from line {opened.line + 1})" if opened and opened.line < line else ""
            raise ConfigError(f"{self._place(line)}: not valid YAML: {error.problem}{since}") from None
        except yaml.reader.ReaderError as error:
            raise ConfigError(
                f"{self._name}: not UTF-8 text ({error.reason}, at position {error.position}): "
                "save it as plain text in UTF-8"
            ) from None
        except RecursionError:
            raise ConfigError(f"{self._name}: nested more than {MAX_DEPTH} deep") from None
        if len(nodes) > 1:
            raise ConfigError(f"{self._place(nodes[1].start_mark.line)}: a second document; a config is one")
        return self._value(nodes[0], (), 0) if nodes else None

    def _place(self, line: int) -> str:
        return f"{self._name}, line {line + 1}" if self._numbered else self._name

    def _value(self, node: yaml.Node, keys: tuple[str, ...], depth: int) -> object:
        """Convert the node that stands under `keys` to text, None or a dict."""
        origin = self._place(node.start_mark.line)
        self._count += 1
        if self._count > MAX_VALUES:
            raise ConfigError(f"{origin}: more than {MAX_VALUES} keys and values, aliases expanded")
        if depth > MAX_DEPTH:
            raise ConfigError(f"{origin}: nested more than {MAX_DEPTH} deep")
        if node.tag not in _HARMLESS_TAGS:
            raise ConfigError(f"{origin}: YAML tags are not accepted, a config holds only names and numbers")
        if isinstance(node, yaml.ScalarNode):
            return _scalar(node.value, origin)
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, keys, depth + 1)
        if keys[-1:] != ("fix",):
            raise ConfigError(f"{origin}: only `fix` takes a list; write `key: value` with no dash")
        return [self._value(each, (), depth + 1) for each in node.value]

    def _mapping(self, node: yaml.MappingNode, keys: tuple[str, ...], depth: int) -> dict[str, object]:
        values: dict[str, object] = {}
        seen: dict[str, str] = {}
        # A merge key is read first, so that the mapping's own keys replace those that it brings.
        for key_node, value_node in sorted(node.value, key=lambda pair: pair[0].value != "<<"):
            origin, written = self._place(key_node.start_mark.line), self._value(key_node, (), depth)
            if not isinstance(written, str):
                raise ConfigError(f"{origin}: a key must be a name")
            if (key := key_name(written)) in seen:
                raise ConfigError(f"{origin}: `{key}` is given twice, first at {seen[key]}")
            if value_node.value == "":
                raise ConfigError(f"{origin}: `{written}` has no value")
            seen[key] = self.origins[*keys, key] = origin
            if key == "<<" and isinstance(value_node, yaml.MappingNode):
                values |= cast(dict[str, object], self._value(value_node, keys, depth))
            else:
                values[key] = self._value(value_node, (*keys, key), depth)
        return values
