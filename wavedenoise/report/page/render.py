"""Fills the templates of the HTML report. If a run is too large for one page, the worst files are shown."""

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
from wavedenoise.metrics.names import BEFORE, METRICS, STRUCTURE_LIMIT, Metrics
from wavedenoise.report import wording
from wavedenoise.report.page.preview import preview
from wavedenoise.report.run import Report, has_result
from wavedenoise.report.wording import visible
from wavedenoise.version import __version__

MAX_BYTES = 19_000_000
MAX_ROWS = 20_000
MAX_CARDS = 60
_CARD_BYTES = 11_000_000
_PIXELS_TO_READ = 2_000_000_000
_PIXELS_IF_INTERRUPTED = 10_000_000
_FIRST_ROWS = 50
"""The rest are hidden until asked for, because laying out a long table makes a page slow."""
_LONGEST_NOTE = 400
_OF_SPECKLE = ("enl_before", "enl_after", "bias_db")
"""These say little about a photo, so they are in its card and not in the table."""
_WORST_FIRST = "failed", "not reached", "unmet", "over-smoothed", "doubted", "unchanged"


@dataclass(frozen=True, slots=True)
class _Row:
    """What the table shows of a file. It takes far less memory than the file's record."""

    number: int
    name: str
    labels: list[str]
    has_result: bool
    notes: list[str]
    metrics: Metrics
    seconds: float

    def rank(self) -> tuple[object, ...]:
        """Return a key by which the worst file sorts first, and those that were passed over last."""
        ranks = (rank for rank, label in enumerate(_WORST_FIRST) if label in self.labels)
        return next(ranks, len(_WORST_FIRST)), not self.has_result, _quality(self.metrics)


def render(report: Report, pipes: Pipes) -> Iterator[str]:
    templates = _templates()
    parts: Any = templates.get_template("parts.html").module
    every_row = (_row(number, record, report) for number, record in enumerate(report.files))
    rows = heapq.nsmallest(MAX_ROWS, every_row, key=_Row.rank)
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
        present=present,
        rows=lines,
        first_rows=_FIRST_ROWS,
        cards=list(cards.values()),
        style=Markup(_asset("page.css")),
        script=Markup(script),
        script_digest=hashlib.sha256(script.encode()).digest(),
    )


def _row(number: int, record: FileRecord, report: Report) -> _Row:
    labels = report.labels(record)
    cause = record.error or (None if "up to date" in labels else record.reason)
    notes = [note[:_LONGEST_NOTE] for note in (cause, *report.complaints(record), *record.warnings) if note]
    return _Row(number, record.input, labels, has_result(record), notes, record.metrics, record.seconds)


def _quality(metrics: Metrics) -> tuple[float, float]:
    """Return a key that sorts the lowest PSNR first or, without a reference, the highest `structure`."""
    psnr = metrics.get("psnr")
    return math.inf if psnr is None else psnr, -(metrics.get("structure") or 0)


def _cards(report: Report, rows: list[_Row], parts: Any, pipes: Pipes) -> Iterator[tuple[int, Markup]]:
    """Yield the pictures and details of the worst results, by file number, while there is room and time."""
    shown = [row for row in rows if row.has_result][:MAX_CARDS]
    side = 400 if len(shown) <= 6 else 320 if len(shown) <= 12 else 256
    room, pixels = _CARD_BYTES, _PIXELS_IF_INTERRUPTED if report.interrupted else _PIXELS_TO_READ
    for row in shown:
        record = report.files[row.number]
        if not record.planes:
            continue
        worst = min(range(len(record.planes)), key=lambda index: _quality(record.planes[index].metrics))
        pictures, fault = None, None
        try:
            pictures = preview(pipes.with_files(record), worst, side, pixels, report.dtype)
            pixels -= pictures.whole.pixels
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
    templates.globals.update(METRICS=METRICS, BEFORE=BEFORE, STRUCTURE_LIMIT=STRUCTURE_LIMIT)
    templates.globals.update(version=__version__, wording=wording)
    templates.filters.update(base64=lambda data: Markup(base64.b64encode(data).decode()), brief=wording.brief)
    return templates


def _asset(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")
