"""What cannot be undone is refused before it is written, and what was edited is not restored."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile

import wavedenoise
from tests.batch.helpers import listing, load, save
from tests.files.lossless.helpers import assert_same_bits, denoise, picture, restore
from wavedenoise.errors import ConfigError
from wavedenoise.files.lossless import record
from wavedenoise.io.reading import open_image
from wavedenoise.plans.lossless.mapping import InverseEstimate


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--set shrinkage=hard", "not hard"),
        ("--set shrinkage=table", "not table"),
        ("--set shrinkage.t=0.1", "t = 0"),
        ("--set shrinkage.t=auto", "t = 0"),
        ("--set shrinkage.theta=pi/3", "at most"),
        ("--set shrinkage.tau=2", "not tau"),
        ("--set transform=swt", "swt is redundant"),
        ("--set wavelet=bior1.3", "not orthonormal"),
        ("--set wavelet=dmey", "not orthonormal"),
        ("--set levels=7", "at most 6 levels"),
        ("--set on_speckle.shrinkage=soft", "not soft"),
        ("-c visushrink --set lossless=true", "cannot be undone"),
        ("--dtype uint8", "rounding to uint8"),
        ("--format png", "float TIFF"),
        ("-o b.png", "must be tiff"),
        ("--temporal", "--temporal cannot be undone"),
    ],
)
def test_a_setting_is_refused_before_anything_is_written(arguments, cause):
    save("a.png")

    assert cause in denoise("a.png", "out", *arguments.split(), status=2)
    assert list(Path().iterdir()) == [Path("a.png")]


def test_python_refuses_the_same_settings():
    with pytest.raises(ConfigError, match="swt is redundant"):
        wavedenoise.denoise(np.zeros((8, 8)), {"extends": "lossless", "transform": "swt"})


@pytest.mark.parametrize(
    ("dtype", "arguments", "cause"),
    [
        ("int64", (), "no float has the bits"),
        ("complex64", (), "phase"),
        ("float32", ("--dtype", "float32"), "need float64"),
    ],
)
def test_samples_that_cannot_be_carried_fail_alone(dtype, arguments, cause):
    save("in/a.tif", picture((40, 40), "uint8").astype(dtype))
    save("in/b.png")

    assert cause in denoise("in", "out", *arguments, status=1)
    assert listing("out") == ["b.tif"]


@pytest.fixture
def output():
    values = np.moveaxis(picture((4, 40, 40), "uint8"), 0, -1)
    save("a.tif", values, photometric="rgb", extrasamples=["unassalpha"])
    denoise("a.tif", "out")
    return Path("out/a.tif")


def saved_again(path, change):
    """By a program that keeps the tags that it does not know."""
    with open_image(path) as image:
        content = image.record
    tags = [(65300, 7, len(content), content, True)]
    tifffile.imwrite(path, change(load(path)), photometric="rgb", extrasamples=["unassalpha"], extratags=tags)


def nudged(channel):
    def change(values):
        values[5, 5, channel] = np.nextafter(values[5, 5, channel], np.float32(1e9))
        return values

    return change


@pytest.mark.parametrize(
    ("change", "what"),
    [
        (nudged(1), "its pixels"),
        (nudged(3), "its alpha"),
        (lambda values: values[1:], "its size"),
        (lambda values: values[::-1], "its pixels"),
        (lambda values: values.astype(np.uint8), "its pixels"),
    ],
)
def test_an_edited_output_is_refused(output, change, what):
    saved_again(output, change)

    assert f"a.tif: it was edited after it was denoised ({what}" in restore(output, "back", status=1)
    assert listing("back") == []


def test_storing_the_same_pixels_another_way_is_no_edit(output):
    saved_again(output, lambda values: values)

    restore(output, "b.tif")

    assert_same_bits(load("b.tif"), load("a.tif"))


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_an_output_that_gdal_updated_is_refused(output):
    with rasterio.open(output, "r+") as file:
        file.write(file.read(1) + 1, 1)

    assert "a.tif" in restore(output, "back", status=1)
    assert listing("back") == []


def test_a_flipped_bit_anywhere_never_gives_other_samples(output):
    content = output.read_bytes()
    with open_image(output) as image:
        start, length = content.index(image.record), len(image.record)
    places = [*range(0, len(content), len(content) // 20), *range(start, start + length, length // 40)]
    for place in places:
        Path(f"out/{place}.tif").write_bytes(
            content[:place] + bytes([content[place] ^ 4]) + content[place + 1 :]
        )

    said = restore("out", "back", status=1)

    assert "record is damaged" in said
    assert "a.tif" in listing("back")
    for name in listing("back"):
        assert_same_bits(load(f"back/{name}"), load("a.tif"))


def test_wrong_samples_are_never_written(output, monkeypatch):
    monkeypatch.setattr(InverseEstimate, "rounded", lambda self, dtype: self.values.astype(dtype))

    assert "digest" in restore(output, "back", status=1)
    assert listing("back") == []


def test_a_later_format_asks_for_an_upgrade(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(record, "FORMAT_VERSION", 2)
        content = record.RecordWriter().finish(record.Header("tiff", ".tif", (), ()))
    save("a.tif", extratags=[(65300, 7, len(content), content, True)])

    assert "format version 2: upgrade" in restore("a.tif", "back", status=1)


def test_a_file_that_is_no_lossless_output_costs_only_itself(output):
    save("out/plain.tif")
    Path("out/cut.tif").write_bytes(output.read_bytes()[:2000])

    said = restore("out", "back", status=1)

    assert "plain.tif: it holds no restoration record" in said
    assert "cut.tif" in said
    assert listing("back") == ["a.tif"]


def test_restore_overwrites_nothing_unasked_and_never_its_input(output):
    shutil.copy(output, "b.tif")

    assert "--overwrite" in restore(output, "b.tif", status=1)
    assert "is an input" in restore(output, output, "--overwrite", status=2)
    assert Path("b.tif").read_bytes() == output.read_bytes()
    restore(output, "b.tif", "--overwrite")
    assert_same_bits(load("b.tif"), load("a.tif"))


def test_restore_refuses_a_format_that_would_change_the_samples(output):
    assert "would change the samples" in restore(output, "b.jpg", status=2)
    assert "cannot hold" in restore(output, "b.ppm", status=1)
    assert not list(Path().glob("b.*"))
