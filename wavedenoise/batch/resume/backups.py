"""Numbered backups. `NAME.png` becomes `NAME.~1~.png`, which still opens and still finds its sidecars."""

import os
from collections.abc import Iterator, Sequence
from itertools import count
from pathlib import Path, PurePosixPath
from unicodedata import normalize

from wavedenoise.batch.resume.delivery import Delivery
from wavedenoise.batch.resume.journal import Entry
from wavedenoise.batch.resume.ownership import Ownership, stamp_of
from wavedenoise.files.job import method_noise_names
from wavedenoise.files.versions import file_digest
from wavedenoise.io.registry import FORMATS
from wavedenoise.io.sidecars import sidecars_of

_SUFFIXES = [
    case(suffix) for each in FORMATS.values() for suffix in each.suffixes for case in (str, str.upper)
]
_OTHER_INPUT = "was made from other content ({})"
_LONGEST_NAME = 255
"""In bytes."""


def set_aside(folder: Path, files: Ownership, delivery: Delivery) -> list[str]:
    """Keep what is in the way and could not be made again, with all that belongs to it. Returns a warning."""
    in_the_way = list(_in_the_way(folder, files, delivery))
    if not in_the_way:
        return []
    kept = {entry.name: entry for entry, _ in in_the_way}
    stem = PurePosixPath(delivery.output).with_suffix("")
    for image in filter(
        None, map(files.ours, [delivery.output, *(f"{stem}{suffix}" for suffix in _SUFFIXES)])
    ):
        if kept.keys() & image.sidecars:
            kept = {image.name: image} | kept
    for image in [entry for entry in kept.values() if entry.record]:
        noises = filter(None, map(files.ours, method_noise_names(image.name)))
        kept |= {noise.name: noise for noise in noises if noise.content == image.content}
    names = dict.fromkeys(name for entry in kept.values() for name in (entry.name, *entry.sidecars))
    paths = [path for name in names if stamp_of(path := folder / name) and not delivery.is_read(path)]
    backups = _back_up(paths, folder / delivery.output)
    return [f"the earlier {next(iter(kept))} {in_the_way[0][1]}, and is kept as {backups[0]}"]


def _in_the_way(folder: Path, files: Ownership, delivery: Delivery) -> Iterator[tuple[Entry, str]]:
    """Files that would be replaced, and sidecars that the new output would be taken to have; and why."""
    made = {entry.name: entry.digests[0] for _, entry in reversed(delivery.made)}
    output = PurePosixPath(delivery.output)
    for name, digest in made.items():
        earlier = files.ours(name)
        if earlier and (other := delivery.other_source(earlier)):
            why = _OTHER_INPUT.format(other)
        elif not earlier and (earlier := files.perhaps_ours(name)):
            why = "may have been edited since release 0.1.0 wrote it"
        else:
            continue
        if files.digest(name) != digest:
            yield earlier, why
    for path in sidecars_of(folder / output) if delivery.output in made else ():
        name = str(output.with_name(path.name))
        earlier = None if name in made or delivery.is_read(path) else files.ours(name)
        if earlier and (other := delivery.other_source(earlier)):
            yield earlier, _OTHER_INPUT.format(other)


def _back_up(paths: Sequence[Path], output: Path) -> list[Path]:
    """Give one number to `paths`, which belong with `output`. A backup that is the same is not repeated."""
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
    """The number goes after the output's stem, or in a file of a product after its own."""
    stem = normalize("NFC", output.stem)
    places = [path.relative_to(output.parent).parts for path in paths]
    names = [normalize("NFC", parts[0]) for parts in places]
    lengths = [
        len(stem if name.casefold().startswith(stem.casefold()) else name.split(".")[0]) for name in names
    ]
    ends = [f".~{number}~{name[length:]}" for name, length in zip(names, lengths, strict=True)]
    starts = [name[:length] for name, length in zip(names, lengths, strict=True)]
    while max(len(os.fsencode(start + end)) for start, end in zip(starts, ends, strict=True)) > _LONGEST_NAME:
        starts = [start[: max(map(len, starts)) - 1] for start in starts]
    return [
        output.parent.joinpath(start + end, *parts[1:])
        for start, end, parts in zip(starts, ends, places, strict=True)
    ]


def _may_become(path: Path, backup: Path) -> bool:
    return not os.path.lexists(backup) or (backup.is_file() and file_digest(path) == file_digest(backup))
