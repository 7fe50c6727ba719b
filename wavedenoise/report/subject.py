"""The one file that `metrics` or `compare` looks at, opened with its reference."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from wavedenoise.batch.discovery import Input
from wavedenoise.batch.opening import Opened, blaming, open_input
from wavedenoise.batch.references import References
from wavedenoise.errors import InputError
from wavedenoise.io.image import Image
from wavedenoise.io.reading import open_image
from wavedenoise.metrics.fidelity import Reference, references
from wavedenoise.pipeline.plan import Known


@dataclass(frozen=True, slots=True)
class Subject:
    opened: Opened
    references: Sequence[Reference | None]
    """One a layer."""


@contextmanager
def open_subject(path: Path, known: Known, reference: Path | None) -> Iterator[Subject]:
    """`reference` is a file, or a folder that holds one of the same stem. Errors name the file."""
    with blaming(str(path)), ExitStack() as stack:
        opened = stack.enter_context(open_input(path, None, known))
        if reference is None:
            yield Subject(opened, [None] * len(opened.image.layers))
            return
        found = References(reference).match(Input(path.parent, path.name))
        if found is None:
            raise InputError(f"{reference} holds no image named {path.stem}")
        with blaming(f"its reference {found.name}"):
            matched = _matched(stack.enter_context(open_image(found.path, found.member)), opened.image)
        yield Subject(opened, matched)


def _matched(clean: Image, image: Image) -> list[Reference]:
    layers = (clean.as_sar() if image.frames[0].as_bands else clean).layers
    if len(layers) != len(image.layers):
        raise InputError(f"it has {len(layers)} planes, not {len(image.layers)}")
    return references(layers, clean.frames[0].peak)
