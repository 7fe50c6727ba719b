"""Prints results on standard output and messages on standard error, and names the exit statuses."""

import enum
import io
import os
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import click

from wavedenoise.engine.record import Json, PlaneRecord
from wavedenoise.metrics.names import METRICS, Metrics
from wavedenoise.report.wording import count, describe_method, describe_noise, strict_json, visible


class Exit(enum.IntEnum):
    DONE = 0
    FAILED = 1
    USAGE = 2
    SIGNALLED = 128
    """The signal's number is added to this."""


def prepare_streams() -> None:
    for name in ("stdin", "stdout", "stderr"):
        if getattr(sys, name) is None:  # It is closed, so the next file opened would get what is printed.
            setattr(sys, name, os.fdopen(os.open(os.devnull, os.O_RDWR), "r" if name == "stdin" else "w"))
    # Pipes and files are written in UTF-8. On Windows their code page would lack σ and many file names.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")


def printable(text: str) -> str:
    """Spell out the control characters of each line, since a terminal would obey those in a file's name."""
    return "\n".join(map(visible, text.split("\n")))


def say(text: str, colour: str | None = None) -> None:
    plain = colour is None or os.environ.get("NO_COLOR") or not sys.stderr.isatty()
    click.echo(printable(text) if plain else click.style(printable(text), fg=colour), err=True)


def complain(text: str) -> None:
    say(text, "red")


def print_json(value: object) -> None:
    click.echo(strict_json(value, indent=2))


def print_metrics(
    first: str, keys: Sequence[str], last: str, rows: Sequence[tuple[str, Metrics, str]]
) -> None:
    """Print a table of the metrics that any row has, between two columns of text, and explain each metric."""
    shown = {key: METRICS[key] for key in keys if any(row[1].get(key) is not None for row in rows)}
    table = [[first, *(metric.name for metric in shown.values()), last]]
    for name, figures, remark in rows:
        table.append([visible(name), *(shown[key].text(figures.get(key)) for key in shown), remark])
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for name, *cells, remark in table:
        click.echo("  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:]), remark]).rstrip())
    say("".join(f"\n{metric.name}: {metric.meaning}." for metric in shown.values()))


def labelled(label: str, lines: Iterable[str]) -> Iterator[str]:
    """Indent lines, with a label before the first."""
    return (f"  {'' if index else label:<9}{line}" for index, line in enumerate(lines))


def noise_rows(planes: Sequence[PlaneRecord]) -> Iterator[str]:
    if len(planes) == 1 and not planes[0].name:
        return labelled("Noise", describe_noise(planes[0].noise))
    return labelled("Noise", _folded(planes, ["; ".join(describe_noise(plane.noise)) for plane in planes]))


def method_rows(planes: Sequence[PlaneRecord], config: Json) -> Iterator[str]:
    texts = [", ".join(describe_method(plane.noise, plane.method, config)) for plane in planes]
    return labelled("Method", texts[:1] if len(set(texts)) == 1 else _folded(planes, texts))


def _folded(planes: Sequence[PlaneRecord], texts: Sequence[str]) -> Iterator[str]:
    """Yield each distinct text once, after the names of the planes that it describes."""
    places = defaultdict(list)
    for index, text in enumerate(texts):
        places[text].append(index)
    for text, (first, *others) in places.items():
        names = planes[first].name
        if others and others[-1] - first == len(others):
            names += f" to {planes[others[-1]].name}"
        elif others:
            names += f" and {count(len(others), 'other plane')}"
        yield f"{names}: {text}"
