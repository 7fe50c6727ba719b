"""Standard input and output. An image on either is a temporary file meanwhile, and is called `-`."""

from __future__ import annotations

import codecs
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

PIPE = "-"
OUTPUT_NAME = "stdout"
LOST_SIDECARS = "its sidecars, such as a world file or a mask, cannot go through a pipe: write to a file"

_HEAD_BYTES = 1 << 16
_ZIP = b"PK\x03\x04"
_PNM_HEADER = re.compile(rb"P[1-6]((\s|#[^\r\n]*[\r\n])+\d+){2}(\s+[\d#]|\s*[\r\n#])")
"""Stricter than the signature, since a list can start with "P5 10 20 a.png"."""
_NOT_IN_NAMES = re.compile(rb"[\x01-\x08\x0e-\x1a]|\0\0\0")


class Pipes(ExitStack):
    """Closing it removes the temporary files."""

    def __init__(self) -> None:
        super().__init__()
        self.input: Path | None = None
        self.output_folder: Path | None = None

    def paths(self, arguments: Iterable[str | os.PathLike[str]]) -> list[Location]:
        """With what standard input holds in place of a dash: one image, or a list of paths."""
        return [
            path for each in arguments for path in (self._received() if each == PIPE else [location_of(each)])
        ]

    def open_output(self) -> Path:
        """The folder for the one output that is to be sent."""
        check_standard_output("-o -")
        if sys.stdout.isatty():
            raise ConfigError("-o - would print an image on the terminal: add `> FILE`, or a pipe")
        self.output_folder = self._folder()
        return self.output_folder

    def send(self, records: Sequence[FileRecord]) -> list[str]:
        """If the output is a pipe, send it. Returns an error if there is none, though nothing failed."""
        if self.output_folder is None or any(record.error for record in records):
            return []
        if not any(record.output for record in records):
            return [
                f"-o -: there is no image to send, since {records[0].input} was skipped: {records[0].reason}"
            ]
        with self._output().open("rb") as file, current_interruption().at_once():
            shutil.copyfileobj(file, sys.stdout.buffer)
            sys.stdout.buffer.flush()
        return []

    def with_files(self, record: FileRecord) -> FileRecord:
        """With the temporary files in place of the dashes, for whoever would open them."""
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
        # One system call at a time: `read` would wait on, past a signal that came between two of its own.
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
        raise ConfigError(f"{option}: standard output is closed")


def _suffix_of(head: bytes) -> str | None:
    if head.startswith(_ZIP):
        return ".zip"
    found = format_of_file(PurePath(), head)
    if found is None:
        # Names can hold any signature that is text, and pictures soon have a byte that no name has.
        return "" if reason_by_content(head) and _NOT_IN_NAMES.search(head) else None
    return None if found.name == "pnm" and not _PNM_HEADER.match(head) else found.suffixes[0]


def _listed(listing: bytes) -> list[Location]:
    """One a line, or separated by NUL as `find -print0` writes them."""
    if listing.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        listing = listing.decode("utf-16", "replace").encode()
    listing = listing.removeprefix(codecs.BOM_UTF8)
    names = listing.split(b"\0") if b"\0" in listing else re.split(rb"\r?\n", listing)
    paths = [location_of(_decoded(name)) for name in names if name]
    if _NOT_IN_NAMES.search(listing) and not any(os.path.lexists(as_path(path)) for path in paths[:1]):
        raise ConfigError(f"standard input is neither a list of paths nor an image in {', '.join(FORMATS)}")
    return paths


def _decoded(name: bytes) -> str:
    try:
        return os.fsdecode(name)
    except UnicodeDecodeError:
        return name.decode("oem", "replace")  # Only on Windows, where `dir /b` writes in this.
