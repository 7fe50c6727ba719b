"""The CSV report: one row for each file, safe to open in a spreadsheet."""

import csv
import io
import math
import re
from collections.abc import Iterator

from wavedenoise.metrics.names import METRICS
from wavedenoise.report.run import Report, mark_of
from wavedenoise.report.text import visible

_NOTES = ("error", "reason", "unmet", "warnings", "mark")
# Where the decimal mark is a comma, a spreadsheet starts a new cell after a semicolon, quoted or not.
_FORMULA = re.compile(r"(?:^|(?<=;))(?=[\s\"]*[=+\-@＝＋－＠])")


def render(report: Report) -> Iterator[str]:
    # Excel needs the byte-order mark to read UTF-8. It falls on a column that a script can do without.
    yield "\ufeff" + _row("row", "input", "output", "status", *METRICS, "seconds", *_NOTES)
    for number, record in enumerate(report.files, 1):
        figures = *map(record.metrics.get, METRICS), record.seconds
        unmet, warnings = "; ".join(report.complaints(record)), "; ".join(record.warnings)
        notes = record.error, record.reason, unmet, warnings, mark_of(record)
        yield _row(number, record.input, record.output, record.status, *figures, *notes)


def _row(*values: str | float | None) -> str:
    line = io.StringIO()
    csv.writer(line).writerow(map(_cell, values))
    return line.getvalue()


def _cell(value: str | float | None) -> str:
    """Format a cell, with an apostrophe before any text that a spreadsheet would run as a formula."""
    if isinstance(value, str):
        return _FORMULA.sub("'", visible(value))
    return f"{value:.10g}" if value is not None and math.isfinite(value) else ""
