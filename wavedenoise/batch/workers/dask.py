"""Runs tasks on a Dask cluster. Workers share the file system, and the client moves files into place."""

import itertools
import logging
import queue
import threading
import time
from collections.abc import Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from wavedenoise.batch.interruption import Interrupted, check_interruption
from wavedenoise.batch.resources import owns_process
from wavedenoise.config.schema import Method, Recipe
from wavedenoise.errors import ConfigError
from wavedenoise.files.job import Outcome, Settings, Task
from wavedenoise.io.bytes.extras import missing_extra
from wavedenoise.io.bytes.remote import timed_out
from wavedenoise.messages import Message, Option
from wavedenoise.plans.shrinkers import check_method
from wavedenoise.shrinkage.rules import Learned
from wavedenoise.version import __version__

AnyRecipe = TypeVar("AnyRecipe", bound=Recipe)

_CONNECT_SECONDS = 10
_SECONDS_WITHOUT_WORKERS = 120
_SECONDS_BETWEEN_COUNTS = 2
_TICK = 0.1


class Cluster:
    def __init__(self, address: str, settings: Settings, timeout: float | None) -> None:
        if missing := missing_extra("dask", "distributed"):
            raise ConfigError(Message(Option("scheduler"), f" {missing}"))
        import dask
        from distributed import Client

        self._address, self._timeout = address, timeout
        self._settings = replace(settings, method=_with_absolute_paths(settings.method))
        self._release = __version__, check_method(settings.method)
        if owns_process.get():  # The command reports each failure itself, with the file's name.
            for name in ("distributed", "distributed.client"):
                logging.getLogger(name).setLevel(logging.CRITICAL)
        try:
            with dask.config.set({"distributed.comm.timeouts.connect": _CONNECT_SECONDS}):
                self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            message = Message(Option("scheduler", address), f" cannot be reached: {error}")
            raise ConfigError(message) from error
        self._threads, self._counted, self._staffed = 0, -float("inf"), time.monotonic()

    def close(self) -> None:
        with suppress(OSError, CancelledError):
            self._client.close(timeout=2)

    def run(self, tasks: Iterator[Task]) -> Generator[Outcome, None, None]:
        """Yield outcomes as they come. Few tasks are submitted ahead, to bound the scheduler's memory."""
        under_way: dict[Any, Task] = {}
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        try:
            while (trouble := self._trouble()) is None:
                for task in itertools.islice(tasks, max(0, 2 * max(self._threads, 1) - len(under_way))):
                    with suppress(OSError):
                        task.setup.staging.mkdir(exist_ok=True)
                    setup = replace(task.setup, settings=self._settings)
                    arguments = replace(task, setup=setup), self._timeout, *self._release
                    future = self._client.submit(_run_remotely, *arguments, pure=False)
                    future.add_done_callback(finished.put)
                    under_way[future] = task
                if not under_way:
                    return
                check_interruption()
                with suppress(queue.Empty):
                    future = finished.get(timeout=_TICK)
                    yield from _outcomes(future, under_way.pop(future))
            for task in itertools.chain(under_way.values(), tasks):
                yield from task.failed(trouble)
        finally:
            for future in under_way:
                future.release()

    def _trouble(self) -> str | None:
        now = time.monotonic()
        if self._client.status != "running":
            return f"the scheduler at {self._address} was lost"
        if now > self._counted + _SECONDS_BETWEEN_COUNTS:
            self._counted = now
            with suppress(OSError):
                self._threads = sum(self._client.nthreads(callback_timeout=_CONNECT_SECONDS).values())
        if self._threads:
            self._staffed = now
        if now > self._staffed + _SECONDS_WITHOUT_WORKERS:
            return f"the cluster at {self._address} has had no workers for {_SECONDS_WITHOUT_WORKERS} seconds"
        return None


def _with_absolute_paths(recipe: AnyRecipe) -> AnyRecipe:
    """Make the paths of a recipe's model files absolute, since workers are not in our folder."""
    changes: dict[str, object] = {}
    if isinstance(rule := recipe.shrinkage, Learned):
        paths = {key: Path(name) for key, name in rule if key in ("model", "refiner")}
        located = {key: str(path.absolute()) for key, path in paths.items() if path.is_file()}
        changes["shrinkage"] = rule.model_copy(update=located)
    if isinstance(recipe, Method) and recipe.on_speckle:
        changes["on_speckle"] = _with_absolute_paths(recipe.on_speckle)
    return recipe.model_copy(update=changes)


def _outcomes(future: Any, task: Task) -> Iterator[Outcome]:
    from distributed import KilledWorker

    try:
        yield from future.result(timeout=_SECONDS_WITHOUT_WORKERS)
    except KilledWorker:
        yield from task.failed("every worker that took it died")
    except Exception as error:
        yield from task.failed(f"the cluster could not run it: {str(error) or type(error).__name__}")


class _DaskSupervisor:
    """The `Supervisor` on a Dask worker. There a task has one thread, and can only be asked to stop."""

    def __init__(self, staging: Path) -> None:
        self._staging = staging
        self.abandoned = False

    def threads(self) -> int:
        if self.abandoned or not self._staging.is_dir():  # A run that ends removes its staging folder.
            raise Interrupted
        return 1

    def reserve(self, memory: int) -> None:
        """Do nothing, since Dask watches its workers' memory."""

    def progress(self, files: float) -> None:
        self.threads()


def _run_remotely(task: Task, timeout: float | None, version: str, models: str) -> list[Outcome]:
    from threadpoolctl import threadpool_limits

    from wavedenoise.batch.workers.compilation import warm_up
    from wavedenoise.batch.workers.worker import run_task

    if version != __version__:
        return list(task.failed(f"its worker has wavedenoise {__version__}, not {version}"))
    if models != check_method(task.setup.settings.method):
        return list(task.failed("its worker has another version of the model: restart the workers"))
    if not task.setup.staging.is_dir():
        return list(task.failed(f"its worker cannot write to {task.setup.folder}: is that folder shared?"))
    if timeout:
        warm_up(task.setup.settings, task.jobs[0].input)  # Compiling must not count against the timeout.
    threadpool_limits(1)
    supervisor, outcomes = _DaskSupervisor(task.setup.staging), list[Outcome]()

    def work() -> None:
        with suppress(Interrupted):
            outcomes.extend(run_task(task, supervisor))

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    thread.join(timeout and task.allowed(timeout))
    supervisor.abandoned = True
    done = outcomes[:]
    return [*done, *task.failed(timed_out(timeout) if timeout else "its run had ended", len(done))]
