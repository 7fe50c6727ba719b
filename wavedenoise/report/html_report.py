"""The HTML report: one page that needs nothing else. Of a run too large for it, it shows the worst."""

import base64
import hashlib
import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import resources
from typing import Any

import jinja2
from markupsafe import Markup

from wavedenoise.batch.pipes import Pipes
from wavedenoise.engine.record import FileRecord
from wavedenoise.errors import WavedenoiseError
from wavedenoise.metrics.names import METRICS, STRUCTURE_LIMIT, Metrics
from wavedenoise.report import facts
from wavedenoise.report.preview import preview
from wavedenoise.report.run import Report, has_result, is_over_smoothed, mark_of
from wavedenoise.report.text import visible
from wavedenoise.version import __version__

MAX_BYTES = 19_000_000
MAX_ROWS = 20_000
MAX_CARDS = 60
_CARD_BYTES = 11_000_000
_PIXELS_TO_READ = 2_000_000_000
_PIXELS_IF_INTERRUPTED = 10_000_000
_FIRST_ROWS = 50
"""The rest are hidden until asked for: laying out a long table is what makes a page slow."""
_LONGEST_NOTE = 400
_OF_SPECKLE = ("enl_before", "enl_after", "bias_db")
"""They say little of a photo, so they are in its details and not in the table."""
_STATES = ("failed", "unmet", "over-smoothed", "doubted", "unchanged", "done", "up to date", "skipped")


@dataclass(frozen=True, slots=True)
class _Row:
    number: int
    name: str
    state: str
    notes: tuple[str, ...]
    metrics: Metrics
    seconds: float

    @property
    def severity(self) -> tuple[int, tuple[float, float]]:
        """The worst sorts first. An up-to-date file ranks with those just done."""
        state = "done" if self.state == "up to date" else self.state
        return _STATES.index(state), _quality(self.metrics)


def render(report: Report, pipes: Pipes) -> Iterator[str]:
    templates = _templates()
    parts: Any = templates.get_template("parts.html").module
    every_row = (_row(number, record, report) for number, record in enumerate(report.files))
    rows = heapq.nsmallest(MAX_ROWS, every_row, key=lambda row: row.severity)
    present = {key for row in rows for key, value in row.metrics.items() if value is not None}
    left_out = {"data_range", *(() if "ratio_mean" in present else _OF_SPECKLE)}
    shown = (present - left_out) | {gate.metric for gate in report.gates}
    columns = [key for key in METRICS if key in shown]
    cards = dict(_cards(report, rows, parts, pipes))
    room = MAX_BYTES - sum(len(card.encode()) for card in cards.values())
    lines = []
    for place, row in enumerate(rows):
        line = parts.row(row, columns, linked=row.number in cards, hidden=place >= _FIRST_ROWS)
        if (room := room - len(line.encode())) < 0:
            break
        lines.append(line)
    script = _asset("page.js")
    return templates.get_template("page.html").generate(
        report=report,
        columns=columns,
        explained=[key for key in METRICS if key in present],
        rows=lines,
        first_rows=_FIRST_ROWS,
        cards=list(cards.values()),
        style=Markup(_asset("page.css")),
        script=Markup(script),
        script_digest=_base64(hashlib.sha256(script.encode()).digest()),
    )


def _row(number: int, record: FileRecord, report: Report) -> _Row:
    complaints = report.complaints(record)
    cause = record.error or (None if has_result(record) else record.reason)
    if not has_result(record):
        state: str = record.status
    elif complaints or is_over_smoothed(record):
        state = "unmet" if complaints else "over-smoothed"
    else:
        state = mark_of(record) or record.reason or "done"
    notes = tuple(note[:_LONGEST_NOTE] for note in (cause, *complaints, *record.warnings) if note)
    return _Row(number, record.input, state, notes, record.metrics, record.seconds)


def _quality(metrics: Metrics) -> tuple[float, float]:
    """Lowest PSNR first, and without a reference the most structure."""
    psnr = metrics.get("psnr")
    return math.inf if psnr is None else psnr, -(metrics.get("structure") or 0)


def _cards(report: Report, rows: list[_Row], parts: Any, pipes: Pipes) -> Iterator[tuple[int, Markup]]:
    """Pictures and details of the worst files that have an output, while there is room and time."""
    shown = [row for row in rows if row.state not in ("failed", "skipped")][:MAX_CARDS]
    numbers = {row.number for row in shown}
    records = {number: record for number, record in enumerate(report.files) if number in numbers}
    side = 400 if len(shown) <= 6 else 320 if len(shown) <= 12 else 256
    room, pixels = _CARD_BYTES, _PIXELS_IF_INTERRUPTED if report.interrupted else _PIXELS_TO_READ
    for row in shown:
        record = records[row.number]
        if not record.planes:
            continue
        worst = min(range(len(record.planes)), key=lambda index: _quality(record.planes[index].metrics))
        pictures, fault = None, None
        try:
            pictures = preview(pipes.with_files(record), worst, side, pixels)
            pixels -= pictures.whole.height * pictures.whole.width
        except (WavedenoiseError, OSError) as error:
            fault = str(error)
        card = parts.card(row, record, record.planes[worst], pictures, fault, report.config)
        if (room := room - len(card.encode())) < 0:
            return
        yield row.number, card


def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.FunctionLoader(_asset),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: visible(value) if type(value) is str else value,
    )
    templates.globals.update(
        METRICS=METRICS, STRUCTURE_LIMIT=STRUCTURE_LIMIT, version=__version__, facts=facts
    )
    templates.filters.update(base64=_base64)
    return templates


def _asset(name: str) -> str:
    return (resources.files(__package__) / "page" / name).read_text(encoding="utf-8")


def _base64(data: bytes) -> Markup:
    return Markup(base64.b64encode(data).decode("ascii"))
