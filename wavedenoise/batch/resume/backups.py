"""Numbered backups. `NAME.png` becomes `NAME.~1~.png`, which still opens and still finds its sidecars."""

import os
from collections.abc import Iterator, Sequence
from itertools import count, filterfalse
from operator import add
from pathlib import Path, PurePosixPath
from unicodedata import normalize

from wavedenoise.batch.resume.delivery import Delivery
from wavedenoise.batch.resume.journal import JournalEntry
from wavedenoise.batch.resume.ownership import Ownership, stamp_of
from wavedenoise.files.job import method_noise_names
from wavedenoise.files.versions import file_digest
from wavedenoise.io.registry import FORMATS
from wavedenoise.io.sidecars import sidecars_of

_SUFFIXES = [
    case(suffix) for each in FORMATS.values() for suffix in each.suffixes for case in (str, str.upper)
]
_LONGEST_NAME_BYTES = 255


def set_aside(folder: Path, files: Ownership, delivery: Delivery) -> list[str]:
    """Back up what is in the way and could not be made again, with its companions. Return any warning."""
    in_the_way = list(_in_the_way(folder, files, delivery))
    if not in_the_way:
        return []
    kept = {entry.name: entry for entry, _ in in_the_way}
    stem = PurePosixPath(delivery.output).with_suffix("")
    # A sidecar that is backed up takes along the images that it describes, and they their method noise.
    namesakes = [delivery.output, *(f"{stem}{suffix}" for suffix in _SUFFIXES)]
    for image in filter(None, map(files.ours, namesakes)):
        if kept.keys() & image.sidecars:
            kept = {image.name: image} | kept
    for image in [entry for entry in kept.values() if entry.record]:
        noises = filter(None, map(files.ours, method_noise_names(image.name)))
        kept |= {noise.name: noise for noise in noises if noise.content == image.content}
    names = dict.fromkeys(name for entry in kept.values() for name in (entry.name, *entry.sidecars))
    paths = [path for name in names if stamp_of(path := folder / name)]
    backups = _back_up(list(filterfalse(delivery.is_input_sidecar, paths)), folder / delivery.output)
    return [f"the earlier {next(iter(kept))} {in_the_way[0][1]}, and is kept as {backups[0]}"]


def _in_the_way(folder: Path, files: Ownership, delivery: Delivery) -> Iterator[tuple[JournalEntry, str]]:
    """Yield, with a reason, each file that would be replaced or would pass for the new output's sidecar."""
    made = {entry.name: entry.digests[0] for _, entry in reversed(delivery.made)}
    output = PurePosixPath(delivery.output)
    for name, digest in made.items():
        earlier = files.ours(name)
        if earlier and (why := delivery.reason_to_keep(earlier)) and files.digest(name) != digest:
            yield earlier, why
    for path in sidecars_of(folder / output) if delivery.output in made else ():
        name = str(output.with_name(path.name))
        earlier = None if name in made or delivery.is_input_sidecar(path) else files.ours(name)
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
