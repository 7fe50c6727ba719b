"""Takes digests of all that an output depends on. They hold no path, so inputs and outputs can be moved."""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path, PurePath
from typing import Any

from wavedenoise.batch.interruption import check_interruption
from wavedenoise.engine.record import to_json
from wavedenoise.files.job import Settings
from wavedenoise.files.location import Input
from wavedenoise.files.versions import Version, joined
from wavedenoise.io.sidecars import is_sidecar
from wavedenoise.plans.shrinkers import check_method
from wavedenoise.shrinkage.learned.model_file import shipped_digest
from wavedenoise.version import __version__

_IN_A_RECIPE = {"shrinkage": {"model", "refiner"}}
_MODEL_NAMES: dict[str, Any] = {**_IN_A_RECIPE, "on_speckle": _IN_A_RECIPE}
"""The keys that are left out of a config's digest, since a model counts by its contents."""


@dataclass(frozen=True, slots=True)
class Fingerprint:
    """Identifies the settings and inputs of one output. `JournalEntry` explains the fields."""

    key: str
    times: str | None
    """None if the inputs' times are too recent to be trusted."""
    versions: Sequence[Version]

    def content(self) -> str:
        """Read the inputs and return their digest. A signal stops that."""
        return joined(version.digest(check_interruption) for version in self.versions)


class Fingerprints:
    def __init__(self, settings: Settings) -> None:
        """Take the digest of the settings, or raise ConfigError if a model is unusable."""
        method, given = settings.method, settings.noise_options
        noise = given.sigma, given.sar, given.looks
        output = settings.dtype, settings.format, settings.quality
        models = check_method(method), shipped_digest("estimator"), settings.axes and shipped_digest("joint")
        config = method.model_dump(mode="json", exclude=_MODEL_NAMES)
        self._recipe = _digest(
            [__version__, config, models, noise, output, settings.axes, settings.preparation]
        )
        self._regions, self._preparation = settings.regions, settings.preparation
        self._sidecars_in = lru_cache(maxsize=256)(_sidecars_in)

    def of_inputs(self, inputs: Sequence[Input]) -> Fingerprint:
        versions = [
            Version(found, self._sidecars_in(found.path.parent), self._preparation) for found in inputs
        ]
        # Names count, since a product's name gives its scale.
        names = [found.member for found in inputs], [path.name for each in versions for path in each.paths]
        stamps = [stamp for each in versions for stamp in each.stamps]
        unknown = [os.urandom(8).hex() for each in versions if not each.is_known]
        key = _digest([self._recipe, names, [stamp.size for stamp in stamps], *unknown])
        is_settled = all(each.is_settled for each in versions)
        return Fingerprint(key, _digest([stamps]) if is_settled else None, versions)

    def of_metrics(self, reference: Input | None) -> str:
        """Identify what metrics are measured against. Times suffice, since measuring again is harmless."""
        version = reference and Version(reference, self._sidecars_in(reference.path.parent))
        return _digest([self._regions, reference and reference.member, version and version.stamps])


def _sidecars_in(folder: Path) -> set[str] | None:
    """List a folder's sidecars, which is far quicker than asking after every possible one of every file."""
    try:
        with os.scandir(folder) as entries:
            return {entry.name for entry in entries if is_sidecar(PurePath(entry.name))}
    except OSError:
        return None


def _digest(parts: list[object]) -> str:
    return hashlib.sha256(to_json(parts).encode()).hexdigest()[:32]
