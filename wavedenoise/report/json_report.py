"""The JSON report: everything that a run recorded, with one line for each file."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict

from wavedenoise.engine.record import FileRecord, Json, PlaneRecord
from wavedenoise.metrics.names import METRICS
from wavedenoise.report.run import Report
from wavedenoise.report.text import strict_json
from wavedenoise.version import __version__

FORMAT_VERSION = 1
_OUTCOME_FIELDS = "input", "output", "status", "error", "reason", "unchanged", "doubted", "warnings"
_WORK_FIELDS = "reference", "series", "prepared", "method_noise", "seconds"


def render(report: Report) -> Iterator[str]:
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
