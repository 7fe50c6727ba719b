"""Reports by suffix. To add a format, list a module whose `render(report)` yields text."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from wavedenoise.errors import ConfigError, InputError
from wavedenoise.io.atomic import atomic_file, sweep
from wavedenoise.report import csv_report, json_report, junit_report
from wavedenoise.report.run import Report


def _render_html(report: Report) -> Iterator[str]:
    # Imported here so that other reports do not wait for Jinja and the kernels.
    from wavedenoise.report import html_report

    return html_report.render(report)


_RENDERERS = {
    ".json": json_report.render,
    ".csv": csv_report.render,
    ".xml": junit_report.render,
    ".html": _render_html,
    ".htm": _render_html,
}


def check_report_path(path: Path) -> None:
    if path.suffix.lower() not in _RENDERERS:
        raise ConfigError(f"--report {path}: the name must end in .json, .csv, .html or .xml (JUnit)")
    if path.is_dir():
        raise ConfigError(f"--report {path}: that is a folder")


def write_reports(paths: Sequence[Path], report: Report) -> Report:
    """Returns the report, with which of the files were written and why any other was not."""
    written, errors = [], []
    for path in paths:
        try:
            write_report(path, report)
            written.append(path)
        except (InputError, OSError) as error:
            errors.append(f"--report {path}: {error}")
    return replace(report, written=written, errors=errors) if paths else report


def write_report(path: Path, report: Report) -> None:
    sweep(path.parent)
    with atomic_file(path) as file:
        for text in _RENDERERS[path.suffix.lower()](report):
            file.write(text.encode())
