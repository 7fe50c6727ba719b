"""The task that a run sends to a worker, on this machine or on a cluster."""

from collections.abc import Iterator
from dataclasses import dataclass

from wavedenoise.files.job import Job, Outcome, Setup
from wavedenoise.files.location import Input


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
