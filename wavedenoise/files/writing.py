"""Write the denoised output of a job whose input is open, and measure it."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

from wavedenoise.engine.denoising import Denoising, PlanOf, Results
from wavedenoise.engine.record import PlaneRecord
from wavedenoise.engine.stream import OnProgress
from wavedenoise.engine.threads import Threads
from wavedenoise.errors import errors_named_after
from wavedenoise.files.inputs import Opened
from wavedenoise.files.job import Job, Settings, Supervisor, method_noise_name
from wavedenoise.io.model.image import Layer
from wavedenoise.io.output.conversion import Conversion, plan_companion
from wavedenoise.io.output.writing import Writer, create_output
from wavedenoise.io.registry import COG
from wavedenoise.metrics.fidelity import Reference
from wavedenoise.plans.plan import observing_plan
from wavedenoise.plans.protocol import Plan

SHARE_BEFORE_REVIEW = 0.75


class Stages:
    """Turns the progress of one stage after another into that of the whole file."""

    def __init__(self, progress: OnProgress) -> None:
        self._progress, self._done = progress, 0.0

    def begin(self, share: float) -> OnProgress:
        """Begin a stage that is this share of the remaining work, and return its callback."""
        start, length = self._done, share * (1 - self._done)
        self._done += length
        return lambda done: self._progress(start + done * length)


@dataclass(frozen=True)
class OpenJob:
    job: Job
    settings: Settings
    supervisor: Supervisor
    threads: Threads
    stages: Stages
    scratch: Path
    """The folder in which the outputs are staged."""
    opened: Opened
    conversion: Conversion
    references: Sequence[Reference | None]
    """One for each layer."""

    @property
    def staged(self) -> Path:
        # No search for images finds such a name, and it reads well in an error.
        return self.scratch / "its output"

    @property
    def staged_noise(self) -> Path:
        return self.scratch / "its method noise"

    @property
    def is_measured(self) -> bool:
        """Whether metrics or method noise are wanted."""
        return self.settings.measure or self.job.method_noise

    def create(self, conversion: Conversion) -> AbstractContextManager[Writer]:
        """Open the staged file of the output, or of the method noise if the conversion is a companion's."""
        name, path = PurePosixPath(self.job.name).name, self.staged
        if conversion.is_companion:
            is_speckled = self.opened.noise_options.sar is not None
            name, path = method_noise_name(name, speckled=is_speckled), self.staged_noise
        return create_output(conversion, path, self.threads.spread, name=name, durable=True)


def write_denoised(work: OpenJob, plan_of: PlanOf) -> Results:
    """Denoise each layer into the staged output."""
    opened, conversion = work.opened, work.conversion
    # The figures judge what is in the file, which for a lossy format is known only once it is written.
    is_lossy, warnings = conversion.is_lossy, conversion.warnings
    progress = work.stages.begin(SHARE_BEFORE_REVIEW if is_lossy and work.is_measured else 1)
    with ExitStack() as writers:
        output = writers.enter_context(work.create(conversion))
        layers = opened.image.layers
        denoising = Denoising(layers, plan_of, conversion.pages, opened.finishing, opened.areas, output)
        results = (denoising if is_lossy else _measuring(work, denoising, writers)).run(
            work.threads, progress
        )
        if is_lossy and conversion.changes_nothing and all(plane.unchanged for plane in results.planes):
            # Encoding it again would lose a little, and make it several times as large.
            output.copies_input, warnings = True, ()
    results = replace(results, warnings=[*warnings, *results.warnings])
    return review(work, work.staged, results) if is_lossy else results


def review(work: OpenJob, output: Path, results: Results) -> Results:
    """Read back an output to add its metrics to `results`, and to write its method noise."""
    if not work.is_measured:
        return results
    opened = work.opened

    def plan_of(_: int, layer: Layer) -> Plan:
        return observing_plan(opened.picture(layer, work.settings.method))

    with ExitStack() as files:
        with errors_named_after("its output"):
            written = files.enter_context(work.job.input.output_at(output).open(work.scratch))
            stored = opened.output_layers(written, work.conversion)
        if _structure(stored) != _structure(opened.wanted.layers):
            warning = "no metrics or method noise, since the output's colours are not the input's"
            return replace(results, warnings=[*results.warnings, warning])
        pages, stored_sources = plan_companion(opened.wanted).pages, list(map(opened.as_filtered, stored))
        reading = Denoising(opened.image.layers, plan_of, pages, areas=opened.areas, stored=stored_sources)
        seen = _measuring(work, reading, files).run(work.threads, work.stages.begin(1))
    planes = list(map(_with_metrics, results.planes, seen.planes)) if seen.measured else results.planes
    return Results(planes, results.warnings, seen.measured)


def _measuring(work: OpenJob, denoising: Denoising, writers: ExitStack) -> Denoising:
    """Add the metrics and the method noise that the job asks for."""
    if work.job.method_noise:
        companion = plan_companion(work.opened.wanted, is_cog=work.settings.format == COG)
        denoising = replace(denoising, method_noise=writers.enter_context(work.create(companion)))
    if work.settings.measure:
        denoising = replace(denoising, references=work.references, regions=work.settings.regions)
    return denoising


def _with_metrics(plane: PlaneRecord, seen: PlaneRecord) -> PlaneRecord:
    return replace(plane, metrics=seen.metrics, enl_windows=seen.enl_windows)


def _structure(layers: Sequence[Layer]) -> list[object]:
    return [(layer.shape, layer.frame.colour == "min-is-white") for layer in layers]
