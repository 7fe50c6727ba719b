"""No result is lost to another input of the same name, and none is disowned for its dates."""

import json
import os
import shutil
import subprocess
import time
from dataclasses import replace
from pathlib import Path

import pytest

from tests.batch.helpers import ROOT, contents, denoise, listing, noisy, photos, report, save, statuses
from wavedenoise.batch.resume import journal
from wavedenoise.files import versions

STATE = Path("out", journal.NAME)
WORLD = "10\n0\n0\n-10\n{}\n900\n"


def cards(name="IMG.png"):
    for seed, card in enumerate("ABC"):
        save(f"{card}/{name}", noisy(seed=seed))


def set_times(*folders, to):
    for path in (path for folder in folders for path in Path(folder).rglob("*")):
        os.utime(path, (to, to))


@pytest.fixture(params=["recent", "settled"])
def age(request, monkeypatch):
    """Recent files are always read; the others are known by their times."""
    if request.param == "settled":
        monkeypatch.setattr(versions, "_SETTLING_NS", 0)


@pytest.mark.parametrize("name", ["IMG.png", "day 1/IMG.tif"])
def test_each_card_keeps_its_result(name, age):
    cards(name)
    results = []
    for number, card in enumerate("ABC"):
        said = denoise(card, "-o", "out")
        results.append(Path("out", name).read_bytes())
        assert said.count("Warning") == (f"IMG.~{number}~" in said) == (number > 0)
    backups = [name.replace("IMG", f"IMG.~{number}~") for number in (1, 2)]
    assert contents("out") == dict(zip([*backups, name], results, strict=True))


def test_the_warning_names_the_other_input_and_is_in_that_report_only():
    cards()
    denoise("A", "-o", "out")
    [warning] = report("B", "-o", "out")["B/IMG.png"]["warnings"]
    assert str(Path("A/IMG.png").resolve()) in warning
    assert str(Path("out/IMG.~1~.png")) in warning
    assert report("B", "-o", "out")["B/IMG.png"]["warnings"] == []


def test_a_backup_has_its_sidecars_and_its_method_noise():
    cards()
    Path("A/IMG.pgw").write_text(WORLD.format(500))
    denoise("A", "-o", "out", "--method-noise")
    first = contents("out")
    assert first.keys() >= {"IMG.png", "IMG.pgw", "IMG.residual.tif"}
    denoise("B", "-o", "out")
    kept = contents("out")
    del kept["IMG.png"]
    assert kept == {name.replace("IMG", "IMG.~1~"): data for name, data in first.items()}


def test_method_noise_is_kept_from_an_input_of_the_same_stem():
    save("A/IMG.png"), save("B/IMG.tif", noisy(seed=1))
    denoise("A", "-o", "out", "--method-noise")
    first = contents("out")
    denoise("B", "-o", "out", "--method-noise")
    assert contents("out")["IMG.~1~.residual.tif"] == first["IMG.residual.tif"]
    assert contents("out")["IMG.png"] == first["IMG.png"]


@pytest.mark.parametrize("flags", [[], ["--overwrite"]])
def test_a_sidecar_that_now_serves_the_input_too_stays(flags):
    save("A/x.png")
    Path("A/x.wld").write_text(WORLD.format(500))
    denoise("A/x.png", "-o", "out/x.bmp")
    assert listing("out") == ["x.bmp", "x.wld"]
    save("out/x.png", noisy(seed=1))
    denoise("out/x.png", "-o", "out/x.bmp", *flags)
    assert Path("out/x.wld").read_text() == WORLD.format(500)


def test_cards_that_take_turns_do_not_fill_the_disk():
    cards()
    for card in "ABABAB":
        denoise(card, "-o", "out")
    assert listing("out") == ["IMG.png", "IMG.~1~.png", "IMG.~2~.png"]


def test_a_backup_never_replaces_a_file():
    cards()
    denoise("A", "-o", "out")
    Path("out/IMG.~1~.png").write_text("mine")
    denoise("B", "-o", "out")
    assert contents("out")["IMG.~1~.png"] == b"mine"
    assert len(listing("out")) == 3


def test_a_backup_does_not_inherit_the_sidecar_of_one_that_was_deleted():
    cards()
    Path("A/IMG.pgw").write_text(WORLD.format(500))
    denoise("A", "-o", "out"), denoise("B", "-o", "out")
    Path("out/IMG.~1~.png").unlink()
    denoise("C", "-o", "out")
    assert listing("out") == ["IMG.png", "IMG.~1~.pgw", "IMG.~2~.png"]


@pytest.mark.parametrize("has_own", [False, True])
def test_no_output_lies_beside_the_sidecar_of_another_input(has_own):
    save("A/IMG.png"), save("B/IMG.bmp", noisy(seed=1))
    for card in "AB"[: 1 + has_own]:
        Path(card, "IMG.wld").write_text(WORLD.format(ord(card)))
    denoise("A", "-o", "out")
    first = contents("out")
    denoise("B", "-o", "out")
    assert listing("out") == ["IMG.bmp", *["IMG.wld"] * has_own, "IMG.~1~.png", "IMG.~1~.wld"]
    assert contents("out")["IMG.~1~.wld"] == first["IMG.wld"]


def test_a_sidecar_that_two_inputs_share_may_change():
    save("A/IMG.png"), save("A/IMG.bmp", noisy(seed=1))
    for east in (500, 600):
        Path("A/IMG.wld").write_text(WORLD.format(east))
        assert "2 done" in denoise("A", "-o", "out")
    assert listing("out") == [*listing("A"), "IMG.~1~.bmp", "IMG.~1~.png", "IMG.~1~.wld"]
    assert [contents("out")[name].split()[4] for name in ("IMG.~1~.wld", "IMG.wld")] == [b"500", b"600"]


@pytest.mark.skipif(os.name == "nt", reason="Windows limits the whole path")
def test_the_longest_names_get_backups_too():
    cards("x" * 242 + ".png")
    for card in "AB":
        denoise(card, "-o", "out", "--method-noise")
    assert len(listing("out")) == 4


def test_cards_whose_files_have_the_same_sizes_and_times_differ(monkeypatch):
    real = versions.Stamp.of
    monkeypatch.setattr(versions.Stamp, "of", lambda path: replace(real(path), modified=0, changed=0))
    cards("IMG.tif")
    denoise("A", "-o", "out")
    assert "1 done" in denoise("B", "-o", "out")


def test_an_output_folder_that_is_moved_beside_another_input_keeps_its_result():
    cards("in/IMG.png")
    denoise("A/in", "-o", "A/out")
    Path("A/out").rename("B/out")
    denoise("B/in", "-o", "B/out")
    assert listing("B/out") == ["IMG.png", "IMG.~1~.png"]


def test_overwrite_keeps_nothing():
    cards()
    denoise("A", "-o", "out")
    assert "Warning" not in denoise("B", "-o", "out", "--overwrite")
    assert listing("out") == ["IMG.png"]


def test_a_failure_moves_nothing():
    cards()
    denoise("A", "-o", "out")
    first = contents("out")
    os.truncate("B/IMG.png", 500)
    denoise("B", "-o", "out", status=1)
    assert contents("out") == first


def test_a_second_card_at_the_same_path_keeps_the_first_card_s_result(age):
    save("card/IMG.png")
    denoise("card", "-o", "out")
    first = contents("out")["IMG.png"]
    save("card/IMG.png", noisy(seed=1))
    assert "is kept as" in denoise("card", "-o", "out", "-q")
    assert contents("out")["IMG.~1~.png"] == first != contents("out")["IMG.png"]


def test_no_backup_replaces_only_what_has_changed():
    save("in/still.png")
    for seed in range(3):
        save("in/latest.png", noisy(seed=seed))
        said = denoise("in", "-o", "out", "--no-backup")
    assert "1 done, 1 up to date" in said
    assert listing("out") == ["latest.png", "still.png"]


def test_the_same_content_makes_no_backup_whatever_the_path_and_the_options(age):
    save("A/IMG.png")
    denoise("A", "-o", "out")
    Path("A").rename("B")
    for flags in (["--sigma", 5], ["--window", "0,0,40,40"], ["--window", "8,8,40,40"], []):
        assert "1 done" in denoise("B", "-o", "out", *flags)
    assert listing("out") == ["IMG.png"]


def test_a_part_of_other_content_keeps_the_whole_result():
    save("A/IMG.png")
    denoise("A", "-o", "out")
    save("A/IMG.png", noisy(seed=1))
    denoise("A", "-o", "out", "--window", "0,0,40,40")
    assert listing("out") == ["IMG.png", "IMG.~1~.png"]


@pytest.mark.skipif(not shutil.which("tar"), reason="needs tar")
def test_an_archive_that_went_through_tar_is_up_to_date(age):
    photos(2, "old/in")
    denoise("old/in", "-o", "old/out", "--method-noise")
    Path("new").mkdir()
    subprocess.run("tar -C old -cf - . | tar -C new -xf -", shell=True, check=True)
    assert "2 up to date" in denoise("new/in", "-o", "new/out", "--method-noise")
    assert "2 done" in denoise("new/in", "-o", "new/out", "--method-noise", "--sigma", 3)
    assert listing("new/out") == listing("old/out")


@pytest.mark.parametrize("date", [0, 1e9, time.time() + 1e6], ids=["zero", "past", "future"])
def test_times_that_were_reset_change_nothing(date, age):
    photos(2)
    Path("in/000.pgw").write_text(WORLD.format(500))
    first = report("in", "-o", "out")
    set_times("in", "out", to=date)
    again = report("in", "-o", "out")
    assert statuses(again) == ["skipped"] * 2
    assert again["in/000.png"]["metrics"] == first["in/000.png"]["metrics"]


def test_files_are_read_once_after_their_times_were_reset(monkeypatch):
    monkeypatch.setattr(versions, "_SETTLING_NS", 0)
    photos(1)
    denoise("in", "-o", "out")
    set_times("in", "out", to=1e9)
    state = STATE.read_bytes()
    assert "1 up to date" in denoise("in", "-o", "out", "--dry-run")
    assert STATE.read_bytes() == state
    denoise("in", "-o", "out")
    monkeypatch.setattr(versions, "xxh3_128", None)
    assert "1 up to date" in denoise("in", "-o", "out")


@pytest.mark.skipif(os.name == "nt", reason="Windows gives no time of the last change to a file's inode")
@pytest.mark.parametrize("where", [0.31, 0.77, 0.999])
def test_one_changed_byte_shows_whatever_the_times(where, age):
    def flip(path):
        data = bytearray(Path(path).read_bytes())
        data[int(where * len(data))] ^= 1
        Path(path).write_bytes(data)
        set_times("in", "out", to=0)

    save("in/x.tif", noisy(1500, 1500))
    set_times("in", to=0)
    denoise("in", "-o", "out")
    flip("in/x.tif")
    assert "1 done" in denoise("in", "-o", "out")
    flip("out/x.tif")
    assert "has been changed" in denoise("in", "-o", "out", status=1)


def test_an_edit_that_kept_its_date_is_not_replaced():
    save("in/x.tif")
    denoise("in", "-o", "out")
    before = Path("out/x.tif").stat()
    Path("out/x.tif").write_bytes(bytes(before.st_size))
    os.utime("out/x.tif", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert "has been changed" in denoise("in", "-o", "out", "--sigma", 3, status=1)


def output_of_release_0_1_0(seconds_off):
    """Its entry is that of `in/stack.tif`."""
    Path("out").mkdir()
    shutil.copy(ROOT / "tests/fixtures/state-v1.jsonl", STATE)
    size, date = map(int, json.loads(STATE.read_text().splitlines()[1])["stamps"][0].split("@"))
    Path("out/stack.tif").write_bytes(bytes(size))
    os.utime("out/stack.tif", ns=(date, date + int(seconds_off * 1e9)))
    return bytes(size)


@pytest.mark.parametrize("seconds_off", [0, -0.9, 3600])
def test_an_output_of_release_0_1_0_is_ours_and_is_kept_from_other_content(seconds_off):
    earlier = output_of_release_0_1_0(seconds_off)
    save("in/stack.tif")
    assert "1 done" in denoise("in", "-o", "out")
    assert contents("out")["stack.~1~.tif"] == earlier


def test_an_output_of_release_0_1_0_that_was_edited_needs_overwrite():
    output_of_release_0_1_0(0)
    os.truncate("out/stack.tif", 100)
    save("in/stack.tif")
    assert "has been changed" in denoise("in", "-o", "out", status=1)
