"""Reads and edits GDAL's XML: the metadata inside a TIFF, and the `.aux.xml` beside any image."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from html import escape, unescape
from xml.etree.ElementTree import Element

from defusedxml import ElementTree

from wavedenoise.errors import InputError
from wavedenoise.io.bytes.faults import decoding
from wavedenoise.packing import Packing

_STALE = re.compile(
    rb"\s*<(Item|MDI)\s[^>]*?\b(?:name|key)=\"(?:STATISTICS_|WEBP_LEVEL|COMPRESSION_REVERSIBILITY|MAX_Z_ERROR)"
    rb"[^>]*?(?:/>|>[^<]*</\1>)"
    rb"|\s*<Histograms>.*?</Histograms>",
    re.DOTALL,
)
_UNITS = re.compile(rb"\s*<Item\s[^>]*?\brole=\"(?:offset|scale|unittype|colorinterp)\"[^>]*>[^<]*</Item>")
_DESCRIPTION = re.compile(rb"\s*<Item\s[^>]*?\brole=\"description\"[^>]*>[^<]*</Item>")
_OF_ONE_BAND = re.compile(rb"\s*<Item\s[^>]*?\bsample=\"(\d+)\"[^>]*>[^<]*</Item>")
_NODATA = re.compile(rb"<NoDataValue[^>]*>[^<]*</NoDataValue>")
_BANDS = re.compile(rb"\s*<PAMRasterBand\b.*?</PAMRasterBand>", re.DOTALL)


@dataclass(frozen=True, slots=True)
class GdalMetadata:
    items: dict[str, str] = field(default_factory=dict)
    band_names: dict[int, str] = field(default_factory=dict)
    band_colours: dict[int, str] = field(default_factory=dict)
    """Each band's colour in lower case, such as red or alpha."""
    is_thematic: bool = False
    nodata: float | None = None
    transform: tuple[float, ...] | None = None
    crs: str = ""
    packings: dict[int, Packing] = field(default_factory=dict)


def parse_embedded(xml: bytes) -> GdalMetadata:
    items, names, colours, thematic = {}, {}, {}, False
    units: dict[int, dict[str, str]] = defaultdict(dict)
    with decoding("GDAL metadata in TIFF tag 42112"):
        root = _root(xml)
    for item in root.iter("Item"):
        # GDAL escapes these values twice.
        name, sample, text = item.get("name", ""), item.get("sample", ""), unescape(item.text or "")
        thematic |= (name, text) == ("LAYER_TYPE", "thematic")
        if not sample.isdecimal():
            items[name] = text
        elif item.get("role") == "description" and text:
            names[int(sample)] = text
        elif item.get("role") == "colorinterp":
            colours[int(sample)] = text.lower()
        elif (role := item.get("role", "")) in ("scale", "offset"):
            units[int(sample)][role] = text
    packings = {sample: _packing(each.get("scale"), each.get("offset")) for sample, each in units.items()}
    return GdalMetadata(items, names, colours, thematic, packings=packings)


def parse_auxiliary(xml: bytes) -> GdalMetadata:
    root = _root(xml)
    bands = {int(band.get("band", "1")) - 1: band for band in root.iter("PAMRasterBand")}
    transform = None
    if numbers := root.findtext("GeoTransform"):
        c, a, b, f, d, e = map(float, numbers.split(","))
        transform = (a, b, c, d, e, f)
    nodata = root.findtext("PAMRasterBand/NoDataValue")
    return GdalMetadata(
        items={item.get("key", ""): item.text or "" for item in root.iterfind("Metadata/MDI")},
        band_names={index: text for index, band in bands.items() if (text := band.findtext("Description"))},
        is_thematic=root.find("PAMRasterBand/CategoryNames") is not None,
        nodata=parse_nodata(nodata) if nodata else None,
        transform=transform,
        crs=root.findtext("SRS", ""),
        packings={
            index: packing
            for index, band in bands.items()
            if (packing := _packing(band.findtext("Scale"), band.findtext("Offset")))
        },
    )


def _packing(scale: str | None, offset: str | None) -> Packing:
    try:
        return Packing.declared(float(scale or 1), float(offset or 0))
    except ValueError:
        return Packing()


def parse_nodata(text: str) -> float:
    text = text.strip().replace(",", ".")
    try:
        # "1.#QNAN" and "-1.#IND" are how old Windows builds print NaN.
        return float("nan") if re.search("#(QNAN|IND)", text) else float(text.replace("1.#INF", "inf"))
    except ValueError:
        raise InputError(f"damaged: its nodata value {text[:40]!r} is not a number") from None


def format_nodata(nodata: float) -> bytes:
    return f"{nodata:.17g}".encode()


def without_stale(xml: bytes) -> bytes:
    """Remove statistics and the old codec's settings. It is edited as text, so all else stays as it was."""
    return _STALE.sub(b"", xml)


def for_derived(xml: bytes, samples: tuple[int, ...]) -> bytes:
    """Keep only those bands, and remove the scale, offset and colours that went with the stored values."""

    def renumbered(item: re.Match[bytes]) -> bytes:
        if int(item[1]) not in samples:
            return b""
        return item[0].replace(b'sample="%s"' % item[1], b'sample="%d"' % samples.index(int(item[1])))

    xml = _UNITS.sub(b"", xml)
    return _OF_ONE_BAND.sub(renumbered, _BANDS.sub(b"", xml))


def with_band_names(xml: bytes, names: Mapping[int, str]) -> bytes:
    """Replace all the band names in embedded metadata, which may be empty."""
    item = 'name="DESCRIPTION" sample="{}" role="description"'
    return _with(_DESCRIPTION.sub(b"", xml), {item.format(sample): name for sample, name in names.items()})


def with_items(xml: bytes, items: Mapping[str, str]) -> bytes:
    named = {f'name="{escape(name)}"': text for name, text in items.items()}
    for name in named:
        xml = re.sub(rb"\s*<Item %s>[^<]*</Item>" % re.escape(name.encode(errors="replace")), b"", xml)
    return _with(xml, named)


def with_packings(xml: bytes, packings: Mapping[int, Packing]) -> bytes:
    items = {
        f'name="{role.upper()}" sample="{sample}" role="{role}"': repr(value)
        for sample, packing in packings.items()
        for role, value in (("offset", packing.offset), ("scale", packing.scale))
        if packing
    }
    return _with(xml, items)


def with_units(xml: bytes, units: Mapping[int, str]) -> bytes:
    item = 'name="UNITTYPE" sample="{}" role="unittype"'
    return _with(xml, {item.format(sample): unit for sample, unit in units.items() if unit})


def _with(xml: bytes, items: Mapping[str, str]) -> bytes:
    """Append items to embedded metadata. `items` maps each one's attributes to its text."""
    lines = "".join(
        f"\n  <Item {attributes}>{escape(escape(text))}</Item>" for attributes, text in items.items()
    )
    start, end, _ = xml.partition(b"</GDALMetadata>")
    return (
        (start.rstrip() if end else b"<GDALMetadata>") + lines.encode(errors="replace") + b"\n</GDALMetadata>"
    )


def with_nodata(auxiliary: bytes, nodata: float) -> bytes:
    return _NODATA.sub(b"<NoDataValue>%s</NoDataValue>" % format_nodata(nodata), auxiliary)


def _root(xml: bytes) -> Element:
    """Parse XML that may be empty. What is broken is refused, since it may declare nodata or a scale."""
    # GDAL writes values in the bytes that it was given, whatever their encoding.
    text = xml.decode("utf-8-sig", errors="replace").strip("\0 \t\r\n")
    root: Element = ElementTree.fromstring(text or "<empty/>")
    return root
