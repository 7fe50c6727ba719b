"""YAML as people save it, read into plain values that remember where they were written.

Only the parser's events are used, so no tag can construct an object, and `1e-3`, `010` and `no` mean what
a person expects and not what YAML 1.1 says.
"""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import yaml

from wavedenoise.errors import ConfigError

MAX_BYTES = 256 * 1024
MAX_DEPTH = 16
MAX_VALUES = 2000
"""Keys and values in all, an alias counting as what it stands for."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What word processors, web pages and DOS leave in pasted text.
_TYPOGRAPHY = str.maketrans("\u00a0\u202f“”‘’−", "  \"\"''-", "\ufeff\u200b\x1a")
_HARMLESS_TAGS = {None, "!", *(f"tag:yaml.org,2002:{tag}" for tag in ("str", "int", "float", "bool", "map"))}


@dataclass(frozen=True, slots=True)
class Entry:
    """A value and where it was written, such as `my.yaml, line 3`."""

    value: object
    """Text, None, or a dict of entries. Numbers are the schema's to read."""
    origin: str


def key_name(text: str) -> str:
    """`Level-Decay` and `level_decay` are one key."""
    return re.sub(r"[-\s]+", "_", text.strip().lower())


def read_file(path: Path, name: str) -> dict[str, Entry]:
    """The keys of a config file. Messages call it `name`."""
    try:
        with path.open("rb") as stream:
            raw = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise ConfigError(f"{name}: cannot be read: {error.strerror}") from None
    if len(raw) > MAX_BYTES:
        raise ConfigError(f"{name}: larger than the {MAX_BYTES // 1024} kB that a config may be")
    top = _Reader(_decode(raw), name, numbered=True).document()
    if top.value is None:
        raise ConfigError(f"{name}: holds no settings; `wavedenoise methods ld-ssbs` prints an example")
    if not isinstance(top.value, dict):
        raise ConfigError(f"{top.origin}: expected lines of `key: value`, with a space after the colon")
    return top.value


def read_value(text: str, origin: str) -> Entry:
    """One value, as typed on the command line. Only braces and quotes are YAML: a path may hold `#`."""
    text = text.strip()
    if text.startswith(("{", "'", '"')):
        return _Reader(text, origin, numbered=False).document()
    return _scalar(text, origin)


def _decode(raw: bytes) -> str:
    encoding = next((encoding for mark, encoding in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in raw[:2]:
        encoding = "utf-16-le" if raw[0] else "utf-16-be"
    # A legacy code page does no harm in a comment; in a value the replacement character is refused.
    text = raw.decode(encoding, errors="replace").translate(_TYPOGRAPHY)
    text = re.sub(r"\r+\n|\r", "\n", text)
    # A tab is one level, as deep as the lines that are indented with spaces make it.
    level = min(map(len, re.findall(r"(?m)^ +(?=\w)", text)), default=2)
    return text.expandtabs(min(level, 8))


def _scalar(text: str, origin: str) -> Entry:
    if not text:
        raise ConfigError(f"{origin}: a value is missing")
    return Entry(None if text.lower() in ("null", "~") else text, origin)


class _Reader:
    def __init__(self, text: str, name: str, *, numbered: bool) -> None:
        self._text, self._name, self._numbered = text, name, numbered
        self._events: Iterator[yaml.Event] = yaml.parse(text, Loader=yaml.BaseLoader)
        self._anchors: dict[str, tuple[Entry, int]] = {}
        self._count = 0

    def document(self) -> Entry:
        found = Entry(None, self._name)
        try:
            for event in self._events:
                if isinstance(event, yaml.ScalarEvent) and not event.value and event.tag is None:
                    continue  # nothing follows a `---`
                if isinstance(event, yaml.NodeEvent):
                    if found.value is not None:
                        raise ConfigError(f"{self._origin(event)}: a second document; a config is one")
                    found = self._entry(event, self._origin(event), depth=0)
        except yaml.MarkedYAMLError as error:
            # An unclosed bracket or quote is noticed far from where it opens.
            opened, noticed = error.context_mark, error.problem_mark
            line = noticed.line if noticed else 0
            since = f" ({error.context} from line {opened.line + 1})" if opened and opened.line < line else ""
            raise ConfigError(f"{self._place(line)}: not valid YAML: {error.problem}{since}") from None
        except yaml.reader.ReaderError as error:
            line = self._text.count("\n", 0, error.position)
            raise ConfigError(f"{self._place(line)}: holds a control character: is it a text file?") from None
        return found

    def _place(self, line: int) -> str:
        return f"{self._name}, line {line + 1}" if self._numbered else self._name

    def _origin(self, event: yaml.Event) -> str:
        return self._place(event.start_mark.line if event.start_mark else 0)

    def _entry(self, event: yaml.Event, origin: str, depth: int) -> Entry:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise ConfigError(f"{origin}: *{event.anchor} names no finished anchor")
            entry, size = self._anchors[event.anchor]
            self._spend(size, origin)
            return Entry(entry.value, origin)
        if getattr(event, "tag", None) not in _HARMLESS_TAGS:
            raise ConfigError(f"{origin}: YAML tags are not accepted, a config holds only names and numbers")
        first = self._count
        self._spend(1, origin)
        if isinstance(event, yaml.ScalarEvent):
            if "\ufffd" in event.value:
                raise ConfigError(f"{origin}: not UTF-8 or UTF-16 text; save the file as UTF-8")
            entry = _scalar(event.value.strip(), origin)
        elif isinstance(event, yaml.MappingStartEvent):
            entry = Entry(self._mapping(origin, depth + 1), origin)
        else:
            raise ConfigError(f"{origin}: only `fix` takes a list; write `key: value` with no dash")
        if event.anchor:
            self._anchors[event.anchor] = entry, self._count - first
        return entry

    def _mapping(self, origin: str, depth: int) -> dict[str, Entry]:
        if depth > MAX_DEPTH:
            raise ConfigError(f"{origin}: nested more than {MAX_DEPTH} deep")
        entries: dict[str, Entry] = {}
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            where = self._origin(event)
            written = self._entry(event, where, depth).value
            if not isinstance(written, str):
                raise ConfigError(f"{where}: a key must be a name")
            key = key_name(written)
            if key in entries:
                raise ConfigError(f"{where}: `{key}` is given twice, first at {entries[key].origin}")
            following = next(self._events)
            if isinstance(following, yaml.ScalarEvent) and not following.value and following.tag is None:
                raise ConfigError(f"{where}: `{written}` has no value")
            is_list = key == "fix" and isinstance(following, yaml.SequenceStartEvent)
            entries[key] = self._names(where, depth) if is_list else self._entry(following, where, depth)
        merged = entries.pop("<<", None)
        return merged.value | entries if merged and isinstance(merged.value, dict) else entries

    def _names(self, origin: str, depth: int) -> Entry:
        """A list of them, as the text with commas that could stand in its place."""
        names = []
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            if not isinstance(name := self._entry(event, origin, depth).value, str):
                raise ConfigError(f"{origin}: the list must hold only names")
            names.append(name)
        return Entry(", ".join(names) or None, origin)

    def _spend(self, values: int, origin: str) -> None:
        self._count += values
        if self._count > MAX_VALUES:
            raise ConfigError(f"{origin}: more than {MAX_VALUES} keys and values, aliases expanded")
