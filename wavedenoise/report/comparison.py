"""Several methods on one image: their figures, and their results side by side."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from PIL import Image

from wavedenoise.array_types import SarScale
from wavedenoise.config.schema import Method
from wavedenoise.engine.denoiser import Denoiser
from wavedenoise.engine.denoising import Denoising
from wavedenoise.engine.planning import plan_for
from wavedenoise.engine.threads import Threads
from wavedenoise.io.model.image import Layer
from wavedenoise.io.output.conversion import plan_output
from wavedenoise.metrics.matrices import spans
from wavedenoise.metrics.names import BEFORE, METRICS, Metrics
from wavedenoise.metrics.removed import method_noise
from wavedenoise.plans.protocol import Plan
from wavedenoise.report import pictures
from wavedenoise.report.sheet import Panel, contact_sheet
from wavedenoise.report.subject import Subject
from wavedenoise.source import Denoised, read_valid
from wavedenoise.window import Window

_CROP_SIDE = 512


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
