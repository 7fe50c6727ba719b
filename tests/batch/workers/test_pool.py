"""Real processes, with work that does what its file's name says."""

import multiprocessing
import os
import signal
import time
from pathlib import Path

import pytest

from tests.batch.helpers import until
from wavedenoise.batch.resources import owns_process
from wavedenoise.batch.watcher import Watcher
from wavedenoise.batch.workers.pool import PROCESS_MEMORY, Pool
from wavedenoise.engine.record import FileRecord
from wavedenoise.files.job import Job, Outcome, Task
from wavedenoise.files.location import Input

GB = 1 << 30


@pytest.fixture(autouse=True)
def forking():
    """As the command does. The library's fresh interpreters are tested through `denoise_files`."""
    token = owns_process.set(True)
    yield
    owns_process.reset(token)


def obey(task, supervisor):
    for job in task.jobs:
        verb, _, argument = job.name.partition(" ")
        if verb == "die":
            os.kill(os.getpid(), int(argument))
        elif verb == "hang":
            time.sleep(600)
        elif verb in ("hold", "meet"):
            supervisor.reserve(int(argument.split()[0]) * GB)
        elif verb == "await":
            until(lambda argument=argument: supervisor.threads() == int(argument))
        start = time.monotonic()
        if verb == "meet":
            Path(job.name).touch()
            until(lambda: len(list(Path().glob("meet *"))) >= 2)
        time.sleep({"hold": 1, "meet": 0.2}.get(verb, 0.01))
        seen = {"start": start, "end": time.monotonic(), "threads": supervisor.threads(), "pid": os.getpid()}
        yield Outcome(job.name, FileRecord(job.name, "done", metrics=seen))


def run_pool(*names, cores=2, memory=100 * GB, timeout=None):
    """A name with commas is a task of several files."""
    here = Path()
    jobs = (tuple(Job(Input(here, part), part) for part in name.split(",")) for name in names)
    tasks = (Task(None, some, ()) for some in jobs)
    pool = Pool(obey, cores=cores, memory=memory, timeout=timeout)
    outcomes = list(pool.run(tasks, Watcher()))
    assert not multiprocessing.active_children()
    return {outcome.name: outcome.record for outcome in outcomes}


def most_at_once(records):
    spans = [(record.metrics["start"], record.metrics["end"]) for record in records.values()]
    return max(sum(start <= moment < end for start, end in spans) for moment, _ in spans)


def test_a_dead_or_overdue_worker_costs_only_its_own_file():
    killed, ended = f"die {signal.SIGKILL:d}", f"die {signal.SIGTERM:d}"
    records = run_pool("a", killed, "b", "hang", "c", f"d,{ended},e", "f", timeout=3)
    errors = {name: record.error for name, record in records.items() if record.status == "failed"}
    assert errors.keys() == {killed, "hang", ended, "e"}
    assert "killed" in errors[killed]
    assert "--timeout 3" in errors["hang"]
    assert len(records) == 9


def test_four_cores_are_four_threads_in_all_and_go_to_the_last_file():
    records = run_pool("await 4", *map(str, range(12)), cores=4)
    assert len({record.metrics["pid"] for record in records.values()}) == 4
    assert records["0"].metrics["threads"] == 1 or records["1"].metrics["threads"] == 1
    assert records["await 4"].metrics["threads"] == 4


def test_files_are_admitted_while_they_fit_the_budget():
    names = [f"meet 4 {index}" for index in range(4)]
    assert most_at_once(run_pool(*names, cores=4, memory=10 * GB)) == 2


def test_a_file_beyond_the_budget_runs_alone_and_waiting_is_not_timed():
    records = run_pool(*(f"hold 20 {index}" for index in range(5)), cores=5, memory=10 * GB, timeout=3.5)
    assert {record.status for record in records.values()} == {"done"}
    assert most_at_once(records) == 1
    assert {record.metrics["threads"] for record in records.values()} >= {5}


def test_a_small_budget_has_fewer_workers_with_more_threads():
    records = run_pool("a", "b", "c", cores=4, memory=2 * PROCESS_MEMORY)
    assert {(record.metrics["pid"], record.metrics["threads"]) for record in records.values()} == {
        (records["a"].metrics["pid"], 4)
    }
