"""The files that one job has made, and numbered backups of those that they replace.

`NAME.png` is kept as `NAME.~1~.png`, which still opens and still finds its sidecars.
"""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count, filterfalse
from operator import add
from pathlib import Path, PurePosixPath
from unicodedata import normalize

from wavedenoise.batch.resume.journal import InputVersion, Journal, JournalEntry, stamp_of
from wavedenoise.errors import InputError
from wavedenoise.files.job import Outcome, Preparation, method_noise_names
from wavedenoise.files.location import Input, identity, real_path
from wavedenoise.files.versions import CHANGED, Stamp, file_digest, joined
from wavedenoise.io.registry import FORMATS
from wavedenoise.io.sidecars import sidecars_of

_SUFFIXES = [
    case(suffix) for each in FORMATS.values() for suffix in each.suffixes for case in (str, str.upper)
]
_LONGEST_NAME_BYTES = 255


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
    main, digests = replace(planned, record=outcome.record), outcome.digests
    source = source_of(found, outcome.input_digest, preparation)
    if outcome.image:
        main = replace(main, content=outcome.series_digest, source=source, left_out=outcome.left_out)
    elif main.content != outcome.series_digest:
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
    files: Mapping[str, Path], model: JournalEntry, digests: Mapping[Path, str]
) -> list[tuple[Path, JournalEntry]]:
    """Pair staged files with entries. An image follows its sidecars, so it is never seen without them."""
    if not files:
        return []
    image, *sidecars = files
    entries = [JournalEntry(name, source=model.source) for name in sidecars]
    entries.append(replace(model, name=image, sidecars=sidecars))
    return [(files[each.name], replace(each, digests=[digests[files[each.name]]])) for each in entries]


def set_aside(journal: Journal, delivery: Delivery) -> list[str]:
    """Back up what is in the way and could not be made again, with its companions. Return any warning."""
    in_the_way = list(_in_the_way(journal, delivery))
    if not in_the_way:
        return []
    kept = {entry.name: entry for entry, _ in in_the_way}
    stem = PurePosixPath(delivery.output).with_suffix("")
    # A sidecar that is backed up takes along the images that it describes, and they their method noise.
    namesakes = [delivery.output, *(f"{stem}{suffix}" for suffix in _SUFFIXES)]
    for image in filter(None, map(journal.ours, namesakes)):
        if kept.keys() & image.sidecars:
            kept = {image.name: image} | kept
    for image in [entry for entry in kept.values() if entry.record]:
        noises = filter(None, map(journal.ours, method_noise_names(image.name)))
        kept |= {noise.name: noise for noise in noises if noise.content == image.content}
    names = dict.fromkeys(name for entry in kept.values() for name in (entry.name, *entry.sidecars))
    paths = [path for name in names if stamp_of(path := journal.folder / name)]
    backups = _back_up(list(filterfalse(delivery.is_input_sidecar, paths)), journal.folder / delivery.output)
    return [f"the earlier {next(iter(kept))} {in_the_way[0][1]}, and is kept as {backups[0]}"]


def _in_the_way(journal: Journal, delivery: Delivery) -> Iterator[tuple[JournalEntry, str]]:
    """Yield, with a reason, each file that would be replaced or would pass for the new output's sidecar."""
    made = {entry.name: entry.digests[0] for _, entry in reversed(delivery.made)}
    output = PurePosixPath(delivery.output)
    for name, digest in made.items():
        earlier = journal.ours(name)
        if earlier and (why := delivery.reason_to_keep(earlier)) and journal.digest(name) != digest:
            yield earlier, why
    for path in sidecars_of(journal.folder / output) if delivery.output in made else ():
        name = str(output.with_name(path.name))
        earlier = None if name in made or delivery.is_input_sidecar(path) else journal.ours(name)
        if earlier and (why := delivery.reason_to_keep(earlier)):
            yield earlier, why


def _back_up(paths: Sequence[Path], output: Path) -> list[Path]:
    """Rename `paths`, which belong with `output`, with one number. An identical backup is not repeated."""
    for number in count(1):
        backups = _numbered(paths, output, number)
        # What is left of an earlier backup would misdescribe this one.
        strays = {sidecar for backup in backups for sidecar in sidecars_of(backup)} - set(backups)
        if not strays and all(map(_may_become, paths, backups)):
            break
    for path, backup in zip(paths, backups, strict=True):
        backup.parent.mkdir(parents=True, exist_ok=True)
        path.replace(backup)
    return backups


def _numbered(paths: Sequence[Path], output: Path, number: int) -> list[Path]:
    """Return the backups' paths. The number follows the output's stem, or else the file's own."""
    stem = normalize("NFC", output.stem)
    places = [path.relative_to(output.parent).parts for path in paths]
    names = [normalize("NFC", parts[0]) for parts in places]
    lengths = [
        len(stem if name.casefold().startswith(stem.casefold()) else name.split(".")[0]) for name in names
    ]
    ends = [f".~{number}~{name[length:]}" for name, length in zip(names, lengths, strict=True)]
    starts = [name[:length] for name, length in zip(names, lengths, strict=True)]
    while max(len(os.fsencode(name)) for name in map(add, starts, ends)) > _LONGEST_NAME_BYTES:
        starts = [start[: max(map(len, starts)) - 1] for start in starts]
    return [
        output.parent.joinpath(start + end, *parts[1:])
        for start, end, parts in zip(starts, ends, places, strict=True)
    ]


def _may_become(path: Path, backup: Path) -> bool:
    return not os.path.lexists(backup) or (backup.is_file() and file_digest(path) == file_digest(backup))
