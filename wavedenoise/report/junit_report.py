"""The JUnit report: one test case for each file, which fails if the file did or if it misses a gate."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element, SubElement, tostring

from wavedenoise.engine.record import FileRecord
from wavedenoise.metrics.names import METRICS
from wavedenoise.report.run import Report, has_result, mark_of
from wavedenoise.report.text import visible


def render(report: Report) -> Iterator[str]:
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
