"""The header of an ENVI output. The input's is edited as text, so that all else in it stays as it was."""

import re
from pathlib import Path

from wavedenoise.io import gdal
from wavedenoise.io.geo.envi import TYPE_CODES, EnviDetails
from wavedenoise.io.model.image import Image
from wavedenoise.io.model.protocol import Page
from wavedenoise.io.output.conversion import Conversion

_OF_STORED_VALUES = "data gain values", "data offset values", "default stretch", "z plot range"
_OF_EACH_BAND = "wavelength", "fwhm", "bbl", "default bands"
_OF_STORED_BYTES = "file compression", "major frame offsets", "minor frame offsets"


class _Header:
    def __init__(self, data: bytes) -> None:
        self.text = data.decode(errors="surrogateescape").rstrip() + "\n"

    def numbers(self, key: str) -> list[str]:
        found = self._find(key)
        return found[1].strip("{} \t").split(",") if found else []

    def set(self, key: str, value: object) -> None:
        """None removes it."""
        value = f"{{{','.join(value)}}}" if isinstance(value, list) else value
        line, found = "" if value is None else f"{key} = {value}\n", self._find(key)
        start, end = found.span() if found else (len(self.text),) * 2
        self.text = self.text[:start] + line + self.text[end:]

    def _find(self, key: str) -> re.Match[str] | None:
        return re.search(rf"(?im)^[ \t]*{key}[ \t]*=[ \t]*(\{{[^}}]*\}}|[^\r\n]*)[^\n]*\n", self.text)


def path_for(image: Image, target: Path) -> Path:
    assert isinstance(image.details, EnviDetails)
    name = image.details.header_name
    return target.with_name((target.name if name[:-4] == image.path.name else target.stem) + name[-4:])


def rewritten(conversion: Conversion) -> bytes:
    image, page = conversion.image, conversion.pages[0]
    assert isinstance(image.details, EnviDetails)
    header, frame, nodata = _Header(image.details.header), page.frame, page.type.nodata
    fields: dict[str, object] = {"samples": frame.columns, "lines": frame.rows, "bands": len(page.samples)}
    fields |= {"header offset": 0, "data type": TYPE_CODES[page.type.dtype.name]} | dict.fromkeys(
        _OF_STORED_BYTES
    )
    if nodata is not None and (page.items or header.numbers("data ignore value")):
        fields["data ignore value"] = gdal.format_nodata(nodata).decode()
    if page.is_derived:
        names = [page.band_names.get(sample, f"Band {n}") for n, sample in enumerate(page.samples, 1)]
        fields |= dict.fromkeys(_OF_STORED_VALUES) | {"band names": [re.sub("[,{}]", " ", n) for n in names]}
        if header.numbers("bands") != [str(len(page.samples))]:
            fields |= dict.fromkeys(_OF_EACH_BAND)
    fields |= {key.lower().replace("_", " "): value for key, value in page.items.items()}
    for key, value in fields.items():
        header.set(key, value)
    _move(header, image, page)
    return header.text.encode(errors="surrogateescape")


def _move(header: _Header, image: Image, page: Page) -> None:
    if (part := page.frame.part) is None:
        return

    def shift(key: str, by: dict[int, int], period: int = 1000) -> None:
        if numbers := header.numbers(key):
            moved = (
                repr(float(n) - by[at % period]) if at % period in by else n for at, n in enumerate(numbers)
            )
            header.set(key, list(moved))

    shift("geo points", {0: part.left, 1: part.top}, 4)
    shift("rpc info", {0: part.top, 1: part.left})
    for key, step in (("x start", part.left), ("y start", part.top)):
        if start := header.numbers(key):
            header.set(key, round(float(start[0])) + step)
    if (place := header.numbers("map info")) and image.georeferencing and image.georeferencing.transform:
        _, _, x, _, _, y = image.georeferencing.transform
        header.set("map info", [place[0], "1", "1", repr(x), repr(y), *place[5:]])
