"""Finds where the pages of an OME-TIFF lie, in their file or in a set of files.

tifffile lays them out. It is given only what the OME-XML says of this file, so that it opens no other.
"""

import hashlib
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from math import prod
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, tostring

import numpy as np
import tifffile
from defusedxml import DefusedXmlException, ElementTree

from wavedenoise.errors import InputError
from wavedenoise.io.bytes import limits
from wavedenoise.io.bytes.faults import complaints, decoding
from wavedenoise.io.bytes.storage import ByteFile
from wavedenoise.io.formats.metadata.directories import Parser
from wavedenoise.io.formats.metadata.tags import Code
from wavedenoise.io.model.position import IMAGE, Position, named_position

_MOST_PLANES = 1 << 24
"""The most planes that the images with a page in one file may have. tifffile keeps a list of them."""
_ROOT = re.compile(rb"<(?:\w+:)?OME\b")
_UUID = re.compile(rb"""\A([^>]*?)\sUUID=["'][^"']*["']""")

File = tuple[str, str]
"""A UUID and a name. Both are empty where the OME-XML means the file that it is in."""


@dataclass(frozen=True)
class _Document:
    root: Element
    pixels: list[Element]
    """One for each image."""
    blocks: dict[File, list[tuple[int, Element]]]
    """Each file's TiffData elements, with the numbers of their images."""
    name: str
    """Identifies the set of files, and is empty if there is only one file."""


def arrange(
    file: ByteFile, path: Path, description: bytes, sizes: Mapping[int, tuple[int, int]]
) -> tuple[list[tuple[str, Position]], bytes | None]:
    """Name and place the pages whose sizes are given by their numbers in the chain of directories.

    A page that the OME-XML does not place could be of any channel or stage position, so it stands alone.
    If the OME-XML is in a companion file, it is returned too, as this file would hold it.
    """
    placed: dict[int, tuple[str, Position]] = {}
    companion, is_plain = None, len(sizes) == 1
    with suppress(ParseError, DefusedXmlException, InputError, ValueError, LookupError):
        root = _document(description).root
        uuid = root.get("UUID", "")
        if (pointer := root.find("{*}BinaryOnly")) is not None:
            description, is_image = _beside(path, pointer.get("MetadataFile", ""))
            companion = None if is_image else _with_uuid(description, uuid)
        document = _document(description)
        # Some programs describe the first page, and then append a movie to it.
        is_plain |= sum(map(_count, document.pixels)) == 1
        if document.name or not is_plain:
            placed = dict(_placed(file, document, _own_blocks(document, (uuid, path.name)), sizes))
    planes = []
    for number, page in enumerate(sizes):
        name, position = named_position([("page", number)])
        alone = name.replace("=", " ") * (len(sizes) > 1), Position() if is_plain else position
        planes.append(placed.get(page, alone))
    return planes, companion


@lru_cache(maxsize=2)
def _document(description: bytes) -> _Document:
    """Parse OME-XML. Thousands of files may share it."""
    # Some microscopes write the µ of their units in Latin-1.
    root = ElementTree.fromstring(description.decode(errors="replace"))
    pixels, blocks = root.findall("{*}Image/{*}Pixels"), defaultdict[File, list[tuple[int, Element]]](list)
    for number, each in enumerate(pixels):
        for block in each.iterfind("{*}TiffData"):
            uuid = block.find("{*}UUID")
            file = ("", "") if uuid is None else ((uuid.text or "").strip(), uuid.get("FileName", ""))
            blocks[file].append((number, block))
    name = hashlib.sha256(repr(sorted(blocks)).encode()).hexdigest() if len(blocks) > 1 else ""
    return _Document(root, pixels, dict(blocks) or {("", ""): [(0, Element("TiffData"))]}, name)


def _beside(path: Path, name: str) -> tuple[bytes, bool]:
    """Read the OME-XML of another file in the same folder, and tell whether that is a TIFF."""
    with decoding(name), closing(ByteFile.open(path.with_name(name))) as file:
        if file.read(0, 2) in (b"II", b"MM"):
            return Parser(file.read).first().text(Code.DESCRIPTION), True
        limits.check_count("bytes of OME-XML", file.size, limits.MAX_METADATA_BYTES)
        return file.read_all().strip(), False


def _with_uuid(description: bytes, uuid: str) -> bytes | None:
    root = _ROOT.search(description)
    if root is None or not re.fullmatch(r"[\w:-]+", uuid):
        return None
    rest = _UUID.sub(rb"\1", description[root.end() :])
    return description[: root.end()] + f' UUID="{uuid}"'.encode() + rest


def _count(pixels: Element) -> int:
    return prod(max(1, int(pixels.get(f"Size{axis}", 1))) for axis in "ZTC")


def _own_blocks(document: _Document, own: File) -> list[tuple[int, Element]]:
    """Find this file by its name, or by its UUID if it has been renamed."""
    files = list(document.blocks)
    named = [file for file in files if file[1] == own[1]] or [file for file in files if file[0] == own[0]]
    found = files if len(files) == 1 else dict.fromkeys([*named, ("", "")])
    return [block for file in found for block in document.blocks.get(file, ())]


def _placed(
    file: ByteFile,
    document: _Document,
    blocks: list[tuple[int, Element]],
    sizes: Mapping[int, tuple[int, int]],
) -> Iterator[tuple[int, tuple[str, Position]]]:
    options = {"omexml": _excerpt(document, blocks, sizes), "is_mmstack": False, "is_shaped": False}
    with (
        complaints("tifffile"),
        np.errstate(all="ignore"),
        decoding("OME-TIFF"),
        tifffile.TiffFile(file.stream(), name="image", size=file.size, **options) as tiff,  # type: ignore[arg-type]
    ):
        found = [(each, list(each.pages)) for each in tiff.series if each.kind == "ome"]
    for series, pages in found:
        axes: dict[str, int] = {}
        for letter, size in zip(series.axes.lower(), series.shape, strict=True):
            if size > 1 and letter not in "yxs":
                axes[f"{letter}{len(axes)}" if letter in axes else letter] = size
        image = [(IMAGE, int(series.name))] * (len(document.pixels) > 1)
        for number, page in enumerate(pages):
            if page is not None:
                indices = map(int, np.unravel_index(number, tuple(axes.values()))) if axes else ()
                name, position = named_position([*image, *zip(axes, indices, strict=True)])
                yield page.index, (name, replace(position, file_set=document.name))


def _excerpt(
    document: _Document, blocks: list[tuple[int, Element]], sizes: Mapping[int, tuple[int, int]]
) -> str:
    """Return OME-XML of those blocks alone, in which each image is named by its number."""
    excerpt, images = Element("OME"), dict[int, Element]()
    references = [
        image.findall("{*}AnnotationRef") for image in document.root.iterfind("{*}Image[{*}Pixels]")
    ]
    modulos = [
        each
        for each in document.root.iterfind("{*}StructuredAnnotations/*")
        if each.get("Namespace", "").endswith("modulo")
    ]
    for along in (each for modulo in modulos for each in modulo.iterfind(".//*[@Start]")):
        steps = (float(along.attrib["End"]) - float(along.attrib["Start"])) / (
            float(along.get("Step", 1)) or 1
        )
        limits.check_count("steps", int(min(steps, _MOST_PLANES + 1)), _MOST_PLANES)
    for number, block in blocks:
        if number not in images:
            # Programs that crop a stack often leave its old size in the OME-XML.
            rows, columns = sizes.get(int(block.get("IFD", 0)), (0, 0))
            pixels = document.pixels[number]
            images[number] = Element("Pixels", pixels.attrib, SizeY=str(rows), SizeX=str(columns))
            images[number].extend(pixels.findall("{*}Channel"))
            image = Element("Image", Name=str(number))
            image.extend([images[number], *references[number]])
            excerpt.append(image)
        images[number].append(Element("TiffData", block.attrib))
    counts = [int(block.get(key, 0)) for _, block in blocks for key in ("PlaneCount", "NumPlanes")]
    limits.check_count("planes", max([sum(map(_count, images.values())), *counts]), _MOST_PLANES)
    excerpt.append(annotations := Element("StructuredAnnotations"))
    annotations.extend(modulos)
    return tostring(excerpt, encoding="unicode")
