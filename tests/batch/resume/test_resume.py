"""What a second run does, and what it leaves alone."""

import json
import os
import shutil
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from tests.batch.helpers import (
    ROOT,
    contents,
    dates,
    denoise,
    listing,
    load,
    noisy,
    photos,
    report,
    save,
    scene,
    speckled,
    statuses,
)
from wavedenoise.batch.resume import fingerprints, journal
from wavedenoise.batch.resume.journal import Journal, JournalEntry
from wavedenoise.engine.record import FileRecord
from wavedenoise.files import versions
from wavedenoise.messages import Hint
from wavedenoise.window import Window

STATE = Path("out", journal.NAME)


def figures(files):
    return {name: file["metrics"] for name, file in files.items()}


def test_a_second_run_skips_and_still_reports_the_metrics():
    photos(3)
    first = report("in", "-o", "out")
    written = dates("out")
    save("in/001.png", noisy(seed=99))
    second = report("in", "-o", "out", "--no-backup")
    assert statuses(second) == ["skipped", "done", "skipped"]
    assert second["in/000.png"]["metrics"] == first["in/000.png"]["metrics"]
    assert second["in/000.png"]["metrics"]["residual_rms"] == pytest.approx(10, abs=1.5)
    assert [name for name, date in dates("out").items() if date != written[name]] == ["001.png"]


@pytest.mark.parametrize(
    ("name", "values", "flags"),
    [("x.png", noisy(), []), ("x.jpg", noisy(), []), ("x.tif", speckled(2), ["--sar", "intensity"])],
)
def test_figures_asked_for_later_are_those_of_a_fresh_run_and_redo_nothing(name, values, flags):
    save(f"in/{name}", values)
    save("clean/x.tif", np.broadcast_to(scene(), values.shape).astype(values.dtype))
    denoise("in", "-o", "out", *flags)
    written = dates("out")
    more = "--reference", "clean", "--method-noise", *flags
    later, fresh = report("in", "-o", "out", *more), report("in", "-o", "fresh", *more)
    assert statuses(later) == ["skipped"]
    assert figures(later)[f"in/{name}"] == pytest.approx(figures(fresh)[f"in/{name}"])
    assert later[f"in/{name}"]["metrics"]["psnr"] > later[f"in/{name}"]["metrics"]["psnr_before"] + 3
    assert dates("out")[name] == written[name]
    assert contents("out") == contents("fresh")


def test_a_changed_reference_is_measured_again():
    photos(1)
    save("clean.png", scene().round().astype(np.uint8))
    near = report("in", "-o", "out", "--reference", "clean.png")["in/000.png"]
    save("clean.png", scene().round().astype(np.uint8) + 30)
    far = report("in", "-o", "out", "--reference", "clean.png")["in/000.png"]
    assert far["status"] == "skipped"
    assert (
        far["metrics"]["psnr"] == pytest.approx(20 * np.log10(255 / 30), abs=0.3) != near["metrics"]["psnr"]
    )


@pytest.mark.parametrize(
    "flags",
    [["--set", "levels=2"], ["--sigma", "5"], ["--strength", "2"], ["--dtype", "uint16"], ["--overwrite"]],
)
def test_other_settings_redo_our_own_outputs(flags):
    photos(1)
    denoise("in", "-o", "out")
    assert "1 done" in denoise("in", "-o", "out", *flags)


@pytest.mark.parametrize(("name", "value"), [("__version__", "99"), ("check_method", lambda _: "retrained")])
def test_another_version_or_model_redoes_them(name, value, monkeypatch):
    photos(1)
    denoise("in", "-o", "out")
    monkeypatch.setattr(fingerprints, name, value)
    assert "1 done" in denoise("in", "-o", "out")


def test_a_model_counts_by_its_contents_and_not_by_its_path():
    photos(1)
    shutil.copy(ROOT / "tests/fixtures/table-v1.npz", "mine.npz")
    for model, outcome in [("mine.npz", "1 done"), (Path("mine.npz").absolute(), "1 up"), ("slt", "1 done")]:
        assert outcome in denoise("in", "-o", "out", "-c", "slt", "--set", f"shrinkage.model={model}")


@pytest.mark.parametrize("age", [0, versions._SETTLING_NS][sys.platform == "win32" :])
def test_an_input_swapped_for_one_of_the_same_size_and_date_is_redone(age, monkeypatch):
    monkeypatch.setattr(versions, "_SETTLING_NS", age)
    before = save("in/x.tif").stat()
    denoise("in", "-o", "out")
    Path("in/x.tif").chmod(0o600)
    assert "1 up to date" in denoise("in", "-o", "out")
    os.utime(save("in/x.tif", noisy(seed=1)), ns=(before.st_atime_ns, before.st_mtime_ns))
    assert "1 done" in denoise("in", "-o", "out")


def test_an_archive_that_was_moved_with_its_outputs_is_up_to_date():
    photos(2, "old/in")
    report("old/in", "-o", "old/out")
    shutil.copytree("old", "new")
    files = report("new/in", "-o", "new/out")
    assert statuses(files) == ["skipped"] * 2
    assert Path(files["new/in/000.png"]["output"]) == Path("new/out/000.png")


def test_sidecars_come_and_go_with_the_input():
    photos(1)
    denoise("in", "-o", "out")
    Path("in/000.pgw").write_text("10\n0\n0\n-10\n500\n900\n")
    assert "1 done" in denoise("in", "-o", "out")
    Path("out/000.pgw").unlink()
    assert "1 done" in denoise("in", "-o", "out")
    assert Path("out/000.pgw").read_text() == Path("in/000.pgw").read_text()
    Path("in/000.pgw").unlink()
    denoise("in", "-o", "out", "--no-backup")
    assert listing("out") == ["000.png"]


def test_a_sidecar_that_a_gis_has_added_to_does_not_make_its_image_stale():
    photos(1)
    Path("in/000.png.aux.xml").write_text("<PAMDataset/>")
    denoise("in", "-o", "out")
    assert listing("out") == ["000.png", "000.png.aux.xml"]
    Path("out/000.png.aux.xml").write_text("<PAMDataset><!-- statistics --></PAMDataset>")
    assert "1 up to date" in denoise("in", "-o", "out")


def test_a_sidecar_that_an_output_shares_with_its_input_is_left_alone():
    save("in/x.png")
    Path("in/x.wld").write_text("10\n0\n0\n-10\n500\n900\n")
    before = dates("in")
    for flags, outcome in [([], "1 done"), ([], "1 up to date"), (["--overwrite"], "1 done")]:
        assert outcome in denoise("in/x.png", "-o", "in/x.tif", *flags)
    assert dates("in").items() > before.items()


def test_missing_outputs_are_made_again():
    photos(2)
    denoise("in", "-o", "out", "--method-noise")
    whole = contents("out")
    Path("out/000.png").unlink()
    Path("out/001.residual.tif").unlink()
    denoise("in", "-o", "out", "--method-noise")
    assert contents("out") == whole


def test_method_noise_of_an_earlier_setting_is_not_taken_for_current():
    photos(1)
    denoise("in", "-o", "out", "--method-noise")
    denoise("in", "-o", "out", "--sigma", "3")
    denoise("in", "-o", "out", "--sigma", "3", "--method-noise")
    assert np.array_equal(load("out/000.residual.tif"), load("in/000.png").astype(int) - load("out/000.png"))


@pytest.mark.parametrize("theirs", ["000.png", "000.residual.tif"])
@pytest.mark.parametrize("was_ours", [False, True])
def test_a_file_that_we_did_not_write_needs_overwrite(theirs, was_ours):
    photos(2)
    arguments = "in", "-o", "out", "--method-noise"
    if was_ours:
        denoise(*arguments)
    Path("out").mkdir(exist_ok=True)
    Path("out", theirs).write_text("retouched")
    assert "--overwrite" in denoise(*arguments, status=1)
    assert Path("out", theirs).read_text() == "retouched"
    assert Path("out/001.png").exists()
    denoise(*arguments, "--overwrite")
    assert load(f"out/{theirs}").shape == (64, 64)


def test_a_failure_keeps_the_earlier_output():
    photos(1)
    denoise("in", "-o", "out")
    before = contents("out")
    os.truncate("in/000.png", 500)
    denoise("in", "-o", "out", "--overwrite", status=1)
    assert contents("out") == before


def test_a_stop_between_the_journal_and_the_rename_leaves_the_old_output_ours(monkeypatch):
    photos(1)
    denoise("in", "-o", "out")
    append = Journal.append
    with monkeypatch.context() as patch:
        patch.setattr(Journal, "append", lambda *arguments: append(*arguments) and exit(9))
        denoise("in", "-o", "out", "--sigma", "3", status=9)
    assert "1 done" in denoise("in", "-o", "out", "--sigma", "3")


def test_half_a_line_or_a_damaged_one_costs_only_that_file():
    photos(3)
    denoise("in", "-o", "out", "-j", "1")
    lines = STATE.read_bytes().splitlines(keepends=True)
    STATE.write_bytes(lines[0] + lines[1] + lines[2][:40] + b"\xff\n" + lines[3][:50])
    Path("out/002.png").unlink()
    assert statuses(report("in", "-o", "out", status=1)) == ["skipped", "failed", "done"]
    assert statuses(report("in", "-o", "out", status=1)) == ["skipped", "failed", "skipped"]


def test_the_state_does_not_grow_with_the_number_of_runs():
    photos(1)
    for _ in range(8):
        denoise("in", "-o", "out", "--overwrite")
    assert len(STATE.read_bytes().splitlines()) <= 4
    assert "1 up to date" in denoise("in", "-o", "out")


def test_state_of_format_1_can_be_read():
    shutil.copy(ROOT / "tests/fixtures/state-v1.jsonl", journal.NAME)
    state = Journal(Path(), writable=False)
    entry = state.find("stack.tif")
    state.close()
    assert entry.stamps[0].partition("@")[0].isdigit()
    assert [plane.speckle for plane in entry.record.planes] == ["intensity"] * 2
    assert entry.record.planes[0].enl_windows == (Window(8, 4, 28, 24),)
    assert entry.record.metrics["ratio_mean"] == pytest.approx(0.9037, abs=1e-4)


def test_state_of_format_1_with_digests_still_knows_its_output_and_its_source():
    Path("out").mkdir()
    shutil.copy(ROOT / "tests/fixtures/state-v1-digests.jsonl", STATE)
    Path("out/x.pgm").write_bytes(earlier := b"P5\n4 4\n255\n" + bytes([7] * 16))
    save("other/x.pgm")
    assert "other content (/cards/a/x.pgm)" in denoise("other", "-o", "out")
    assert Path("out/x.~1~.pgm").read_bytes() == earlier


def test_a_hint_is_still_a_hint_when_it_is_read_back():
    record = FileRecord("x.png", "skipped", reason=Hint("copied"), warnings=("harm", Hint("try this")))
    with closing(Journal(Path(), writable=True)) as state:
        state.append(JournalEntry("x.png", record=record))
        stored = state.find("x.png").record
    assert stored == record
    assert [isinstance(text, Hint) for text in (stored.reason, *stored.warnings)] == [True, False, True]


def test_state_of_a_later_format_is_refused_untouched():
    photos(1)
    Path("out").mkdir()
    STATE.write_text(text := json.dumps({"format": "wavedenoise-state", "format_version": 2}) + "\n")
    assert "format version" in denoise("in", "-o", "out", status=2)
    assert STATE.read_text() == text


def test_a_dry_run_says_what_is_left_and_writes_nothing():
    photos(1)
    said = denoise("in", "-o", "out", "--dry-run", "--report", "r.json")
    assert "in/000.png -> out/000.png" in said.replace(os.sep, "/")
    assert listing(".") == ["in/000.png"]
    assert not Path("out").exists()
    denoise("in", "-o", "out")
    save("in/new.png")
    state = STATE.read_bytes()
    assert "1 would be done, 1 up to date" in denoise("in", "-o", "out", "--dry-run")
    assert (STATE.read_bytes(), listing("out")) == (state, ["000.png"])
