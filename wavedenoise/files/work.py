"""A job whose input is open: everything that writing its outputs needs."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from wavedenoise.engine.stream import OnProgress
from wavedenoise.engine.threads import Threads
from wavedenoise.files.inputs import Opened
from wavedenoise.files.job import Job, Settings, Supervisor, method_noise_name
from wavedenoise.io.output.conversion import Conversion
from wavedenoise.io.output.writing import Writer, create_output
from wavedenoise.metrics.fidelity import Reference


class Stages:
    """Turns the progress of one stage after another into that of the whole file."""

    def __init__(self, progress: OnProgress) -> None:
        self._progress, self._done = progress, 0.0

    def begin(self, share: float) -> OnProgress:
        """Begin a stage that is this share of the remaining work, and return its callback."""
        start, length = self._done, share * (1 - self._done)
        self._done += length
        return lambda done: self._progress(start + done * length)


@dataclass(frozen=True)
class OpenJob:
    job: Job
    settings: Settings
    supervisor: Supervisor
    threads: Threads
    stages: Stages
    scratch: Path
    """The folder in which the outputs are staged."""
    opened: Opened
    conversion: Conversion
    references: Sequence[Reference | None]
    """One for each layer."""

    @property
    def staged(self) -> Path:
        # No search for images finds such a name, and it reads well in an error.
        return self.scratch / "its output"

    @property
    def staged_noise(self) -> Path:
        return self.scratch / "its method noise"

    @property
    def is_measured(self) -> bool:
        """Whether metrics or method noise are wanted."""
        return self.settings.measure or self.job.method_noise

    def create(self, conversion: Conversion) -> AbstractContextManager[Writer]:
        """Open the staged file of the output, or of the method noise if the conversion is a companion's."""
        name, path = PurePosixPath(self.job.name).name, self.staged
        if conversion.is_companion:
            is_speckled = self.opened.noise_options.sar is not None
            name, path = method_noise_name(name, speckled=is_speckled), self.staged_noise
        return create_output(conversion, path, self.threads.spread, name=name, durable=True)
