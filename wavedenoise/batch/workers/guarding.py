"""Wraps the work on files: takes the digests that a later run needs, and fails an input that changed."""

import shutil
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from wavedenoise.batch.workers.messages import Task
from wavedenoise.files.job import Digests, Outcome
from wavedenoise.files.location import Input
from wavedenoise.files.versions import CHANGED, Version, file_digest, joined


def guarded(task: Task, outcomes: Iterator[Outcome]) -> Iterator[Outcome]:
    """Yield the outcomes with their digests. `outcomes` must not have begun to read the inputs."""
    setup, dates = task.setup, task.dates or (task.jobs[0].input,)
    versions: dict[Input, Version] = {}
    for found in (*dates, *(job.reference for job in task.jobs if job.reference)):
        _keep_downloads_in(setup.staging, found)
        if found not in versions:
            versions[found] = Version(found.seen_from(setup.here), None, setup.settings.preparation)
            versions[found].digest()
    series = joined(versions[found].digest() for found in dates)
    changed_date = None
    for number, (job, outcome) in enumerate(zip(task.jobs, outcomes, strict=True)):
        # The dates have been averaged by the first outcome. After that each job reads only its own.
        if number == 0 and len(dates) > 1:
            changed_date = next((found for found in dates if versions[found].has_changed()), None)
        if outcome.record.error and job.input.url:
            error = outcome.record.error
        elif versions[job.input].has_changed():
            error = CHANGED
        elif changed_date:
            error = f"another file of its series, {changed_date.name}, {CHANGED}"
        elif job.reference and versions[job.reference].has_changed():
            error = f"its reference {job.reference.name} {CHANGED}"
        else:
            staged = {path: file_digest(path) for path in (outcome.image | outcome.method_noise).values()}
            yield replace(outcome, digests=Digests(versions[job.input].digest(), series, staged))
            continue
        if outcome.scratch:
            shutil.rmtree(outcome.scratch, ignore_errors=True)
        yield Outcome(job.name, job.input.failed(error))


def _keep_downloads_in(staging: Path, found: Input) -> None:
    """Send a worker's copies of remote files where the run clears up, since a worker ends by being killed."""
    for url in filter(None, (each.url for each in found.files)):
        url.downloads.folder = staging
        with suppress(OSError):  # The job will say what is wrong with the folder.
            staging.mkdir(parents=True, exist_ok=True)
