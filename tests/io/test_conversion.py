import numpy as np
import pytest
import tifffile
from PIL import Image

from tests.io.helpers import gdal, noise, read_with_gdal, rewrite, warnings_of, whole, write_with_gdal
from wavedenoise.errors import ConfigError, InputError
from wavedenoise.io.output.conversion import plan_output
from wavedenoise.io.output.writing import create_output
from wavedenoise.io.reading import open_image
from wavedenoise.io.registry import FORMATS, format_named


@pytest.mark.parametrize(
    ("stored", "bands", "format", "dtype", "words"),
    [
        ("uint16", 1, None, "uint8", "rounded, not rescaled"),
        ("int16", 1, "png", None, "is rescaled to 0..65535"),
        ("float32", 1, "png", None, "is rescaled to 0..65535; NaN is lost"),
        ("uint16", 1, "jpeg", None, "0..65535 is rescaled to 0..255"),
        ("float64", 1, None, "float32", "loses precision"),
        ("uint8", 1, None, "uint16", "darker"),
        ("uint8", 4, "jpeg", None, "alpha"),
        ("uint8", 3, "jpeg", None, "lossy"),
    ],
)
def test_a_loss_is_named(tmp_path, stored, bands, format, dtype, words):
    assert words in warnings_of(
        write_with_gdal(tmp_path / "a.tif", noise((bands, 9, 9), stored)), format, dtype
    )


@pytest.mark.parametrize(
    ("stored", "format", "dtype"),
    [
        ("uint16", "png", None),
        ("uint16", None, "float32"),
        ("complex64", None, None),
        ("uint8", "webp", None),
    ],
)
def test_no_loss_no_warning(tmp_path, stored, format, dtype):
    assert warnings_of(write_with_gdal(tmp_path / "a.tif", noise((1, 9, 9), stored)), format, dtype) == ""


@pytest.mark.parametrize(
    ("options", "format", "dtype", "words"),
    [
        ({}, "png", None, "PNG cannot hold its 2 pages"),
        ({"planarconfig": "separate"}, "jpeg", None, "JPEG cannot hold its 2 bands"),
    ],
)
def test_a_format_that_would_drop_pixels_is_refused(tmp_path, options, format, dtype, words):
    tifffile.imwrite(tmp_path / "a.tif", noise((2, 9, 9)), photometric="minisblack", **options)
    with pytest.raises(InputError, match=words):
        warnings_of(tmp_path / "a.tif", format, dtype)


def test_a_type_that_the_format_lacks_is_refused(tmp_path):
    Image.fromarray(noise((9, 9))).save(tmp_path / "a.png")
    with pytest.raises(InputError, match="not float32: use --format tiff"):
        warnings_of(tmp_path / "a.png", dtype="float32")


@pytest.mark.parametrize(
    ("nodata", "dtype", "expected"),
    [
        (np.nan, "uint16", 0),
        (-3.4e38, "int16", -32768),
        (-99, "int16", -99),
        (-3.4e38, "float64", np.float32(-3.4e38)),
    ],
)
def test_nodata_follows_the_type(tmp_path, nodata, dtype, expected):
    path = write_with_gdal(tmp_path / "a.tif", np.ones((1, 9, 9), np.float32), nodata=nodata)
    with gdal(rewrite(path, dtype=dtype)) as after:
        assert after.nodata == float(expected)
    assert ("nodata" in warnings_of(path, dtype=dtype)) == (expected in (0, -32768))


def test_alpha_stays_as_opaque_in_another_type(tmp_path):
    values = noise((4, 9, 9))
    output = read_with_gdal(rewrite(write_with_gdal(tmp_path / "a.tif", values), dtype="uint16"))
    np.testing.assert_array_equal(output, [*values[:3], values[3].astype(int) * 257])


def test_formats_by_any_of_their_names():
    assert format_named("JPG") is format_named("jpeg") is FORMATS["jpeg"]
    with pytest.raises(ConfigError, match="'exr'; choose from tiff, png"):
        format_named("exr")


def test_an_incomplete_output_never_appears(tmp_path):
    with (
        open_image(write_with_gdal(tmp_path / "a.tif", noise((2, 9, 9)))) as image,
        pytest.raises(ValueError, match="not complete"),
        create_output(plan_output(image), tmp_path / "out" / "a.tif") as writer,
    ):
        writer.write(image.layers[0], whole(image.layers[0]).values)
    assert list((tmp_path / "out").iterdir()) == []
