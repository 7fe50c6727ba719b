"""Works out what the samples of a TIFF page mean: colour, alpha, palette and nodata."""

import re
from dataclasses import replace

import numpy as np
from tifffile import PHOTOMETRIC

from wavedenoise.array_types import Array
from wavedenoise.errors import InputError
from wavedenoise.io import gdal
from wavedenoise.io.bytes.storage import ByteFile
from wavedenoise.io.formats.metadata.tags import Code, Directory
from wavedenoise.io.formats.tiff.layout import StoredPage
from wavedenoise.io.formats.tiff.raster import libtiff_raster, needs_libtiff, open_raster
from wavedenoise.io.model.image import BILEVEL, Colour, Frame
from wavedenoise.io.model.palette import with_palette

COLOUR_SAMPLES: dict[Colour, int] = {"grey": 1, "min-is-white": 1, "rgb": 3, "cmyk": 4, "lab": 3}
_COLOURS: dict[int, Colour] = {
    PHOTOMETRIC.MINISWHITE: "min-is-white",
    PHOTOMETRIC.MINISBLACK: "grey",
    PHOTOMETRIC.PALETTE: "grey",
    PHOTOMETRIC.RGB: "rgb",
    PHOTOMETRIC.YCBCR: "rgb",
    PHOTOMETRIC.SEPARATED: "cmyk",
    PHOTOMETRIC.CIELAB: "lab",
    PHOTOMETRIC.ICCLAB: "lab",
    PHOTOMETRIC.ITULAB: "lab",
}
_ASSOCIATED_ALPHA, _ALPHA_KINDS = 1, (1, 2)
_MICRO_MANAGER = 51123
_BINARY_STAMP, _STAMP_PIXELS = re.compile(rb"(?i)time ?stamp[ _]?mode\W{1,8}binary"), 14
"""A PCO camera in this mode writes the frame's number and time over its first pixels."""


def frame_of(file: ByteFile, page: StoredPage, position: int, *, measured: bool) -> Frame:
    """Make a page's frame. In a `measured` image, as from a microscope, a palette is only for display."""
    directory, layout = page.directory, page.layout
    nodata_text = directory.text(Code.GDAL_NODATA).strip()
    nodata = gdal.parse_nodata(nodata_text.decode(errors="replace")) if nodata_text else None
    embedded = gdal.parse_embedded(directory.text(Code.GDAL_METADATA))
    colour = _COLOURS.get(page.photometric, "grey")
    if layout.shape[0] < COLOUR_SAMPLES[colour] or directory.number(Code.INK_SET, 1) != 1:
        colour = "grey"
    rendered = needs_libtiff(page)
    frame = Frame(
        raster=libtiff_raster(file, page, position) if rendered else open_raster(file, page, nodata or 0),
        colour="grey" if rendered and colour != "rgb" else colour,
        alpha=_alpha(page, colour, embedded),
        band_names=embedded.band_names,
        peak=2**layout.bits - 1 if layout.is_packed and layout.stored.kind == "u" and not rendered else None,
        nodata=nodata,
        packings=embedded.packings,
        is_premultiplied=_ASSOCIATED_ALPHA in directory.numbers(Code.EXTRA_SAMPLES),
        stamp=_STAMP_PIXELS if _BINARY_STAMP.search(_settings(directory)) else 0,
    )
    bands = {name: sample for sample, name in embedded.band_colours.items() if sample < frame.samples}
    if colour == "grey" and {"red", "green", "blue"} <= bands.keys():
        frame = replace(frame, colour="rgb", rgb=(bands["red"], bands["green"], bands["blue"]))
    is_palette = page.photometric == PHOTOMETRIC.PALETTE
    legend = _colour_map(page) if is_palette and (layout.bits == 1 or embedded.is_thematic) else None
    if layout.bits == 1:
        return replace(frame, passed_over=BILEVEL, legend=legend)
    if embedded.is_thematic:
        return replace(frame, passed_over="a class map: its metadata calls it thematic", legend=legend)
    if page.photometric not in _COLOURS:
        reason = f"TIFF's photometric interpretation {page.photometric} is not supported"
        return replace(frame, passed_over=reason, is_unsupported=True)
    # GDAL applies a colour map to a grey page too.
    if measured or not (is_palette or (Code.COLOUR_MAP in directory and frame.samples == 1)):
        return frame
    if frame.samples > 1:
        return replace(
            frame, passed_over="a palette TIFF with further samples is not supported", is_unsupported=True
        )
    shown = with_palette(
        frame, _colour_map(page), profiled=Code.ICC in directory, georeferenced=Code.GEO_KEYS in directory
    )
    # More than 8 bits are measurements, which would not survive being turned into colours.
    return shown if shown.passed_over or (is_palette and layout.bits <= 8) else frame


def _settings(directory: Directory) -> bytes:
    return directory.text(_MICRO_MANAGER) or directory.text(Code.DESCRIPTION)


def _alpha(page: StoredPage, colour: Colour, embedded: gdal.GdalMetadata) -> tuple[int, ...]:
    samples, kinds = page.layout.shape[0], page.directory.numbers(Code.EXTRA_SAMPLES).tolist()
    if colour == "rgb" and samples == 4 and not kinds:
        return (3,)
    tagged = {sample for sample, kind in enumerate(kinds, samples - len(kinds)) if kind in _ALPHA_KINDS}
    named = {sample for sample, name in embedded.band_colours.items() if name == "alpha"}
    return tuple(sample for sample in range(COLOUR_SAMPLES[colour], samples) if sample in tagged | named)


def _colour_map(page: StoredPage) -> Array:
    entries = page.directory.numbers(Code.COLOUR_MAP)
    if not len(entries) or len(entries) % 3 or page.layout.stored.kind != "u":
        raise InputError("damaged TIFF: its palette is missing or incomplete")
    # Entries are 16 bit, though some writers fill in 8.
    return (entries.astype(np.uint16) >> (8 if entries.max() > 255 else 0)).astype(np.uint8).reshape(3, -1)
