"""Writes reports by their suffix. To add a format, list a module whose `render(report)` yields text."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from wavedenoise.batch.pipes import PIPE, Pipes, check_standard_output
from wavedenoise.errors import ConfigError, InputError
from wavedenoise.io.bytes.atomic import atomic_file, sweep
from wavedenoise.report import csv_report, json_report, junit_report
from wavedenoise.report.run import Report

_RENDERERS = {".json": json_report.render, ".csv": csv_report.render, ".xml": junit_report.render}
_PAGES = ".html", ".htm"
STANDARD_OUTPUT = Path(PIPE)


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
        sys.stdout.writelines(json_report.render(report))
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
