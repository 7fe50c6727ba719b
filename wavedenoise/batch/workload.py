"""Estimates how much work each input is, so that progress counts samples and not files."""

import time
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from math import prod

from wavedenoise.errors import InputError
from wavedenoise.files.location import Input
from wavedenoise.files.versions import Stamp
from wavedenoise.io.bytes.archives import zip_members
from wavedenoise.io.bytes.url import Location

_OVERHEAD = 50_000
"""The samples that take as long as handling one more file does."""
_BYTES_PER_SAMPLE = 2  # This is assumed for a zip's members, since it holds for SAR products.
_SECONDS = 1.0


def workload(inputs: Iterable[Input], check: Callable[[], None]) -> dict[str, float]:
    """Return each input's work, by name.

    Headers are read for one second, those of the largest files first. The other files are judged by size.
    """
    work: dict[str, float] = {}
    files, sizes = [], cache(_member_sizes)
    for found in inputs:
        check()
        if found.member:
            work[found.name] = _OVERHEAD + sizes(found.location).get(found.member, 0) / _BYTES_PER_SAMPLE
        else:
            files.append((Stamp.of(found.path).size, found))
    samples_seen: Counter[str] = Counter()
    bytes_seen: Counter[str] = Counter()
    deadline = time.monotonic() + _SECONDS
    for size, found in sorted(files, key=lambda file: -file[0]):
        kind = found.path.suffix.lower()
        if time.monotonic() < deadline and not found.url and (samples := _samples(found)):
            samples_seen[kind] += samples
            bytes_seen[kind] += size
        else:
            samples = size * samples_seen[kind] // bytes_seen[kind] if bytes_seen[kind] else size
        work[found.name] = _OVERHEAD + samples
    return work


def _samples(found: Input) -> int:
    with suppress(Exception), found.open() as image:  # Its job will say what is wrong with it.
        return sum(prod(layer.shape) for layer in image.layers)
    return 0


def _member_sizes(archive: Location) -> dict[str, int]:
    with suppress(InputError):
        return {name: member.file_size for name, member in zip_members(archive).items()}
    return {}
