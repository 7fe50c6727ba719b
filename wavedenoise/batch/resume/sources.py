"""Whether an earlier output was made from the input that is about to replace it."""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

from wavedenoise.batch.resume.journal import Entry, Source
from wavedenoise.process.location import Input, real_path

_SAMPLES, _SAMPLE_BYTES = 16, 1 << 16


def source_of(found: Input, digest: str, real_folder: Path) -> Source:
    """A link to a file is a source of its own, as `latest.tif` is, wherever it points."""
    path = relative = str(real_path(found.path.parent) / found.path.name / (found.member or ""))
    with suppress(ValueError):  # On Windows, from one drive to another.
        relative = Path(os.path.relpath(path, real_folder)).as_posix()
    return Source(path, relative, digest)


def is_at_same_place(one: Source, other: Source) -> bool:
    return one.path == other.path or one.relative == other.relative


def is_gone(source: Source) -> bool:
    """A zip's member is there as long as the zip is."""
    return not os.path.lexists(source.path) and not any(map(os.path.isfile, Path(source.path).parents))


def other_source(earlier: Entry, source: Source, found: Input) -> str | None:
    """Its input, if both the path and the content of that differ from those of `found`."""
    if earlier.source:
        is_same = is_at_same_place(earlier.source, source) or earlier.source.digest == source.digest
        return None if is_same else earlier.source.path
    if (record := earlier.record) is None:
        return None
    # Release 0.1.0 kept the path as it was typed, and a digest of samples of the file.
    is_at_place = (real_path(record.path), record.member) == (real_path(found.path), found.member)
    return None if is_at_place or earlier.content.endswith(f":{_sampled(found.path)}") else record.input


def _sampled(path: Path) -> str:
    digest = hashlib.sha256()
    with suppress(OSError), path.open("rb", buffering=0) as file:
        size = path.stat().st_size
        for start in range(0, size, max(_SAMPLE_BYTES, size // _SAMPLES)):
            file.seek(start)
            digest.update(file.read(_SAMPLE_BYTES))
    return digest.hexdigest()[:16]
