"""What became of each file. Reports are made from these records, and a later run remembers them."""

from __future__ import annotations

import dataclasses
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from wavedenoise.window import Window

if TYPE_CHECKING:
    from wavedenoise.array_types import SarScale

Status = Literal["done", "skipped", "failed"]
Json = dict[str, Any]

UP_TO_DATE = "up to date"
WOULD_BE_DONE = "dry run"
NOT_REACHED = "not done: the run was interrupted"
NO_REFERENCE = "no reference has its relative path and stem"
COPIED = "copied without denoising"


@dataclass(frozen=True, slots=True)
class PlaneRecord:
    """What was denoised as one: a page, a band, a date, or a colour picture."""

    name: str
    noise: Json
    method: Json
    """Levels, thresholds and the like, as they were used."""
    speckle: SarScale | None = None
    """The scale of a speckled output."""
    metrics: Json = field(default_factory=dict)
    enl_windows: tuple[Window, ...] = ()
    unchanged: bool = False


@dataclass(frozen=True, slots=True)
class FileRecord:
    """What became of one input.

    Attributes
    ----------
    input, output : str
        Paths as the user would type them. `output` is None unless a whole output exists. A name that
        cannot be decoded holds surrogates.
    status : {"done", "skipped", "failed"}
    error, reason : str or None
        Why it failed, or why it was skipped. An output that is "up to date" keeps its earlier figures.
    member : str or None
        Its name inside a zip. `input` is then the zip's path, a slash and this.
    method_noise, reference : str or None
        The paths of its method noise and of its clean reference.
    seconds : float
    metrics : dict
        The figures of the whole file, such as "psnr". Empty if nothing asked for metrics.
    planes : tuple
        The noise, the method and the metrics of each band, page or colour picture.
    warnings : tuple of str
    series : tuple of str
        The inputs that were filtered together, this one among them.
    prepared : dict
        What was done round the filter: the options, the `window` that was cut, and any `joined` files.
    """

    input: str
    status: Status
    member: str | None = None
    output: str | None = None
    error: str | None = None
    reason: str | None = None
    method_noise: str | None = None
    reference: str | None = None
    seconds: float = 0.0
    metrics: Json = field(default_factory=dict)
    planes: tuple[PlaneRecord, ...] = ()
    warnings: tuple[str, ...] = ()
    series: tuple[str, ...] = ()
    prepared: Json = field(default_factory=dict)

    @property
    def path(self) -> Path:
        """The file to open: the input, or the zip that holds it."""
        return Path(self.input.removesuffix(f"/{self.member}") if self.member else self.input)

    @property
    def unchanged(self) -> bool:
        """Whether the output has the input's values."""
        return bool(self.planes) and all(plane.unchanged for plane in self.planes)

    @property
    def doubted(self) -> bool:
        """Whether it was denoised, though its texture and its noise could not be told apart."""
        return not self.unchanged and any(plane.noise.get("doubted") for plane in self.planes)

    @classmethod
    def from_json(cls, fields: Json) -> FileRecord:
        """Invert `json.loads(to_json(record))`."""
        planes = tuple(
            PlaneRecord(**plane | {"enl_windows": tuple(Window(**edges) for edges in plane["enl_windows"])})
            for plane in fields["planes"]
        )
        lists = {key: tuple(fields.get(key, ())) for key in ("warnings", "series")}
        return cls(**{**fields, **lists, "planes": planes})


def to_json(value: object) -> str:
    """Encode a value as one line of ASCII, with dataclasses as objects."""
    return json.dumps(value, default=_json_value, separators=(",", ":"))


def _json_value(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return {part.name: getattr(value, part.name) for part in dataclasses.fields(value)}
    return value.tolist()  # A NumPy scalar or array.
