"""Sorts a TIFF's directories into frames, their masks and their overviews."""

from dataclasses import dataclass, field, replace
from math import prod
from pathlib import Path

from tifffile import COMPRESSION, PHOTOMETRIC

from wavedenoise.errors import InputError, PassedOverError
from wavedenoise.io import gdal, sidecars
from wavedenoise.io.bytes import limits
from wavedenoise.io.bytes.storage import ByteFile
from wavedenoise.io.formats.metadata import xmp
from wavedenoise.io.formats.metadata.attachments import CREDENTIALS
from wavedenoise.io.formats.metadata.directories import Flavour, Parser
from wavedenoise.io.formats.metadata.exif import exif_block
from wavedenoise.io.formats.metadata.tags import MASK, REDUCED, Code, Directory, Tag, private_tags
from wavedenoise.io.formats.tiff import description, ome
from wavedenoise.io.formats.tiff.frames import frame_of
from wavedenoise.io.formats.tiff.geo import georeferencing
from wavedenoise.io.formats.tiff.layout import Layout, StoredPage
from wavedenoise.io.formats.tiff.raster import cache_bytes, open_raster
from wavedenoise.io.formats.tiff.variants import read_variant, variant_of
from wavedenoise.io.model import rows
from wavedenoise.io.model.image import Contents, Frame, Metadata, those_present
from wavedenoise.io.model.palette import Expanded
from wavedenoise.io.unread import CAMERA_RAW

_SMALL_OME_XML = 1 << 20


@dataclass(frozen=True, slots=True)
class Family:
    """A frame's page, and the pages that belong to it."""

    main: StoredPage
    position: int
    """The number of its directory in the chain."""
    followers: list[StoredPage] = field(default_factory=list)
    """Masks, overviews and thumbnails that come after it in the chain."""
    children: list[StoredPage] = field(default_factory=list)
    """Those that are its SubIFDs."""

    def is_overview(self, page: StoredPage) -> bool:
        layout, main = page.layout, self.main.layout
        alike = (layout.shape[0], layout.dtype) == (main.shape[0], main.dtype)
        return (
            alike
            and not is_mask(page)
            and layout.shape[1] <= main.shape[1]
            and layout.shape[2] <= main.shape[2]
        )


@dataclass(frozen=True, slots=True)
class TiffDetails:
    flavour: Flavour
    families: list[Family]


def is_mask(page: StoredPage) -> bool:
    return bool(page.directory.number(Code.SUBFILE_TYPE) & MASK) or page.photometric == PHOTOMETRIC.MASK


def read(file: ByteFile, path: Path) -> Contents:
    parser = Parser(file.read)
    chain, order = parser.chain(), parser.flavour.order
    # A C2PA manifest may have a directory of its own, after the pages.
    directories = chain[:1] + [each for each in chain[1:] if Code.C2PA not in each or Code.WIDTH in each]
    first = directories[0]
    if (
        Code.DNG_VERSION in first
        or file.read(8, 2) == b"CR"
        or any(map(_is_mosaic, (first, *first.children)))
    ):
        raise PassedOverError(CAMERA_RAW)
    if variant := variant_of(first, path):
        return read_variant(file, variant, first)
    families = _with_implied_planes(_families(directories, order, file), file)
    limits.check_plausible(sum(_decoded_bytes(family.main.layout) for family in families), file.size)
    if external := sidecars.beside(path, sidecars.OVERVIEWS):
        _adopt_overviews(families[0], file.open_beside(external))
    text = first.text(Code.DESCRIPTION)
    measured = description.is_imagej(text) or description.is_ome(text)
    companion = None
    if description.is_ome(text):
        sizes = {family.position: family.main.layout.shape[1:] for family in families}
        planes, companion = ome.arrange(file, path, text, sizes)
    else:
        planes = description.plane_positions(
            [each.main.directory.text(Code.DESCRIPTION) for each in families]
        )
    # The output gets no companion file, so it holds the OME-XML itself, unless that would dwarf it.
    if companion and len(companion) <= max(file.size, _SMALL_OME_XML):
        families[0], companion = _described(families[0], companion), None
    frames = tuple(
        replace(_frame(file, family, measured), index=index, name=name, position=position)
        for index, (family, (name, position)) in enumerate(zip(families, planes, strict=True))
    )
    frames = _with_whole_palette_stacks(frames, families)
    main = families[0].main
    tile_row = main.layout.segment_bytes * main.layout.grid[2] if main.layout.tiled else 0
    memory = min(frames[0].nbytes * len(frames), cache_bytes(main) + rows.MEMORY_BYTES) + 3 * tile_row
    details = TiffDetails(parser.flavour, families)
    metadata, is_cog = _metadata(families, frames[0], parser), _is_cog(families, parser, file)
    if companion:
        lost = "the set's OME-XML: copy the .companion.ome file beside it"
        metadata = replace(metadata, dropped=(*metadata.dropped, lost))
    if any(Code.C2PA in each or xmp.links_credentials(each.data(Code.XMP)) for each in chain):
        metadata = replace(metadata, dropped=(*metadata.dropped, CREDENTIALS))
    return Contents(frames, metadata, details, first.data(Code.RECORD), memory, is_cog)


def _described(family: Family, text: bytes) -> Family:
    directory = family.main.directory.updated(Tag.text(Code.DESCRIPTION, text))
    return replace(family, main=replace(family.main, directory=directory))


def _is_cog(families: list[Family], parser: Parser, file: ByteFile) -> bool:
    """Tell whether it is a COG. GDAL says so; earlier writers only put directories and overviews first."""
    main, followers = families[0].main, families[0].followers
    if not main.layout.tiled or not main.sizes.any():
        return False
    start = int(main.offsets[main.sizes > 0].min())
    has_overviews = any(map(families[0].is_overview, followers))
    are_first = has_overviews and all(
        page.offsets.max() < start for page in filter(families[0].is_overview, followers)
    )
    is_declared = b"LAYOUT=IFDS_BEFORE_DATA" in file.read(0, min(file.size, 128))
    return parser.last_offset < start and (is_declared or (are_first and len(families) == 1))


def _is_mosaic(directory: Directory) -> bool:
    return directory.number(Code.PHOTOMETRIC) in (32803, 34892)


def _decoded_bytes(layout: Layout) -> int:
    return prod(layout.shape) * layout.bits // 8


def _families(directories: list[Directory], order: str, file: ByteFile) -> list[Family]:
    families: list[Family] = []
    for position, directory in enumerate(directories):
        page = StoredPage.of(directory, order, file)
        reduced = directory.number(Code.SUBFILE_TYPE) & REDUCED
        smaller = families and prod(page.layout.shape[1:]) < prod(families[-1].main.layout.shape[1:])
        if families and (is_mask(page) or (reduced and smaller)):
            families[-1].followers.append(page)
            continue
        children = [StoredPage.of(child, order, file) for child in directory.children if Code.WIDTH in child]
        if any(child.layout.shape[2] > page.layout.shape[2] for child in children):
            raise PassedOverError("a TIFF that keeps its picture beneath a thumbnail is not supported")
        families.append(Family(page, position, children=children))
    return families


def _with_implied_planes(families: list[Family], file: ByteFile) -> list[Family]:
    """Add the planes of a large ImageJ stack, which has one directory and the other planes after it."""
    first = families[0].main
    declared = description.declared_planes(first.directory.text(Code.DESCRIPTION), prod(first.layout.shape))
    if declared <= len(families):
        return families
    limits.check_count("pages", declared, limits.MAX_PAGES)
    if len(families) > 1 or first.layout.compression != COMPRESSION.NONE or first.layout.tiled:
        raise InputError(f"truncated or damaged: it declares {declared} planes and has {len(families)}")
    step = int(first.sizes.sum())
    file.check_holds(int(first.offsets.min()), declared * step)
    limits.check_count("bytes of tags", 8 * declared * first.offsets.size, limits.MAX_METADATA_BYTES)
    plain = first.directory.without((Code.DESCRIPTION, Code.IMAGEJ_COUNTS, Code.IMAGEJ_METADATA))
    implied = (replace(first, directory=plain, offsets=first.offsets + n * step) for n in range(1, declared))
    return [*families, *(Family(page, 0) for page in implied)]


def _adopt_overviews(family: Family, file: ByteFile) -> None:
    """Take in the overviews of an `.ovr` file. Only their sizes matter, since they are rebuilt."""
    if any(map(family.is_overview, family.followers)):
        return
    try:
        parser = Parser(file.read)
        pages = [StoredPage.of(directory, parser.flavour.order, file) for directory in parser.chain()]
    except InputError:
        return
    family.followers.extend(filter(family.is_overview, pages))


def _frame(file: ByteFile, family: Family, measured: bool) -> Frame:
    frame = frame_of(file, family.main, family.position, measured=measured)
    for page in (*family.followers, *family.children):
        samples, *size = page.layout.shape
        if is_mask(page) and size == [frame.rows, frame.columns] and samples in (1, frame.samples):
            return replace(frame, mask=open_raster(file, page))
    return frame


def _with_whole_palette_stacks(frames: tuple[Frame, ...], families: list[Family]) -> tuple[Frame, ...]:
    """Treat each page like the photos that share its palette: a scan's blank slice is no class map."""
    kinds = [(family.main.directory.data(Code.COLOUR_MAP), family.main.layout.shape) for family in families]
    pairs = zip(kinds, frames, strict=True)
    photos = {kind: frame for kind, frame in pairs if frame.from_palette or frame.marks}

    def like(photo: Frame | None, frame: Frame) -> Frame:
        if not (frame.passed_over and photo):
            return frame
        raster = frame.raster
        if isinstance(photo.raster, Expanded):
            raster = Expanded(raster, photo.raster.colours)
        return replace(
            photo, raster=raster, index=frame.index, name=frame.name, position=frame.position, mask=frame.mask
        )

    return tuple(like(photos.get(kind), frame) for kind, frame in zip(kinds, frames, strict=True))


def _metadata(families: list[Family], frame: Frame, parser: Parser) -> Metadata:
    family = families[0]
    directory = family.main.directory
    lost = sorted({code for each in families for code in private_tags(each.main.directory)[1]})
    text, embedded = directory.text(Code.DESCRIPTION), directory.text(Code.GDAL_METADATA)
    native = {
        "the nodata value": frame.nodata is not None,
        "the mask": frame.mask is not None,
        "the overviews": any(map(family.is_overview, (*family.followers, *family.children))),
        "GDAL's metadata (band names, scale, offset)": b"<Item" in gdal.without_stale(embedded),
        "the axes and calibration": description.is_imagej(text) or description.is_ome(text),
        "the colour map": Code.COLOUR_MAP in directory and not frame.from_palette and not frame.marks,
        "the maker's own tags": private_tags(directory)[0],
    }
    dropped = {
        "Photoshop's layers": Code.PHOTOSHOP_LAYERS in directory,
        "damaged EXIF data": parser.lost_exif,
        f"the maker's binary data in TIFF tag{'s' * (len(lost) > 1)} {', '.join(map(str, lost))}": lost,
    }
    return Metadata(
        icc=directory.data(Code.ICC),
        exif=exif_block(directory, parser.flavour.order),
        xmp=xmp.without_credentials(directory.data(Code.XMP)),
        dpi=_dpi(directory),
        georeferencing=georeferencing(directory),
        text={"description": text.decode(errors="replace"), **gdal.parse_embedded(embedded).items},
        native=those_present(native),
        dropped=those_present(dropped),
    )


def _dpi(directory: Directory) -> tuple[float, float] | None:
    x, y = directory.numbers(Code.X_RESOLUTION).tolist(), directory.numbers(Code.Y_RESOLUTION).tolist()
    per_inch = {2: 1.0, 3: 2.54}.get(directory.number(Code.RESOLUTION_UNIT, 2))
    if per_inch is None or len(x) != 2 or len(y) != 2 or not all(number > 0 for number in x + y):
        return None
    return x[0] / x[1] * per_inch, y[0] / y[1] * per_inch
