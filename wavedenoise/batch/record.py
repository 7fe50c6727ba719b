"""What became of each file. Reports are made from these records, and a later run remembers them."""

from __future__ import annotations

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal

Status = Literal["done", "skipped", "failed"]
Json = dict[str, Any]

UP_TO_DATE = "up to date"


@dataclass(frozen=True, slots=True)
class PlaneRecord:
    """What was denoised as one: a page, a band, a date, or a colour picture."""

    name: str
    noise: Json
    method: Json
    """Levels, thresholds and the like, as they were used."""
    metrics: Json = field(default_factory=dict)
    details: Json = field(default_factory=dict)
    """What stands behind the metrics, such as the ENL windows."""


@dataclass(frozen=True, slots=True)
class FileRecord:
    """Paths are as the user would type them, and may hold surrogates where a name is undecodable."""

    input: str
    status: Status
    output: str | None = None
    """None unless a whole output exists, from this run or an earlier one."""
    error: str | None = None
    """Why it failed, without the file's name."""
    reason: str | None = None
    """Why it was skipped: `UP_TO_DATE`, with the earlier run's figures, or why it is not for denoising."""
    method_noise: str | None = None
    reference: str | None = None
    seconds: float = 0.0
    metrics: Json = field(default_factory=dict)
    """Of the whole file. Empty if nothing asked for metrics."""
    planes: tuple[PlaneRecord, ...] = ()
    warnings: tuple[str, ...] = ()

    def to_json(self) -> str:
        """One line of ASCII."""
        return json.dumps(self, default=_json_value, separators=(",", ":"))

    @classmethod
    def from_json(cls, line: str | bytes) -> FileRecord:
        fields = json.loads(line)
        planes = tuple(PlaneRecord(**plane) for plane in fields.pop("planes"))
        return cls(planes=planes, warnings=tuple(fields.pop("warnings")), **fields)


@dataclass(frozen=True, slots=True)
class RunRecord:
    config: Json
    """The resolved method."""
    options: Json
    """The flags that bear on the result: sigma, sar, looks, temporal, dtype and format."""
    output: str
    files: Iterable[FileRecord]
    """In the order of the inputs. They are kept on disk, and each iteration reads them afresh."""
    seconds: float
    interrupted: bool = False
    """If so, the files that were not reached are listed as failed."""


def _json_value(value: Any) -> Any:
    if isinstance(value, FileRecord | PlaneRecord):
        return {name: getattr(value, name) for name in value.__slots__}
    return value.tolist()  # A NumPy scalar or array.
