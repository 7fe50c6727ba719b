"""What one job has made, with the entries that it is to get in the journal."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from wavedenoise.batch.resume.journal import Entry
from wavedenoise.batch.resume.sources import other_source, source_of
from wavedenoise.errors import InputError
from wavedenoise.files.job import Digests, Outcome
from wavedenoise.files.location import Input, identity
from wavedenoise.files.preparation import Preparation
from wavedenoise.files.versions import CHANGED
from wavedenoise.io.sidecars import sidecars_of


@dataclass(frozen=True, slots=True)
class Delivery:
    output: str
    made: Sequence[tuple[Path, Entry]]
    """In the order in which they are to appear."""
    amended: Entry | None
    """If the output itself is an older one, its new entry."""
    other_source: Callable[[Entry], str | None]
    """Given the entry of a file in the way, the input that it came from, unless that had the same content."""
    is_read: Callable[[Path], bool]
    """Whether a file is a sidecar of the job's input too. That is never moved or removed."""


def delivery_of(outcome: Outcome, found: Input, planned: Entry, preparation: Preparation) -> Delivery:
    """`planned` is the output's entry as it was known before the work."""
    digests = outcome.digests
    assert digests is not None
    main = replace(planned, record=outcome.record)
    source = source_of(found, digests.input, preparation)
    if outcome.image:
        main = replace(main, content=digests.series, source=source, left_out=outcome.left_out)
    elif main.content != digests.series:
        raise InputError(CHANGED)
    noise = Entry("", key=main.key, content=main.content, source=main.source, left_out=main.left_out)
    made = _entries(outcome.method_noise, noise, digests) + _entries(outcome.image, main, digests)
    return Delivery(
        outcome.name,
        made,
        amended=None if outcome.image else main,
        other_source=lambda earlier: other_source(earlier, source, found),
        is_read=lambda path: identity(path) in map(identity, sidecars_of(found.path)),
    )


def delivery_of_copy(staged: Path, entry: Entry, found: Input, digest: str) -> Delivery:
    """For a file of a product that is no image. `digest` is that of `found`."""
    source = source_of(found, digest, Preparation())
    return Delivery(
        entry.name,
        [(staged, replace(entry, source=source))],
        amended=None,
        other_source=lambda earlier: other_source(earlier, source, found),
        is_read=lambda _: False,
    )


def _entries(files: Mapping[str, Path], model: Entry, digests: Digests) -> list[tuple[Path, Entry]]:
    """An image comes after its sidecars, so that it is never seen without them."""
    if not files:
        return []
    image, *sidecars = files
    entries = [Entry(name, source=model.source) for name in sidecars]
    entries.append(replace(model, name=image, sidecars=sidecars))
    return [
        (files[entry.name], replace(entry, digests=[digests.staged[files[entry.name]]])) for entry in entries
    ]
