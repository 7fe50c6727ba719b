"""Gain maps, depth maps, videos and signatures: kept where they hold, and otherwise named and not claimed."""

import io
import random
import struct
import zlib
from pathlib import Path
from xml.etree import ElementTree

import imagecodecs
import numpy as np
import pillow_heif
import pytest
from PIL import Image

from tests.batch.helpers import denoise
from tests.io.helpers import halved, photo, rewrite, samples_of, warnings_of, write_through
from tests.io.makers import exif, heic, pillow
from wavedenoise.errors import WavedenoiseError
from wavedenoise.io.cropping import cropped
from wavedenoise.io.formats.heif import items
from wavedenoise.io.formats.metadata import xmp
from wavedenoise.io.formats.metadata.boxes import Box
from wavedenoise.io.output.conversion import plan_output
from wavedenoise.io.reading import open_image
from wavedenoise.window import Window

GOOGLE = "http://ns.google.com/photos/1.0"
NAMESPACES = {
    "rdf": "http://www.w3.org/1999/02/22-rdf-syntax-ns#",
    "dc": "http://purl.org/dc/elements/1.1/",
    "dcterms": "http://purl.org/dc/terms/",
    "note": "http://ns.adobe.com/xmp/note/",
    "hdrgm": "http://ns.adobe.com/hdr-gain-map/1.0/",
    "Camera": f"{GOOGLE}/camera/",
    "Container": f"{GOOGLE}/container/",
    "Item": f"{GOOGLE}/container/item/",
    "GDepth": f"{GOOGLE}/depthmap/",
}
RIGHTS = 'dc:rights="Zoë &amp; Al&#xA;a > b"'
VIDEO = (
    bytes(Box(b"ftyp", b"isom\0\0\0\0isom")) + bytes(Box(b"moov", b"")) + bytes(Box(b"mdat", b"frame" * 99))
)
MANIFEST = bytes(Box(b"jumb", bytes(Box(b"jumd", b"c2pa" + bytes(12) + b"\3c2pa\0")) + b"signature" * 9))
APPLE = b"urn:com:apple:photo:2020:aux:"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(data, name="a"):
    Path(name).write_bytes(data)
    return Path(name).absolute()


def packet(attributes="", elements=""):
    used = f"rdf: {RIGHTS} {attributes} {elements}"
    declared = " ".join(
        f'xmlns:{prefix}="{uri}"' for prefix, uri in NAMESPACES.items() if f"{prefix}:" in used
    )
    description = f"<rdf:Description {attributes} {RIGHTS}>{elements}</rdf:Description>"
    whole = f'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF {declared}>{description}</rdf:RDF></x:xmpmeta>'
    return whole.encode()


def properties(data):
    description = ElementTree.fromstring(data)[0][0]
    values = description.attrib | {child.tag: child.text for child in description}
    return {name.partition("}")[2]: value for name, value in values.items()}


MOTION = packet(
    f'Camera:MotionPhoto="1" Camera:MicroVideoOffset="{len(VIDEO)}" Camera:BurstID="7"',
    '<Container:Directory><rdf:Seq><rdf:li><Container:Item Item:Semantic="Primary"/></rdf:li>'
    f'<rdf:li><Container:Item Item:Semantic="MotionPhoto" Item:Length="{len(VIDEO)}"/></rdf:li>'
    "</rdf:Seq></Container:Directory>",
)
STILL = {"rights": "Zoë & Al\na > b", "BurstID": "7"}


def jpeg(*segments, **options):
    data = pillow(photo(), "jpeg", **options)
    added = (struct.pack(">2BH", 255, 0xE0 + number, len(body) + 2) + body for number, body in segments)
    return data[:20] + b"".join(added) + data[20:]


def part_of(path):
    with open_image(path) as image:
        conversion = plan_output(cropped(image, {0: Window(4, 6, 30, 40)}))
        return write_through(conversion, path.with_name("part"))


def opened(path):
    return pillow_heif.open_heif(path) if b"ftyphei" in path.read_bytes()[:12] else Image.open(path)


def ultra_hdr():
    light = (photo() / 255) ** 2.2 * np.linspace(1, 4, 52)[:, None]
    return imagecodecs.ultrahdr_encode(np.dstack([light, np.ones((40, 52))]).astype("f2"), level=95)


def test_an_ultra_hdr_photo_stays_as_bright():
    path = saved(ultra_hdr(), "a.jpg")
    assert "not keep" not in denoise(path, "-o", "b.jpg", "--sigma", "3")
    assert Path("b.jpg").read_bytes() != path.read_bytes()
    before, after = (imagecodecs.ultrahdr_decode(Path(n).read_bytes())[..., :3] for n in ("a.jpg", "b.jpg"))
    assert before.max() > 2 and after.mean(dtype=float) == pytest.approx(before.mean(dtype=float), rel=0.02)
    assert warnings_of(path, "png") == "the PNG output does not keep the HDR gain map"
    part = part_of(path).read_bytes()
    assert b"MPF" not in part and b"21496" not in part and part.count(b"\xff\xd8\xff") == 1


def several_pictures(*descriptions, **options):
    others = [Image.fromarray(photo(20, 26) // number) for number, _ in enumerate(descriptions, 1)]
    for picture, description in zip(others, descriptions, strict=True):
        picture.encoderinfo = {"xmp": description}
    return pillow(photo(), "mpo", save_all=True, append_images=others, **options)


@pytest.mark.parametrize(
    ("kinds", "names"),
    [
        ((APPLE + b"hdrgainmap", b"http://ns.apple.com/depthData/1.0/"), "the HDR gain map, the depth map"),
        (
            (b"none", APPLE + b"semanticskymatte"),
            "the further pictures, the mattes and other auxiliary pictures",
        ),
    ],
)
def test_the_index_leads_to_each_attached_picture(kinds, names):
    path = saved(several_pictures(*kinds, exif=exif()))
    output = rewrite(path, halved)
    with Image.open(path) as before, Image.open(output) as after:
        assert after.n_frames == 3
        assert after.mpinfo[0xB002][0]["Size"] == output.read_bytes().index(b"\xff\xd9\xff\xd8") + 2
        for frame in (1, 2):
            before.seek(frame), after.seek(frame)
            np.testing.assert_array_equal(after, before)
    assert ("only its main picture is denoised" in warnings_of(path)) == (b"none" in kinds)
    assert warnings_of(path, "png").endswith(f"does not keep {names}")


def test_an_index_whose_pictures_were_cut_off_goes():
    data = several_pictures(b"none")
    path = saved(data[: data.rindex(b"\xff\xd8\xff")])
    assert b"MPF" not in rewrite(path).read_bytes() and not warnings_of(path, "png")


def motion_photo(name):
    if name == "jpeg":
        return jpeg(xmp=MOTION) + VIDEO
    still = heic(photo(), xmp=MOTION) if name == "heic" else pillow(photo(), "avif", xmp=MOTION, speed=10)
    return still + (VIDEO if name == "avif, bare" else bytes(Box(b"mpvd", VIDEO)))


@pytest.mark.parametrize("name", ["jpeg", "heic", "avif", "avif, bare"])
def test_a_video_is_claimed_only_where_it_follows(name):
    path = saved(motion_photo(name))
    output = rewrite(path, halved)
    assert output.read_bytes().endswith(VIDEO) and opened(output).info["xmp"] == MOTION
    assert not warnings_of(path)
    other = "heic" if name == "avif" else "avif" if name == "heic" else "webp"
    assert "the motion photo's video" in warnings_of(path, other)
    for still in (part_of(path), rewrite(path, format="png"), rewrite(path, format=other)):
        assert properties(opened(still).info["xmp"]) == STILL
        assert VIDEO[-50:] not in still.read_bytes() and b"/container/" not in still.read_bytes()


def samsungs(name, body):
    field = struct.pack("<2HI", 0, 0xA30, len(name)) + name + body
    directory = b"SEFH" + struct.pack("<2I2H2I", 106, 1, 0, 0xA30, len(field), len(field))
    return field + directory + struct.pack("<I", len(directory)) + b"SEFT"


def test_samsungs_position_of_a_video_follows_it():
    still = heic(photo())
    position = b"mpv2" + struct.pack(">2I", len(still) + 8, len(VIDEO))
    path = saved(
        still + bytes(Box(b"mpvd", VIDEO)) + bytes(Box(b"sefd", samsungs(b"MotionPhoto_Data", position)))
    )
    written = rewrite(path, halved).read_bytes()
    start, size = struct.unpack_from(">2I", written, written.rindex(b"mpv2") + 4)
    assert start != len(still) + 8 and written[start : start + size] == VIDEO
    assert "the motion photo's video, Samsung's further data" in warnings_of(path, "png")


def test_samsungs_position_of_a_sound_follows_it():
    data = jpeg() + samsungs(b"SoundShot_000", b"a sound")
    start = data.index(b"a sound")
    written = rewrite(
        saved(data + b"QDIO" + struct.pack("<5I", 101, 1, start, start + 7, 20) + b"QDIOBS")
    ).read_bytes()
    assert written[slice(*struct.unpack("<2I", written[-18:-10]))] == b"a sound"


@pytest.mark.parametrize(
    ("attribute", "fits_a_part"), [('GDepth:Data="AAAA"', False), ('dc:source="x"', True)]
)
def test_extended_xmp(attribute, fits_a_part):
    extension, digest = packet(attribute), "0" * 32
    head = b"http://ns.adobe.com/xmp/extension/\0" + digest.encode() + len(extension).to_bytes(4)
    pieces = [(1, head + at.to_bytes(4) + extension[at : at + 50]) for at in range(0, len(extension), 50)]
    path = saved(jpeg(*pieces, xmp=packet(f'note:HasExtendedXMP="{digest}" Camera:BurstID="7"')))
    for output, is_kept in (
        (rewrite(path), True),
        (part_of(path), fits_a_part),
        (rewrite(path, format="png"), False),
    ):
        assert [body in output.read_bytes() for _, body in pieces] == [is_kept] * len(pieces)
        assert properties(Image.open(output).info["xmp"]) == STILL | (
            {"HasExtendedXMP": digest} if is_kept else {}
        )
    assert (
        "extended XMP" in warnings_of(path, "png")
        and ("depth map" in warnings_of(path, "png")) != fits_a_part
    )


def test_a_makers_segments_are_kept_or_named_in_one_warning():
    readings = [(3, bytes([number]) * 60000) for number in (1, 2)]
    path = saved(jpeg(*readings, (5, b"curve"), (12, b"Ducky\0\1")) + b"unknown")
    written = rewrite(path).read_bytes()
    assert all(body in written for _, body in readings) and written.endswith(b"unknown")
    assert warnings_of(path, "png") == (
        "the PNG output does not keep the 7 bytes that follow the picture,"
        " the maker's 120,000 bytes in APP3, the maker's 5 bytes in APP5"
    )
    assert readings[0][1] not in part_of(path).read_bytes()
    assert not warnings_of(saved(jpeg() + bytes(99)), "png")


def png(*chunks, **options):
    data = pillow(photo(), "png", **options)
    added = (
        len(body).to_bytes(4) + name + body + zlib.crc32(name + body).to_bytes(4) for name, body in chunks
    )
    return data[:33] + b"".join(added) + data[33:]


def signed(name, link):
    about = packet(f'dcterms:provenance="{link}" Camera:BurstID="7"')
    if name == "jpeg":
        halves = MANIFEST[8:60], MANIFEST[60:]
        pieces = [(11, b"JP\0\1" + at.to_bytes(4) + MANIFEST[:8] + half) for at, half in enumerate(halves, 1)]
        return jpeg(*pieces, xmp=about)
    if name == "png":
        return png((b"caBX", MANIFEST), (b"iTXt", b"XML:com.adobe.xmp\0\0\0\0\0" + about))
    if name == "webp":
        body = (
            pillow(photo(), "webp", xmp=about)[8:]
            + b"C2PA"
            + struct.pack("<I", 2 * len(MANIFEST))
            + 2 * MANIFEST
        )
        return b"RIFF" + struct.pack("<I", len(body)) + body
    still = heic(photo(), xmp=about) if name == "heic" else pillow(photo(), "avif", xmp=about, speed=10)
    return still + bytes(Box(b"uuid", bytes.fromhex("d8fec3d61b0e483c92975828877ec481") + MANIFEST))


@pytest.mark.parametrize("link", ["self#jumbf=/c2pa/a", "https://example.invalid/manifests/a"])
@pytest.mark.parametrize("name", ["jpeg", "png", "webp", "heic", "avif"])
def test_content_credentials_never_outlive_their_pixels(name, link):
    path = saved(signed(name, link))
    for format in (None, "webp"):
        output = rewrite(path, halved, format=format)
        assert b"signature" not in output.read_bytes() and properties(opened(output).info["xmp"]) == STILL
        assert warnings_of(path, format).count("C2PA") == 1


@pytest.mark.parametrize("in_its_own_directory", [False, True])
def test_a_tiffs_content_credentials(in_its_own_directory):
    tags = {700: packet('dcterms:provenance="self#jumbf=/c2pa/a" Camera:BurstID="7"')}
    data = bytearray(
        pillow(photo(), "tiff", tiffinfo=tags if in_its_own_directory else tags | {52545: MANIFEST})
    )
    if in_its_own_directory:
        struct.pack_into("<I", data, 10 + 12 * data[8], len(data))
        data += struct.pack("<3H3I", 1, 52545, 7, len(MANIFEST), len(data) + 18, 0) + MANIFEST
    path = saved(data)
    assert warnings_of(path).count("does not keep") == warnings_of(path).count("C2PA") == 1
    for output in (rewrite(path), rewrite(path, format="png"), rewrite(path, format="jxl")):
        assert b"signature" not in output.read_bytes() and b"jumbf" not in output.read_bytes()
        assert b"BurstID" in output.read_bytes()


def test_content_credentials_in_other_formats_are_named():
    gif, box = pillow(photo(channels=1)[..., 0], "gif"), bytes(Box(b"xml ", packet('hdrgm:Version="1"')))
    jxl = imagecodecs.jpegxl_encode(photo(), lossless=True, usecontainer=True) + box + MANIFEST
    for data in (gif[:-1] + b"\x21\xff\x0bC2PA_GIF\1\0\0\0;", pillow(photo(), "jpeg2000") + MANIFEST, jxl):
        written = rewrite(path := saved(data)).read_bytes()
        assert "content credentials" in warnings_of(path)
        assert b"signature" not in written and b"hdrgm" not in written


def test_other_provenance_and_other_boxes_stay():
    box = b"JP\0\2\0\0\0\1" + MANIFEST.replace(b"c2pa", b"json")
    path = saved(jpeg((11, box), xmp=(about := packet('dcterms:provenance="A gift of 1920"'))))
    written = rewrite(path).read_bytes()
    assert box in written and about in written and not warnings_of(path)


def test_a_pngs_gain_map():
    path = saved(png((b"gmAP", bytes(4)), (b"gdAT", b"a gain map")))
    assert b"gdATa gain map" in rewrite(path).read_bytes() and b"gmAP" not in part_of(path).read_bytes()
    assert warnings_of(path, "tiff") == "the TIFF output does not keep the HDR gain map"


def with_maps(data, small, *, gain_map_item):
    """Attach the picture of the file `small` as a gain map, a depth map and a matte."""
    parsed, picture = items.parse(data), items.parse(small).main
    kinds = APPLE + b"hdrgainmap", b"urn:mpeg:hevc:2015:auxid:2", APPLE + b"semanticskymatte"
    for number, kind in enumerate(kinds, 20):
        about = [(Box(b"auxC", bytes(4) + kind + b"\0"), True), *picture.properties]
        parsed.by_id[number] = items.Item(
            picture.kind, b"\0", picture.data, True, about, {b"auxl": [parsed.primary]}
        )
    parsed.by_id[23] = items.Item(b"mime", items.XMP_NAMING, b"<headroom/>", references={b"cdsc": [20]})
    if gain_map_item:
        # Headrooms of 0 and 2 stops, gains from 0 to 2 stops, a gamma of 1 and no offsets.
        fractions = bytes(6) + b"".join(struct.pack(">2I", each, 1) for each in (0, 2, 0, 2, 1, 0, 0))
        parsed.brands += b"tmap"
        size = [pair for pair in parsed.main.properties if pair[0].kind == b"ispe"]
        parsed.by_id[24] = items.Item(b"tmap", b"\0", fractions, False, size, {b"dimg": [parsed.primary, 20]})
        parsed.groups = bytes(Box(b"altr", struct.pack(">5I", 0, 5, 2, 24, parsed.primary)))
    return items.serialise(parsed)


def test_a_heics_maps_are_read_from_the_output_as_from_the_input():
    small = heic(photo(64, 64, 1), "L")
    path = saved(with_maps(heic(photo(64, 600, 4), "RGBA", exif=exif()), small, gain_map_item=False))
    output = rewrite(path, halved)
    before, after = opened(path), opened(output)
    assert len(after.info["aux"]) == 2 and after.info["aux"] == before.info["aux"]
    maps = [after.get_aux_image(ids[0]) for ids in after.info["aux"].values()] + after.info["depth_images"]
    for each in maps:
        np.testing.assert_array_equal(each, pillow_heif.open_heif(io.BytesIO(small)))
    assert len(maps) == 3 and b"<headroom/>" in output.read_bytes() and not warnings_of(path)
    assert np.abs(np.array(after)[..., :3] - np.array(before)[..., :3] / 2).mean() < 1
    np.testing.assert_array_equal(np.array(after)[..., 3], np.array(before)[..., 3])
    assert items.parse(path.read_bytes()).coded.data not in output.read_bytes()
    assert warnings_of(path, "avif").endswith(
        "gain map, the depth map, the mattes and other auxiliary pictures"
    )
    for other in (part_of(path), rewrite(path, format="avif")):
        assert b"hdrgainmap" not in other.read_bytes()


def gain_mapped_avif(**options):
    small = imagecodecs.avif_encode(photo(20, 26, 1)[..., 0], speed=10)
    return with_maps(pillow(photo(), "avif", speed=10, **options), small, gain_map_item=True)


def test_an_avifs_gain_map_applies_to_the_new_picture():
    path = saved(gain_mapped_avif(exif=exif(1), xmp=packet()))
    output = rewrite(path, halved)
    before, after = (items.parse(each.read_bytes()) for each in (path, output))
    assert [after.by_id[number] for number in range(20, 25)] == [before.by_id[n] for n in range(20, 25)]
    assert (after.primary, after.groups, after.brands[-4:]) == (before.primary, before.groups, b"tmap")
    assert len(after.by_id) == len(before.by_id)
    assert np.abs(samples_of(output) - samples_of(path) / 2).mean() < 1
    assert b"tmap" not in part_of(path).read_bytes()


def test_a_gain_map_that_would_be_cut_otherwise_than_its_picture_goes():
    parsed = items.parse(gain_mapped_avif())
    parsed.main.properties.append((Box(b"clap", struct.pack(">8i", 48, 1, 36, 1, 0, 1, 0, 1)), True))
    path = saved(items.serialise(parsed))
    assert "not keep the HDR gain map" in warnings_of(path) and b"tmap" not in rewrite(path).read_bytes()


def test_more_properties_than_seven_bits_can_number():
    parsed = items.parse(pillow(photo(), "avif", speed=10))
    parsed.main.properties[:0] = [(Box(b"free", bytes([number])), False) for number in range(130)]
    assert imagecodecs.avif_decode(items.serialise(parsed)).shape == (40, 52, 3)


def test_claims_go_in_any_spelling_and_all_else_stays():
    rng = random.Random(0)
    claims = ["hdrgm:Version", "Camera:MicroVideo", "Camera:MotionPhotoVersion", "GDepth:Data", "Container:A"]
    for _ in range(200):
        names = rng.sample([*claims, "dc:title", "Camera:BurstID", "dc:source"], rng.randrange(9))
        values = {name: rng.choice(["1", "é/>", 'MotionPhoto="1"', ""]) for name in names}
        split = rng.randrange(len(names) + 1)
        attributes = "\n".join(f"{name} = '{values[name]}'" for name in names[:split])
        elements = "".join(f"<{n}>{values[n]}</{n} >" if values[n] else f"<{n}/>" for n in names[split:])
        data = packet(attributes, elements).replace(b"hdrgm", rng.choice([b"hdrgm", b"g"]))
        unwanted = {name.partition(":")[2] for name in claims}
        expected = {name: value for name, value in properties(data).items() if name not in unwanted}
        assert properties(xmp.without_attachments(data + b"\0").rstrip(b"\0")) == expected
    assert b"Motion" not in xmp.without_attachments(MOTION.replace("ë".encode(), b"\xeb"))
    entities = b'<!DOCTYPE x [<!ENTITY a "<b/>">]>' + MOTION.replace(b"<rdf:Seq>", b"<rdf:Seq>&a;")
    assert xmp.without_attachments(entities) == entities


def test_damaged_attachments_give_an_output_or_our_own_error():
    rng, written = random.Random(0), 0
    originals = ultra_hdr(), several_pictures(b"a", b"b"), motion_photo("jpeg"), gain_mapped_avif(xmp=MOTION)
    for _ in range(300):
        data = bytearray(rng.choice(originals))
        for _ in range(2):
            data[rng.randrange(rng.choice([200, 1200]))] = rng.choice([0, 255, rng.randrange(256)])
        try:
            written += rewrite(saved(data)).exists()
        except WavedenoiseError as error:
            assert str(error)
    assert written > 100


@pytest.mark.parametrize("is_packed", [False, True])
def test_a_jpeg_xls_gain_map(is_packed):
    box = Box(b"jhgm", b"\0a gain map")
    stored = Box(b"brob", box.kind + imagecodecs.brotli_encode(box.body)) if is_packed else box
    path = saved(imagecodecs.jpegxl_encode(photo(), lossless=True, usecontainer=True) + bytes(stored))
    written = rewrite(path, halved).read_bytes()
    assert bytes(box) in written and not warnings_of(path)
    np.testing.assert_array_equal(imagecodecs.jpegxl_decode(written), photo() // 2)
    assert b"jhgm" not in part_of(path).read_bytes() and "the HDR gain map" in warnings_of(path, "png")
