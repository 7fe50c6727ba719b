"""The files that one job has made, with their entries for the journal and the input that they came from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from wavedenoise.batch.resume.journal import InputVersion, JournalEntry
from wavedenoise.errors import InputError
from wavedenoise.files.job import Digests, Outcome
from wavedenoise.files.location import Input, identity, real_path
from wavedenoise.files.preparation import Preparation
from wavedenoise.files.versions import CHANGED, Stamp, joined
from wavedenoise.io.sidecars import sidecars_of


@dataclass(frozen=True, slots=True)
class Delivery:
    output: str
    input: Input
    source: InputVersion
    made: Sequence[tuple[Path, JournalEntry]]
    """The staged files and their entries, in the order in which they are to appear."""
    amended: JournalEntry | None = None
    """The output's new entry, if the job only measured an output that was already there."""

    def reason_to_keep(self, earlier: JournalEntry) -> str | None:
        """Return why an earlier file of ours could not be made again from this input, if it could not."""
        if (other := earlier.source) is None:
            return "was written by release 0.1.0, which did not record its input's content"
        is_untouched = other.basis != self.source.basis and other.stamp == self.source.stamp
        is_same = other.digest == self.source.digest or is_untouched
        return None if is_same else f"was made from other content ({other.path})"

    def is_input_sidecar(self, path: Path) -> bool:
        """Tell whether a file is also a sidecar of the input, and so must never be moved or removed."""
        return identity(path) in map(identity, sidecars_of(self.input.path))


def delivery_of(outcome: Outcome, found: Input, planned: JournalEntry, preparation: Preparation) -> Delivery:
    """Describe what a worker made. `planned` is the output's entry as it was known before the work."""
    digests = outcome.digests
    assert digests is not None
    main = replace(planned, record=outcome.record)
    source = source_of(found, digests.input, preparation)
    if outcome.image:
        main = replace(main, content=digests.series, source=source, left_out=outcome.left_out)
    elif main.content != digests.series:
        raise InputError(CHANGED)
    noise = JournalEntry("", key=main.key, content=main.content, source=main.source, left_out=main.left_out)
    made = _entries(outcome.method_noise, noise, digests) + _entries(outcome.image, main, digests)
    return Delivery(outcome.name, found, source, made, amended=None if outcome.image else main)


def source_path(found: Input) -> str:
    """Name an input in a way that does not depend on the current folder."""
    if found.url or found.label:
        return found.name if found.url else "standard input"
    return str(real_path(found.path.parent) / found.path.name / (found.member or ""))


def source_of(found: Input, digest: str, preparation: Preparation) -> InputVersion:
    """Describe an input for the journal. `digest` is that of its `Version` under this preparation."""
    if found.url or found.member:
        return InputVersion(source_path(found), digest)
    basis = "times " * preparation.is_partial + "tables" * bool(preparation.calibrate)
    stamp = joined(str(Stamp.of(path)) for path in found.all_paths())
    return InputVersion(source_path(found), digest, basis, stamp)


def _entries(
    files: Mapping[str, Path], model: JournalEntry, digests: Digests
) -> list[tuple[Path, JournalEntry]]:
    """Pair staged files with entries. An image follows its sidecars, so it is never seen without them."""
    if not files:
        return []
    image, *sidecars = files
    entries = [JournalEntry(name, source=model.source) for name in sidecars]
    entries.append(replace(model, name=image, sidecars=sidecars))
    return [(files[each.name], replace(each, digests=[digests.staged[files[each.name]]])) for each in entries]
