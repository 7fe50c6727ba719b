"""The one file that `metrics` or `compare` looks at, opened with its reference."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from wavedenoise.batch.references import References
from wavedenoise.errors import InputError, errors_named_after
from wavedenoise.files.inputs import Opened
from wavedenoise.files.location import Input
from wavedenoise.files.opening import open_input
from wavedenoise.files.versions import failing_if_changed
from wavedenoise.metrics.fidelity import Reference
from wavedenoise.plans.noise_options import NoiseOptions


@dataclass(frozen=True, slots=True)
class Subject:
    opened: Opened
    references: Sequence[Reference | None]
    """One a layer."""


@contextmanager
def open_subject(path: Path, noise_options: NoiseOptions, reference: Path | None) -> Iterator[Subject]:
    """`reference` is a file, or a folder that holds one of the same stem. Errors name the file."""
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
