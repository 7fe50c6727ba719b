"""Finds the other files that an input consists of: an ENVI header, a DIMAP's data, a VRT's sources."""

import os
import re
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path

from wavedenoise.errors import InputError
from wavedenoise.io.bytes.storage import ByteFile
from wavedenoise.io.registry import format_of_suffix

POLSARPRO_CONFIG = "config.txt"
_NEVER_PIXELS = (
    "aux csv dbf dim enp evf hdr json kml kmz log md msk ovr pdf prj roi shp shx sta txt vrt xml zip"
)
ENVI_SUFFIXES = "", ".img", ".bin", ".dat", ".bsq", ".bil", ".bip", ".raw", ".envi"


def companions_of(path: Path) -> tuple[Path, ...]:
    """List an input's other files. A missing one stands for what cannot be checked, as a remote source."""
    if format_of_suffix(path):
        return ()
    if path.suffix.lower() == ".dim":
        return tuple(files_under(path.with_suffix(".data")))
    if path.suffix.lower() == ".vrt":
        with suppress(InputError):
            sources = vrt_sources(path)
            return (*sources, *filter(None, map(envi_header, sources)))
    return tuple(filter(None, [envi_header(path)]))


def envi_header(data: Path) -> Path | None:
    if data.suffix.lower()[1:] in _NEVER_PIXELS.split() or format_of_suffix(data):
        return None
    for start in dict.fromkeys((data.name, data.stem)):
        for header in (data.with_name(f"{start}.hdr"), data.with_name(f"{start}.HDR")):
            if _is_envi_header(header):
                return header
    return None


def is_envi(path: Path) -> bool:
    """Tell whether a file has an ENVI header, or is one of PolSARpro's matrix elements, which need none."""
    is_element = re.fullmatch(r"[CTs][1-4]{2}(_real|_imag)?\.bin", path.name)
    return bool(envi_header(path) or (is_element and path.with_name(POLSARPRO_CONFIG).is_file()))


def keeps_its_layout(path: Path) -> bool:
    """Tell whether the input is ENVI or BEAM-DIMAP, whose outputs consist of the same files."""
    return path.suffix.lower() == ".dim" or is_envi(path)


def envi_data(header: Path) -> Path | None:
    if header.suffix.lower() != ".hdr" or not _is_envi_header(header):
        return None
    candidates = (
        header.with_name(header.stem + case(end)) for end in ENVI_SUFFIXES for case in (str, str.upper)
    )
    return next(filter(os.path.isfile, candidates), None)


def files_under(folder: Path) -> Iterator[Path]:
    for root, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        paths = (Path(root, name) for name in sorted(names) if not name.startswith("."))
        yield from filter(os.path.isfile, paths)


def vrt_sources(path: Path) -> list[Path]:
    """List the files that a VRT reads, through other VRTs too. Raise InputError if any VRT holds code."""
    from wavedenoise.io.bytes.safe_xml import parse_xml

    found: dict[Path, None] = {}
    ahead = [path]
    while ahead:
        with closing(ByteFile.open(vrt := ahead.pop())) as file:
            elements = list(parse_xml(file, f"the VRT {vrt.name}").iter())
        for element in elements:
            tag, text = element.tag.lower(), (element.text or "").strip()
            if tag == "pixelfunctioncode" or (tag == "pixelfunctionlanguage" and text.lower() != "c"):
                raise InputError(f"the VRT {vrt.name} holds code, which is never run")
            if tag in ("sourcefilename", "sourcedataset"):
                is_relative = {key.lower(): value for key, value in element.items()}.get(
                    "relativetovrt"
                ) == "1"
                source = Path(os.path.normpath(vrt.parent / text if is_relative else text))
                if source not in found and source.suffix.lower() == ".vrt" and os.path.isfile(source):  # noqa: PTH113
                    ahead.append(source)
                found[source] = None
    return list(found)


def _is_envi_header(path: Path) -> bool:
    with suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(4) == b"ENVI"
    return False
