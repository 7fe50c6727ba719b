"""Folders that nobody has tidied."""

import os
from pathlib import Path

import pytest

from tests.batch.helpers import contents, denoise, listing, save


def test_an_untidy_folder():
    good = [
        "A.PNG",
        "a b/ü 雪.png",
        "a b/deep/er.tif",
        os.fsdecode(b"caf\xe9.png"),
        "line\nbreak.png",
        "-dash.png",
    ]
    for name in good:
        save(f"in/{name}")
    for name in (
        "really_png.jpg",
        "no_suffix",
        "._A.PNG",
        ".hidden.png",
        ".cache/x.png",
        "A.PNG.ovr",
        "x.png.part",
    ):
        save(f"in/{name}", format="png")
    Path("in/notes.txt").write_text("not an image")
    Path("in/empty.png").touch()
    Path("in/half.png").write_bytes(Path("in/A.PNG").read_bytes()[:900])
    Path("in/layers.psd").write_bytes(b"8BPS")
    Path("in/dangling.png").symlink_to("nowhere.png")
    Path("in/self.png").symlink_to("self.png")
    Path("in/a b/up").symlink_to("..")
    Path("in/0 alias").symlink_to("a b")
    Path("in/above").symlink_to(Path.cwd())
    os.mkfifo("in/pipe.png")
    os.mkfifo("in/pipe")

    for _ in range(2):  # The second time, the output folder is there to be found.
        printed = denoise("in", "-o", "in/out", status=1)
        assert listing("in/out") == sorted([*good, "really_png.jpg", "no_suffix"])
    failed = sorted(line.split(": ")[1] for line in printed.splitlines() if line.startswith("Failed"))
    assert failed == ["in/dangling.png", "in/empty.png", "in/half.png", "in/self.png"]
    assert "15 files: 8 up to date, 3 skipped, 4 failed" in printed
    assert Path("in/out/really_png.jpg").read_bytes() == Path("in/out/A.PNG").read_bytes()


def test_a_link_to_a_folder_elsewhere_is_followed_once():
    save("elsewhere/x.png")
    Path("elsewhere/again").symlink_to("../elsewhere")
    Path("in").mkdir()
    Path("in/linked").symlink_to("../elsewhere")
    denoise("in", "-o", "out")
    assert listing("out") == ["linked/x.png"]


@pytest.mark.parametrize("separator", [b"\n", b"\r\n", b"\0"])
def test_paths_on_standard_input(separator):
    names = [b"a b.png", b"caf\xe9.png"]
    for name in names:
        save(os.fsdecode(b"in/" + name))
    paths = separator.join([b"in/" + name for name in (*names, b"gone.png", names[0])]) + separator
    printed = denoise("-", "-o", "out", input=paths, status=1)
    assert listing("out") == sorted(map(os.fsdecode, names))
    assert "in/gone.png: cannot be read: No such file" in printed
    assert "3 files: 2 done, 1 failed" in printed


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_a_list_in_a_wide_encoding_is_refused_and_not_taken_for_one_letter_paths(encoding):
    save("x.png")
    assert "UTF-8" in denoise("-", "-o", "out", input="x.png\r\n".encode(encoding), status=2)
    assert not Path("out").exists()


def test_a_list_of_one_letter_folders_is_not_taken_for_utf_16():
    names = [save(f"{letter}/{letter}.png").name for letter in "abcde"]
    denoise("-", "-o", "out", input=b"a\0b\0c\0d\0e\0")
    assert listing("out") == names


def test_an_empty_list_is_no_fault_but_an_empty_folder_is():
    assert "nothing to do" in denoise("-", "-o", "out", input=b"")
    Path("in").mkdir()
    assert "no images" in denoise("in", "-o", "other", status=2)


@pytest.mark.parametrize(
    ("names", "arguments"),
    [
        (["a/x.png", "b/x.png"], ["a", "b"]),
        (["a/x.png", "b/x.png"], ["a/x.png", "b/x.png"]),
        (["a/x.png", "a/x.jpg"], ["a", "--format", "tif"]),
        (["a/x.png", "a/x.jpg"], ["a", "--method-noise"]),
        (["a/x.png", "a/x.residual.tif"], ["a", "--method-noise"]),
        (["a/x.png", "b/x.png/y.png"], ["a", "b"]),
    ],
)
def test_inputs_that_would_share_an_output_are_refused_before_any_work(names, arguments):
    for name in [*names, "a/0 first.png"]:
        save(name)
    printed = denoise(*arguments, "-o", "out", status=2)
    assert all(name in printed for name in names)
    assert not Path("out").exists()


def linked_file(link):
    Path("out").mkdir()
    link(Path("in/x.png").absolute(), "out/x.png")


def input_is_a_link():
    save("out/y.png")
    Path("in/y.png").symlink_to("../out/y.png")


def linked_subfolder():
    save("in/sub/y.png")
    Path("out").mkdir()
    Path("out/sub").symlink_to("../in")


@pytest.mark.parametrize(
    ("arrange", "arguments"),
    [
        (None, ["in", "-o", "in"]),
        (None, ["in", "-o", "in", "--format", "tif"]),
        (None, ["in/x.png", "-o", "in"]),
        (None, ["in/x.png", "-o", "in/../in/x.png"]),
        (lambda: Path("out").symlink_to("in"), ["in", "-o", "out"]),
        (lambda: linked_file(os.symlink), ["in", "-o", "out"]),
        (lambda: linked_file(os.link), ["in", "-o", "out"]),
        (input_is_a_link, ["in", "-o", "out"]),
        (linked_subfolder, ["in", "-o", "out"]),
        (lambda: save("in/in/y.png"), ["in", "-o", "."]),
        (lambda: save("out/x.png"), ["in", "-o", "out", "--reference", "out"]),
        (lambda: Path("r.json").symlink_to("in/x.png"), ["in", "-o", "out", "--report", "r.json"]),
    ],
)
def test_an_output_is_never_an_input(arrange, arguments):
    save("in/x.png")
    if arrange:
        arrange()
    before = contents(".")
    assert "input" in denoise(*arguments, "--overwrite", status=2)
    assert contents(".") == before


def test_an_input_folder_may_lie_in_the_output_folder():
    save("work/raw/x.png")
    denoise("work/raw", "-o", "work")
    assert listing("work") == ["raw/x.png", "x.png"]
