"""A part of a picture holds no preview of the whole, and none of its measures."""

import base64
import io
import random
import struct
import zlib
from pathlib import Path

import imagecodecs
import pillow_heif
import pytest
import tifffile
from PIL import Image, IptcImagePlugin

from tests.batch.helpers import denoise
from tests.io.helpers import photo, rewrite
from tests.io.makers import heic, pillow
from tests.io.test_attachments import in_a_folder, jpeg, packet, part_of, png, properties, saved  # noqa: F401
from wavedenoise.errors import WavedenoiseError
from wavedenoise.io.formats.metadata.boxes import Box, boxes, joined

SECRET = b"the whole picture"
PREVIEW = b"\xff\xd8\xff\xe0" + SECRET + b"\xff\xd9"
IN_BASE64 = base64.b64encode(PREVIEW).decode()
SPACES = {
    "xmp": "http://ns.adobe.com/xap/1.0/",
    "img": "http://ns.adobe.com/xap/1.0/g/img/",
    "exif": "http://ns.adobe.com/exif/1.0/",
    "GPano": "http://ns.google.com/photos/1.0/panorama/",
    "rs": "http://www.metadataworkinggroup.com/schemas/regions/",
    "MP": "http://ns.microsoft.com/photo/1.2/",
    "maker": "urn:maker",
}
XMP = packet(
    " ".join(f'xmlns:{prefix}="{uri}"' for prefix, uri in SPACES.items())
    + f' GPano:FullPanoWidthPixels="52" exif:PixelXDimension="52" xmp:Rating="4" maker:Small="{IN_BASE64}"',
    f"<xmp:Thumbnails><rdf:Alt><rdf:li><img:image>{IN_BASE64}</img:image></rdf:li></rdf:Alt></xmp:Thumbnails>"
    '<rs:Regions rs:Name="Al"/><MP:RegionInfo/>',
)
IPTC = b"\x1c\2\x78\0\3Cat\x1c\2\xca" + len(PREVIEW).to_bytes(2) + PREVIEW
RESOURCES = b"".join(
    b"8BIM" + number.to_bytes(2) + name + len(body).to_bytes(4) + body + bytes(len(body) % 2)
    for number, name, body in ((1036, b"\2ab\0", PREVIEW), (1028, b"\0\0", IPTC), (1033, b"\1a", PREVIEW))
)
XMP_UUID = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")


def camera_tags():
    tags = Image.Exif()
    tags.update({271: "Maker", 274: 6, 34853: {1: "N"}})
    tags[34665] = {34855: 800, 37396: (9, 9), 37500: PREVIEW, 37510: b"ASCII\0\0\0Hi", 40962: 52, 40963: 40}
    return tags


def exif():
    """Return Pillow's block, with a second directory that leads to a thumbnail."""
    block = bytearray(camera_tags().tobytes()[6:])
    struct.pack_into(">I", block, 10 + 12 * int.from_bytes(block[8:10]), len(block))
    entries = struct.pack(">2H2I2H2I", 513, 4, 1, len(block) + 30, 514, 4, 1, len(PREVIEW))
    return b"Exif\0\0" + block + b"\0\2" + entries + bytes(4) + PREVIEW


def whole(name):
    options = {"exif": exif(), "xmp": XMP}
    if name == "jpeg":
        resources = [(13, b"Photoshop 3.0\0" + piece) for piece in (RESOURCES[:20], RESOURCES[20:])]
        data = jpeg((0, b"JFXX\0\x10" + PREVIEW), *resources, comment=b"Mine", **options)
        return data[:4] + (16 + 18).to_bytes(2) + data[6:18] + b"\3\2" + SECRET.ljust(18) + data[20:]
    if name == "png":
        profile = b"Raw profile type exif\0\nexif\n1\n" + exif().hex().encode()
        text = (b"iTXt", b"XML:com.adobe.xmp\0\0\0\0\0" + XMP), (b"tEXt", profile), (b"tEXt", b"Title\0Mine")
        return png(*text, (b"prVw", PREVIEW), exif=exif())
    if name == "tiff":
        tags = camera_tags()
        tags.update({700: XMP, 33723: IPTC, 34377: RESOURCES})
        return pillow(photo(), name, exif=tags.tobytes())
    if name == "jxl":
        *start, rest = boxes(imagecodecs.jpegxl_encode(photo(), lossless=True, usecontainer=True))
        return joined(*start, Box(b"Exif", b"\0\0\0\6" + exif()), Box(b"xml ", XMP), rest)
    if name == "jp2":
        *start, rest = boxes(pillow(photo(), "jpeg2000"))
        bodies = b"JpgTiffExif->JP2" + exif()[6:], XMP_UUID + XMP, bytes(16) + RESOURCES
        return joined(*start, *(Box(b"uuid", body) for body in bodies), Box(b"xml ", XMP), rest)
    return heic(photo(), **options) if name == "heic" else pillow(photo(), name, **options)


def previews_in(data):
    return [each for each in (SECRET, SECRET.hex().encode(), IN_BASE64.encode()) if each in data]


def exif_and_xmp(name, data):
    tags = Image.Exif()
    if name in ("jxl", "jp2"):
        bodies = [box.body[16 * (name == "jp2") :] for box in boxes(data) if box.kind in (b"Exif", b"uuid")]
        tags.load(bodies[0][4 * (name == "jxl") :])
        return tags, bodies[1] if name == "jp2" else next(b.body for b in boxes(data) if b.kind == b"xml ")
    if name == "heic":
        info = pillow_heif.open_heif(io.BytesIO(data)).info
        tags.load(info["exif"])
        return tags, info["xmp"]
    picture = Image.open(io.BytesIO(data))
    return picture.getexif(), picture.info["xmp"]


NAMES = "jpeg", "webp", "png", "tiff", "heic", "avif", "jxl", "jp2"


@pytest.mark.parametrize(
    ("name", "format"), [*zip(NAMES, NAMES, strict=True), *zip(NAMES, NAMES[1:] + NAMES[:1], strict=True)]
)
def test_a_part_shows_and_claims_nothing_of_the_whole(name, format):
    path = saved(whole(name), f"a.{name}")
    assert len(previews_in(rewrite(path).read_bytes())) >= 2
    said = denoise(path, "-o", f"b.{format}", "--window", "6,4,34,26", "--sigma", "3")
    data = Path(f"b.{format}").read_bytes()
    assert not previews_in(data) and b"panorama" not in data and "the maker's notes" in said
    tags, packet = exif_and_xmp(format, data)
    assert tags[271] == "Maker" and tags.get_ifd(34853) == {1: "N"}
    assert tags.get_ifd(34665) == {34855: 800, 37510: b"ASCII\0\0\0Hi", 40962: 34, 40963: 26}
    assert properties(packet).keys() == {"rights", "Rating"}


def test_a_part_keeps_its_captions_and_its_orientation():
    with Image.open(part_of(saved(whole("jpeg")))) as picture:
        assert IptcImagePlugin.getiptcinfo(picture) == {(2, 120): b"Cat"}
        assert (picture.info["comment"], picture.getexif()[274]) == (b"Mine", 6)
    with Image.open(part_of(saved(whole("png")))) as picture:
        assert picture.info["Title"] == "Mine"
    with tifffile.TiffFile(part_of(saved(whole("tiff")))) as file:
        assert all(b"\x1c\2\x78\0\3Cat" in file.pages[0].tags[code].value for code in (33723, 34377))


def test_previews_in_extended_compressed_or_damaged_metadata_go_too():
    head = b"http://ns.adobe.com/xmp/extension/\0" + bytes(32) + len(XMP).to_bytes(4) + bytes(4)
    packed = zlib.compress(XMP, 0)
    for number, (data, named) in enumerate(
        (
            (jpeg((1, head + XMP), xmp=packet('note:HasExtendedXMP="0"')), "the extended XMP"),
            (jpeg(xmp=XMP.replace(b"<xmp:Thumbnails>", b"&<xmp:Thumbnails>")), "damaged XMP"),
            (jpeg((1, b"Exif\0\0MM\0*\0\1" + exif()[12:])), "damaged EXIF"),
            (png((b"iTXt", b"XML:com.adobe.xmp\0\1\0\0\0" + packed)), "the metadata in text chunks"),
        )
    ):
        said = denoise(saved(data, str(number)), "-o", "out", "--window", "6,4,34,26", "--sigma", "3")
        assert (
            previews_in(data)
            and not previews_in(next(Path("out").glob(f"{number}*")).read_bytes())
            and named in said
        )


def test_damaged_metadata_gives_a_part_or_our_own_error():
    rng, written, originals = random.Random(0), 0, [whole("jpeg"), whole("tiff")]
    for _ in range(300):
        data = bytearray(rng.choice(originals))
        for _ in range(3):
            data[rng.randrange(rng.choice([500, 1600]))] = rng.choice([0, 255, rng.randrange(256)])
        try:
            written += part_of(saved(data)).exists()
        except WavedenoiseError as error:
            assert str(error)
    assert written > 100
