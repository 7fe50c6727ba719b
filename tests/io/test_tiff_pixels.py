from concurrent.futures import ThreadPoolExecutor

import imagecodecs
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from tests.io.helpers import (
    gdal,
    halved,
    noise,
    photo,
    read_with_gdal,
    rewrite,
    samples_of,
    whole,
    write_through,
    write_with_gdal,
)
from wavedenoise.errors import InputError, PassedOverError
from wavedenoise.io.formats.tiff import encoder, raster, streams
from wavedenoise.io.model import rows
from wavedenoise.io.output.conversion import plan_output
from wavedenoise.io.output.writing import create_output
from wavedenoise.io.reading import open_image
from wavedenoise.window import Window

TILES = {"tiled": True, "blockxsize": 16, "blockysize": 32}
LAYOUTS = {
    "strips": {"blockysize": 5},
    "tiles": TILES,
    "planar big-endian": {"interleave": "band", "endianness": "big", "blockysize": 7},
    "planar BigTIFF tiles": {"interleave": "band", "bigtiff": "yes", **TILES},
    "big-endian tiles": {"endianness": "big", **TILES},
}
ENCODINGS = [
    ("uint8", "none", 1), ("uint8", "packbits", 1), ("int8", "lzw", 2), ("uint16", "none", 1),
    ("uint16", "lzw", 2), ("uint16", "packbits", 1), ("int16", "deflate", 2), ("int32", "zstd", 2),
    ("uint32", "lzma", 1), ("int64", "deflate", 2), ("float32", "deflate", 3), ("float32", "lzw", 2),
    ("float64", "zstd", 3), ("float64", "none", 1),
]  # fmt: skip


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("dtype", "codec", "predictor"), ENCODINGS)
def test_gdal_reads_the_new_pixels_in_the_old_encoding(tmp_path, layout, dtype, codec, predictor):
    values = noise((2, 45, 37), dtype)
    path = write_with_gdal(tmp_path / "a.tif", values, compress=codec, predictor=predictor, **LAYOUTS[layout])
    np.testing.assert_array_equal(samples_of(path), values)
    output = rewrite(path, halved)
    with gdal(path) as before, gdal(output) as after:
        np.testing.assert_array_equal(after.read(), values // 2)
        assert after.profile == before.profile
        assert after.tags(ns="IMAGE_STRUCTURE") == before.tags(ns="IMAGE_STRUCTURE")
    assert output.read_bytes()[:4] == path.read_bytes()[:4]


@pytest.mark.parametrize("options", [{}, {"compress": "lzw", "endianness": "big", **TILES}])
@pytest.mark.parametrize("bits", [2, 4, 10, 12, 14, 20])
def test_odd_bit_depths_are_kept(tmp_path, bits, options):
    values = noise((1, 21, 19), np.min_scalar_type(2**bits - 1), peak=2**bits - 1)
    path = write_with_gdal(tmp_path / "a.tif", values, nbits=bits, **options)
    with open_image(path) as image:
        assert image.frames[0].peak == 2**bits - 1
        np.testing.assert_array_equal(whole(image.layers[0]).values, values)
    with gdal(rewrite(path, halved)) as after:
        assert after.tags(1, ns="IMAGE_STRUCTURE")["NBITS"] == str(bits)
        np.testing.assert_array_equal(after.read(), values // 2)


@pytest.mark.parametrize("bits", [16, 24])
def test_short_floats(tmp_path, bits):
    values = noise((1, 9, 11), "int8").astype(np.float32)
    path = write_with_gdal(tmp_path / "a.tif", values, **{"nbits": 16} if bits == 16 else {})
    if bits == 24:
        packed = np.frombuffer(imagecodecs.float24_encode(values), np.uint8).reshape(9, 33)
        tifffile.imwrite(path, packed.view(np.int8), metadata=None)
        with tifffile.TiffFile(path, mode="r+") as file:
            for code, value in {256: 11, 258: 24, 339: 3}.items():
                file.pages[0].tags[code].overwrite(value)
    np.testing.assert_array_equal(read_with_gdal(rewrite(path)), values)


@pytest.mark.parametrize("dtype", ["complex_int16", "complex64"])
@pytest.mark.parametrize(
    "options",
    [{}, {"endianness": "big"}, {"compress": "lzw", **TILES}, {"compress": "deflate", "predictor": 2}],
)
def test_complex_samples_give_a_float32_output(tmp_path, dtype, options):
    values = np.round(noise((1, 40, 23), "complex64"))
    path = write_with_gdal(tmp_path / "a.tif", values, dtype=dtype, **options)
    np.testing.assert_array_equal(samples_of(path), values)
    output = read_with_gdal(rewrite(path))
    assert output.dtype == np.float32
    np.testing.assert_allclose(output, np.abs(values), rtol=1e-6)


@pytest.mark.parametrize(
    ("channels", "options"),
    [
        (1, {"compress": "jpeg"}),
        (3, {"compress": "jpeg", "photometric": "rgb", **TILES}),
        (3, {"compress": "jpeg", "photometric": "rgb", "interleave": "band"}),
        (3, {"compress": "jpeg", "photometric": "ycbcr", "blockysize": 16}),
        (4, {"compress": "jpeg", "photometric": "rgb", "alpha": "yes"}),
        (3, {"compress": "webp"}),
        (4, {"compress": "webp", "webp_lossless": True, **TILES}),
        (3, {"compress": "lerc_zstd"}),
        (4, {"compress": "lerc_deflate"}),
    ],
)
def test_a_picture_codec_loses_nothing_a_second_time(tmp_path, channels, options):
    path = write_with_gdal(tmp_path / "a.tif", photo(channels=channels).transpose(2, 0, 1), **options)
    ours = samples_of(path)
    # Decoders differ in how they interpolate subsampled chroma.
    assert np.abs(ours.astype(int) - read_with_gdal(path)).mean() < 2
    np.testing.assert_array_equal(read_with_gdal(rewrite(path)), ours)


@pytest.mark.parametrize("codec", ["lerc", "lerc_deflate", "lerc_zstd"])
@pytest.mark.parametrize(
    ("dtype", "endianness"), [("uint16", "little"), ("uint16", "big"), ("float32", "little")]
)
def test_lerc(tmp_path, codec, dtype, endianness):
    values = noise((1, 45, 37), dtype)
    values[0, 3] = np.nan if dtype == "float32" else 0
    path = write_with_gdal(tmp_path / "a.tif", values, compress=codec, endianness=endianness, **TILES)
    with gdal(rewrite(path)) as after:
        np.testing.assert_array_equal(after.read(), values)
        assert after.profile["compress"] == (codec if endianness == "little" else "deflate")


@pytest.mark.parametrize("orientation", [1, 3, 6])
def test_ycbcr_without_jpeg_becomes_the_rgb_that_it_shows(tmp_path, orientation):
    picture, path = Image.fromarray(photo()), tmp_path / "a.tif"
    picture.convert("YCbCr").save(path, tiffinfo={274: orientation})
    with tifffile.TiffFile(rewrite(path)) as after:
        assert (after.pages[0].photometric, after.pages[0].tags[274].value) == (2, orientation)
        assert np.abs(after.asarray().astype(int) - photo()).max() <= 3


@pytest.mark.parametrize(("mode", "kept"), [("CMYK", []), ("LAB", [1, 2]), ("LA", [1]), ("RGBA", [3])])
def test_pillow_reads_the_same_mode_with_alpha_and_chroma_untouched(tmp_path, mode, kept):
    values = noise((20, 30, len(mode)))
    Image.frombytes(mode, (30, 20), values.tobytes()).save(tmp_path / "a.tif", compression="tiff_lzw")
    expected = values // 2
    expected[..., kept] = values[..., kept]
    with Image.open(rewrite(tmp_path / "a.tif", halved)) as after:
        assert (after.mode, after.tobytes()) == (mode, expected.tobytes())


def test_min_is_white_stays_so_and_is_inverted_for_other_formats(tmp_path):
    values, path = noise((20, 30)), tmp_path / "a.tif"
    tifffile.imwrite(path, values, photometric="miniswhite")
    for format in (None, "png"):
        np.testing.assert_array_equal(Image.open(rewrite(path, format=format)), 255 - values)


def test_bits_in_reverse_order(tmp_path):
    Image.fromarray(photo()).save(tmp_path / "a.tif", compression="tiff_lzw", tiffinfo={266: 2})
    np.testing.assert_array_equal(Image.open(rewrite(tmp_path / "a.tif")), photo())


def test_pages_of_different_kinds_with_a_fax_among_them(tmp_path):
    fax = Image.fromarray(noise((25, 31)) > 128)
    fax.encoderinfo = {"compression": "group4"}
    pages = [Image.fromarray(photo()), fax, Image.fromarray(noise((9, 14), "uint16")), fax]
    pages[0].save(tmp_path / "a.tif", save_all=True, append_images=pages[1:])
    with Image.open(rewrite(tmp_path / "a.tif", halved)) as after:
        assert after.n_frames == 4
        for index, page in enumerate(pages):
            after.seek(index)
            np.testing.assert_array_equal(after, page if page is fax else np.asarray(page) // 2)


def test_a_raw_camera_file_is_passed_over(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", noise((8, 8), "uint16"), photometric="cfa")
    with pytest.raises(PassedOverError, match="raw"):
        open_image(tmp_path / "a.tif")


@pytest.fixture(scope="module", params=[*LAYOUTS.values(), {"compress": "lzw", "blockysize": 4}])
def opened(request, tmp_path_factory):
    values = noise((3, 70, 50), "uint16")
    with open_image(
        write_with_gdal(tmp_path_factory.mktemp("tiff") / "a.tif", values, **request.param)
    ) as image:
        yield image, values


@given(top=st.integers(0, 69), left=st.integers(0, 49), height=st.integers(1, 70), width=st.integers(1, 50))
def test_any_window_from_any_thread(opened, top, left, height, width):
    image, values = opened
    window = Window(top, left, top + height, left + width).within(Window.whole(values.shape))
    with ThreadPoolExecutor(3) as pool:
        read = list(pool.map(lambda layer: layer.read(window).values, image.layers))
    np.testing.assert_array_equal(np.concatenate(read), values[window.index])


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(raster, "HUGE_STRIP_BYTES", 1000)
    monkeypatch.setattr(raster, "LEAST_CACHE_BYTES", 1000)
    monkeypatch.setattr(streams, "PIECE_BYTES", 3000)
    monkeypatch.setattr(streams, "_READ_BYTES", 2500)


@pytest.mark.parametrize("codec", ["lzw", "zlib", "lzma", "zstd", "packbits"])
@pytest.mark.parametrize("peak", [3, 65535])
def test_one_huge_strip_is_decoded_in_pieces(tmp_path, small_pieces, codec, peak):
    values, path = noise((150, 170, 3), "uint16", peak=peak), tmp_path / "a.tif"
    tifffile.imwrite(path, values, compression=codec, predictor=True, rowsperstrip=150)
    np.testing.assert_array_equal(samples_of(path), values.transpose(2, 0, 1))
    with tifffile.TiffFile(path, mode="r+") as file:
        file.pages[0].tags[279].overwrite(file.pages[0].databytecounts[0] // 2)
    with pytest.raises(InputError, match="damaged"):
        samples_of(path)


@pytest.mark.parametrize("options", [{}, TILES, {"compress": "deflate", **TILES}])
def test_many_interleaved_bands_can_be_taken_one_after_another(tmp_path, small_pieces, monkeypatch, options):
    monkeypatch.setattr(rows, "MEMORY_BYTES", 5000)
    values = noise((7, 45, 37), "float32")
    with (
        open_image(write_with_gdal(tmp_path / "a.tif", values, **options), scratch=tmp_path) as image,
        create_output(plan_output(image), tmp_path / "b.tif") as writer,
    ):
        for layer in image.layers:
            for band in Window.whole(layer.shape).tiles(20, 37):
                writer.write(layer, -layer.read(band).values)
    np.testing.assert_array_equal(read_with_gdal(tmp_path / "b.tif"), -values)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.tif", "b.tif"]


def test_the_callers_threads_write_the_same_bytes(tmp_path):
    path = write_with_gdal(tmp_path / "a.tif", noise((2, 70, 90)), compress="zstd", **TILES)
    with open_image(path) as image, ThreadPoolExecutor(3) as pool:
        threaded = write_through(plan_output(image), tmp_path / "b.tif", spread=pool.map)
    assert threaded.read_bytes() == rewrite(path).read_bytes()


def test_bigtiff_only_when_needed(tmp_path, monkeypatch):
    values = noise((1, 60, 60))
    path = write_with_gdal(tmp_path / "a.tif", values)
    monkeypatch.setattr(encoder, "CLASSIC_BYTES", 6000)
    assert rewrite(path).read_bytes()[:4] == b"II*\0"
    assert rewrite(path, dtype="uint16").read_bytes()[:4] == b"II+\0"
    np.testing.assert_array_equal(read_with_gdal(tmp_path / "out" / "a.tif"), values)


def test_a_record_comes_back_but_is_not_passed_on(tmp_path):
    Image.fromarray(photo()).save(tmp_path / "a.png")
    with (
        open_image(tmp_path / "a.png") as image,
        create_output(plan_output(image, "tiff"), tmp_path / "a.tif") as writer,
    ):
        writer.write(image.layers[0], whole(image.layers[0]).values)
        writer.record = b"\0any\xffbytes\0"
    with open_image(tmp_path / "a.tif") as image, open_image(rewrite(tmp_path / "a.tif")) as again:
        assert (image.record, again.record) == (b"\0any\xffbytes\0", None)
