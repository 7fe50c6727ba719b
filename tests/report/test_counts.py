"""The command's summary, the HTML page and the JSON report count files alike."""

import json
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from tests.batch.helpers import denoise, noisy, save, scene
from wavedenoise.engine.record import NOT_REACHED, UP_TO_DATE, FileRecord, PlaneRecord
from wavedenoise.report.gates import parse_gate
from wavedenoise.report.run import Report
from wavedenoise.report.writers import write_report


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read_page():
    """Return the page's heading, the count on each tile, and how many rows have each badge."""
    page = Path("r.html").read_text("utf-8")
    tiles = {label: int(number) for label, number in re.findall(r'"tile ([\w-]+)"><b>(\d+)<', page)}
    table = re.search(r'<table id="files".*?</table>', page, re.DOTALL)[0]
    return re.search("<h1>(.*)</h1>", page)[1], tiles, Counter(re.findall(r'"badge ([\w-]+)"', table))


def test_the_page_and_the_json_have_the_counts_that_the_command_prints():
    save("in/earlier.png")
    denoise("in", "-o", "out")
    save("in/new.png", noisy(seed=1))
    save("in/clean.png", scene(96, 96).round().astype(np.uint8))
    save("in/bilevel.png", noisy() > 128)
    Path("in/empty.png").touch()
    printed = denoise("in", "-o", "out", "--report", "r.html", "--report", "r.json", status=1)
    heading, tiles, badges = read_page()
    assert heading == "5 files: 2 done, 1 up to date, 1 copied, 1 failed"
    assert f"\n{heading} (" in printed
    assert "Of these, 1 came out unchanged" in printed
    assert tiles == {"unchanged": 1}
    assert badges == {"done": 2, "up-to-date": 1, "copied": 1, "failed": 1, "unchanged": 1}
    summary = json.loads(Path("r.json").read_text())["summary"]
    assert summary["outcomes"] == {"done": 2, "up to date": 1, "copied": 1, "failed": 1}
    assert [summary[key] for key in ("files", "done", "skipped", "failed")] == [5, 2, 2, 1]


def test_a_file_has_one_outcome_and_is_counted_under_every_reason_to_look_at_it():
    doubted = PlaneRecord("", {"doubted": True}, {})
    good = FileRecord("good.png", "done", output="gone.png", metrics={"psnr": 40.0})
    records = [
        good,
        replace(good, metrics={"psnr": 20.0, "structure": 0.5}, planes=(doubted,)),
        replace(good, status="skipped", reason=UP_TO_DATE, metrics={"psnr": 40.0, "structure": 0.5}),
        FileRecord("copy.png", "skipped", output="copy.png", reason=UP_TO_DATE),
        FileRecord("mask.png", "skipped", reason="a mask"),
        FileRecord("late.png", "failed", error=NOT_REACHED),
    ]
    write_report(Path("r.html"), Report(records, gates=[parse_gate("psnr>=30")]))
    heading, tiles, badges = read_page()
    reasons = {"unmet": 1, "over-smoothed": 2, "doubted": 1}
    assert heading == "6 files: 2 done, 2 up to date, 1 skipped, 1 not reached"
    assert tiles == reasons | {"met": 2}
    assert badges == reasons | {"done": 2, "up-to-date": 2, "skipped": 1, "not-reached": 1}
