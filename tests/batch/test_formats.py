"""Every picture is denoised or named, however it arrives."""

import gzip
import io
import sys
import zipfile
from pathlib import Path

import pytest
import tifffile

from tests.batch.helpers import QUICK, denoise, listing, noisy, report, run, statuses
from tests.io.makers import one_of_each
from wavedenoise.io.bytes.extras import install_command
from wavedenoise.io.reading import open_image


def tiff():
    tifffile.imwrite(data := io.BytesIO(), noisy())
    return data.getvalue()


DICOM = bytes(128) + b"DICM\2\0\0\0UL\4\0" + bytes(200)
BY_CONTENT = {
    "IM0001": (DICOM, "DICOM"),
    "1.2.840.7": (DICOM, "DICOM"),
    "also.tif": (tiff()[:128] + DICOM[128:], "DICOM"),
    "head.hdr": (b"\x5c\1\0\0" + bytes(34) + b"r" + bytes(309), "nibabel"),
    "sky.hdr": (b"#?RADIANCE\nFORMAT=32-bit_rle_rgbe\n\n-Y 1 +X 1\n\1\1\1\1", "float TIFF"),
    "cells.bin": (b"ZISRAWFILE" + bytes(99), "OME-TIFF"),
}
BY_NAME = {
    "brain.nii.gz": (gzip.compress(bytes(400)), "NIfTI"),
    "m13.fits.gz": (gzip.compress(bytes(400)), "gunzip"),
    "slide.svs": (tiff(), "QuPath"),
    "shot.NEF": (tiff(), "develop"),
    "grid.dm4": (bytes(9), "HyperSpy"),
    "clip.MOV": (bytes(9), "ffmpeg"),
}
NO_PICTURES = {
    "bundle.js.map": b'{"version": 3}',
    "notes.txt": b"hello",
    "app.rec": bytes(2000),
    "a.tar.gz": b"\x1f\x8b",
}


def filled(folder, files):
    Path(folder).mkdir()
    with zipfile.ZipFile(f"{folder}.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            Path(folder, name).write_bytes(data)
            archive.writestr(name, data)


@pytest.mark.parametrize("given", ["in", "in.zip", "by name"])
def test_what_is_not_read_is_named_with_a_way_forward(given):
    unread = BY_CONTENT | BY_NAME
    filled("in", {name: data for name, (data, _) in unread.items()} | NO_PICTURES)
    is_named = given == "by name"
    files = report(
        *[f"in/{name}" for name in unread] if is_named else [given], "-o", "out", status=int(given != "in")
    )
    assert bool(files.pop("in.zip", None)) == (given == "in.zip")
    said = {Path(name).name: file["error" if is_named else "reason"] for name, file in files.items()}
    assert said.keys() == unread.keys() and not listing("out")
    assert not [name for name, (_, words) in unread.items() if words not in said[name]]


@pytest.mark.parametrize("name", BY_CONTENT)
def test_what_is_not_read_is_named_on_standard_input(name):
    data, words = BY_CONTENT[name]
    assert words in denoise("-", "-o", "out", input=data, status=1) and not listing("out")


@pytest.mark.parametrize("given", ["in", "in.zip"])
def test_a_run_over_every_format(given):
    filled("in", files := one_of_each(Path()))
    options = "-o", "out", "--sigma", "9", "--method-noise"
    records = report(given, *options, "--report", "page.html")
    assert set(statuses(records)) == {"done"} and len(records) == len(files)
    for record in records.values():
        assert (
            Path(record["output"]).suffix
            == Path(record["input"].replace("lsm", "tif").replace("stk", "tif")).suffix
        )
    assert sum("residual" in name for name in listing("out")) == len(records)
    assert Path("page.html").read_text().count("data:image/png") >= 3 * len(records)
    assert set(statuses(report(given, *options))) == {"skipped"}


def test_every_format_goes_through_pipes():
    for name, data in one_of_each(Path()).items():
        Path(name).write_bytes(data)
        Path("sent").write_bytes(
            run("denoise", *QUICK, "-", "-o", "-", "--sigma", "9", input=data).stdout_bytes
        )
        with open_image(Path(name)) as given, open_image(Path("sent")) as sent:
            assert sent.format == ("tiff" if name.startswith("stack") else given.format)
            assert [frame.raster.shape for frame in sent.frames] == [
                frame.raster.shape for frame in given.frames
            ]


def test_without_its_extra_a_file_is_named_with_the_install_command(monkeypatch):
    extras = {"phone.heic": "heic", "cube.fits": "science", "volume.mrc": "science"}
    filled("in", {name: data for name, data in one_of_each(Path()).items() if name in extras})
    for module in ("pillow_heif", "astropy", "mrcfile"):
        monkeypatch.setitem(sys.modules, module, None)
    files = report("in", "-o", "out")
    for name, extra in extras.items():
        assert install_command(extra) in files[f"in/{name}"]["reason"]
        assert install_command(extra) in run("inspect", f"in/{name}", status=1).output
    tifffile.imwrite("a.tif", noisy())
    assert install_command("science") in denoise("a.tif", "-o", "a.fits", status=2)
