"""Several methods on one image: their figures, and a contact sheet of their results, each at 100 %."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from PIL import Image, ImageDraw, ImageFont, PngImagePlugin

from wavedenoise.array_types import SarScale
from wavedenoise.batch.outputs import has_unwritten_suffix
from wavedenoise.batch.pipes import PIPE
from wavedenoise.config.schema import Method
from wavedenoise.engine.denoiser import Denoiser
from wavedenoise.engine.denoising import Denoising
from wavedenoise.engine.planning import plan_for
from wavedenoise.engine.threads import Threads
from wavedenoise.errors import ConfigError
from wavedenoise.io.bytes.atomic import atomic_file
from wavedenoise.io.model.image import Layer
from wavedenoise.io.output.conversion import plan_output
from wavedenoise.io.registry import format_of_suffix
from wavedenoise.metrics.matrices import spans
from wavedenoise.metrics.names import BEFORE, METRICS, Metrics
from wavedenoise.metrics.removed import method_noise
from wavedenoise.plans.protocol import Plan
from wavedenoise.report import pictures
from wavedenoise.report.subject import Subject
from wavedenoise.report.wording import visible
from wavedenoise.source import Denoised, read_valid
from wavedenoise.window import Window

_CROP_SIDE = 512
_GAP, _LABEL, _NARROWEST, _WIDEST_SHEET = 10, 26, 220, 2200
_PAPER, _INK, _QUIET = "#ffffff", "#1b2430", "#5d6877"
_MARK = "Software", "wavedenoise compare"
"""The PNG text by which an earlier sheet is recognised."""


@dataclass(frozen=True, slots=True)
class Trial:
    """The result of one method on the whole file."""

    name: str
    metrics: Metrics
    seconds: float
    hints: set[str]
    speckle: SarScale | None
    crop: Denoised
    """A part of the first plane, with `after` as it would be written."""

    @property
    def input_metrics(self) -> Metrics:
        """The input's own figures, under the names of the result's."""
        return {key: self.metrics[before] for key, before in BEFORE.items()}


def try_methods(
    subject: Subject, methods: Mapping[str, Method], regions: Sequence[Window], threads: int
) -> list[Trial]:
    """Denoise and measure the file with each method, and keep the same crop of each result."""
    opened, first = subject.opened, subject.opened.image.layers[0]
    pages = plan_output(opened.image).pages
    window = pictures.detailed_window(opened.shown[0], _CROP_SIDE, opened.noise_options.sar)

    def trial(name: str, method: Method) -> Trial:
        hints: set[str] = set()

        def plan_of(_: int, layer: Layer) -> Plan:
            plan = plan_for(opened.picture(layer, method))
            hints.update(plan.hints)
            return plan

        # The crop is denoised before the timing starts, so that compiling is not timed.
        plan = plan_of(0, first)
        crop = Denoiser(plan, first, pages[first.frame.index]).denoise(first, window)[0]
        crop = spans(crop) if first.is_matrix else crop
        start = time.perf_counter()
        denoising = Denoising(
            opened.image.layers, plan_of, pages, references=subject.references, regions=regions
        )
        metrics = denoising.run(Threads(threads)).metrics
        return Trial(name, metrics, time.perf_counter() - start, hints, plan.speckle, crop)

    return [trial(name, method) for name, method in methods.items()]


def draw_trials(subject: Subject, trials: Sequence[Trial]) -> Image.Image:
    """Draw the input above its reference, and beside them each result above what it removed."""
    first = trials[0]
    before, valid = read_valid(subject.opened.shown[0], first.crop.window)
    stretch = pictures.stretch_for(first.crop.after, valid, first.speckle)
    noises = [method_noise(trial.crop, trial.speckle) for trial in trials]
    noise_stretch = pictures.noise_stretch(noises[0], speckled=first.speckle is not None)
    columns = [[Panel(stretch.draw(before, valid), "input", _caption(first.input_metrics, first.speckle))]]
    if reference := subject.references[0]:
        columns[0].append(Panel(stretch.draw(*read_valid(reference.source, first.crop.window)), "reference"))
    for trial, noise in zip(trials, noises, strict=True):
        caption = _caption(trial.metrics, trial.speckle)
        result = Panel(stretch.draw(trial.crop.after, valid), trial.name, caption)
        structure = f"structure {METRICS['structure'].text(trial.metrics['structure'])}"
        title = "removed (ratio)" if trial.speckle else "removed"
        columns.append([result, Panel(pictures.draw_noise(noise, noise_stretch), title, structure)])
    return contact_sheet(columns)


def _caption(metrics: Metrics, speckle: SarScale | None) -> str:
    if (psnr := metrics["psnr"]) is not None:
        return f"PSNR {psnr:.2f} dB"
    return f"ENL {enl:.1f}" if speckle and (enl := metrics["enl_after"]) is not None else ""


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
