import csv
import json
import math
import os
import re
from dataclasses import dataclass, replace
from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.memory import tracing_memory
from wavedenoise.engine.record import UP_TO_DATE, FileRecord, PlaneRecord
from wavedenoise.errors import ConfigError
from wavedenoise.metrics.names import METRICS
from wavedenoise.report.gates import parse_gate
from wavedenoise.report.run import Report
from wavedenoise.report.writers import check_report_path, write_report
from wavedenoise.window import Window

PLANE = PlaneRecord(
    "VV", {"looks": 4.4}, {"thresholds": [3.0]}, "db", {"psnr": 31.0}, (Window(1, 2, 11, 22),)
)
RECORDS = [
    FileRecord("good.png", "done", output="out/good.png", metrics={"psnr": 31.0}, planes=(PLANE,)),
    FileRecord("poor.tif", "done", metrics={"psnr": 25.0, "bias_db": -0.25}, planes=(PLANE, PLANE)),
    FileRecord("copy.png", "skipped", reason=UP_TO_DATE, metrics={"psnr": math.inf}),
    FileRecord("alone.png", "skipped", reason=UP_TO_DATE, metrics={"psnr": None}),
    FileRecord("mask.tif", "skipped", reason="a mask"),
    FileRecord("cut.png", "failed", error="truncated"),
]
RUN = Report(RECORDS, {"levels": 4}, [parse_gate("psnr>=30")], 1.5)


def written(folder, suffix, run=RUN):
    write_report(folder / f"report{suffix}", run)
    return folder / f"report{suffix}"


def read_json(path):
    return json.loads(path.read_bytes(), parse_constant=pytest.fail)


def read_csv(path, delimiter=","):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file, delimiter=delimiter))


def test_gates_name_file_value_and_limit_and_pass_nothing_uncomputed():
    assert list(RUN.violations()) == [
        "poor.tif: psnr is 25.00, required >= 30",
        "alone.png: psnr could not be computed (it needs a --reference), required >= 30",
    ]


@pytest.mark.parametrize(
    ("text", "passing"),
    [("psnr>=2", [2, 3]), ("psnr>2", [3]), (" PSNR ≤ 2e0 ", [1, 2]), ("psnr<2", [1]), ("psnr>-1", [1, 2, 3])],
)
def test_each_comparison(text, passing):
    assert [value for value in (1, 2, 3) if not parse_gate(text).complaint({"psnr": value})] == passing


def test_a_near_miss_is_not_rounded_into_a_pass():
    assert parse_gate("psnr>=30").complaint({"psnr": 29.999}) == "psnr is 29.999, required >= 30"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("pnsr>=30", "did you mean 'psnr'"),
        ("psnr", "in quotes"),
        ("psnr=30", "one of >= <= > <"),
        ("psnr>=nan", "not a number"),
        ("psnr>=30dB", "not a number"),
    ],
)
def test_a_malformed_gate_is_a_usage_error(text, message):
    with pytest.raises(ConfigError, match=message):
        parse_gate(text)


def test_a_gate_does_not_pass_when_nothing_was_denoised(tmp_path):
    run = replace(RUN, files=[RECORDS[4]])
    assert list(run.violations()) == ["no file was denoised, so nothing meets psnr>=30"]
    assert len(ElementTree.parse(written(tmp_path, ".xml", run)).findall(".//failure")) == 1


def test_json_is_strict_and_has_planes_for_a_stack(tmp_path):
    report = read_json(written(tmp_path, ".JSON"))
    assert (report["format_version"], report["config"]) == (1, {"levels": 4})
    counts = {"files": 6, "done": 2, "skipped": 3, "up_to_date": 2, "failed": 1, "unmet": 2}
    assert report["summary"].items() >= counts.items()
    assert report["summary"]["means"]["psnr"] == 28
    good, poor, copy, *_, cut = report["files"]
    assert (good["noise"], good["method"], good["planes"]) == (PLANE.noise, PLANE.method, [])
    assert good["enl_windows"] == [{"x": 2, "y": 1, "width": 20, "height": 10}]
    assert [plane["metrics"]["psnr"] for plane in poor["planes"]] == [31, 31]
    assert copy["metrics"] == dict.fromkeys(METRICS)
    assert (cut["status"], cut["error"], cut["output"]) == ("failed", "truncated", None)


def test_csv_has_a_row_a_file_and_numbers_stay_numbers(tmp_path):
    with written(tmp_path, ".csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["input"] for row in rows] == [record.input for record in RECORDS]
    assert (rows[1]["psnr"], rows[1]["bias_db"], rows[1]["ssim"]) == ("25", "-0.25", "")


@pytest.mark.parametrize("delimiter", ",;")
@pytest.mark.parametrize(
    "text", ["=1+1", "+1", "-1+1", "@A1", " =1", "\t=1", "\r=1", "a;=1;", 'a;"=1', "a\n=1"]
)
def test_no_csv_cell_is_a_formula(tmp_path, text, delimiter):
    run = Report([FileRecord(text, "failed", output=text, error=text, reason=text)], {})
    rows = read_csv(written(tmp_path, ".csv", run), delimiter)
    assert len(rows) == 2
    assert not [cell for cell in rows[1] if re.match(r"\s*[=+\-@]", cell)]


def test_junit_counts_an_up_to_date_copy_as_the_skipped_case_that_it_is(tmp_path):
    run = Report([FileRecord("mask.png", "skipped", output="out/mask.png", reason=UP_TO_DATE)])
    suite = ElementTree.parse(written(tmp_path, ".xml", run)).find("testsuite")
    assert (suite.get("skipped"), len(suite.findall(".//skipped"))) == ("1", 1)


def test_junit_counts_agree_with_its_cases(tmp_path):
    suite = ElementTree.parse(written(tmp_path, ".xml")).find("testsuite")
    outcomes = [[child.tag for child in case if child.tag != "system-out"] for case in suite]
    assert outcomes == [[], ["failure"], [], ["failure"], ["skipped"], ["failure"]]
    assert [suite.get(key) for key in ("tests", "failures", "errors", "skipped")] == ["6", "3", "0", "1"]
    assert suite[1].find("failure").get("message") == "psnr is 25.00, required >= 30"


@given(st.binary(max_size=8).map(os.fsdecode), st.text(st.characters(), max_size=8))
def test_any_name_leaves_every_format_well_formed(tmp_path, undecodable, text):
    name = f'é<&"]]>{text}\uffff\x1b{undecodable}'
    run = Report([FileRecord(name, "failed", error=name, warnings=(name,))], {"model": name})
    shown = ElementTree.parse(written(tmp_path, ".xml", run)).find(".//testcase").get("name")
    assert shown.startswith('é<&"]]>')
    assert "\\uffff\\x1b" in shown
    assert read_json(written(tmp_path, ".json", run))["files"][0]["input"].encode().startswith("é<".encode())
    assert len(read_csv(written(tmp_path, ".csv", run))) == 2
    assert "é<" not in written(tmp_path, ".html", run).read_text(encoding="utf-8")


def test_an_empty_run_has_valid_reports(tmp_path):
    run = Report([], {})
    assert read_json(written(tmp_path, ".json", run))["files"] == []
    assert "0 files: nothing to do" in written(tmp_path, ".html", run).read_text(encoding="utf-8")


@dataclass
class Generated:
    count: int
    error: Exception | None = None

    def __iter__(self):
        yield from (replace(RECORDS[0], input=f"{index:0999}") for index in range(self.count))
        if self.error:
            raise self.error


@pytest.mark.parametrize("suffix", [".json", ".csv", ".xml"])
def test_records_are_streamed(tmp_path, suffix):
    written(tmp_path, suffix)
    with tracing_memory() as peak:
        size = written(tmp_path, suffix, Report(Generated(1500), {})).stat().st_size
        assert peak() < size / 3


def test_a_failed_report_leaves_the_old_one(tmp_path):
    old = written(tmp_path, ".csv").read_bytes()
    with pytest.raises(KeyboardInterrupt):
        written(tmp_path, ".csv", Report(Generated(50, KeyboardInterrupt()), {}))
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [old]


def test_an_unknown_suffix_or_a_folder_is_a_usage_error(tmp_path):
    (tmp_path / "a.json").mkdir()
    for name, message in (("a.txt", "must end in"), ("a.json", "a folder")):
        with pytest.raises(ConfigError, match=message):
            check_report_path(tmp_path / name)
