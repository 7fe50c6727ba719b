"""Images, lists and reports on the standard streams, and the commands that were meant."""

import codecs
import json
import os
import shlex
import signal
import subprocess
import zipfile
from pathlib import Path

import numpy as np
import pytest

from tests.batch.helpers import (
    COMMAND,
    QUICK,
    contents,
    denoise,
    finish,
    listing,
    load,
    noisy,
    photos,
    report,
    run,
    save,
    speckled,
    started,
    until,
)

MEMBER = "S1A_X.SAFE/measurement/s1a-iw-grd-vv-20250101t000000-20250101t000025-000001-000001-001.tiff"


def piped(data, *arguments, status=0):
    return run("denoise", *QUICK, "-", *arguments, input=data, status=status)


@pytest.mark.parametrize("suffix", ["png", "tif", "jpg", "webp", "bmp", "pgm", "npy"])
def test_an_image_through_a_pipe_is_the_one_that_a_file_gives(suffix):
    path = Path(f"x.{suffix}")
    np.save(path, noisy(300, 300)) if suffix == "npy" else save(path, noisy(300, 300))
    denoise(path, "-o", "out")
    assert piped(path.read_bytes(), "-o", "-").stdout_bytes == contents("out")[path.name]
    assert sorted(os.listdir()) == ["out", path.name]  # noqa: PTH208


def test_real_pipes_carry_the_image_alone_and_leave_no_file():
    save("x.png")
    denoise("x.png", "-o", "x.tif")
    Path("tmp").mkdir()
    result = subprocess.run(
        [*COMMAND, "denoise", *QUICK, "-", "-o", "-", "--format", "tiff", "--report", "r.html"],
        input=Path("x.png").read_bytes(),
        capture_output=True,
        env=os.environ | {"TMPDIR": str(Path("tmp").absolute())},
        check=True,
    )
    assert result.stdout == Path("x.tif").read_bytes()
    assert not list(Path("tmp").rglob("std*"))
    assert Path("r.html").read_text("utf-8").count("<img") >= 3
    assert "wavedenoise-" not in Path("r.html").read_text("utf-8") + result.stderr.decode()


def test_piped_images_in_a_folder_do_not_replace_each_other():
    for seed in range(2):
        said = piped(save("x.png", noisy(seed=seed)).read_bytes(), "-o", "out").stderr
    assert "other content (standard input)" in said
    assert listing("out") == ["stdin.png", "stdin.~1~.png"]


def test_a_zip_through_a_pipe():
    with zipfile.ZipFile("x.zip", "w") as archive:
        archive.write(save("x.tif", np.sqrt(speckled()[0])), MEMBER)
    [file] = json.loads(piped(Path("x.zip").read_bytes(), "-o", "out", "--report", "-").stdout)["files"]
    assert (file["input"], file["noise"]["model"]) == (f"-/{MEMBER}", "speckle")
    assert listing("out") == [MEMBER]


def test_restore_and_inspect_take_pipes():
    original = save("x.png").read_bytes()
    assert json.loads(run("inspect", "-", "--json", input=original).stdout)["files"][0]["input"] == "-"
    stored = piped(original, "-o", "-", "-c", "lossless").stdout_bytes
    Path("back.png").write_bytes(run("restore", "-", "-o", "-", input=stored).stdout_bytes)
    assert Path("back.png").read_bytes()[:4] == original[:4]
    assert np.array_equal(load("back.png"), noisy())


@pytest.mark.parametrize("fault", ["cut", "skipped"])
def test_no_image_on_standard_output_is_never_a_success(fault):
    data = save("x.png").read_bytes()
    flags = ["--window", "100,100,9,9"] * (fault == "skipped")
    result = piped(data[:-300] if fault == "cut" else data, "-o", "-", *flags, status=1)
    assert result.stdout_bytes == b""
    assert ("Failed: -: " if fault == "cut" else "no image to send") in result.stderr


def test_sidecars_that_a_pipe_cannot_carry_are_named():
    save("x.png")
    Path("x.pgw").write_text("10\n0\n0\n-10\n500\n900\n")
    assert "world file" in denoise("x.png", "-o", "-")


@pytest.mark.parametrize(
    ("arguments", "data", "cause"),
    [
        (["in", "-o", "-"], b"", "one image"),
        (["-", "-o", "-"], b"", "one image"),
        (["in/000.png", "-o", "-", "--report", "-"], b"", "--report -"),
        (["in/000.png", "-o", "-", "--method-noise"], b"", "--method-noise"),
        (["-", "-o", "out"], b"\x7fELF\x02\x01\x01\0\0\0\0", "neither a list"),
        (["in/000.png", "-o", "clean.exr"], b"", "clean.exr/ for a folder"),
        (["in", "-o", "clean.DCM"], b"", ".DCM files are not written"),
        (["in/000.png", "-o", "out", "--relative-to", "other"], b"", "does not lie in --relative-to other"),
    ],
)
def test_what_cannot_be_meant_is_refused_untouched(arguments, data, cause):
    photos(1)
    Path("other").mkdir()
    assert cause in denoise(*arguments, input=data, status=2)
    assert sorted(path.name for path in Path().iterdir()) == ["in", "other"]


@pytest.mark.parametrize("output", ["there.gif", "new.gif/", "run.2", "./-"])
def test_a_folder_may_still_have_any_name(output):
    photos(1)
    Path("there.gif").mkdir()
    denoise("in/000.png", "-o", output)
    assert listing(output) == ["000.png"]


@pytest.mark.parametrize("flags", ["-o -", "-o out --report -"])
def test_a_closed_standard_output_is_an_error(flags):
    save("x.png")
    assert subprocess.run(f"{shlex.join(COMMAND)} denoise x.png {flags} >&-", shell=True).returncode == 2


def test_an_image_is_not_printed_on_a_terminal():
    save("x.png")
    ours, theirs = os.openpty()
    with started("x.png", "-o", "-", stdout=theirs) as process:
        assert "terminal" in finish(process, 2)
    os.close(ours), os.close(theirs)


def test_a_signal_ends_the_wait_for_standard_input():
    Path("tmp").mkdir()
    environment = os.environ | {"TMPDIR": str(Path("tmp").absolute())}
    with started("-", "-o", "out", stdin=subprocess.PIPE, env=environment) as process:
        process.stdin.buffer.write(save("x.tif", noisy(300, 300)).read_bytes())
        process.stdin.flush()
        until(lambda: list(Path("tmp").rglob("stdin.tif")))
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 143
    assert not list(Path("tmp").rglob("std*"))


def test_the_report_on_standard_output_is_the_json_report_alone():
    photos(2)
    result = run("denoise", *QUICK, "in", "-o", "out", "--report", "-", "--report", "r.json")
    assert result.stdout == Path("r.json").read_text()
    assert not Path("-").exists()


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.replace("\r\n", "\0").encode(),
        lambda text: f"{text}  \r\n\r\n".encode(),
        str.encode,
    ],
)
def test_a_list_in_any_usual_encoding_is_not_taken_for_an_image(encode):
    names = ["P5 10 20 a.png", "née.png"]
    for name in names:
        save(name)
    piped(encode("".join(f"{name}\r\n" for name in names)), "-o", "out")
    assert listing("out") == names


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_a_list_in_utf_16_is_refused_with_the_cause(encoding):
    listed = f"\ufeff{save('née.png')}\r\n".encode(encoding)
    assert "convert it to UTF-8" in piped(listed, "-o", "out", status=2).stderr
    assert not Path("out").exists()


def test_relative_to_keeps_folders_as_a_search_of_the_folder_does():
    for seed, name in enumerate(["in/a/x.png", "in/b/c/x.png", "in/x.png"]):
        save(name, noisy(seed=seed))
    Path("link").symlink_to("in")
    found = f"in/a/x.png\n{Path('in/b').absolute()}\nlink/x.png\n"
    assert "--relative-to" in piped(found, "-o", "out", status=2).stderr
    files = report("-", "-o", "out", "--relative-to", "in", "--reference", "in", input=found)
    assert files["in/a/x.png"]["reference"] == "in/a/x.png"
    assert listing("out") == listing("in")
    assert "3 up to date" in denoise("in", "-o", "out")


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("denoise in/000.png out.png", "denoise in/000.png -o out.png"),
        ("denoise -c fast in 'my out' -q", "denoise -c fast in -o 'my out' -q"),
        ("denoise in/000.png in/001.png", "denoise in/000.png in/001.png -o denoised/"),
        ("denoise 'in/*.png' -o out", "denoise in/*.png -o out"),
        ("denoise 'day 1/x?.png' out", "denoise 'day 1/x'?.png -o out"),
        ("inspect 'in/00[01].png'", "inspect in/00[01].png"),
        ("denoise 'in/**/*.png' -o out", "denoise in -o out"),
        ("denoise in 'day 1'", "denoise in 'day 1' -o denoised/"),
        ("denoise in out.png", "denoise in -o denoised/"),
        ("denoise -- in/000.png out.png", "denoise -o out.png -- in/000.png"),
        ("restore in out", "restore in -o out"),
    ],
)
def test_a_mistyped_command_gets_the_one_that_was_meant(typed, meant):
    photos(2), save("day 1/x1.png")
    assert run(*shlex.split(typed), status=2).stderr.endswith(f" {meant}\n")


def test_a_pattern_that_matches_nothing_is_a_missing_file():
    assert "does not exist" in denoise("*.png", "-o", "out", status=2)


def test_a_gate_says_when_no_reference_matched():
    photos(1), save("clean/other.png")
    said = denoise("in", "-o", "out", "--reference", "clean", "--require", "psnr>=20", "-q", status=3)
    assert "no reference has its relative path and stem" in said
    assert "needs a --reference" not in said


@pytest.mark.parametrize("arguments", [["methods", "ld-ssbs"], ["inspect", "雪.png"]])
def test_a_pipe_is_in_utf_8_whatever_the_code_page(arguments):
    save("雪.png")
    printed = subprocess.check_output([*COMMAND, *arguments], env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert printed.decode().split() == run(*arguments).stdout.split()
    assert not printed.isascii()
