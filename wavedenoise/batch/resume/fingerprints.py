"""Digests of all that an output depends on. They hold no path, so archives and outputs can be moved."""

import hashlib
import os
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path, PurePath
from typing import Any

from wavedenoise.io.sidecars import is_sidecar, sidecars_of
from wavedenoise.pipeline.shrinkers import check_method
from wavedenoise.process.job import Settings
from wavedenoise.process.location import Input
from wavedenoise.process.record import to_json
from wavedenoise.shrinkage.model_file import shipped_digest
from wavedenoise.version import __version__

_SAMPLES, _SAMPLE_BYTES = 16, 1 << 16
_MODEL_NAMES: dict[str, Any] = {"shrinkage": {"model"}, "on_speckle": {"shrinkage": {"model"}}}
"""A model counts by its contents."""


class Fingerprints:
    def __init__(self, settings: Settings) -> None:
        """Raises ConfigError if a model is unusable."""
        method, given = settings.method, settings.noise_options
        flags = given.sigma, given.sar, given.looks, settings.temporal, settings.dtype, settings.format
        config = method.model_dump(mode="json", exclude=_MODEL_NAMES)
        self._recipe = _digest(
            [__version__, config, check_method(method), shipped_digest("estimator"), flags]
        )
        self._regions = settings.regions
        self._sidecars_in = lru_cache(maxsize=256)(_sidecars_in)

    def of_output(self, inputs: Iterable[Input]) -> str:
        return _digest([self._recipe, *map(self._describe, inputs)])

    def of_metrics(self, reference: Input | None) -> str:
        against = reference and [self._describe(reference), _changed(reference.path)]
        return _digest([self._regions, against])

    def _describe(self, found: Input) -> list[object]:
        """Names count, since a product's name gives its scale."""
        sidecars = map(Input.at, sidecars_of(found.path, self._sidecars_in(found.path.parent)))
        return [found.member, *([each.path.name, *(each.version() or ())] for each in (found, *sidecars))]


def content_of(path: Path) -> str:
    """For a file that was swapped for another of the same size and date, as `cp -p` and `mv` can do."""
    return f"{_changed(path)}:{_sampled(path)}"


def has_content(path: Path, content: str) -> bool:
    """The file is read only if its inode has changed, which a copy, a backup or `chmod` also causes."""
    changed, _, sampled = content.partition(":")
    return changed == str(_changed(path)) or sampled == _sampled(path)


def _changed(path: Path) -> int:
    """Here and below, a file that cannot be read gives nothing: its job will say what is wrong."""
    with suppress(OSError):
        return path.stat().st_ctime_ns
    return 0


def _sampled(path: Path) -> str:
    """A digest of the whole of a small file, and of a megabyte spread over a large one."""
    digest = hashlib.sha256()
    with suppress(OSError):
        # A pipe has no size, and opening one would wait for ever.
        if size := path.stat().st_size:
            with path.open("rb", buffering=0) as file:
                for start in range(0, size, max(_SAMPLE_BYTES, size // _SAMPLES)):
                    file.seek(start)
                    digest.update(file.read(_SAMPLE_BYTES))
    return digest.hexdigest()[:16]


def _sidecars_in(folder: Path) -> set[str] | None:
    """One listing is far quicker than asking after every possible sidecar of every file."""
    try:
        with os.scandir(folder) as entries:
            return {entry.name for entry in entries if is_sidecar(PurePath(entry.name))}
    except OSError:
        return None


def _digest(parts: list[object]) -> str:
    return hashlib.sha256(to_json(parts).encode()).hexdigest()[:32]
