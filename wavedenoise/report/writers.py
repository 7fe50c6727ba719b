"""Reports by suffix. To add a format, write a module with `render(run)`, which yields text, and list it."""

from importlib import import_module
from pathlib import Path

from wavedenoise.errors import ConfigError
from wavedenoise.io.atomic import atomic_file
from wavedenoise.report.run import Run

_MODULES = {
    ".json": "json_report",
    ".csv": "csv_report",
    ".xml": "junit_report",
    ".html": "html_report",
    ".htm": "html_report",
}


def check_report_path(path: Path) -> None:
    if path.suffix.lower() not in _MODULES:
        raise ConfigError(f"--report {path}: the name must end in .json, .csv, .html or .xml (JUnit)")
    if path.is_dir():
        raise ConfigError(f"--report {path}: that is a folder")


def write_report(path: Path, run: Run) -> None:
    render = import_module(f"{__package__}.{_MODULES[path.suffix.lower()]}").render
    with atomic_file(path) as file:
        for text in render(run):
            file.write(text.encode())
