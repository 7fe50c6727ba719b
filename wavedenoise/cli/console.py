"""Exit statuses, and messages on standard error."""

import enum
import io
import os
import re
import sys

import click

# Control characters but the newline, and the surrogates that stand for undecodable bytes of a name.
_UNPRINTABLE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


class Exit(enum.IntEnum):
    DONE = 0
    FAILED = 1
    USAGE = 2
    SIGNALLED = 128
    """Plus the signal's number."""


def replace_closed_streams() -> None:
    """A daemon may start us without them. The next file opened would then get what libraries print."""
    for name in ("stdin", "stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, os.fdopen(os.open(os.devnull, os.O_RDWR), "r" if name == "stdin" else "w"))


def use_utf8() -> None:
    """Windows would write a pipe or a file in a code page that lacks σ and most of the world's names."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")


def printable(text: str) -> str:
    """File names can hold anything, including sequences that a terminal would obey."""
    return _UNPRINTABLE.sub(lambda match: f"\\x{ord(match[0]) & 0xFF:02x}", text)


def say(text: str, colour: str | None = None) -> None:
    plain = colour is None or os.environ.get("NO_COLOR") or not sys.stderr.isatty()
    click.echo(printable(text) if plain else click.style(printable(text), fg=colour), err=True)


def complain(text: str) -> None:
    say(text, "red")
