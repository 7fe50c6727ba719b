"""Recognises SAR products as their providers deliver them, by name and by metadata."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path, PurePath
from typing import TYPE_CHECKING

from wavedenoise.errors import InputError
from wavedenoise.io.bytes.archives import zip_members
from wavedenoise.io.registry import SCALE_ITEM

if TYPE_CHECKING:
    from wavedenoise.array_types import SarScale
    from wavedenoise.io.model.image import Image

_TIME = r"(?P<time>\d{8}t\d{6})"
_POLARISATION = r"[hv]{2}"
_SAFE = re.compile(r"s1[a-d]_\w\w_(grd|slc)\w_\w+\.(safe|zip|safe\.zip)")
_MEASUREMENT = re.compile(
    rf"s1(?P<unit>[a-d])-(?P<swath>[a-z]\w\d?)-(?P<kind>grd|slc)-(?P<polarisation>{_POLARISATION})-{_TIME}"
    r"-\d{8}t\d{6}-(?P<orbit>\d{6})-\w{6}-\d{3}(?P<cog>-cog)?\.tiff?"
)
_SHORT_MEASUREMENT = re.compile(
    rf"(?P<swath>[a-z]\w\d?)-(?P<polarisation>{_POLARISATION})(?P<rtc>\.rtc)?\.tiff?"
)
_SAFE_NAME = re.compile(
    rf"s1(?P<unit>[a-d])_\w\w_(?P<kind>grd|slc)\w_\w{{4}}_{_TIME}_\w{{15}}_(?P<orbit>\d{{6}})_.*"
)
_HYP3 = re.compile(
    rf"s1[a-d]_\w\w_{_TIME}_\w{{3}}_(?P<grid>rtc\d\d)_\w_(?P<options>[gs](?P<scale>[pad])\w{{4}})_[0-9a-f]{{4}}"
    r"(?:_(?P<part>[^.]+))?\.(?P<suffix>.+)"
)
_OPERA = re.compile(
    rf"opera_l2_rtc-s1(?P<static>-static)?_(?P<burst>t\d{{3}}-\d{{6}}-iw\d)_(?:{_TIME}z|\d{{8}})_.*?"
    r"_v\d+\.\d+(?:_(?P<part>[^.]+))?\.(?P<suffix>.+)"
)
_BACKSCATTER = re.compile(rf"(?P<polarisation>{_POLARISATION})(?:[_-].*)?")
_OPERA_ANCILLARY = re.compile(r"(?i)mask|angle|anf|area|looks|slope|dem|elevation")
_IPF_DESCRIPTION = re.compile(r"Sentinel-1[A-D] \w+ (GRD|SLC) .*L1")
_HYP3_SCALES: dict[str, SarScale] = {"p": "intensity", "a": "amplitude", "d": "db"}
_HYP3_PARTS = {
    "area": "scattering area",
    "dem": "elevation model",
    "inc_map": "incidence angle map",
    "ls_map": "layover and shadow mask",
    "rgb": "false-colour picture",
}
_SCALE_WORDS: dict[SarScale, str] = {"intensity": "power", "amplitude": "amplitude", "db": "dB"}
_ORBITS_PER_CYCLE = 175
_FIRST_ORBIT_OF_TRACK_1 = {"a": 73, "b": 27, "c": 99, "d": 42}
_EARLY_C_LAST_ORBIT, _EARLY_C_FIRST_ORBIT_OF_TRACK_1 = 8018, 172
"""Sentinel-1C was moved along its orbit, which renumbered its tracks."""


@dataclass(frozen=True, slots=True)
class Product:
    name: str
    explanation: str
    """One sentence on what gave it away, and what follows from that."""
    scale: SarScale | None = None
    nodata: float | None = None
    """What marks invalid pixels if the file declares nothing."""
    left_alone: bool = False
    series: str | None = None
    """The same for all the dates of one product, track or burst, and polarisation."""
    date: datetime | None = None
    tells_track: bool = True
    """Whether `series` names the track. If not, only the time of day sets tracks apart."""


def recognise(path: PurePath, image: Image | None = None) -> Product | None:
    """Recognise a product's file. The path of a zip's member is that of the zip, then the member's."""
    name = path.name.lower()
    # Our own ratio and residual images are named after their product, and are no backscatter.
    if name.endswith((".ratio.tif", ".residual.tif")):
        return None
    found = _sentinel_1(path) or _hyp3(name) or _opera(name)
    if image is None or (found is not None and found.left_alone):
        return found
    found = _as_declared(found or _by_metadata(image), image)
    return found if found is None or found.left_alone or _holds_measurements(image) else None


def annotation_paths(image: str) -> dict[str, list[str]]:
    """List where a Sentinel-1 image of that name may have each of its XML files, from its own folder."""
    stem = image.rpartition(".")[0]
    stems = dict.fromkeys((stem, stem.removesuffix("-cog")))
    starts = {"annotation": "", "calibration": "calibration/calibration-", "noise": "calibration/noise-"}
    return {kind: [f"../annotation/{start}{each}.xml" for each in stems] for kind, start in starts.items()}


def is_product_archive(path: Path) -> bool:
    """Tell a zipped product by its members, or by its name so that a half-copied one is not ignored."""
    name = path.name.lower()
    if not name.endswith(".zip"):
        return False
    if _SAFE.fullmatch(name) or _HYP3.fullmatch(name) or _OPERA.fullmatch(name):
        return True
    try:
        return any(recognise(PurePath(member)) for member in zip_members(path))
    except InputError:
        return False


def _sentinel_1(path: PurePath) -> Product | None:
    name, folders = path.name.lower(), [part.lower() for part in path.parts[:-1]]
    fields = None
    if match := _MEASUREMENT.fullmatch(name):
        fields = match.groupdict()
    elif (
        (short := _SHORT_MEASUREMENT.fullmatch(name)) and folders[-1:] == ["measurement"] and len(folders) > 1
    ):
        # Cloud archives keep the product's folder, and shorten the names inside it.
        match = _SAFE_NAME.fullmatch(folders[-2])
        fields = match and match.groupdict() | short.groupdict()
    if fields:
        track = _track(fields["unit"], int(fields["orbit"]))
        series = f"{fields['swath'].upper()} track {track} {fields['polarisation'].upper()}"
        if fields.get("rtc"):
            name = "Planetary Computer RTC"
            explanation = f"Its name is that of a {name} band: power, and -32768 where there is no data."
            return Product(
                name, explanation, "intensity", series=f"{name} {series}", date=_date(fields["time"])
            )
        return _level_1(
            fields["kind"].upper(), "name", series, _date(fields["time"]), is_cog=bool(fields.get("cog"))
        )
    if "preview" in folders[-2:] and any(_SAFE.fullmatch(folder) for folder in folders[-3:]):
        return _sibling("Sentinel-1", "preview")
    return None


def _track(unit: str, orbit: int) -> int:
    """Return the relative orbit, which orbits that are a cycle apart share."""
    is_early = unit == "c" and orbit <= _EARLY_C_LAST_ORBIT
    first = _EARLY_C_FIRST_ORBIT_OF_TRACK_1 if is_early else _FIRST_ORBIT_OF_TRACK_1[unit]
    return (orbit - first) % _ORBITS_PER_CYCLE + 1


def _level_1(
    kind: str, clue: str, series: str | None = None, date: datetime | None = None, *, is_cog: bool = False
) -> Product:
    name = f"Sentinel-1 {kind}{' COG' if is_cog else ''}"
    start = f"Its {clue} is that of a {name} measurement: "
    series = series and f"Sentinel-1 {kind} {series}"
    if kind == "SLC":
        explanation = "complex samples, written as intensity; a lone 0 is a valid sample."
        return Product(name, start + explanation, "intensity", series=series, date=date)
    return Product(
        name, start + "amplitude, and 0 where there is no data.", "amplitude", 0, series=series, date=date
    )


def _hyp3(name: str) -> Product | None:
    match = _HYP3.fullmatch(name)
    if match is None:
        return None
    band = _backscatter(match)
    if band is None:
        return _sibling("HyP3 RTC", _HYP3_PARTS.get(match["part"], "browse image or ancillary layer"))
    scale, date = _HYP3_SCALES[match["scale"]], _date(match["time"])
    explanation = (
        f"Its name is that of a HyP3 RTC band, and the second letter of '{match['options']}'"
        f" says that it holds {_SCALE_WORDS[scale]}."
    )
    series = f"HyP3 {match['grid'].upper()} {match['options']} {band}"
    nodata = None if scale == "db" else 0
    return Product("HyP3 RTC", explanation, scale, nodata, series=series, date=date, tells_track=False)


def _opera(name: str) -> Product | None:
    match = _OPERA.fullmatch(name)
    if match is None or (match["suffix"] == "h5" and not match["static"]):
        return None
    band = _backscatter(match)
    if band is None or match["static"]:
        return _sibling(
            "OPERA RTC-S1", "mask" if match["part"] == "mask" else "browse image or ancillary layer"
        )
    return _opera_band("name", f"OPERA RTC-S1 {match['burst'].upper()} {band}", _date(match["time"]))


def _opera_band(clue: str, series: str | None, date: datetime | None) -> Product:
    explanation = f"Its {clue} is that of an OPERA RTC-S1 band: power, and NaN where there is no data."
    return Product("OPERA RTC-S1", explanation, "intensity", series=series, date=date)


def _backscatter(match: re.Match[str]) -> str | None:
    """Return the polarisation, if the file is a measurement."""
    band = _BACKSCATTER.fullmatch(match["part"] or "")
    return band["polarisation"].upper() if band and match["suffix"].endswith(("tif", "tiff")) else None


def _sibling(name: str, what: str) -> Product:
    return Product(
        name, f"Its name is that of a {name} product's {what}, not of backscatter.", left_alone=True
    )


def _as_declared(named: Product | None, image: Image) -> Product | None:
    """Apply the scale that a file's metadata declares, which overrides what its name implies."""
    name, scale = image.metadata.sar or ("Backscatter", image.metadata.text.get(SCALE_ITEM, ""))
    for known, word in _SCALE_WORDS.items():
        if scale == known and not (named and named.left_alone):
            explanation = f"Its metadata says that it holds {word}."
            return replace(named or Product(name, ""), explanation=explanation, scale=known, nodata=None)
    return named


def _by_metadata(image: Image) -> Product | None:
    """Recognise a renamed file. Tools copy such tags to what they derive, so the samples must fit too."""
    text, frame = image.metadata.text, image.frames[0]
    if level_1 := _IPF_DESCRIPTION.fullmatch(text.get("description", "")):
        is_as_delivered = frame.dtype.kind == "c" if level_1[1] == "SLC" else frame.dtype.name == "uint16"
        return _level_1(level_1[1], "TIFF description") if is_as_delivered else None
    if text.get("PRODUCT_TYPE") != "RTC-S1" or "OPERA" not in text.get("PROJECT", "OPERA"):
        return None
    band = re.search(
        rf"(?i)(?<![a-z]){_POLARISATION}(?![a-z])",
        text.get("LAYER_NAME", "") + " " + text.get("POLARIZATION", ""),
    )
    if frame.dtype.kind != "f" or _OPERA_ANCILLARY.search(text.get("LAYER_NAME", "")):
        return Product(
            "OPERA RTC-S1",
            "Its metadata is that of an OPERA RTC-S1 mask or ancillary layer.",
            left_alone=True,
        )
    burst = text.get("BURST_ID", "").upper().replace("_", "-")
    series = f"OPERA RTC-S1 {burst} {band[0].upper()}" if burst and band else None
    return _opera_band(
        "metadata", series, _date(re.sub("[-:]", "", text.get("ZERO_DOPPLER_START_TIME", ""))[:15])
    )


def _holds_measurements(image: Image) -> bool:
    """Tell measurements from a picture that was rendered from them, which often keeps their name."""
    return image.frames[0].dtype.itemsize > 1 and image.frames[0].colour == "grey"


def _date(text: str | None) -> datetime | None:
    try:
        return datetime.strptime((text or "").upper(), "%Y%m%dT%H%M%S")
    except ValueError:
        return None
