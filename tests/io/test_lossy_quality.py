"""JPEG XL and JPEG 2000 at a given quality, and the floats that some versions of libjxl refuse."""

from dataclasses import replace
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from scipy import ndimage

from tests.io.helpers import photo, rewrite, samples_of, write_through
from wavedenoise.errors import InputError
from wavedenoise.io.formats.jxl.codec import _encoded, _frames
from wavedenoise.io.formats.jxl.header import parse
from wavedenoise.io.output.conversion import plan_output
from wavedenoise.io.reading import open_image

ENCODE = {"jxl": imagecodecs.jpegxl_encode, "jp2": imagecodecs.jpeg2k_encode}
DECODE = {"jxl": imagecodecs.jpegxl_decode, "jp2": imagecodecs.jpeg2k_decode}


def at_quality(path, quality, folder, format=None):
    with open_image(path) as image:
        conversion = replace(plan_output(image, format), quality=quality)
        return write_through(conversion, folder / f"{quality}.{conversion.format.name}")


def psnr(result, values):
    return 20 * np.log10(
        np.ptp(values.astype(float)) / np.sqrt(np.mean((result - values.astype(float)) ** 2))
    )


@pytest.mark.parametrize(("dtype", "gain", "channels"), [("u1", 1, 1), ("u1", 1, 3), ("u2", 257, 3)])
@pytest.mark.parametrize("name", ENCODE)
def test_a_higher_quality_is_larger_and_closer(tmp_path, name, dtype, gain, channels):
    values = photo(96, 100, channels).squeeze().astype(dtype) * gain
    (path := tmp_path / "a.png").write_bytes(imagecodecs.png_encode(values))
    low, high, exact = (at_quality(path, quality, tmp_path, name).read_bytes() for quality in (40, 95, None))
    assert len(low) < len(high) < len(exact)
    assert 25 < psnr(DECODE[name](low), values) < psnr(DECODE[name](high), values) - 1
    np.testing.assert_array_equal(DECODE[name](exact), values)
    with open_image(tmp_path / f"40.{name}") as image:
        assert not image.metadata.native


@pytest.mark.parametrize(("dtype", "offset"), [("u2", 0), ("i2", -900)])
def test_the_quality_of_jpeg_2000_is_that_of_the_range_in_use(tmp_path, dtype, offset):
    values = (photo(96, 100, 1)[..., 0].astype(int) * 8 + offset).astype(dtype)
    (path := tmp_path / "a.jp2").write_bytes(imagecodecs.jpeg2k_encode(values))
    assert psnr(samples_of(at_quality(path, 80, tmp_path))[0], values) == pytest.approx(44, abs=2)


def linear_jpeg_xl(values, bitspersample):
    """Encode samples under the tag of linear light, which not every imagecodecs gives to integers."""
    stream, floats = (
        _encoded(np.atleast_3d(values), bitspersample),
        _encoded(np.atleast_3d(values).astype("f4"), 32),
    )
    return bytes(replace(parse(stream[0]), colour=parse(floats[0]).colour).coded()) + _frames(stream[0])


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize("quality", [95, 100])
@pytest.mark.parametrize(
    ("source", "bits"), [("jp2", 8), ("jp2", 12), ("jp2", 16), ("jxl", 8), ("jxl", 16), ("jxl", 32)]
)
def test_a_lossy_jpeg_xl_keeps_its_depth_its_curve_and_its_alpha(tmp_path, source, bits, quality, channels):
    """The JPEG XL is in linear light, and the JPEG 2000 in sRGB."""
    values = photo(40, 48, channels) / np.float32(255)
    values = values if bits == 32 else (values * (2**bits - 1)).astype("u1" if bits == 8 else "u2")
    encode = linear_jpeg_xl if source == "jxl" else ENCODE[source]
    (path := tmp_path / f"a.{source}").write_bytes(encode(values.squeeze(), bitspersample=bits))
    output, colours = at_quality(path, quality, tmp_path, "jxl"), 3 if channels > 2 else 1
    result = np.atleast_3d(imagecodecs.jpegxl_decode(output.read_bytes()))
    np.testing.assert_allclose(result[..., :colours], values[..., :colours], atol=0.12 * values.max())
    assert result[..., :colours].mean() == pytest.approx(values[..., :colours].mean(), rel=0.01)
    np.testing.assert_array_equal(result[..., colours:], values[..., colours:])
    with open_image(output) as image:
        assert (image.details.header.bits, image.details.header.is_srgb) == (bits, source == "jp2")


def test_what_a_lossy_jpeg_xl_would_falsify_is_refused(tmp_path):
    with pytest.raises(InputError, match="only in sRGB"):
        at_quality(Path(__file__).with_name("jxl") / "profile.jxl", 90, tmp_path)
    np.save(tmp_path / "a.npy", photo(channels=1)[..., 0] - np.float32(128))
    with pytest.raises(InputError, match="negative"):
        at_quality(tmp_path / "a.npy", 90, tmp_path, "jxl")


@pytest.mark.parametrize("shape", [(9, 9), (40, 50, 3), (270, 30)])
def test_floats_of_both_signs_are_exact_in_jpeg_xl(tmp_path, shape):
    rough = np.random.default_rng(0).normal(size=shape)
    smooth = ndimage.gaussian_filter(rough, 4)
    for values in (100 * rough // 2, 100 * smooth, smooth / 1000, np.where(rough > 1, np.inf, -0.0)):
        np.save(tmp_path / "a.npy", values := values.astype("f4"))
        written = rewrite(tmp_path / "a.npy", format="jxl").read_bytes()
        np.testing.assert_array_equal(imagecodecs.jpegxl_decode(written), values)
