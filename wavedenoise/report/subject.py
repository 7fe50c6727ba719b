"""The one file that `metrics` or `compare` looks at, opened with its reference."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from wavedenoise.batch.references import References
from wavedenoise.engine.record import Json
from wavedenoise.errors import InputError, errors_named_after
from wavedenoise.files.inputs import Opened
from wavedenoise.files.location import Input
from wavedenoise.files.opening import open_input
from wavedenoise.files.versions import failing_if_changed
from wavedenoise.metrics.fidelity import Reference
from wavedenoise.metrics.meter import measure_planes
from wavedenoise.metrics.names import Measurement
from wavedenoise.plans.noise_options import NoiseOptions
from wavedenoise.report.writers import window_fields
from wavedenoise.window import Window


@dataclass(frozen=True, slots=True)
class Subject:
    opened: Opened
    references: Sequence[Reference | None]
    """One for each layer."""

    def metrics(self, regions: Sequence[Window]) -> Json:
        """Measure the file as it is. For a stack, `planes` holds the figures of each plane."""
        found = measure_planes(self.opened.shown, self.opened.noise_options.sar, self.references, regions)
        pairs = zip(self.opened.image.layers, found.planes, strict=False)
        return _fields(found) | {"planes": [{"name": layer.name} | _fields(plane) for layer, plane in pairs]}


@contextmanager
def open_subject(path: Path, noise_options: NoiseOptions, reference: Path | None) -> Iterator[Subject]:
    """Open a file and its reference: a file, or a folder that holds one of the same stem."""
    with errors_named_after(path), failing_if_changed(Input.at(path)), ExitStack() as stack:
        opened = stack.enter_context(open_input(Input.at(path), noise_options))
        if reference is None:
            yield Subject(opened, [None] * len(opened.image.layers))
            return
        found = References(reference).match(Input.at(path))
        if found is None:
            raise InputError(f"{reference} holds no image named {path.stem}")
        stack.enter_context(failing_if_changed(found, f"its reference {found.name} "))
        with errors_named_after(f"its reference {found.name}"):
            matched = opened.references(stack.enter_context(found.open()))
        yield Subject(opened, matched)


def _fields(found: Measurement) -> Json:
    figures = {key: getattr(found, key) for key in ("psnr", "ssim", "data_range", "enl")}
    return figures | {"enl_windows": None if found.planes else window_fields(found.enl_windows)}
