"""Truncated, corrupted and over-claiming files give our own errors, and leave nothing behind."""

import random
import re
import struct
import warnings
import zipfile
import zlib
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import psutil
import pytest
import tifffile
from PIL import Image
from rasterio.enums import Resampling

from tests.io.helpers import GRID, gdal_writer, noise, photo, rewrite, samples_of, write_with_gdal
from tests.io.makers import one_of_each
from tests.memory import tracing_memory
from wavedenoise.errors import InputError, WavedenoiseError
from wavedenoise.io.bytes import limits
from wavedenoise.io.bytes.archives import zip_members
from wavedenoise.io.formats.jxl import header as jxl_header
from wavedenoise.io.reading import open_image


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder, colour = tmp_path_factory.mktemp("samples"), photo(18, 20)
    picture, planes = Image.fromarray(colour), colour.transpose(2, 0, 1)
    exif = Image.Exif()
    exif.update({274: 6, 34665: {33434: 0.25}})
    for suffix in ("png", "jpg", "webp", "bmp", "ppm"):
        picture.save(folder / f"colour.{suffix}", exif=exif.tobytes(), dpi=(72, 72))
    for suffix in ("png", "tif", "bmp"):
        picture.quantize(40).save(folder / f"palette.{suffix}")
    picture.convert("CMYK").save(folder / "progressive.jpg", progressive=True)
    picture.convert("RGBA").save(folder / "lossless.webp", lossless=True)
    picture.convert("YCbCr").save(folder / "ycbcr.tif", tiffinfo=dict(exif))
    (folder / "plain.pgm").write_bytes(b"P2 4 3 1000 " + b"123 " * 11 + b"1")
    np.save(folder / "stack.npy", noise((2, 6, 7), "float32"))
    tifffile.imwrite(folder / "imagej.tif", noise((2, 2, 6, 7)), imagej=True, byteorder=">", truncate=True)
    tifffile.imwrite(folder / "stack.ome.tif", noise((2, 6, 7), "uint16"), compression="zstd", bigtiff=True)
    write_with_gdal(folder / "jpeg.tif", planes, compress="jpeg", photometric="ycbcr")
    write_with_gdal(
        folder / "packed.tif", noise((1, 9, 9), "uint16", peak=4095), nbits=12, compress="packbits"
    )
    write_with_gdal(folder / "slc.tif", noise((1, 9, 9), "complex64"), dtype="complex_int16", blockysize=1)
    write_with_gdal(
        folder / "float.tif", noise((1, 9, 9), "float32"), compress="deflate", predictor=3, nodata=np.nan
    )
    tiles = {"tiled": True, "blockxsize": 16, "blockysize": 16}
    with gdal_writer(folder / "geo.tif", planes, compress="lzw", nodata=0, **tiles, **GRID) as dataset:
        dataset.set_band_description(1, "VV")
        dataset.write_mask(planes[0] > 99)
        dataset.build_overviews([2], Resampling.average)
    for name, data in one_of_each(folder).items():
        (folder / name).write_bytes(data)
    return {path.name: path for path in sorted(folder.iterdir())}


def damaged(data, rng):
    if rng.random() < 0.25:
        return data[: rng.randrange(len(data))]
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 8])):
        # Headers, where a flip does the most, are at one end or the other.
        at = rng.choice(
            [
                rng.randrange(len(data)),
                rng.randrange(min(len(data), 300)),
                -rng.randrange(min(len(data), 300)),
            ]
        )
        data[at] = rng.choice([data[at] ^ 1 << rng.randrange(8), rng.randrange(256), 0, 255])
    return data


def test_2000_damaged_files(samples, tmp_path, capfd):
    rng, originals = random.Random(1), [path.read_bytes() for path in samples.values()]
    path, folder, failures = tmp_path / "input", tmp_path / "out", 0
    folder.mkdir()
    open_files = psutil.Process().num_fds()
    for _ in range(2000):
        path.write_bytes(damaged(rng.choice(originals), rng))
        try:
            with warnings.catch_warnings(action="error"):
                output = rewrite(path, format=rng.choice([None, None, None, "tif", "png"]), rows=512)
            output.unlink()
        except WavedenoiseError as error:
            failures += 1
            assert str(error)
        assert not any(folder.iterdir())
    assert 500 < failures < 1800
    assert psutil.Process().num_fds() == open_files
    assert capfd.readouterr() == ("", "")


def test_a_file_cut_anywhere_is_an_error_or_has_all_its_pixels(samples, tmp_path):
    for name, path in samples.items():
        data, complete = path.read_bytes(), samples_of(path)
        for length in [*range(0, len(data), len(data) // 25), len(data) - 1]:
            (tmp_path / "cut").write_bytes(data[:length])
            try:
                pixels = samples_of(tmp_path / "cut")
            except InputError as error:
                assert any(word in str(error) for word in ("truncated", "empty", "not an image")), (
                    name,
                    length,
                )
            else:
                assert length > 0.9 * len(data), (name, length)
                np.testing.assert_array_equal(pixels, complete, name)


@pytest.mark.parametrize("name", ["colour.png", "float.tif"])
def test_a_checksum_catches_a_flipped_pixel(samples, tmp_path, name):
    data = bytearray(samples[name].read_bytes())
    data[-60] ^= 4
    (tmp_path / name).write_bytes(data)
    with pytest.raises(InputError, match="damaged"):
        samples_of(tmp_path / name)


@contextmanager
def refused_in_little_memory(words):
    with tracing_memory() as peak:
        with pytest.raises(InputError, match=words):
            yield
        assert peak() < 8 << 20


def tiff_claiming(path, side, compression):
    tifffile.imwrite(path, noise((8, 8)), compression=compression, metadata=None)
    with tifffile.TiffFile(path, mode="r+") as file:
        for code in (256, 257, 278):
            file.pages[0].tags[code].overwrite(side, dtype=4)
    return path.read_bytes()


@pytest.mark.parametrize("side", [12_000, 60_000])
@pytest.mark.parametrize("kind", ["png", "jpg", "bmp", "pgm", "npy", "tif", "zlib", "lzw", "zstd"])
def test_a_header_that_claims_more_than_the_file_holds(samples, tmp_path, kind, side):
    path = tmp_path / "claim"
    if kind == "png":
        data, header = (
            samples["colour.png"].read_bytes(),
            b"IHDR" + struct.pack(">II5B", side, side, 8, 2, 0, 0, 0),
        )
        data = data[:12] + header + zlib.crc32(header).to_bytes(4) + data[33:]
    elif kind == "jpg":
        data = (
            samples["colour.jpg"]
            .read_bytes()
            .replace(struct.pack(">HH", 18, 20), struct.pack(">HH", side, side))
        )
    elif kind == "bmp":
        data = (
            samples["colour.bmp"]
            .read_bytes()
            .replace(struct.pack("<II", 20, 18), struct.pack("<II", side, side))
        )
    elif kind == "pgm":
        data = b"P5 %d %d 255 abc" % (side, side)
    elif kind == "npy":
        data = samples["stack.npy"].read_bytes().replace(b"(2, 6, 7), }     ", b"(%d, %d), }" % (side, side))
    else:
        data = tiff_claiming(path, side, None if kind == "tif" else kind)
    path.write_bytes(data)
    with refused_in_little_memory("truncated|limit|smaller than its pixels"):
        open_image(path)


def claiming(name, data, side):
    """The same file, but for the size in its header."""
    if name.endswith("fits"):
        return re.sub(rb"(?m)(ZNAXIS[12] = |(?<!Z)NAXIS[12]  = (?= {19}[89] )) *\d+", rb"\1%20d" % side, data)
    if name.endswith("jxl"):
        header = jxl_header.parse(data)
        return bytes(replace(header, rows=side, columns=side).coded()) + data[-(-header.end // 8) :]
    if name.endswith("lsm"):
        return re.sub(
            rb"(?s)([\0\1]\x01)\x04\0\x01\0\0\0[\x08\x09]\0\0\0",
            lambda tag: tag[0][:8] + struct.pack("<I", side),
            data,
        )
    if name.endswith("pfm"):
        return data.replace(b"9 9", b"%d %d" % (side, side))
    layouts = {"gif": "<2H", "tga": "<2H", "sgi": ">2H", "mrc": "<2I"}
    layout = layouts.get(name[-3:], ">2I")
    size = (9, 8) if name.endswith("mrc") else (64, 64) if name.endswith("heic") else (20, 18)
    return data.replace(struct.pack(layout, *size), struct.pack(layout, side, side))


@pytest.mark.parametrize("side", [12_000, 60_000])
@pytest.mark.parametrize(
    "name",
    [
        "gif.gif",
        "tga.tga",
        "sgi.sgi",
        "qoi.qoi",
        "grey.pfm",
        "photo.avif",
        "phone.heic",
        "lossy.jxl",
        "scan.jp2",
        "cube.fits",
        "tiled.fits",
        "volume.mrc",
        "stack.lsm",
    ],
)
def test_a_header_of_another_librarys_format_that_claims_too_much(samples, tmp_path, name, side):
    (tmp_path / name).write_bytes(claiming(name, samples[name].read_bytes(), side))
    samples_of(samples[name])  # Loads the library.
    with refused_in_little_memory("truncated|limit"):
        open_image(tmp_path / name)


def test_more_pixels_than_the_limit(tmp_path):
    tiff_claiming(tmp_path / "a.tif", 100_000, "zstd")
    with refused_in_little_memory("10,000,000,000 pixels; the limit is 8,589,934,592"):
        open_image(tmp_path / "a.tif")


def test_too_many_pages_or_a_loop_of_them(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_PAGES", 50)
    links = [struct.pack("<HI", 0, 14 + 6 * page) for page in range(60)]
    (tmp_path / "many.tif").write_bytes(b"II*\0\x08\0\0\0" + b"".join(links))
    (tmp_path / "loop.tif").write_bytes(b"II*\0\x08\0\0\0" + links[0] + struct.pack("<HI", 0, 8))
    tifffile.imwrite(tmp_path / "said.tif", noise((8, 8)), description="ImageJ=1\nimages=99\n", metadata=None)
    for name, words in {"many": "more pages than the limit", "loop": "loop", "said": "99 pages"}.items():
        with refused_in_little_memory(words):
            open_image(tmp_path / f"{name}.tif")


def test_too_many_zip_members(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ZIP_MEMBERS", 5)
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for index in range(6):
            archive.writestr(str(index), b"")
    with refused_in_little_memory("6 zip members; the limit is 5"):
        zip_members(tmp_path / "a.zip")
