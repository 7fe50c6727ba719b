import errno
import os
import resource
import subprocess
import sys
import zipfile
import zlib
from contextlib import closing

import numpy as np
import pytest

from tests.io.helpers import noise, read_with_gdal, rewrite, write_through, write_with_gdal
from wavedenoise.errors import InputError
from wavedenoise.io.bytes import archives, atomic
from wavedenoise.io.bytes.archives import zip_members
from wavedenoise.io.bytes.storage import ByteFile
from wavedenoise.io.output.conversion import plan_output
from wavedenoise.io.reading import open_image


@pytest.fixture(params=["nameless", "hidden"])
def either_temporary(request, monkeypatch):
    if request.param == "hidden":
        monkeypatch.delattr(os, "O_TMPFILE", raising=False)


def test_the_old_file_stays_until_the_new_one_is_whole(tmp_path, either_temporary):
    target = tmp_path / "new folder" / ("n" * 255)
    atomic.write_atomically(target, b"old")
    with pytest.raises(KeyboardInterrupt), atomic.atomic_file(target) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    with atomic.atomic_file(target) as file:
        file.write(b"new")
        atomic.sweep(target.parent)
        assert target.read_bytes() == b"old"
    assert (target.read_bytes(), list(target.parent.iterdir())) == (b"new", [target])
    (tmp_path / "plain").touch()
    assert target.stat().st_mode == (tmp_path / "plain").stat().st_mode


def test_what_a_killed_writer_leaves_is_swept(tmp_path):
    script = (
        "import os, sys, pathlib; from wavedenoise.io.bytes.atomic import atomic_file\n"
        "vars(os).pop('O_TMPFILE', None)\n"
        "with atomic_file(pathlib.Path(sys.argv[1])): os.kill(os.getpid(), 9)"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "a.tif"], check=False)
    assert [path.suffix for path in tmp_path.iterdir()] == [".part"]
    (tmp_path / ".wavedenoise-mine.part").touch()
    atomic.sweep(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == [".wavedenoise-mine.part"]


@pytest.mark.parametrize("format", ["tif", "png", "jpg", "webp", "bmp", "pgm", "npy"])
def test_a_full_disk_is_an_error_that_leaves_nothing(tmp_path, either_temporary, format):
    path = write_with_gdal(tmp_path / "a.tif", noise((1, 50, 50)))
    rewrite(path, format=format).unlink()
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, before[1]))
    try:
        with pytest.raises(InputError, match=f"cannot write a.{format}: File too large") as raised:
            rewrite(path, format=format)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert raised.value.__cause__.errno == errno.EFBIG
    assert list((tmp_path / "out").iterdir()) == []


@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
def test_a_zip_member_is_read_and_checked(tmp_path, method):
    values, path = noise((1, 50, 50), "uint16"), tmp_path / "a.zip"
    with zipfile.ZipFile(path, "w", method) as archive:
        archive.writestr("a/readme", "first")
        archive.write(write_with_gdal(tmp_path / "a.tif", values, blockysize=1), "a/b.tiff")
    assert list(zip_members(path)) == ["a/readme", "a/b.tiff"]
    with open_image(path, "a/b.tiff", scratch=tmp_path) as image:
        np.testing.assert_array_equal(
            read_with_gdal(write_through(plan_output(image), tmp_path / "b.tif")), values
        )
    data = bytearray(path.read_bytes())
    data[3000] ^= 1
    path.write_bytes(data)
    with pytest.raises(InputError, match="damaged zip"):
        open_image(path, "a/b.tiff")
    path.write_bytes(data[:3000])
    with pytest.raises(InputError, match="truncated"):
        zip_members(path)


def zipped(path, members):
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return path


def test_a_zip_s_directory_is_parsed_once_for_all_its_members(tmp_path, monkeypatch):
    path, opened = zipped(tmp_path / "a.zip", {str(n): f"member {n}" for n in range(3000)}), []
    real = zipfile.ZipFile
    monkeypatch.setattr(zipfile, "ZipFile", lambda file: opened.append(file) or real(file))
    for name in zip_members(path):
        with closing(archives.open_member(path, name, None)) as member:
            assert member.read_all() == f"member {name}".encode()
    assert len(opened) == 1


def test_a_zip_that_is_rewritten_with_the_same_size_and_times_is_read_again(tmp_path, monkeypatch):
    monkeypatch.setattr(ByteFile, "version", lambda _: "the same")
    old = archives.member_checksum(zipped(tmp_path / "a.zip", {"a": "old"}), "a")
    assert archives.member_checksum(zipped(tmp_path / "a.zip", {"a": "new"}), "a") != old


def test_a_large_zip_whose_first_member_changes_is_read_again(tmp_path):
    others = {str(n): "" for n in range(3000)}
    old = archives.member_checksum(path := zipped(tmp_path / "a.zip", {"a": "old"} | others), "a")
    data = path.read_bytes()
    # The dates in the zip stay as they are, so its tail does too.
    path.write_bytes(data.replace(*(zlib.crc32(text).to_bytes(4, "little") for text in (b"old", b"new"))))
    os.utime(path, (0, 0))
    assert archives.member_checksum(path, "a") != old


@pytest.mark.parametrize("name", ["../a.tif", "/a.tif", "a/../../b.tif", "C:\\a.tif"])
def test_a_member_cannot_name_a_place_outside_the_output(tmp_path, name):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr(name, b"")
    with pytest.raises(InputError, match="outside"):
        zip_members(tmp_path / "a.zip")


@pytest.mark.parametrize("codec", ["none", "lzw"])
def test_a_file_that_shrinks_while_it_is_open(tmp_path, codec):
    path = write_with_gdal(tmp_path / "a.tif", noise((1, 50, 50)), compress=codec)
    with open_image(path) as image:
        os.truncate(path, 1000)
        with pytest.raises(InputError, match="truncated while"):
            write_through(plan_output(image), tmp_path / "b.tif")


def test_what_is_not_a_file_to_read(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "empty").touch()
    for name, words in {"pipe": "not a regular file", "empty": "empty", "missing": "No such file"}.items():
        with pytest.raises(InputError, match=words):
            open_image(tmp_path / name)


def test_finding_files_needs_no_numpy():
    modules = ", ".join(
        f"wavedenoise.{name}" for name in ("io.registry", "io.sidecars", "io.bytes.atomic", "sar.recognition")
    )
    subprocess.run(
        [sys.executable, "-c", f"import sys, {modules}; sys.exit('numpy' in sys.modules)"], check=True
    )


def test_a_lazy_member_can_be_read_in_any_order(tmp_path, monkeypatch):
    monkeypatch.setattr(archives, "KEPT_NEAR", 100)
    monkeypatch.setattr(archives, "_CHUNK", 64)
    rng = np.random.default_rng(0)
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a", data := rng.integers(0, 9, 20_000, np.uint8).tobytes())
    for _ in range(20):
        with closing(archives.open_member(tmp_path / "a.zip", "a", None, lazy=True)) as file:
            for start in rng.integers(0, 19_900, 6).tolist():
                assert file.read(start, 100) == data[start : start + 100]
                if start % 5 == 0:
                    file.verify()
