"""GDAL's XML: the metadata inside a TIFF, and the `.aux.xml` beside any image."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from html import unescape
from xml.etree import ElementTree

from wavedenoise.errors import InputError

_STALE = re.compile(
    rb"\s*<(Item|MDI)\s[^>]*?\b(?:name|key)=\"(?:STATISTICS_|WEBP_LEVEL|COMPRESSION_REVERSIBILITY|MAX_Z_ERROR)"
    rb"[^>]*?(?:/>|>[^<]*</\1>)"
    rb"|\s*<Histograms>.*?</Histograms>",
    re.DOTALL,
)
_UNITS = re.compile(rb"\s*<Item\s[^>]*?\brole=\"(?:offset|scale|unittype|colorinterp)\"[^>]*>[^<]*</Item>")
_OF_ONE_BAND = re.compile(rb"\s*<Item\s[^>]*?\bsample=\"(\d+)\"[^>]*>[^<]*</Item>")
_NODATA = re.compile(rb"<NoDataValue[^>]*>[^<]*</NoDataValue>")
_BANDS = re.compile(rb"\s*<PAMRasterBand\b.*?</PAMRasterBand>", re.DOTALL)


@dataclass(frozen=True, slots=True)
class GdalMetadata:
    items: dict[str, str] = field(default_factory=dict)
    band_names: dict[int, str] = field(default_factory=dict)
    band_colours: dict[int, str] = field(default_factory=dict)
    """In lower case: red, alpha, ..."""
    is_thematic: bool = False
    nodata: float | None = None
    transform: tuple[float, ...] | None = None
    crs: str = ""


def parse_embedded(xml: bytes) -> GdalMetadata:
    items, names, colours, thematic = {}, {}, {}, False
    for item in _root(xml).iter("Item"):
        # GDAL escapes these values twice.
        name, sample, text = item.get("name", ""), item.get("sample", ""), unescape(item.text or "")
        thematic |= (name, text) == ("LAYER_TYPE", "thematic")
        if not sample.isdecimal():
            items[name] = text
        elif item.get("role") == "description" and text:
            names[int(sample)] = text
        elif item.get("role") == "colorinterp":
            colours[int(sample)] = text.lower()
    return GdalMetadata(items, names, colours, thematic)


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
        band_names={index: name for index, band in bands.items() if (name := band.findtext("Description"))},
        is_thematic=root.find("PAMRasterBand/CategoryNames") is not None,
        nodata=parse_nodata(nodata) if nodata else None,
        transform=transform,
        crs=root.findtext("SRS", ""),
    )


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
    """Without statistics and the old codec's settings. Edited as text, so that all else stays as it was."""
    return _STALE.sub(b"", xml)


def for_companion(xml: bytes, samples: tuple[int, ...]) -> bytes:
    """A ratio or a difference of stored values has no scale, offset, colours or alpha band."""

    def renumbered(item: re.Match[bytes]) -> bytes:
        if int(item[1]) not in samples:
            return b""
        return item[0].replace(b'sample="%s"' % item[1], b'sample="%d"' % samples.index(int(item[1])))

    xml = _UNITS.sub(b"", xml)
    return _OF_ONE_BAND.sub(renumbered, _BANDS.sub(b"", xml))


def with_nodata(auxiliary: bytes, nodata: float) -> bytes:
    return _NODATA.sub(b"<NoDataValue>%s</NoDataValue>" % format_nodata(nodata), auxiliary)


def _root(xml: bytes) -> ElementTree.Element:
    """GDAL ignores XML that it cannot parse, and so do we. It writes no entities, which can be a bomb."""
    try:
        if b"<!ENTITY" not in xml:
            return ElementTree.fromstring(xml.decode(errors="replace").strip("\0 \n"))
    except ElementTree.ParseError:
        pass
    return ElementTree.Element("nothing")
