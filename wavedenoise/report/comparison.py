"""Several methods on one image: their figures, and their results side by side."""

import time
from collections.abc import Sequence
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
from wavedenoise.metrics.names import METRICS, Metrics
from wavedenoise.metrics.removed import method_noise
from wavedenoise.metrics.samples import read_valid
from wavedenoise.plans.protocol import Plan
from wavedenoise.report import pictures
from wavedenoise.report.sheet import Panel, contact_sheet
from wavedenoise.report.subject import Subject
from wavedenoise.report.text import table
from wavedenoise.source import Denoised
from wavedenoise.window import Window

_SIDE = 512
_BEFORE = {"psnr": "psnr_before", "ssim": "ssim_before", "enl_after": "enl_before"}
_ON_SPECKLE = ("psnr", "ssim", "enl_after", "ratio_mean", "ratio_enl", "bias_db", "structure")
_OTHERWISE = ("psnr", "ssim", "residual_rms", "structure")


@dataclass(frozen=True, slots=True)
class Trial:
    """One method on the whole file."""

    name: str
    metrics: Metrics
    seconds: float
    speckle: SarScale | None
    crop: Denoised
    """Of the first plane, with `after` as it would be written."""


class Comparison:
    def __init__(self, subject: Subject, regions: Sequence[Window], threads: int) -> None:
        self._subject, self._regions, self._threads = subject, regions, threads
        self._layers = subject.opened.image.layers
        self._pages = plan_output(subject.opened.image).pages
        self._crop = pictures.detailed_window(
            subject.opened.shown[0], _SIDE, subject.opened.noise_options.sar
        )
        self.trials: list[Trial] = []
        self.hints: set[str] = set()

    def add(self, name: str, method: Method) -> None:
        opened, first = self._subject.opened, self._layers[0]

        def plan_of(_: int, layer: Layer) -> Plan:
            plan = plan_for(opened.picture(layer, method))
            self.hints.update(plan.hints)
            return plan

        # Once outside the timing, to compile, and to keep the crop: any window gives the same values.
        plan = plan_of(0, first)
        crop = Denoiser(plan, first, self._pages[first.frame.index]).denoise(first, self._crop)[0]
        crop = spans(crop) if first.is_matrix else crop
        start = time.perf_counter()
        references, regions = self._subject.references, self._regions
        denoising = Denoising(self._layers, plan_of, self._pages, references=references, regions=regions)
        metrics = denoising.run(Threads(self._threads)).metrics
        seconds = time.perf_counter() - start
        self.trials.append(Trial(name, metrics, seconds, plan.speckle, crop))

    def table(self) -> str:
        first = self.trials[0]
        keys = [
            key
            for key in (_ON_SPECKLE if first.speckle else _OTHERWISE)
            if any(trial.metrics[key] is not None for trial in self.trials)
        ]
        rows = [["Method", *(METRICS[key].label.removesuffix(" after") for key in keys), "Seconds"]]
        if before := self._before():
            rows.append(["(input)", *(METRICS[key].text(before.get(key)) for key in keys), "–"])
        for trial in self.trials:
            figures = (METRICS[key].text(trial.metrics[key]) for key in keys)
            rows.append([trial.name, *figures, f"{trial.seconds:.2f}"])
        return table(rows)

    def picture(self) -> Image.Image:
        """The input and each result, on one stretch, over the reference and each method noise, on another."""
        first = self.trials[0]
        before, valid = read_valid(self._subject.opened.shown[0], self._crop)
        stretch = pictures.stretch_for(first.crop.after, valid, first.speckle)
        noises = [method_noise(trial.crop, trial.crop.after, trial.speckle) for trial in self.trials]
        noise_stretch = pictures.noise_stretch(noises[0], speckled=first.speckle is not None)
        columns = [[Panel(stretch.draw(before, valid), "input", _caption(self._before()))]]
        if reference := self._subject.references[0]:
            columns[0].append(Panel(stretch.draw(*read_valid(reference.source, self._crop)), "reference"))
        for trial, noise in zip(self.trials, noises, strict=True):
            result = Panel(stretch.draw(trial.crop.after, valid), trial.name, _caption(trial.metrics))
            structure = f"structure {METRICS['structure'].text(trial.metrics['structure'])}"
            title = "ratio" if trial.speckle else "residual"
            columns.append([result, Panel(pictures.draw_noise(noise, noise_stretch), title, structure)])
        return contact_sheet(columns)

    def _before(self) -> Metrics:
        """The input's own figures, under the names of the results'."""
        first = self.trials[0]
        keys = _ON_SPECKLE if first.speckle else _OTHERWISE
        figures = {key: first.metrics[before] for key, before in _BEFORE.items() if key in keys}
        return {key: value for key, value in figures.items() if value is not None}


def _caption(metrics: Metrics) -> str:
    if (psnr := metrics.get("psnr")) is not None:
        return f"{psnr:.2f} dB"
    # A residual marks a picture without speckle, whose ENL says little.
    enl = None if metrics.get("residual_rms") is not None else metrics.get("enl_after")
    return "" if enl is None else f"ENL {enl:.1f}"
