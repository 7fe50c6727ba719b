"""The JSON report: everything, one file a line."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict

from wavedenoise.engine.record import FileRecord, Json, PlaneRecord
from wavedenoise.metrics.names import METRICS
from wavedenoise.report.run import Report
from wavedenoise.report.text import strict_json
from wavedenoise.version import __version__

FORMAT_VERSION = 1


def render(report: Report) -> Iterator[str]:
    head = {
        "format_version": FORMAT_VERSION,
        "wavedenoise": __version__,
        "config": report.config,
        "requirements": [str(gate) for gate in report.gates],
        "summary": asdict(report.summary) | {"seconds": report.seconds, "interrupted": report.interrupted},
    }
    yield strict_json(head, indent=2).removesuffix("\n}") + ',\n  "files": ['
    separator = ""
    for record in report.files:
        yield f"{separator}\n    {strict_json(_file(record, report))}"
        separator = ","
    yield "\n  ]\n}\n"


def window_fields(boxes: Iterable[tuple[int, int, int, int]]) -> list[Json]:
    """In the terms of `--roi`."""
    return [dict(zip(("x", "y", "width", "height"), box, strict=True)) for box in boxes]


def _file(record: FileRecord, report: Report) -> Json:
    planes = [_plane(plane) for plane in record.planes]
    only = planes.pop() if len(planes) == 1 else {}
    return {
        "input": record.input,
        "output": record.output,
        "status": record.status,
        "error": record.error,
        "reason": record.reason,
        "unchanged": record.unchanged,
        "doubted": record.doubted,
        "warnings": record.warnings,
        "unmet": report.complaints(record),
        "reference": record.reference,
        "series": record.series,
        "prepared": record.prepared,
        "method_noise": record.method_noise,
        "seconds": record.seconds,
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
