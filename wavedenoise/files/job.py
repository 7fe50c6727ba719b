"""What the work on one file is given, and what it gives back. Importing this loads no kernels."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from pathlib import Path, PurePath
from typing import Any, Protocol

from wavedenoise.array_types import Calibration, SarScale
from wavedenoise.config.schema import Method
from wavedenoise.engine.axes import StackAxis
from wavedenoise.engine.record import FileRecord
from wavedenoise.errors import PassedOverError, UnwantedError, WavedenoiseError
from wavedenoise.files.location import Input
from wavedenoise.plans.noise_options import NoiseOptions
from wavedenoise.window import Window


@dataclass(frozen=True, slots=True)
class Preparation:
    """The options that act round the filter: cutting and calibrating before it, a change of scale after."""

    bbox: tuple[float, float, float, float] | None = None
    window: tuple[int, int, int, int] | None = None
    calibrate: Calibration | None = None
    keep_thermal_noise: bool = False
    covariance: bool = False
    output_scale: SarScale | None = None
    nodata: tuple[float, ...] = ()

    @property
    def is_partial(self) -> bool:
        return bool(self.bbox or self.window)

    def given(self) -> dict[str, Any]:
        """Return the options that are set."""
        return {part.name: value for part in fields(self) if (value := getattr(self, part.name))}


@dataclass(frozen=True, slots=True)
class Settings:
    """How every file of a run is treated."""

    method: Method
    noise_options: NoiseOptions = field(default_factory=NoiseOptions)
    axes: tuple[StackAxis, ...] = ()
    """The axes along which planes are filtered together."""
    dtype: str | None = None
    format: str | None = None
    """None keeps the format of each input."""
    method_noise: bool = False
    measure: bool = False
    regions: tuple[Window, ...] = ()
    preparation: Preparation = field(default_factory=Preparation)
    quality: int | None = None

    def format_for(self, found: Input) -> str | None:
        return self.format or ("tiff" if found.as_tiff else None)


@dataclass(frozen=True, slots=True)
class Setup:
    """What the jobs of a run share."""

    settings: Settings
    here: Path
    """What relative paths start from."""
    folder: Path
    staging: Path
    """Jobs write only here. It is in the output folder, so that moving a file into place is atomic."""


@dataclass(frozen=True, slots=True)
class Job:
    """One file to denoise."""

    input: Input
    name: str
    """Its output, relative to the output folder."""
    reference: Input | None = None
    earlier: FileRecord | None = None
    """Set if the output is up to date, and only its metrics or its method noise are missing."""
    method_noise: bool = False
    left_out: tuple[int, ...] = ()
    """The files of its series that `earlier` was made without. If others are missing now, it is redone."""


@dataclass(frozen=True, slots=True)
class Outcome:
    """What a job gives back. The run moves its staged files into place."""

    name: str
    record: FileRecord
    scratch: Path | None = None
    """The folder that holds the staged files."""
    image: dict[str, Path] = field(default_factory=dict)
    """Staged files by the names that they are to get: the output, then its sidecars."""
    method_noise: dict[str, Path] = field(default_factory=dict)
    """The same for the method noise."""
    digests: dict[Path, str] = field(default_factory=dict)
    """The digest of each staged file."""
    input_digest: str = ""
    series_digest: str = ""
    """One digest of all the inputs that were filtered together."""
    left_out: tuple[int, ...] = ()
    """The positions in its series of the files that could not be read."""


class Supervisor(Protocol):
    """What a job asks of, and tells, whoever runs it. Any of these may raise to stop the job."""

    def threads(self) -> int:
        """Return how many threads may be busy now. The number grows when other workers run out of files."""

    def reserve(self, memory: int) -> None:
        """Wait until so many bytes can be used, for the rest of the task."""

    def progress(self, files: float) -> None:
        """Report how much is done of the files that have no outcome yet."""


def method_noise_name(output: str, *, speckled: bool) -> str:
    return f"{PurePath(output).with_suffix('').as_posix()}.{'ratio' if speckled else 'residual'}.tif"


def method_noise_names(output: str) -> list[str]:
    """Return both names that the method noise may get, which is known only once the input is open."""
    return [method_noise_name(output, speckled=speckled) for speckled in (False, True)]


def record_for_error(found: Input, error: Exception) -> FileRecord:
    """Turn an error into the record of a skipped or a failed file."""
    if isinstance(error, UnwantedError) or (isinstance(error, PassedOverError) and not found.is_named):
        return found.skipped(str(error))
    if isinstance(error, WavedenoiseError):
        return found.failed(str(error))
    if isinstance(error, MemoryError):
        return found.failed("there is not enough memory for it")
    if isinstance(error, OSError):
        return found.failed(error.strerror or str(error))
    return found.failed(f"internal error, please report it: {type(error).__name__}: {error}")


@dataclass(frozen=True, slots=True)
class Task:
    """What one worker does at a time: a file, or the files of a time series."""

    setup: Setup
    jobs: tuple[Job, ...]
    dates: tuple[Input, ...] = ()
    """The whole series, up to date or not. Empty for a file on its own."""

    def allowed(self, timeout: float) -> float:
        """Return the seconds that the task may take, given those for one file."""
        return timeout * max(1, len(self.dates))

    def failed(self, error: str, first: int = 0) -> Iterator[Outcome]:
        return (Outcome(job.name, job.input.failed(error)) for job in self.jobs[first:])
