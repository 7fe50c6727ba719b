"""Small files whose library would make up a huge picture are refused, and honest ones as small are not."""

import re
import struct

import h5py
import netCDF4
import numpy as np
import pytest
import rasterio.shutil
from PIL import Image

from tests.io.helpers import GRID, noise, photo, whole, write_with_gdal
from tests.io.makers import pillow
from wavedenoise.errors import InputError
from wavedenoise.io.bytes import limits
from wavedenoise.io.formats.png import chunks
from wavedenoise.io.reading import open_image
from wavedenoise.window import Window

GREY = noise((200, 200))


def corner(path, data=None):
    if data is not None:
        path.write_bytes(data)
    with open_image(path) as image:
        return image.frames[0].raster.read(Window(0, 0, 8, 8), (0,))[0]


def resized(data, layout, side, count=-1, own=200):
    return data.replace(struct.pack(layout, own, own), struct.pack(layout, side, side), count)


@pytest.mark.parametrize("side", [3000, 9000])
@pytest.mark.parametrize("count", [1, 2])
def test_a_gif_whose_screen_or_frame_is_too_large(tmp_path, side, count):
    with pytest.raises(InputError, match="truncated"):
        corner(tmp_path / "a.gif", resized(pillow(GREY, "gif"), "<2H", side, count))


def test_a_large_gif_that_is_nearly_blank(tmp_path):
    values = np.pad(GREY, (0, 4200))
    np.testing.assert_array_equal(corner(tmp_path / "a.gif", pillow(values, "gif")), GREY[:8, :8])


@pytest.mark.parametrize("side", [5001, 9000, 20_000])
@pytest.mark.parametrize(("count", "bare"), [(1, False), (2, False), (3, False), (1, True), (2, True)])
def test_a_jpeg_2000_with_a_false_size_in_some_or_all_of_its_headers(tmp_path, side, count, bare):
    for values, options in ((GREY, {}), (photo(200, 200), {"irreversible": True, "quality_layers": [10]})):
        data = resized(pillow(values, "jpeg2000", no_jp2=bare, **options), ">2I", side, count)
        with pytest.raises(InputError, match="damaged"):
            corner(tmp_path / "a.jp2", data)


def test_a_map_in_jpeg_2000_that_lacks_tiles(tmp_path):
    path = write_with_gdal(tmp_path / "a.jp2", GREY[None], driver="JP2OpenJPEG", **GRID)
    with pytest.raises(InputError, match=r"declares [\d,]+ tiles and has 1"):
        corner(path, resized(path.read_bytes(), ">2I", 9000, 2))


@pytest.mark.parametrize("detail", [0, 30])
def test_a_large_jpeg_2000_that_is_blank_or_nearly_so(tmp_path, detail):
    values = np.full((4501, 4403), 255, np.uint8)
    values[:detail, :detail] = GREY[:detail, :detail]
    np.testing.assert_array_equal(corner(tmp_path / "a.jp2", pillow(values, "jpeg2000")), values[:8, :8])


def test_no_honest_jpeg_2000_is_taken_for_one_of_another_size(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "is_plausible", lambda decoded, stored, ratio: ratio == limits.ANY_RATIO)
    rng = np.random.default_rng(0)
    for number in range(100):
        values = np.full((*rng.integers(64, 200, 2), 3), rng.choice([0, 128, 255]), np.uint8)
        side = rng.integers(30)
        values[:side, :side] = noise((side, side, 3), seed=number)
        options = {
            "progression": str(rng.choice(["LRCP", "RLCP", "RPCL", "PCRL", "CPRL"])),
            "num_resolutions": int(rng.integers(1, 6)),
            "quality_layers": [400, 100, 20, 0][-1 - number % 4 :],
            "tile_size": (128, 128) if number % 3 else None,
            "precinct_size": (64, 64) if number % 2 else None,
        }
        (tmp_path / "a.jp2").write_bytes(pillow(values, "jpeg2000", **options))
        open_image(tmp_path / "a.jp2").close()


def netcdf(path, shape, written, **options):
    with netCDF4.Dataset(path, "w") as file:
        names = [file.createDimension(name, size).name for name, size in zip("tyx", shape, strict=True)]
        variable = file.createVariable("v", "i2", names, **options)
        if written:
            variable[0, :written, :written] = np.full((written, written), 7, "i2")
    return path


@pytest.mark.parametrize("shape", [(1, 20_000, 20_000), (4000, 300, 300)])
@pytest.mark.parametrize(
    ("written", "options"),
    [(0, {}), (0, {"zlib": True}), (99, {"zlib": True}), (99, {"chunksizes": (1, 100, 100)})],
)
def test_a_netcdf_that_is_mostly_unwritten(tmp_path, shape, written, options):
    with pytest.raises(InputError, match=r"declares .* samples, and holds only"):
        open_image(netcdf(tmp_path / "a.nc", shape, written, **options))


@pytest.mark.parametrize("compression", ["zlib", "zstd"])
def test_a_large_netcdf_of_one_value(tmp_path, compression):
    assert (corner(netcdf(tmp_path / "a.nc", (1, 5000, 5000), 5000, compression=compression)) == 7).all()


@pytest.mark.parametrize("chunks", [None, (128, 128)])
def test_an_unwritten_nisar_product(tmp_path, chunks):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("science/LSAR/GCOV/grids/frequencyA/HHHH", (20_000, 20_000), "f4", chunks=chunks)
    with pytest.raises(InputError, match="400,000,000 samples, and holds only 0"):
        open_image(tmp_path / "a.h5")


@pytest.mark.parametrize("rows", [260, 9000])
def test_an_ascii_grid_that_lacks_rows(tmp_path, rows):
    source = write_with_gdal(tmp_path / "a.tif", GREY[None], **GRID)
    rasterio.shutil.copy(source, path := tmp_path / "a.asc", driver="AAIGrid")
    np.testing.assert_array_equal(corner(path), GREY[:8, :8])
    with pytest.raises(InputError, match="damaged"):
        corner(path, re.sub(rb"nrows +200", b"nrows %d" % rows, path.read_bytes()))


@pytest.mark.parametrize(("rows", "cause"), [(7, "more pixels than"), (9, "Not enough image data")])
def test_a_png_whose_data_is_of_another_height(tmp_path, capfd, rows, cause):
    Image.new("L", (8, 8)).save(path := tmp_path / "a.png")
    header, *rest = chunks.parse(path.read_bytes())
    false = chunks.Chunk(b"IHDR", header.body[:4] + rows.to_bytes(4) + header.body[8:])
    path.write_bytes(chunks.join([false, *rest], start=True))
    with pytest.raises(InputError, match=cause), open_image(path) as image:
        whole(image.layers[0])
    assert not capfd.readouterr().err
