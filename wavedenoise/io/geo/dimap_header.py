"""The `.dim` file of an output: the input's, with what has changed."""

from __future__ import annotations

from collections.abc import Mapping
from copy import deepcopy
from pathlib import Path, PurePosixPath
from xml.etree.ElementTree import Element, SubElement, tostring

from wavedenoise.errors import InputError
from wavedenoise.io.geo.dimap import BANDS, DimapDetails, inside_data
from wavedenoise.io.model.georeferencing import moved
from wavedenoise.io.model.protocol import Page
from wavedenoise.io.output.conversion import Conversion
from wavedenoise.io.registry import SCALE_ITEM
from wavedenoise.window import Window

_UNITS = {"_real": "real", "_imag": "imaginary"}

Bands = Mapping[tuple[int, int], tuple[str, Conversion]]
"""By frame and sample, the file of each band and how it is written."""


def rewritten(conversion: Conversion, name: str, bands: Bands) -> bytes:
    details, stem = conversion.image.details, Path(name).stem
    assert isinstance(details, DimapDetails)
    root, pages = deepcopy(details.root), conversion.pages
    if stem != conversion.image.path.stem:
        root.set("name", name)
        _set(root, "Dataset_Id/DATASET_NAME", stem)
    for element in root.iter():
        if element.tag in ("DATA_FILE_PATH", "TIE_POINT_GRID_FILE_PATH"):
            element.set("href", f"{stem}.data/{inside_data(element.get('href', ''))}")
    if any(page.is_derived for page in pages.values()):
        _list_anew(root, details, pages, bands)
    else:
        infos = {info.findtext("BAND_INDEX"): info for info in root.iterfind(BANDS)}
        for _, each in bands.values():
            _retype(infos[details.bands[each.image.path].findtext("BAND_INDEX")], each.pages[0])
    if part := conversion.image.frames[0].part:
        if len(pages) > 1 or root.find("Geoposition/IMAGE_TO_MODEL_TRANSFORM") is None:
            raise InputError(
                "SNAP could not locate a part of a product that is not on a map grid: use --format tiff"
            )
        _crop(root, part)
    document: bytes = tostring(root, "ISO-8859-1", xml_declaration=True)
    return document + b"\n"


def _retype(info: Element, page: Page) -> None:
    if page.type.dtype != page.frame.dtype or page.is_derived:
        _set(info, "DATA_TYPE", page.type.dtype.name)
        if page.type.nodata is not None:
            _set(info, "NO_DATA_VALUE", repr(float(page.type.nodata)).replace("nan", "NaN"))


def _list_anew(root: Element, details: DimapDetails, pages: Mapping[int, Page], bands: Bands) -> None:
    """Virtual bands and masks go, since their expressions name the old bands."""
    access, interpretation = root.find("Data_Access"), root.find("Image_Interpretation")
    assert access is not None and interpretation is not None
    access[:] = [element for element in access if element.tag != "Data_File"]
    interpretation[:] = []
    root[:] = [element for element in root if element.tag not in ("Masks", "Image_Display")]
    for number, ((index, sample), (relative, each)) in enumerate(bands.items()):
        info, page, name = (
            deepcopy(details.bands[each.image.path]),
            pages[index],
            PurePosixPath(relative).stem,
        )
        interpretation.append(info)
        entry = SubElement(access, "Data_File")
        SubElement(entry, "DATA_FILE_PATH", href=str(PurePosixPath(relative).with_suffix(".hdr")))
        SubElement(entry, "BAND_INDEX").text = str(number)
        _set(info, "BAND_INDEX", number)
        if sample in page.frame.roles.kept or not page.is_derived:
            continue
        info[:] = [element for element in info if element.tag != "VALID_MASK_TERM"]
        unit = _UNITS.get(name[-5:]) or page.items.get(SCALE_ITEM, "intensity").replace("db", "intensity_db")
        changes = {"BAND_NAME": name, "PHYSICAL_UNIT": unit, "SCALING_FACTOR": 1.0, "SCALING_OFFSET": 0.0}
        for tag, value in (changes | ({"NO_DATA_VALUE_USED": "true"} if page.items else {})).items():
            _set(info, tag, value)
        _retype(info, each.pages[0])
    _set(root, "Raster_Dimensions/NBANDS", len(bands))
    if any(page.frame.is_derived for page in pages.values()):
        _set(root, ".//MDATTR[@name='polsar_data']", 1)
    elif any(page.frame.is_complex for page in pages.values()):
        _set(root, ".//MDATTR[@name='SAMPLE_TYPE']", "DETECTED")


def _crop(root: Element, part: Window) -> None:
    for path in ("Raster_Dimensions/NCOLS", f"{BANDS}/BAND_RASTER_WIDTH", ".//Mask/MASK_RASTER_WIDTH"):
        _set(root, path, part.width)
    for path in ("Raster_Dimensions/NROWS", f"{BANDS}/BAND_RASTER_HEIGHT", ".//Mask/MASK_RASTER_HEIGHT"):
        _set(root, path, part.height)
    for element in root.iter("IMAGE_TO_MODEL_TRANSFORM"):
        a, d, b, e, c, f = map(float, (element.text or "").split(","))
        a, b, c, d, e, f = moved((a, b, c, d, e, f), part)
        element.text = ",".join(map(repr, (a, d, b, e, c, f)))
    for tag, step in (("OFFSET_X", part.left), ("OFFSET_Y", part.top)):
        for element in root.iterfind(f".//Tie_Point_Grid_Info/{tag}"):
            element.text = repr(float(element.text or 0) - step)


def _set(parent: Element, path: str, value: object) -> None:
    for element in parent.iterfind(path):
        element.text = str(value)
