"""PNG, JPEG, WebP, BMP and PNM, with Pillow and GDAL as the other writers and readers."""

import struct
import zlib

import numpy as np
import pytest
import tifffile
from PIL import ExifTags, Image, ImageCms, ImageOps, PngImagePlugin

from tests.io.helpers import (
    GRID,
    gdal_writer,
    halved,
    noise,
    photo,
    read_with_gdal,
    rewrite,
    samples_of,
    warnings_of,
    whole,
    write_through,
    write_with_gdal,
)
from wavedenoise.errors import InputError, PassedOverError
from wavedenoise.io.output.conversion import plan_companion
from wavedenoise.io.reading import open_image

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
XMP = b'<x:xmpmeta xmlns:x="adobe:ns:meta/"/>'


def psnr(one, other):
    return 10 * np.log10(255**2 / (1e-9 + np.mean((np.asarray(one, float) - np.asarray(other)) ** 2)))


@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_png_of_every_type_keeps_its_depth_and_alpha(tmp_path, channels, dtype):
    values = noise((channels, 40, 23), dtype)
    expected = values // 2
    if channels % 2 == 0:
        expected[-1] = values[-1]
    output = rewrite(write_with_gdal(tmp_path / "a.png", values, driver="PNG"), halved)
    np.testing.assert_array_equal(read_with_gdal(output), expected, strict=True)


@pytest.mark.parametrize("bits", [2, 4])
def test_png_of_few_bits(tmp_path, bits):
    values = noise((1, 9, 13), peak=2**bits - 1)
    path = write_with_gdal(tmp_path / "a.png", values, driver="PNG", nbits=bits)
    np.testing.assert_array_equal(Image.open(rewrite(path, halved)), values[0] // 2 * (255 // (2**bits - 1)))
    for format in ("tif", "bmp", "pgm", "webp"):
        np.testing.assert_array_equal(Image.open(rewrite(path, format=format)).convert("L"), Image.open(path))


@pytest.mark.parametrize("shape", [(1, 1), (3, 2), (13, 21)])
def test_interlaced_png(tmp_path, shape, capfd):
    values = noise((*shape, 3))
    steps = [(0, 0, 8, 8), (0, 4, 8, 8), (4, 0, 8, 4), (0, 2, 4, 4), (2, 0, 4, 2), (0, 1, 2, 2), (1, 0, 2, 1)]
    rows = [b"\0" + row.tobytes() for y, x, dy, dx in steps for row in values[y::dy, x::dx] if row.size]
    chunks = [
        b"IHDR" + struct.pack(">II5B", *shape[::-1], 8, 2, 0, 0, 1),
        b"IDAT" + zlib.compress(b"".join(rows)),
        b"IEND",
    ]
    framed = [(len(chunk) - 4).to_bytes(4) + chunk + zlib.crc32(chunk).to_bytes(4) for chunk in chunks]
    (tmp_path / "a.png").write_bytes(b"".join([b"\x89PNG\r\n\x1a\n", *framed]))
    np.testing.assert_array_equal(Image.open(rewrite(tmp_path / "a.png")), Image.open(tmp_path / "a.png"))
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("key", [0, (1, 1, 0)])
def test_the_same_pixels_have_the_transparent_colour(tmp_path, key):
    values = noise((20, 30, 3) if key else (20, 30), peak=3)
    Image.fromarray(values).save(tmp_path / "a.png", transparency=key)
    opaque = np.asarray(Image.open(tmp_path / "a.png").convert("RGBA"))[..., 3] > 0
    with open_image(tmp_path / "a.png") as image:
        np.testing.assert_array_equal(whole(image.layers[0]).valid[0], opaque)
    output = rewrite(tmp_path / "a.png", lambda band: np.where(band > 1, band - 2, band))
    np.testing.assert_array_equal(np.asarray(Image.open(output).convert("RGBA"))[..., 3] > 0, opaque)


def test_png_keeps_its_ancillary_chunks(tmp_path):
    chunks = PngImagePlugin.PngInfo()
    chunks.add_text("Title", "a title", zip=True)
    chunks.add_itxt("Author", "Ünï")
    chunks.add(b"gAMA", (35000).to_bytes(4))
    Image.fromarray(photo()).save(tmp_path / "a.png", pnginfo=chunks)
    assert Image.open(rewrite(tmp_path / "a.png")).info == {
        "Title": "a title",
        "Author": "Ünï",
        "gamma": 0.35,
    }
    assert "gamma" in warnings_of(tmp_path / "a.png", "tiff")


@pytest.mark.parametrize("target", ["png", "jpg", "webp", "tif"])
@pytest.mark.parametrize("source", ["png", "jpg", "webp", "tif"])
def test_orientation_profile_and_exif_survive_any_conversion(tmp_path, source, target):
    exif = Image.Exif()
    exif.update({274: 6, 271: "A maker", ExifTags.IFD.Exif: {33434: 0.25}, ExifTags.IFD.GPSInfo: {1: "N"}})
    path = tmp_path / f"a.{source}"
    extra = {"exif": exif.tobytes(), "xmp": XMP} if source != "tif" else {"tiffinfo": {**exif, 700: XMP}}
    Image.fromarray(photo()).save(path, icc_profile=PROFILE, dpi=(254, 127), **extra)
    with Image.open(path) as before, Image.open(rewrite(path, format=target)) as after:
        kept = after.getexif()
        assert (kept[274], kept[271], after.info["icc_profile"]) == (6, "A maker", PROFILE)
        assert (kept.get_ifd(ExifTags.IFD.Exif), kept.get_ifd(ExifTags.IFD.GPSInfo)) == (
            {33434: 0.25},
            {1: "N"},
        )
        assert after.info.get("xmp") == before.info.get("xmp")
        if "webp" not in (source, target):
            assert after.info["dpi"] == pytest.approx((254, 127))
        assert psnr(ImageOps.exif_transpose(after), ImageOps.exif_transpose(before)) > 33


@pytest.mark.parametrize("progressive", [False, True])
@pytest.mark.parametrize("mode", ["L", "RGB", "CMYK"])
def test_jpeg_is_read_as_pillow_reads_it_and_written_all_but_losslessly(tmp_path, mode, progressive):
    path = tmp_path / "a.jpg"
    picture = Image.frombytes(mode, (52, 40), photo(channels=len(mode)).tobytes())
    picture.save(path, progressive=progressive, comment="words", icc_profile=PROFILE * 200)
    before = np.asarray(Image.open(path))
    np.testing.assert_array_equal(samples_of(path).transpose(1, 2, 0).squeeze(), before)
    with Image.open(rewrite(path, halved)) as after:
        assert (after.mode, after.info["comment"], after.info["icc_profile"]) == (
            mode,
            b"words",
            PROFILE * 200,
        )
        assert psnr(after, before // 2) > 48


@pytest.mark.parametrize("order", "<>")
def test_damaged_exif_goes_into_a_tiff_as_its_orientation_alone(tmp_path, order):
    exif = Image.Exif()
    exif.endian, exif[274], exif[315] = order, 6, "a name that is cut short"
    Image.fromarray(photo()).save(path := tmp_path / "a.jpg", exif=exif.tobytes()[:-12])
    assert "EXIF data is damaged" in warnings_of(path, "tiff")
    with open_image(path) as image:
        companion = write_through(plan_companion(image), tmp_path / "residual.tif")
    for output in (rewrite(path, format="tif"), companion):
        with tifffile.TiffFile(output) as written:
            assert written.pages[0].tags["Orientation"].value == 6


def test_cmyk_becomes_rgb_with_a_warning(tmp_path):
    Image.frombytes("CMYK", (52, 40), photo(channels=4).tobytes()).save(tmp_path / "a.jpg")
    assert "CMYK" in warnings_of(tmp_path / "a.jpg", "png")
    expected = Image.open(tmp_path / "a.jpg").convert("RGB")
    np.testing.assert_allclose(Image.open(rewrite(tmp_path / "a.jpg", format="png")), expected, atol=1)


@pytest.mark.parametrize(
    ("suffix", "mode"),
    [("webp", "RGB"), ("webp", "RGBA"), ("bmp", "L"), ("bmp", "RGB"), ("pgm", "L"), ("ppm", "RGB")],
)
def test_lossless_formats(tmp_path, suffix, mode):
    values, path = noise((21, 33, len(mode))).squeeze(), tmp_path / f"a.{suffix}"
    Image.fromarray(values).save(path, lossless=True, exact=True)
    expected = values // 2
    if mode == "RGBA":
        expected[..., 3] = values[..., 3]
    np.testing.assert_array_equal(Image.open(rewrite(path, halved)), expected)


def test_bmp_with_alpha_a_profile_and_a_resolution(tmp_path):
    values = noise((21, 33, 4))
    Image.fromarray(values).save(tmp_path / "a.png", icc_profile=PROFILE, dpi=(254, 127))
    bitmap = rewrite(tmp_path / "a.png", format="bmp")
    np.testing.assert_array_equal(Image.open(bitmap), values)
    with Image.open(rewrite(bitmap, format="png")) as back:
        assert (back.info["icc_profile"], back.info["dpi"]) == (PROFILE, pytest.approx((254, 127)))
        np.testing.assert_array_equal(back, values)


@pytest.mark.parametrize(
    "content", [b"P2 # words\n3 1\n1000\n2 500\n1000\n", b"P5\n# words\n3 1 1000\n\x00\x02\x01\xf4\x03\xe8"]
)
def test_pnm_keeps_its_maximum_and_comments(tmp_path, content):
    (tmp_path / "a.pgm").write_bytes(content)
    assert (
        rewrite(tmp_path / "a.pgm", halved).read_bytes()
        == b"P5\n# words\n3 1\n1000\n\x00\x01\x00\xfa\x01\xf4"
    )


@pytest.mark.parametrize("suffix", ["png", "tif", "bmp"])
@pytest.mark.parametrize("mode", ["L", "RGB"])
def test_a_palette_photo_is_denoised_as_the_colours_it_shows(tmp_path, suffix, mode):
    picture, path = (
        Image.fromarray(photo()).convert(mode).quantize(100, Image.Quantize.MEDIANCUT),
        tmp_path / f"a.{suffix}",
    )
    picture.save(path)
    np.testing.assert_array_equal(Image.open(rewrite(path, halved)), np.asarray(picture.convert(mode)) // 2)


def test_a_blank_slice_of_a_palette_stack_is_treated_as_the_others(tmp_path):
    slices = np.stack([np.full((40, 52), 9, np.uint8), photo(channels=1)[..., 0]])
    greys = np.tile(257 * np.arange(255, -1, -1, dtype=np.uint16), (3, 1))
    tifffile.imwrite(tmp_path / "a.tif", slices, photometric="palette", colormap=greys, metadata=None)
    np.testing.assert_array_equal(tifffile.imread(rewrite(tmp_path / "a.tif")), 255 - slices)


def test_a_png_whose_profile_cannot_be_unpacked_is_still_read(tmp_path):
    Image.fromarray(photo()).save(tmp_path / "a.png")
    plain, body = (tmp_path / "a.png").read_bytes(), b"iCCPname\0\0not deflated"
    chunk = (len(body) - 4).to_bytes(4) + body + zlib.crc32(body).to_bytes(4)
    (tmp_path / "a.png").write_bytes(plain[:33] + chunk + plain[33:])
    output = rewrite(tmp_path / "a.png")
    assert chunk in output.read_bytes()
    np.testing.assert_array_equal(Image.open(output), photo())


def test_a_palettes_transparency_becomes_alpha(tmp_path):
    Image.fromarray(photo()).quantize(100, Image.Quantize.MEDIANCUT).save(
        tmp_path / "a.png", transparency=bytes(range(50))
    )
    np.testing.assert_array_equal(
        Image.open(rewrite(tmp_path / "a.png")), Image.open(tmp_path / "a.png").convert("RGBA")
    )


@pytest.mark.parametrize("suffix", ["png", "tif", "bmp"])
@pytest.mark.parametrize("classes", [5, 40])
def test_a_class_map_is_passed_over(tmp_path, suffix, classes):
    picture = Image.fromarray(noise((12, 12), peak=classes - 1).repeat(8, 0).repeat(8, 1))
    picture.putpalette(noise(3 * classes).tobytes())
    picture.save(tmp_path / f"a.{suffix}")
    with pytest.raises(PassedOverError, match="class map"):
        open_image(tmp_path / f"a.{suffix}")


def test_a_speckled_land_cover_map_is_passed_over(tmp_path):
    with gdal_writer(tmp_path / "a.tif", noise((1, 30, 30), peak=39), **GRID) as dataset:
        dataset.write_colormap(1, dict(enumerate(map(tuple, noise((40, 3))))))
    with pytest.raises(PassedOverError, match="class map"):
        open_image(tmp_path / "a.tif")


@pytest.mark.parametrize("suffix", ["png", "tif", "bmp", "pbm"])
def test_a_bilevel_image_is_passed_over(tmp_path, suffix):
    Image.fromarray(noise((9, 9)) > 99).save(tmp_path / f"a.{suffix}")
    with pytest.raises(PassedOverError, match="bilevel"):
        open_image(tmp_path / f"a.{suffix}")


@pytest.mark.parametrize("suffix", ["png", "webp"])
def test_an_animation_is_passed_over(tmp_path, suffix):
    first, second = (Image.fromarray(noise((9, 9, 3), seed=seed)) for seed in (1, 2))
    first.save(tmp_path / f"a.{suffix}", save_all=True, append_images=[second])
    with pytest.raises(PassedOverError, match="animated"):
        open_image(tmp_path / f"a.{suffix}")


def test_content_decides_the_format(tmp_path):
    Image.fromarray(photo()).save(tmp_path / "a.JPG", "PNG")
    assert Image.open(rewrite(tmp_path / "a.JPG")).format == "PNG"
    (tmp_path / "b.png").write_text("BMW and P1 are not images")
    with pytest.raises(InputError, match="not an image"):
        open_image(tmp_path / "b.png")
