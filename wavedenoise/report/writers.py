"""Writes reports by their suffix. To add a format, list a function that yields its text in `_RENDERERS`."""

import csv
import io
import math
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

from wavedenoise.batch.pipes import PIPE, Pipes, check_standard_output
from wavedenoise.engine.record import FileRecord, Json, PlaneRecord
from wavedenoise.errors import ConfigError, InputError
from wavedenoise.io.bytes.atomic import atomic_file, sweep
from wavedenoise.metrics.names import METRICS
from wavedenoise.report.run import Report, has_result, mark_of
from wavedenoise.report.wording import strict_json, visible
from wavedenoise.version import __version__

_PAGES = ".html", ".htm"
STANDARD_OUTPUT = Path(PIPE)
FORMAT_VERSION = 1
_OUTCOME_FIELDS = "input", "output", "status", "error", "reason", "unchanged", "doubted", "warnings"
_WORK_FIELDS = "reference", "series", "prepared", "method_noise", "seconds"
_NOTES = ("error", "reason", "unmet", "warnings", "mark")
# Where the decimal mark is a comma, a spreadsheet starts a new cell after a semicolon, quoted or not.
_FORMULA = re.compile(r"(?:^|(?<=;))(?=[\s\"]*[=+\-@＝＋－＠])")


def check_report_path(path: Path) -> None:
    """Raise ConfigError, before any work, if a report cannot be given this name."""
    if path == STANDARD_OUTPUT:
        check_standard_output("--report -")
    elif path.suffix.lower() not in (*_RENDERERS, *_PAGES):
        raise ConfigError(f"--report {path}: the name must end in .json, .csv, .html or .xml (JUnit)")
    elif path.is_dir():
        raise ConfigError(f"--report {path}: that is a folder; name a file, such as report.html")


def write_reports(paths: Sequence[Path], report: Report, pipes: Pipes) -> Report:
    """Write each report file. Return the report, with the files that were written and any errors."""
    written, errors = [], list(report.errors)
    for path in dict.fromkeys(paths):
        try:
            write_report(path, report, pipes)
            written.append(path)
        except (InputError, OSError) as error:
            errors.append(f"--report {path}: {error}")
    return replace(report, written=written, errors=errors) if paths else report


def write_report(path: Path, report: Report, pipes: Pipes | None = None) -> None:
    if path == STANDARD_OUTPUT:
        sys.stdout.writelines(_json(report))
        sys.stdout.flush()
        return
    if path.suffix.lower() in _PAGES:
        # Imported here so that other reports do not wait for Jinja and the kernels.
        from wavedenoise.report.page.render import render

        texts = render(report, pipes or Pipes())
    else:
        texts = _RENDERERS[path.suffix.lower()](report)
    sweep(path.parent)
    with atomic_file(path) as file:
        for text in texts:
            file.write(text.encode())


def _json(report: Report) -> Iterator[str]:
    """Yield everything that a run recorded, with one line for each file."""
    head = {
        "format_version": FORMAT_VERSION,
        "wavedenoise": __version__,
        "config": report.config,
        "requirements": [str(gate) for gate in report.gates],
        "summary": asdict(report.summary) | {"seconds": report.seconds, "interrupted": report.interrupted},
    }
    yield strict_json(head, indent=2).removesuffix("\n}") + ',\n  "files": ['
    for index, record in enumerate(report.files):
        yield f"{',' if index else ''}\n    {strict_json(_file(record, report))}"
    yield "\n  ]\n}\n"


def window_fields(boxes: Iterable[tuple[int, int, int, int]]) -> list[Json]:
    """Name the four numbers of each window, which are in the order of `--roi`."""
    return [dict(zip(("x", "y", "width", "height"), box, strict=True)) for box in boxes]


def _file(record: FileRecord, report: Report) -> Json:
    planes = [_plane(plane) for plane in record.planes]
    # The fields of a single plane are given with the file, and only a stack lists its planes.
    only = planes.pop() if len(planes) == 1 else {}
    return {
        **{key: getattr(record, key) for key in _OUTCOME_FIELDS},
        "unmet": report.complaints(record),
        **{key: getattr(record, key) for key in _WORK_FIELDS},
        "metrics": dict.fromkeys(METRICS) | record.metrics,
        **{key: only.get(key) for key in ("noise", "method", "enl_windows")},
        "planes": planes,
    }


def _plane(plane: PlaneRecord) -> Json:
    return {
        "name": plane.name,
        "unchanged": plane.unchanged,
        "metrics": dict.fromkeys(METRICS) | plane.metrics,
        "noise": plane.noise,
        "method": plane.method,
        "enl_windows": window_fields(window.box for window in plane.enl_windows),
    }


def _csv(report: Report) -> Iterator[str]:
    """Yield one row for each file, safe to open in a spreadsheet."""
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


def _junit(report: Report) -> Iterator[str]:
    """Yield one test case for each file, which fails if the file did or if it misses a gate."""
    summary, extra_cases = report.summary, int(report.nothing_to_judge is not None)
    counts = (
        f'name="wavedenoise" tests="{summary.files + extra_cases}" '
        f'failures="{summary.failed + summary.unmet + extra_cases}" errors="0" '
        f'skipped="{summary.files - summary.results - summary.failed}" time="{report.seconds:.3f}"'
    )
    yield f'<?xml version="1.0" encoding="utf-8"?>\n<testsuites {counts}>\n<testsuite {counts}>\n'
    for record in report.files:
        yield _line(_case(record, report.complaints(record)))
    if report.nothing_to_judge:
        case = Element("testcase", classname="wavedenoise", name="--require")
        _fail(case, "requirement", [report.nothing_to_judge])
        yield _line(case)
    yield "</testsuite>\n</testsuites>\n"


def _case(record: FileRecord, complaints: list[str]) -> Element:
    name = visible(record.input)
    case = Element("testcase", classname="wavedenoise", name=name, time=f"{record.seconds:.3f}")
    if mark := mark_of(record):
        SubElement(SubElement(case, "properties"), "property", name="mark", value=mark)
    if record.status == "failed":
        _fail(case, "error", [record.error or "failed"])
    elif complaints:
        _fail(case, "requirement", complaints)
    elif not has_result(record):
        SubElement(case, "skipped", message=visible(record.reason or ""))
    figures = [
        f"{key}: {metric.text(value)}"
        for key, metric in METRICS.items()
        if (value := record.metrics.get(key)) is not None
    ]
    if lines := [*figures, *map(visible, record.warnings)]:
        SubElement(case, "system-out").text = "\n".join(lines)
    return case


def _fail(case: Element, kind: str, causes: list[str]) -> None:
    # Some CI systems show only the message and others only the text.
    causes = [visible(cause) for cause in causes]
    SubElement(case, "failure", type=kind, message="; ".join(causes)).text = "\n".join(causes)


def _line(case: Element) -> str:
    return tostring(case, encoding="unicode") + "\n"


_RENDERERS = {".json": _json, ".csv": _csv, ".xml": _junit}
