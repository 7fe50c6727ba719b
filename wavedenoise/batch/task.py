"""What passes between a run and its workers, on this machine or on a cluster."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

from wavedenoise.batch.discovery import Input
from wavedenoise.batch.record import FileRecord
from wavedenoise.errors import ConfigError
from wavedenoise.io.registry import FORMATS
from wavedenoise.window import Window

if TYPE_CHECKING:
    from wavedenoise.arrays import SarScale
    from wavedenoise.config.schema import Method
    from wavedenoise.pipeline.plan import Known


@dataclass(frozen=True, slots=True)
class Settings:
    """How every file of a run is treated."""

    method: Method
    sigma: float | None = None
    sar: SarScale | None = None
    looks: float | None = None
    temporal: bool = False
    dtype: str | None = None
    format: str | None = None
    method_noise: bool = False
    measure: bool = False
    regions: tuple[Window, ...] = ()

    def __post_init__(self) -> None:
        if self.sigma is not None and (self.sar or self.looks):
            raise ConfigError(
                "--sigma is for Gaussian noise, and --sar and --looks for speckle: give one kind"
            )
        if self.method.lossless:
            from wavedenoise.batch.lossless import check_lossless

            check_lossless(self.method, dtype=self.dtype, format=self.format, temporal=self.temporal)
        if self.format and self.dtype:
            held = FORMATS[self.format].codec.HOLDS.dtypes
            if held is not None and self.dtype not in held:
                raise ConfigError(
                    f"{self.format.upper()} holds {' or '.join(held)}, not {self.dtype}: write a TIFF"
                )

    @property
    def output_format(self) -> str | None:
        """None for that of each input."""
        return "tiff" if self.method.lossless else self.format

    def known(self) -> Known:
        from wavedenoise.pipeline.plan import Known

        return Known(sigma=self.sigma, sar=self.sar, looks=self.looks)


@dataclass(frozen=True, slots=True)
class Job:
    """One file."""

    input: Input
    name: str
    """Its output, relative to the output folder."""
    reference: Input | None = None
    earlier: FileRecord | None = None
    """Set if the output is up to date, and only its metrics or its method noise are missing."""
    method_noise: bool = False


@dataclass(frozen=True, slots=True)
class Task:
    """What one worker does at a time: a file, or the files of a time series."""

    settings: Settings
    jobs: tuple[Job, ...]
    dates: tuple[Input, ...]
    """The whole series, up to date or not. Empty for a file on its own."""
    here: Path
    """What relative paths start from."""
    folder: Path
    staging: Path
    """Workers write only here. It is in the output folder, so that moving a file into place is atomic."""

    def allowed(self, timeout: float) -> float:
        """The seconds that it may take, given those for one file."""
        return timeout * max(1, len(self.dates))

    def failed(self, error: str, first: int = 0) -> Iterator[Outcome]:
        return (Outcome(job.name, job.input.failed(error)) for job in self.jobs[first:])


@dataclass(frozen=True, slots=True)
class Outcome:
    name: str
    record: FileRecord
    scratch: Path | None = None
    """The folder that holds the staged files."""
    image: dict[str, Path] = field(default_factory=dict)
    """Staged files by the names that they are to get: the output, then its sidecars."""
    method_noise: dict[str, Path] = field(default_factory=dict)
    """Likewise."""


def timed_out(timeout: float) -> str:
    return f"timed out: it took longer than --timeout {timeout:g} seconds"


class Supervisor(Protocol):
    """What a worker's job asks of, and tells, whoever runs it. Any of these may raise to stop the job."""

    def threads(self) -> int:
        """How many may be busy now. It grows when other workers run out of files."""

    def reserve(self, memory: int) -> None:
        """Wait until so many bytes can be used, for the rest of the task."""

    def progress(self, files: float) -> None:
        """How much is done of the files that have no outcome yet."""


class Watcher(Protocol):
    """What a run tells the person who is waiting for it."""

    def started(self, files: int) -> None: ...

    def compiling(self) -> None: ...

    def progress(self, files: float) -> None:
        """The sum of what is done of the files under way."""

    def finished(self, record: FileRecord) -> None: ...
