"""Handles standard input and output. An image on either passes through a temporary file."""

import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from io import BufferedReader
from itertools import chain
from pathlib import Path, PurePath
from typing import cast

from wavedenoise.batch.interruption import current_interruption
from wavedenoise.engine.record import FileRecord
from wavedenoise.errors import ConfigError
from wavedenoise.io.bytes.faults import writing
from wavedenoise.io.bytes.url import Location, as_path, location_of
from wavedenoise.io.registry import FORMATS, format_of_file
from wavedenoise.io.unread import reason_by_content
from wavedenoise.messages import Message, Option

PIPE = "-"
OUTPUT_NAME = "stdout"
LOST_SIDECARS = "its sidecars, such as a world file or a mask, cannot go through a pipe: write to a file"

_HEAD_BYTES = 1 << 16
_ZIP = b"PK\x03\x04"
_PNM_HEADER = re.compile(rb"P[1-6]((\s|#[^\r\n]*[\r\n])+\d+){2}(\s+[\d#]|\s*[\r\n#])")
"""Stricter than the signature, since a list can start with "P5 10 20 a.png"."""
_NOT_IN_NAMES = re.compile(rb"[\x01-\x08\x0e-\x1a]|\0\0\0")
_UTF_16 = re.compile(rb"\A\xff\xfe|\A\xfe\xff|(\0[^\0]){4}")
_NOT_UTF_8 = "the list of paths on standard input is not UTF-8 text: convert it to UTF-8"
_TO_PIPE = Option("output", PIPE)


class Pipes(ExitStack):
    """The temporary files that stand in for standard input and output. Closing it removes them."""

    def __init__(self) -> None:
        super().__init__()
        self.input: Path | None = None
        self.output_folder: Path | None = None

    def paths(self, arguments: Iterable[str | os.PathLike[str]]) -> list[Location]:
        """Return the inputs. A dash stands for what standard input holds: an image or a list of paths."""
        return [
            path for each in arguments for path in (self._received() if each == PIPE else [location_of(each)])
        ]

    def open_output(self) -> Path:
        """Return a folder for the one output that `send` will write to standard output."""
        check_standard_output(Message(_TO_PIPE))
        if sys.stdout.isatty():
            raise ConfigError(Message(_TO_PIPE, " would print an image on the terminal: add `> FILE`"))
        self.output_folder = self._folder()
        return self.output_folder

    def send(self, records: Sequence[FileRecord]) -> list[str]:
        """Write the output to standard output, if it goes there. Return an error if the input was skipped."""
        if self.output_folder is None or any(record.error for record in records):
            return []
        if not any(record.output for record in records):
            return [f"there is no image to send, since {records[0].input} was skipped: {records[0].reason}"]
        with self._output().open("rb") as file, current_interruption().at_once():
            shutil.copyfileobj(file, sys.stdout.buffer)
            sys.stdout.buffer.flush()
        return []

    def with_files(self, record: FileRecord) -> FileRecord:
        """Put the temporary files in place of a record's dashes, so that they can be opened."""
        if self.input and record.path == Path(PIPE):
            record = replace(record, input=str(self.input) + record.input.removeprefix(PIPE))
        return replace(record, output=str(self._output())) if record.output == PIPE else record

    def _output(self) -> Path:
        assert self.output_folder is not None
        return self.output_folder / OUTPUT_NAME

    def _folder(self) -> Path:
        with writing("a temporary file"):
            return Path(self.enter_context(tempfile.TemporaryDirectory(prefix="wavedenoise-")))

    def _received(self) -> list[Location]:
        # `read` makes several system calls, and would go on waiting after a signal that came between two.
        chunks = iter(partial(cast(BufferedReader, sys.stdin.buffer).read1, _HEAD_BYTES), b"")
        with current_interruption().at_once():
            head = b""
            while len(head) < _HEAD_BYTES and (chunk := next(chunks, b"")):
                head += chunk
            if (suffix := _suffix_of(head)) is None:
                return _listed(head + b"".join(chunks))
            self.input = self._folder() / f"stdin{suffix}"
            with writing(f"standard input to {self.input.parent.parent}"), self.input.open("wb") as file:
                for chunk in chain([head], chunks):
                    file.write(chunk)
        return [self.input]


def check_standard_output(option: str) -> None:
    if sys.__stdout__ is None:
        raise ConfigError(Message(option, ": standard output is closed"))


def _suffix_of(head: bytes) -> str | None:
    """Return the suffix for an image or zip that starts with these bytes, or None for a list of paths."""
    if head.startswith(_ZIP):
        return ".zip"
    found = format_of_file(PurePath(), head)
    if found is None:
        # A path can start with any signature that is text, but a picture soon has a byte that no path has.
        return "" if reason_by_content(head) and _NOT_IN_NAMES.search(head) else None
    return None if found.name == "pnm" and not _PNM_HEADER.match(head) else found.suffixes[0]


def _listed(listing: bytes) -> list[Location]:
    """Parse a list of paths: one a line, or separated by NUL as `find -print0` writes them."""
    try:
        text = os.fsdecode(listing).removeprefix("\ufeff")
    except UnicodeDecodeError:  # Only Windows refuses any bytes.
        raise ConfigError(_NOT_UTF_8) from None
    names = text.split("\0") if "\0" in text else filter(str.strip, re.split(r"\r?\n", text))
    paths = [location_of(name) for name in names if name]
    if _NOT_IN_NAMES.search(listing) and not any(os.path.lexists(as_path(path)) for path in paths[:1]):
        raise ConfigError(
            f"standard input is neither a list of paths in UTF-8 nor an image in {', '.join(FORMATS)}"
        )
    # UTF-16 would pass for a list of one-letter paths, with "." and "/" among them.
    if _UTF_16.search(listing) and not all(os.path.lexists(as_path(path)) for path in paths):
        raise ConfigError(_NOT_UTF_8)
    return paths
