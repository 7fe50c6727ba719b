"""A contact sheet: labelled pictures side by side, each at 100 %."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from PIL import Image, ImageDraw, ImageFont, PngImagePlugin

from wavedenoise.batch.outputs import has_unwritten_suffix
from wavedenoise.batch.pipes import PIPE
from wavedenoise.errors import ConfigError
from wavedenoise.io.bytes.atomic import atomic_file
from wavedenoise.io.registry import format_of_suffix
from wavedenoise.report.text import visible

_GAP, _LABEL, _NARROWEST, _WIDEST_SHEET = 10, 26, 220, 2200
_PAPER, _INK, _QUIET = "#ffffff", "#1b2430", "#5d6877"
_MARK = "Software", "wavedenoise compare"
"""The PNG text by which an earlier sheet is recognised."""


@dataclass(frozen=True, slots=True)
class Panel:
    picture: Image.Image
    title: str
    remark: str = ""


def contact_sheet(columns: Sequence[Sequence[Panel]]) -> Image.Image:
    """Lay out columns of panels. Those that do not fit beside the others go below them."""
    width = max(_NARROWEST, *(panel.picture.width for column in columns for panel in column))
    height = _LABEL + max(panel.picture.height for column in columns for panel in column) + _GAP
    shelves = -(-len(columns) // max(1, _WIDEST_SHEET // (width + _GAP)))
    across, depth = -(-len(columns) // shelves), max(map(len, columns))
    sheet = Image.new("RGB", (across * (width + _GAP) + _GAP, shelves * depth * height), _PAPER)
    for index, column in enumerate(columns):
        shelf, place = divmod(index, across)
        for row, panel in enumerate(column):
            _draw(sheet, panel, _GAP + place * (width + _GAP), (shelf * depth + row) * height, width)
    return sheet


def sheet_path(output: Path | None, image: Path, *, overwrite: bool, inputs: Sequence[Path]) -> Path:
    """Choose where to save the sheet of `image`: never over an input, and unasked only over a sheet."""
    path = output or Path()
    if str(path) == PIPE:
        raise ConfigError("-o -: the table takes standard output, so name a .png file for the picture")
    if path.suffix.lower() != ".png" or path.is_dir():
        if not path.is_dir() and (format_of_suffix(path) or has_unwritten_suffix(path) or path.exists()):
            raise ConfigError(f"-o {path}: the picture is a PNG; name a .png file or a folder")
        path /= f"{image.stem}.compare.png"
    if path.exists():
        if any(path.samefile(given) or given.resolve() in path.resolve().parents for given in inputs):
            raise ConfigError(f"{path} is an input; choose another name with -o")
        if not overwrite and not _is_sheet(path):
            raise ConfigError(f"{path} exists; choose another name with -o, or add --overwrite")
    return path


def save_sheet(sheet: Image.Image, path: Path) -> None:
    text = PngImagePlugin.PngInfo()
    text.add_text(*_MARK)
    with atomic_file(path) as file:
        sheet.save(file, "PNG", pnginfo=text)


def _is_sheet(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return "\0".join(_MARK).encode() in file.read(128)


def _draw(sheet: Image.Image, panel: Panel, left: int, top: int, width: int) -> None:
    picture = panel.picture.convert("RGBA")
    sheet.paste(picture, (left, top + _LABEL), picture)
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(15)
    title, room = visible(panel.title), width - pen.textlength(panel.remark, font) - _GAP
    # A long title loses its start, because the end of a path says most.
    while len(title) > 4 and pen.textlength(title, font) > room:
        title = "..." + title[4:]
    pen.text((left, top + _LABEL - 7), title, _INK, font, anchor="ls")
    pen.text((left + width, top + _LABEL - 7), panel.remark, _QUIET, font, anchor="rs")
