"""How much work each input is, so that progress counts samples and not files."""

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
_BYTES_OF_A_PRODUCT_SAMPLE = 2
_SECONDS = 1.0


def workload(inputs: Iterable[Input], check: Callable[[], None]) -> dict[str, float]:
    """By name. Headers are read for a second, of the largest files first; the rest are judged by size."""
    work: dict[str, float] = {}
    files, members = [], cache(_members)
    for found in inputs:
        check()
        if found.member:
            work[found.name] = (
                _OVERHEAD + members(found.location).get(found.member, 0) / _BYTES_OF_A_PRODUCT_SAMPLE
            )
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


def _members(archive: Location) -> dict[str, int]:
    with suppress(InputError):
        return zip_members(archive)
    return {}
