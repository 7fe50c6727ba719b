"""What a worker does with a task."""

from collections.abc import Iterator

from wavedenoise.batch.job import run_job
from wavedenoise.batch.task import Outcome, Supervisor, Task


def run_task(task: Task, supervisor: Supervisor) -> Iterator[Outcome]:
    """One outcome for each job, in order."""
    if task.settings.temporal and not all(job.earlier for job in task.jobs):
        # Imported here so that other runs do not wait for SciPy's filters.
        from wavedenoise.batch.dates import run_dates

        return run_dates(task, supervisor)
    return (run_job(job, task, supervisor) for job in task.jobs)
