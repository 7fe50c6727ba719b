"""AVIF, HEIC, JPEG XL, JPEG 2000 and what imageio reads, checked with other readers than ours."""

import io
import shutil
import struct
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import imagecodecs
import numpy as np
import pillow_heif
import pytest
from PIL import Image, ImageCms, ImageOps

from tests.batch.helpers import denoise, listing, report, run
from tests.io.helpers import (
    halved,
    noise,
    photo,
    read_with_gdal,
    rewrite,
    samples_of,
    warnings_of,
    write_through,
)
from tests.io.makers import exif, heic, pillow
from wavedenoise.errors import InputError, PassedOverError
from wavedenoise.io.formats.heif import items
from wavedenoise.io.formats.jp2 import codestream
from wavedenoise.io.formats.jxl import header as jxl_header
from wavedenoise.io.formats.metadata.boxes import Box
from wavedenoise.io.output.conversion import plan_output
from wavedenoise.io.reading import open_image

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
XMP = b'<x:xmpmeta xmlns:x="adobe:ns:meta/"/>'
FIXTURES = Path(__file__).with_name("jxl")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(name, data):
    Path(name).write_bytes(data)
    return Path(name).absolute()


def from_heic(data):
    return np.array(pillow_heif.open_heif(io.BytesIO(data), convert_hdr_to_8bit=False, hdr_to_16bit=False))


def to_heic(values, bits):
    mode = ("L", "LA", "RGB", "RGBA")[np.atleast_3d(values).shape[2] - 1] + (f";{bits}" if bits > 8 else "")
    return heic(values, mode, quality=-1, chroma=444, matrix_coefficients=0, bit_depth=bits)


def to_jxl(values, bits):
    return imagecodecs.jpegxl_encode(values, bitspersample=bits)


CODECS = {
    "avif": (
        lambda values, bits: imagecodecs.avif_encode(values, bitspersample=bits),
        imagecodecs.avif_decode,
    ),
    "heic": (to_heic, from_heic),
    "jxl": (
        to_jxl,
        imagecodecs.jpegxl_decode,
    ),
    "jp2": (
        lambda values, bits: imagecodecs.jpeg2k_encode(values, bitspersample=bits),
        imagecodecs.jpeg2k_decode,
    ),
}


@pytest.mark.parametrize(("bits", "channels"), [(8, 1), (8, 4), (10, 3), (12, 1), (12, 3), (10, 2)])
@pytest.mark.parametrize("name", CODECS)
def test_a_lossless_picture_stays_so_at_its_full_depth(name, bits, channels):
    encode, decode = CODECS[name]
    values = noise((19, 23, channels), "u1" if bits == 8 else "u2", peak=2**bits - 1)
    path = saved(f"a.{name}", encode(values.squeeze(), bits))
    np.testing.assert_array_equal(samples_of(path), values.transpose(2, 0, 1))
    values[..., : 3 if channels > 2 else 1] //= 2
    output = rewrite(path, halved)
    written = np.atleast_3d(decode(output.read_bytes()))
    np.testing.assert_array_equal(written[..., [0, -1]] if channels == 2 else written, values)
    with open_image(output) as image:
        assert image.frames[0].peak == (None if bits == 8 else 2**bits - 1)


@pytest.mark.parametrize(
    ("name", "dtype"), [("jxl", "u2"), ("jxl", "f2"), ("jxl", "f4"), ("jp2", "u2"), ("jp2", "i2")]
)
def test_deeper_samples(name, dtype):
    encode, decode = CODECS[name]
    path = saved(f"a.{name}", encode(values := noise((19, 23), dtype), None))
    np.testing.assert_array_equal(decode(rewrite(path, halved).read_bytes()), values // 2)


def shown(path):
    """As a viewer shows it, with its profile, its maker and its XMP data."""
    if path.suffix == ".heic":
        picture = pillow_heif.open_heif(path).to_pillow()
    else:
        picture = Image.open(io.BytesIO(path.read_bytes()))
    about = (
        picture.info.get("icc_profile"),
        picture.getexif().get(271),
        b"xmpmeta" in picture.info.get("xmp", b""),
    )
    return np.asarray(ImageOps.exif_transpose(picture)).astype(float), about


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("name", ["avif", "heic"])
def test_a_lossy_photo_looks_the_same_and_keeps_its_metadata(name, orientation):
    about = {"exif": exif(orientation), "icc_profile": PROFILE, "xmp": XMP, "quality": 90}
    path = saved(
        f"a.{name}", heic(photo(), **about) if name == "heic" else pillow(photo(), name, speed=10, **about)
    )
    assert samples_of(path).shape == (3, 40, 52)
    before = shown(path)[0]
    for format in (None, "webp"):
        after, kept = shown(rewrite(path, format=format))
        assert kept == (PROFILE, "Maker", True) and np.sqrt(np.mean((after - before) ** 2)) < 1.2


@pytest.mark.parametrize("name", CODECS)
def test_a_conversion_is_exact_and_can_be_undone(name):
    path = saved("a.webp", pillow(photo(), "webp", lossless=True, exif=exif(5), icc_profile=PROFILE, xmp=XMP))
    assert warnings_of(path, name) == (
        "the JXL output does not keep the ICC profile" if name == "jxl" else ""
    )
    there = rewrite(path, format=name)
    after, kept = shown(rewrite(there, format="webp"))
    assert kept == (None if name == "jxl" else PROFILE, "Maker", True)
    np.testing.assert_array_equal(after, photo().transpose(1, 0, 2))
    if name == "jxl":
        np.testing.assert_array_equal(imagecodecs.jpegxl_decode(there.read_bytes()), after)
    if name == "jp2":
        np.testing.assert_array_equal(read_with_gdal(there), photo().transpose(2, 0, 1))


def test_hdr_colour_tags_are_kept_or_named():
    values = photo().astype("u2") * 4
    tags = {"color_primaries": 9, "transfer_characteristics": 16, "matrix_coefficients": 9}
    avif = imagecodecs.avif_encode(values, 90, bitspersample=10, primaries=9, transfer=16, matrix=9)
    for path in (saved("a.avif", avif), saved("a.heic", heic(values, "RGB;10", bit_depth=10, **tags))):
        assert b"colrnclx" + struct.pack(">3H", 9, 16, 9) in rewrite(path).read_bytes()
        assert "colour tags" in warnings_of(path, "tiff") and not warnings_of(path)
        other = "heic" if path.suffix == ".avif" else "avif"
        converted = rewrite(path, format=other, folder=path.parent / "other")
        assert b"colrnclx" + struct.pack(">3H", 9, 16, 0) in converted.read_bytes() and not warnings_of(
            path, other
        )
        np.testing.assert_array_equal(samples_of(converted), samples_of(path))
        deep = saved("b.png", imagecodecs.png_encode(values))
        assert "0..65535 is rescaled to 0..4095" in warnings_of(deep, path.suffix[1:])


def without_colour_tags(data):
    parsed = items.parse(data)
    for item in parsed.by_id.values():
        item.properties = [
            pair for pair in item.properties if pair[0].kind not in (b"colr", b"clli", b"mdcv")
        ]
    return items.serialise(parsed)


def tagged(name, bits, channels, codes, **options):
    values = photo(channels=channels).astype("u1" if bits == 8 else "u2") << bits - 8
    if name == "avif":
        tags = dict(zip(("primaries", "transfer", "matrix"), codes, strict=True))
        return imagecodecs.avif_encode(values.squeeze(), 90, speed=10, bitspersample=bits, **tags, **options)
    tags = dict(
        zip(("color_primaries", "transfer_characteristics", "matrix_coefficients"), codes, strict=True)
    )
    return heic(values, f"RGB;{bits}", bit_depth=bits, **tags, **options)


@pytest.mark.parametrize(
    ("name", "bits", "channels", "codes", "options"),
    [
        ("avif", 10, 3, (9, 16, 9), {"pixelformat": "yuv420"}),
        ("avif", 12, 3, (9, 18, 9), {}),
        ("avif", 8, 4, (12, 13, 1), {}),
        ("avif", 10, 1, (9, 16, 9), {}),
        ("heic", 10, 3, (9, 16, 9), {}),
        ("heic", 12, 3, (9, 18, 9), {"enc_params": {"x265:scaling-list": "default", "x265:sar": "7:5"}}),
    ],
)
def test_colour_tags_that_only_the_bitstream_holds_are_kept(name, bits, channels, codes, options):
    path = saved(f"a.{name}", without_colour_tags(tagged(name, bits, channels, codes, **options)))
    assert b"nclx" not in path.read_bytes()
    assert b"colrnclx" + struct.pack(">2H", *codes[:2]) in rewrite(path).read_bytes()
    assert b"cICP" + bytes([*codes[:2], 0, 1]) in rewrite(path, format="png").read_bytes()


def test_the_colour_tags_of_a_frame_that_was_taken_from_a_video():
    """Its sequence header has the full form, which libavif writes only for an animation."""
    frames = np.stack([photo()] * 2)
    video = imagecodecs.avif_encode(frames, 90, speed=10, primaries=12, transfer=18, matrix=1)
    still = items.parse(without_colour_tags(imagecodecs.avif_encode(photo(), 90, speed=10)))
    still.main.data = items.parse(video.replace(b"moov", b"free")).main.data
    assert (
        b"colrnclx" + struct.pack(">3H", 12, 18, 1)
        in rewrite(saved("a.avif", items.serialise(still))).read_bytes()
    )


def test_light_levels_that_only_the_bitstream_holds_are_kept():
    points, levels = (8500, 39850, 6550, 2300, 35400, 14600, 15635, 16450), (10_000_000, 50)
    display = "G({},{})B({},{})R({},{})WP({},{})L({},{})".format(*points, *levels)
    options = {"x265:max-cll": "1000,400", "x265:master-display": display}
    avif = items.parse(tagged("avif", 10, 3, (9, 16, 9)))
    red_first = (round(each * 2**16) for each in (0.708, 0.292, 0.17, 0.797, 0.131, 0.046, 0.3127, 0.329))
    units = b"\x2a\6\1" + struct.pack(">2H", 1000, 400) + b"\x80"
    units += b"\x2a\x1a\2" + struct.pack(">8H2I", *red_first, 1000 << 8, 82) + b"\x80"
    after_header = 4 + avif.main.data[3]
    avif.main.data = avif.main.data[:after_header] + units + avif.main.data[after_header:]
    for data in (items.serialise(avif), tagged("heic", 10, 3, (9, 16, 9), enc_params=options)):
        written = rewrite(saved("a", without_colour_tags(data))).read_bytes()
        assert b"clli" + struct.pack(">2H", 1000, 400) in written
        assert b"mdcv" + struct.pack(">8H2I", *points, *levels) in written
        as_png = rewrite(Path("a").absolute(), format="png")
        assert b"cLLI" + struct.pack(">2I", 10_000_000, 4_000_000) in as_png.read_bytes()
        assert (
            b"mDCV" + struct.pack(">8H2I", *points[4:6], *points[:4], *points[6:], *levels)
            in as_png.read_bytes()
        )
        back = rewrite(as_png, format="avif").read_bytes()
        assert b"clli" + struct.pack(">2H", 1000, 400) in back
        assert b"mdcv" + struct.pack(">8H2I", *points, *levels) in back


@pytest.mark.parametrize("name", ["avif", "heic"])
@pytest.mark.parametrize(("codes", "in_png"), [((9, 16), (9, 16)), ((12, 2), (12, 13)), ((1, 13), None)])
def test_colour_tags_go_to_png_and_back(name, codes, in_png):
    path = saved(f"a.{name}", tagged(name, 10, 3, (*codes, 6)))
    output = rewrite(path, format="png")
    found = output.read_bytes().partition(b"IDAT")[0].partition(b"cICP")[2][:4]
    assert found == (bytes([*in_png, 0, 1]) if in_png else b"")
    assert b"colrnclx" + struct.pack(">2H", *in_png or codes) in rewrite(output, format=name).read_bytes()
    assert "not keep" not in warnings_of(path, "png") + warnings_of(output, name)
    assert ("colour tags" in warnings_of(output, "jpeg")) == bool(in_png)


@pytest.mark.parametrize(("codes", "in_png"), [((9, 16), (9, 16)), ((11, 13), (12, 13))])
def test_a_jpeg_xls_colour_tags_go_to_png(codes, in_png):
    stream = imagecodecs.jpegxl_encode(photo(), lossless=True)
    # The library cannot be given tags. These bits say RGB, D65, the two codes and a relative intent.
    colour = jxl_header.Bits(
        1 << 4 | (codes[0] - 2 << 2 | 2) << 6 | (codes[1] - 2 << 2 | 2) << 13 | 1 << 19, 21
    )
    header = jxl_header.parse(stream)
    data = bytes(replace(header, colour=colour).coded()) + stream[-(-header.end // 8) :]
    written = rewrite(saved("a.jxl", data), format="png").read_bytes()
    assert b"cICP" + bytes([*in_png, 0, 1]) in written
    np.testing.assert_array_equal(imagecodecs.png_decode(written), photo())


def as_a_grid(data):
    """Return a grid of four copies of a picture of 64×64 pixels."""
    parsed = items.parse(data)
    tile, size = parsed.main, (Box(b"ispe", struct.pack(">3I", 0, 128, 128)), False)
    grid = items.Item(b"grid", data=struct.pack(">4B2H", 0, 0, 1, 1, 128, 128), properties=[size])
    grid.references[b"dimg"] = [11, 12, 13, 14]
    parsed.by_id = {parsed.primary: grid} | {n: replace(tile, is_hidden=True) for n in range(11, 15)}
    return items.serialise(parsed)


@pytest.mark.parametrize("name", ["avif", "heic"])
@pytest.mark.parametrize("kind", ["plain", "cropped", "grid", "tiles"])
@pytest.mark.parametrize("side", [66, 1000])
def test_a_picture_is_never_enlarged_to_the_size_that_its_container_claims(name, kind, side):
    data = heic(photo(64, 64)) if name == "heic" else pillow(photo(64, 64), name, speed=10)
    if kind == "cropped":
        parsed = items.parse(data)
        parsed.main.properties.append((Box(b"clap", struct.pack(">8i", 48, 1, 48, 1, 0, 1, 0, 1)), True))
        data = items.serialise(parsed)
    data = as_a_grid(data) if kind in ("grid", "tiles") else data
    assert samples_of(saved("a", data)).shape[1] == {"plain": 64, "cropped": 48}.get(kind, 128)
    for layout in (">2I", ">2H"):
        data = data.replace(struct.pack(layout, 128, 128), struct.pack(layout, 2 * side, 2 * side))
    if kind != "grid":
        data = data.replace(struct.pack(">2I", 64, 64), struct.pack(">2I", side, side))
    with pytest.raises(InputError, match="damaged"):
        samples_of(saved("a", data))


@pytest.mark.parametrize("format", [None, "png"])
def test_an_avif_with_premultiplied_alpha_keeps_its_brightness(format):
    values = np.dstack([photo(), np.tile(np.arange(100, 256, 3, dtype="u1"), (40, 1))])
    data = pillow(values, "avif", alpha_premultiplied=True, quality=100, subsampling="4:4:4", speed=10)
    assert b"prem" in data
    written = np.asarray(Image.open(rewrite(saved("a.avif", data), format=format)))
    np.testing.assert_array_equal(written[..., 3], values[..., 3])
    assert np.abs(written - values.astype(float)).mean() < 1


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize("format", ["jpeg", "webp", "avif", "heic"])
def test_a_lower_quality_gives_a_smaller_file_and_leaves_alpha_exact(format, channels):
    # A wide HEIC has several tiles.
    values = photo(24, 520, channels)
    sizes, errors = [], []
    with open_image(saved("a.png", pillow(values.squeeze(), "png"))) as image:
        for quality in (20, 80, 100):
            output = write_through(replace(plan_output(image, format), quality=quality), Path(f"{quality}"))
            written = samples_of(output.absolute())
            sizes.append(output.stat().st_size)
            errors.append(np.abs(written[0] - values[..., 0].astype(float)).mean())
            if channels % 2 == 0 and format != "jpeg":
                np.testing.assert_array_equal(written[-1], values[..., -1])
    assert sizes[0] < sizes[1] < sizes[2] and 12 > errors[0] > errors[1] > errors[2]


def test_jpeg_xl_keeps_its_colour_space():
    """The fixtures are `photo()` from cjxl 0.7, with a gamma of 1.8 in a profile or in tags."""
    for name in ("profile", "tags"):
        path = Path(shutil.copy(FIXTURES / f"{name}.jxl", ".")).absolute()
        output = rewrite(path, halved)
        np.testing.assert_array_equal(imagecodecs.jpegxl_decode(output.read_bytes()), photo() // 2)
        with open_image(path) as before, open_image(output) as after:
            assert before.details.header.colour == after.details.header.colour
            assert name == "tags" or before.details.profile == after.details.profile
        assert ("ICC profile" if name == "profile" else "colour tags") in warnings_of(path, "png")
        if shutil.which("djxl"):
            for file, icc in ((path, "a.icc"), (output, "b.icc")):
                subprocess.run(
                    ["djxl", file, "a.png", f"--orig_icc_out={icc}"], check=True, capture_output=True
                )
            assert Path("a.icc").read_bytes() == Path("b.icc").read_bytes()
    lossy = FIXTURES / "lossy_profile.jxl"
    srgb = 255 * (1.055 * (photo() / 255) ** (1.8 / 2.4) - 0.055)
    assert np.abs(samples_of(lossy).transpose(1, 2, 0) - srgb).mean() < 4 < np.abs(photo() - srgb).mean() / 2
    assert "converted to sRGB" in warnings_of(lossy)


def test_an_ordinary_jpeg_2000_needs_no_gdal_and_a_huge_one_is_left_to_it(monkeypatch):
    Path("in").mkdir()
    saved("in/a.jp2", pillow(photo(), "jpeg2000", irreversible=True))
    saved("in/b.j2k", pillow(photo(), "jpeg2000", no_jp2=True))
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "rasterio", None)
        denoise("in", "-o", "out", "-j", "1")
    assert [Image.open(f"out/{name}").codec for name in listing("out")] == ["jp2", "j2k"]
    monkeypatch.setattr(codestream, "MOST_SAMPLES", 1000)
    assert "a.tif" in run("inspect", "in/a.jp2").output
    with open_image(Path("in/a.jp2")) as image:
        assert image.format == "jpeg2000"


@pytest.mark.parametrize(
    ("name", "mode"),
    [
        ("gif", "L"),
        ("tga", "RGBA"),
        ("tga", "LA"),
        ("sgi", "RGB"),
        ("sgi", "L"),
        ("pcx", "RGB"),
        ("qoi", "RGBA"),
    ],
)
def test_formats_through_imageio(name, mode):
    values = noise((19, 23, len(mode)))
    path = saved(f"a.{name}", pillow(values.squeeze(), name))
    values[..., : 3 if len(mode) > 2 else 1] //= 2
    with Image.open(rewrite(path, halved)) as written:
        assert written.format == name.upper()
        np.testing.assert_array_equal(written.convert(mode), values.squeeze())


def test_a_colour_gif_keeps_its_transparency_and_says_what_it_loses():
    picture = Image.fromarray(photo()).quantize(200, Image.Quantize.MEDIANCUT)
    path = saved("a.gif", pillow(picture, "gif", transparency=7))
    with Image.open(path) as before, Image.open(rewrite(path)) as after:
        old, new = (np.asarray(each.convert("RGBA")) for each in (before, after))
    assert (old[..., 3] == 0).any() and np.array_equal(old[..., 3], new[..., 3])
    np.testing.assert_array_equal(old[old[..., 3] > 0], new[old[..., 3] > 0])
    assert "256 colours" in warnings_of(path) and not warnings_of(path, "png")


@pytest.mark.parametrize(("kind", "scale", "order"), [(b"PF", b"2.5", ">"), (b"Pf", b"-1.0", "<")])
def test_pfm(kind, scale, order):
    values = noise((5, 7, 3 if kind == b"PF" else 1), "f4")
    path = saved("a.pfm", b"%s\n7 5\n%s\n" % (kind, scale) + values[::-1].astype(f"{order}f4").tobytes())
    np.testing.assert_array_equal(samples_of(path), values.transpose(2, 0, 1))
    expected = b"%s\n7 5\n-%s\n" % (kind, scale.lstrip(b"-")) + (values[::-1] // 2).astype("<f4").tobytes()
    assert rewrite(path, halved).read_bytes() == expected


def test_a_sun_raster_becomes_a_tiff():
    saved("a.ras", struct.pack(">8I", 0x59A66A95, 52, 40, 8, 2080, 1, 0, 0) + photo(channels=1).tobytes())
    denoise(".", "-o", "out", "--strength", "0")
    np.testing.assert_array_equal(Image.open("out/a.tif"), photo(channels=1)[..., 0])


def test_depth_and_frames_are_never_cut():
    frames = {"save_all": True, "append_images": [Image.fromarray(photo() // 2)]}
    several = pillow_heif.from_pillow(Image.fromarray(photo()))
    several.add_from_pillow(Image.fromarray(photo() // 2))
    several.save(burst := io.BytesIO())
    for data, words in (
        (pillow(photo(), "sgi", bpc=2), "16-bit SGI"),
        (pillow(photo(), "gif", **frames), "animated GIF"),
        (pillow(photo(), "avif", speed=10, **frames), "animated AVIF"),
        (imagecodecs.jpegxl_encode(np.stack([photo()] * 2)), "multi-page JPEG XL"),
        (burst.getvalue(), "several pictures"),
    ):
        with pytest.raises(PassedOverError, match=words):
            open_image(saved("a", data))


@pytest.mark.parametrize("name", ["8bit-sRGB.avif", "8bit-sRGB.jxl", "IMG_2682.heic"])
def test_real_photos(data, name):
    path = data / "other_formats" / name
    files = report(path, "-o", "out", "--window", "100,100,700,300", "--strength", "0")
    assert files[str(path)]["status"] == "done"
    before, after = samples_of(path)[:, 100:400, 100:800], samples_of(Path("out", name))
    assert np.sqrt(np.mean((before - after.astype(float)) ** 2)) < 1
    with open_image(path) as old, open_image(Path("out", name)) as new:
        assert old.metadata.icc == new.metadata.icc
        expected, written = Image.Exif(), Image.Exif()
        expected.load(old.metadata.exif), written.load(new.metadata.exif)
    assert dict(expected) | {34665: 0, 34853: 0} == dict(written) | {34665: 0, 34853: 0}
    assert expected.get_ifd(34853) == written.get_ifd(34853)
    stale = {37396, 37500, 40962, 40963}
    assert all(
        written.get_ifd(34665)[code] == value
        for code, value in expected.get_ifd(34665).items()
        if code not in stale
    )


def test_the_padding_of_a_tga_is_no_alpha(tmp_path):
    header = bytes([0, 0, 2, *[0] * 9, 3, 0, 2, 0, 32, 0x20])
    (tmp_path / "a.tga").write_bytes(header + bytes([1, 2, 3, 0]) * 6)
    with open_image(tmp_path / "a.tga") as image:
        assert (image.frames[0].samples, image.frames[0].alpha) == (3, ())
