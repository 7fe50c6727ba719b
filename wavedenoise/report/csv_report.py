"""The CSV report: a row a file, safe to open in a spreadsheet."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator

from wavedenoise.metrics.names import METRICS
from wavedenoise.report.run import Report, mark_of
from wavedenoise.report.text import visible

# Where the decimal mark is a comma, a spreadsheet starts a new cell after a semicolon, quoted or not.
_FORMULA = re.compile(r"(?:^|(?<=;))(?=[\s\"]*[=+\-@＝＋－＠])")


def render(report: Report) -> Iterator[str]:
    # Excel needs the byte-order mark to read UTF-8. It falls on a column that a script can do without.
    yield "\ufeff"
    yield _row(
        [
            "row",
            "input",
            "output",
            "status",
            *METRICS,
            "seconds",
            "error",
            "reason",
            "unmet",
            "warnings",
            "mark",
        ]
    )
    for number, record in enumerate(report.files, 1):
        figures = [*map(record.metrics.get, METRICS), record.seconds]
        remarks = (
            record.error,
            record.reason,
            "; ".join(report.complaints(record)),
            "; ".join(record.warnings),
        )
        yield _row([number, record.input, record.output, record.status, *figures, *remarks, mark_of(record)])


def _row(values: Iterable[str | float | None]) -> str:
    line = io.StringIO()
    csv.writer(line).writerow(map(_cell, values))
    return line.getvalue()


def _cell(value: str | float | None) -> str:
    if isinstance(value, str):
        return _FORMULA.sub("'", visible(value))
    return f"{value:.10g}" if value is not None and math.isfinite(value) else ""
