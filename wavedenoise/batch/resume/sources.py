"""Whether an earlier output was made from the input that is about to replace it."""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from wavedenoise.batch.resume.journal import Entry, Source
from wavedenoise.io.url import Url
from wavedenoise.process.location import Input, real_path

_PIPED = "standard input"
_SAMPLES, _SAMPLE_BYTES = 16, 1 << 16


def source_of(found: Input, digest: str, real_folder: Path) -> Source:
    """A link to a file is a source of its own, as `latest.tif` is, wherever it points."""
    if found.url:
        return Source(found.name, found.name, digest)
    if found.label:
        return Source(_PIPED, _PIPED, digest)
    path = relative = str(real_path(found.path.parent) / found.path.name / (found.member or ""))
    with suppress(ValueError):  # On Windows, from one drive to another.
        relative = Path(os.path.relpath(path, real_folder)).as_posix()
    return Source(path, relative, digest)


def is_gone(source: Source) -> bool:
    """A zip's member is there as long as the zip is."""
    if Url.parse(source.path):
        return False
    return not os.path.lexists(source.path) and not any(map(os.path.isfile, Path(source.path).parents))


def other_source(earlier: Entry, source: Source, found: Input, real_folder: Path) -> str | None:
    """Its input, if both the path and the content of that differ from those of `found`."""
    if (other := earlier.source) is None:
        return _other_source_in_0_1_0(earlier, found, real_folder)
    # A sidecar may serve several images of one folder.
    place: Callable[[str], object] = str if earlier.key else os.path.dirname
    has_moved = place(other.relative) == place(source.relative) and is_gone(other)
    is_at_place = source.path != _PIPED and (place(other.path) == place(source.path) or has_moved)
    return None if is_at_place or other.digest == source.digest else other.path


def _other_source_in_0_1_0(earlier: Entry, found: Input, real_folder: Path) -> str | None:
    """That release kept the path as it was typed, and a digest of samples of the file."""
    if (record := earlier.record) is None:
        return None
    # A relative path starts from here only if here is where that run was, as it was if it wrote below here.
    is_known = record.path.is_absolute() or real_folder.is_relative_to(real_path(Path()))
    is_at_place = is_known and (real_path(record.path), record.member) == (
        real_path(found.path),
        found.member,
    )
    return None if is_at_place or earlier.content.endswith(f":{_sampled(found.path)}") else record.input


def _sampled(path: Path) -> str:
    digest = hashlib.sha256()
    with suppress(OSError), path.open("rb", buffering=0) as file:
        size = path.stat().st_size
        for start in range(0, size, max(_SAMPLE_BYTES, size // _SAMPLES)):
            file.seek(start)
            digest.update(file.read(_SAMPLE_BYTES))
    return digest.hexdigest()[:16]
