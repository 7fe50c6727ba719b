"""Whether an earlier output was made from the input that is about to replace it."""

import hashlib
from contextlib import suppress
from pathlib import Path

from wavedenoise.batch.resume.journal import Entry, Source
from wavedenoise.files.location import Input, real_path
from wavedenoise.files.preparation import Preparation
from wavedenoise.files.versions import Stamp, joined

_SAMPLES, _SAMPLE_BYTES = 16, 1 << 16


def source_path(found: Input) -> str:
    """Name an input in a way that does not depend on the current folder."""
    if found.url or found.label:
        return found.name if found.url else "standard input"
    return str(real_path(found.path.parent) / found.path.name / (found.member or ""))


def source_of(found: Input, digest: str, preparation: Preparation) -> Source:
    """Describe an input for the journal. `digest` is that of its `Version` under this preparation."""
    if found.url or found.member:
        return Source(source_path(found), digest)
    basis = "times " * preparation.is_partial + "tables" * bool(preparation.calibrate)
    return Source(
        source_path(found), digest, basis, joined(str(Stamp.of(path)) for path in found.all_paths())
    )


def other_source(earlier: Entry, source: Source, found: Input) -> str | None:
    """Return the path of the earlier file's input, unless that had the same content as `found`."""
    if (other := earlier.source) is None:
        # Release 0.1.0 kept only a digest of samples of the file.
        if earlier.record is None or earlier.content.endswith(f":{_sampled(found.path)}"):
            return None
        return earlier.record.input
    is_untouched = other.basis != source.basis and other.stamp == source.stamp
    return None if other.digest == source.digest or is_untouched else other.path


def _sampled(path: Path) -> str:
    digest = hashlib.sha256()
    with suppress(OSError), path.open("rb", buffering=0) as file:
        size = path.stat().st_size
        for start in range(0, size, max(_SAMPLE_BYTES, size // _SAMPLES)):
            file.seek(start)
            digest.update(file.read(_SAMPLE_BYTES))
    return digest.hexdigest()[:16]
