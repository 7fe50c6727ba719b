"""BEAM-DIMAP, as SNAP saves it: an XML file, and a folder with an ENVI file for each band.

GDAL's driver of that name is for SPOT's variant, and does not open these.
"""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from wavedenoise.array_types import SarScale
from wavedenoise.errors import InputError, PassedOverError, errors_named_after
from wavedenoise.io.bytes import limits
from wavedenoise.io.bytes.faults import decoding
from wavedenoise.io.bytes.safe_xml import parse_xml
from wavedenoise.io.bytes.storage import ByteFile
from wavedenoise.io.companions import envi_header, files_under
from wavedenoise.io.geo import coordinates, envi
from wavedenoise.io.model.georeferencing import Georeferencing, moved
from wavedenoise.io.model.image import Contents, Frame, Image, Metadata, Roles
from wavedenoise.io.model.protocol import Page
from wavedenoise.io.model.stacking import stacked
from wavedenoise.io.registry import SCALE_ITEM
from wavedenoise.packing import Packing
from wavedenoise.window import Window

BANDS = "Image_Interpretation/Spectral_Band_Info"
_SCALES: dict[str, SarScale] = {
    "intensity": "intensity", "real": "intensity", "imaginary": "intensity", "amplitude": "amplitude",
    "intensity_db": "db", "amplitude_db": "db", "db": "db",
}  # fmt: skip
_UNITS = {"_real": "real", "_imag": "imaginary"}

Bands = Mapping[tuple[int, int], tuple[str, Path, Page]]
"""Each band's output file, input file and page, by its frame and sample."""


@dataclass(frozen=True, slots=True)
class DimapDetails:
    root: Element
    bands: dict[Path, Element]
    """The description of each band that is read, by its file."""


@dataclass(frozen=True, slots=True)
class _Band:
    image: Image
    info: Element

    @property
    def scale(self) -> SarScale | None:
        return _SCALES.get(self.info.findtext("PHYSICAL_UNIT", "").strip().lower())

    @property
    def frame(self) -> Frame:
        text = self.info.findtext
        packing = Packing(float(text("SCALING_FACTOR") or 1), float(text("SCALING_OFFSET") or 0))
        nodata = float(text("NO_DATA_VALUE") or 0) if text("NO_DATA_VALUE_USED") == "true" else None
        names = {0: text("BAND_NAME") or self.image.path.stem}
        return replace(self.image.frames[0], band_names=names, packings={0: packing}, nodata=nodata)

    def is_measurement(self, scale: SarScale | None) -> bool:
        is_coded = any(self.info.findtext(tag) for tag in ("FLAG_CODING_NAME", "INDEX_CODING_NAME"))
        return self.scale == scale and not is_coded and self.info.findtext("LOG10_SCALED") != "true"


def read(file: ByteFile, path: Path) -> Contents:
    root = parse_xml(file, "DIMAP header")
    infos = {info.findtext("BAND_INDEX"): info for info in root.iterfind(BANDS)}
    if root.findtext("Data_Access/DATA_FILE_FORMAT", "").strip() != "ENVI":
        raise PassedOverError("a DIMAP product that is not SNAP's: give its image file")
    limits.check_count("bands", len(infos), limits.MAX_BANDS)
    bands = [
        _Band(_member(file, path, entry.find("DATA_FILE_PATH")), infos[entry.findtext("BAND_INDEX")])
        for entry in root.iterfind("Data_Access/Data_File")
    ]
    scale = next(filter(None, (band.scale for band in bands)), None)
    groups = _grouped(bands, scale)
    frames = []
    for index, group in enumerate(groups):
        kept = tuple(sample for sample, band in enumerate(group) if not band.is_measurement(scale))
        frame = replace(stacked([band.frame for band in group]), index=index, roles=Roles(kept=kept))
        frames.append(replace(frame, georeferencing=_located(file, path, root, group[0])))
    members = {index: tuple(band.image for band in group) for index, group in enumerate(groups)}
    read = {own for group in groups for band in group for own in _files_of(band.image)}
    return Contents(
        tuple(frames),
        Metadata(
            georeferencing=frames[0].georeferencing,
            sar=scale and ("SNAP", scale),
            native=("SNAP's metadata",),
        ),
        DimapDetails(root, {band.image.path: band.info for group in groups for band in group}),
        memory=bands[0].image.memory,
        members=members,
        others=tuple(other for other in files_under(path.with_suffix(".data")) if other not in read),
    )


def inside_data(href: str) -> PurePosixPath:
    """Return a file's path from the data folder, which SNAP finds by the header's name and not by `href`."""
    parts = PurePosixPath(href.replace("\\", "/")).parts
    if len(parts) < 2 or not parts[0].endswith(".data") or ".." in parts or ":" in href:
        raise InputError(f"it refers to {href!r}, which is outside its .data folder")
    return PurePosixPath(*parts[1:])


def _member(file: ByteFile, header: Path, reference: Element | None) -> Image:
    relative = inside_data("" if reference is None else reference.get("href", ""))
    path = (header.with_suffix(".data") / relative).with_suffix(".img")
    with errors_named_after(f"its file {path.relative_to(header.parent)}"):
        if envi_header(path) is None:
            raise InputError("its ENVI header is missing")
        with decoding("ENVI"):
            image = Image.of(envi.read(member := file.open_beside(path), path), member, path, "envi")
        if image.frames[0].samples > 1:
            raise InputError("it has more than one band")
    return image


def _files_of(image: Image) -> list[Path | None]:
    return [image.path, envi_header(image.path), *image.sidecars]


def _grouped(bands: list[_Band], scale: SarScale | None) -> list[list[_Band]]:
    """Group the bands into frames. One that is only copied joins any frame of its size."""
    groups: dict[object, list[_Band]] = {}
    for band in bands:
        if band.is_measurement(scale):
            frame = band.frame
            groups.setdefault((frame.raster.shape, frame.dtype, str(frame.nodata)), []).append(band)
    if not groups:
        raise PassedOverError("none of its bands holds measurements")
    for band in bands:
        shape = band.frame.raster.shape
        alike = (group for group in groups.values() if group[0].frame.raster.shape == shape)
        if not band.is_measurement(scale):
            next(alike, []).append(band)
    return list(groups.values())


def _located(file: ByteFile, path: Path, root: Element, band: _Band) -> Georeferencing | None:
    """Locate a product by its XML, since the ENVI headers hold only one of a map's two pixel sizes."""
    crs, numbers = root.findtext("Coordinate_Reference_System/WKT"), "IMAGE_TO_MODEL_TRANSFORM"
    if crs and (transform := root.findtext(f"Geoposition/{numbers}")):
        a, d, b, e, c, f = map(float, (band.info.findtext(numbers) or transform).split(","))
        return coordinates.of_grid(crs.strip(), (a, b, c, d, e, f))
    grids = {info.findtext("TIE_POINT_GRID_NAME"): info for info in root.iter("Tie_Point_Grid_Info")}
    files = {entry.findtext("TIE_POINT_GRID_INDEX"): entry for entry in root.iter("Tie_Point_Grid_File")}
    if not {"longitude", "latitude"} <= grids.keys():
        return band.image.georeferencing
    degrees = []
    for info in (grids["longitude"], grids["latitude"]):
        entry = files[info.findtext("TIE_POINT_GRID_INDEX")]
        raster = _member(file, path, entry.find("TIE_POINT_GRID_FILE_PATH")).frames[0].raster
        limits.check_in_memory(64 * raster.shape[1] * raster.shape[2])
        degrees.append(raster.read(Window.whole(raster.shape), (0,))[0])
    rows, columns = (
        float(info.findtext(f"OFFSET_{axis}", "")) + float(info.findtext(f"STEP_{axis}", "")) * index
        for axis, index in zip("YX", np.indices(degrees[0].shape), strict=True)
    )
    points = np.stack([columns, rows, *degrees, np.zeros_like(rows)], axis=-1)
    return Georeferencing.of_points(points.reshape(-1, 5))


def output_header(image: Image, pages: Mapping[int, Page], name: str, bands: Bands) -> bytes:
    """Make the `.dim` file of an output of that name: the input's, with what has changed."""
    details, stem = image.details, Path(name).stem
    assert isinstance(details, DimapDetails)
    root = deepcopy(details.root)
    if stem != image.path.stem:
        root.set("name", name)
        _set(root, "Dataset_Id/DATASET_NAME", stem)
    for element in root.iter():
        if element.tag in ("DATA_FILE_PATH", "TIE_POINT_GRID_FILE_PATH"):
            element.set("href", f"{stem}.data/{inside_data(element.get('href', ''))}")
    if any(page.is_derived for page in pages.values()):
        _list_anew(root, details, pages, bands)
    else:
        infos = {info.findtext("BAND_INDEX"): info for info in root.iterfind(BANDS)}
        for _, source, written in bands.values():
            _retype(infos[details.bands[source].findtext("BAND_INDEX")], written)
    if part := image.frames[0].part:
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
    """List the bands anew. Virtual bands and masks go, since their expressions name the old bands."""
    access, interpretation = root.find("Data_Access"), root.find("Image_Interpretation")
    assert access is not None and interpretation is not None
    access[:] = [element for element in access if element.tag != "Data_File"]
    interpretation[:] = []
    root[:] = [element for element in root if element.tag not in ("Masks", "Image_Display")]
    for number, ((index, sample), (relative, source, written)) in enumerate(bands.items()):
        info, page, name = deepcopy(details.bands[source]), pages[index], PurePosixPath(relative).stem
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
        _retype(info, written)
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
