"""Runs a batch: finds the inputs, has them denoised, and gives a record of every file."""

import errno
import threading
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from weakref import WeakValueDictionary

from wavedenoise.batch import safe_products
from wavedenoise.batch.discovery import Found, find_inputs, nothing_found
from wavedenoise.batch.gathering import gathered
from wavedenoise.batch.interruption import Interrupted, current_interruption
from wavedenoise.batch.outputs import OutputPaths, assign_outputs, check_harmless, output_error
from wavedenoise.batch.pipes import PIPE
from wavedenoise.batch.references import References
from wavedenoise.batch.resources import loading_libraries, usable_cores, usable_memory
from wavedenoise.batch.resume.fingerprints import Fingerprints
from wavedenoise.batch.resume.ledger import Ledger, Records
from wavedenoise.batch.resume.output_folder import OutputFolder
from wavedenoise.batch.settings import check_quality
from wavedenoise.batch.watcher import Watcher
from wavedenoise.engine.record import WOULD_BE_DONE, FileRecord
from wavedenoise.files.job import Outcome, Settings, Task
from wavedenoise.files.location import Input, real_path
from wavedenoise.io.bytes.remote import WaitLimits, limited_waits
from wavedenoise.io.bytes.url import Location, as_path, is_folder
from wavedenoise.kernels import check_compiler_is_on
from wavedenoise.messages import Message, Option

_SHARE_OF_MEMORY = 0.8
_TURNS: WeakValueDictionary[Path, threading.Lock] = WeakValueDictionary()
_TURNS_LOCK = threading.Lock()


@dataclass(frozen=True, slots=True)
class Request:
    paths: Sequence[Location]
    layout: OutputPaths
    settings: Settings
    reference: Path | None = None
    reports: Sequence[Path] = ()
    """The reports that the caller will write, so that none is written over an input or an output."""
    jobs: int | None = None
    """The number of cores to use in all."""
    memory: int | None = None
    timeout: float | None = None
    scheduler: str | None = None
    overwrite: bool = False
    backup: bool = True
    dry_run: bool = False
    relative_to: Location | None = None
    piped: Path | None = None
    """The one of `paths`, if any, that stands in for standard input."""


def run_batch(request: Request, watcher: Watcher) -> Records:
    """Do the work, and return a record of every file. A ConfigError is raised before anything is touched."""
    settings, interruption = replace(request.settings, format=request.layout.format), current_interruption()
    check_quality(settings.quality, settings.format)
    check_compiler_is_on()
    fingerprints = Fingerprints(settings)
    references = References(request.reference) if request.reference else None
    with ExitStack() as stack:
        stack.enter_context(limited_waits(WaitLimits(request.timeout, lambda: bool(interruption.signal))))
        found, outputs = _survey(request, references)
        stack.enter_context(_turn_at(request.layout.folder))
        cluster = None
        if request.scheduler and not request.dry_run:
            from wavedenoise.batch.workers.dask import Cluster

            cluster = stack.enter_context(closing(Cluster(request.scheduler, settings, request.timeout)))
        folder = stack.enter_context(closing(_open_folder(request)))
        ledger = Ledger(found, outputs, settings, request.layout, folder, fingerprints, references, watcher)
        stack.callback(watcher.ended)
        watcher.settled(settings)
        with suppress(Interrupted):
            watcher.started(len(found), outputs.values())
            ledger.unproductive_zips = _named_zips(request)
            for record in found:
                if isinstance(record, FileRecord):
                    ledger.announce(record)
            products = safe_products.find_products(outputs, ledger.warnings, settings.preparation)
            by_image = {image: product for product in products for image in product.images}
            tasks = ledger.tasks(_groups(ledger))
            if request.dry_run:
                outcomes = _dry_run(tasks, request.layout)
            elif cluster:
                outcomes = cluster.run(tasks)
            else:
                outcomes = _run_here(request, tasks, watcher)
            with closing(outcomes):
                for outcome in outcomes:
                    if outcome.image:
                        safe_products.withdraw_manifest(by_image, folder, outcome.name)
                    ledger.accept(outcome)
            for archive in list(ledger.unproductive_zips.values()):
                ledger.add(archive.failed("it holds no image that can be read"))
            if not request.dry_run and safe_products.annotation_still_valid(settings.preparation):
                for product in products:
                    safe_products.complete(product, ledger)
        return Records(ledger)


def _survey(request: Request, references: References | None) -> tuple[list[Found], dict[str, Input]]:
    """Return all that was found, and the inputs by the names of their outputs. Refuse a harmful layout."""
    layout, method_noise = request.layout, request.settings.method_noise
    found: list[Found] = []
    for item in find_inputs(
        request.paths, layout.folder, relative_to=request.relative_to, piped=request.piped
    ):
        found.append(item)
        if current_interruption().signal:
            break
    if request.paths and not found:
        raise nothing_found(request.paths, request.piped)
    found = gathered(found, covariance=request.settings.preparation.covariance)
    inputs = [item for item in found if isinstance(item, Input)]
    if layout.only_name and len(inputs) > 1:
        raise output_error(layout.path, f" names one image, but the input holds {len(inputs)}: give a folder")
    remedy = "" if request.relative_to else Message("keep their folders with ", Option("relative_to"), ", ")
    outputs = assign_outputs(layout, layout.names_of(inputs), method_noise=method_noise, remedy=remedy)
    clean = (references.match(item) for item in inputs) if references else ()
    further = (path for item in inputs if item.joined or item.as_tiff for path in item.all_paths())
    read = chain((item.path for item in chain(found, clean) if item), further)
    check_harmless(layout, outputs, request.paths, read, method_noise=method_noise, reports=request.reports)
    if len(outputs) < len(inputs):  # Some file was given twice.
        kept, records = set(outputs.values()), [item for item in found if isinstance(item, FileRecord)]
        found = [*dict.fromkeys(item for item in inputs if item in kept), *records]
    return found, outputs


def _named_zips(request: Request) -> dict[str, Input]:
    """Return the zips that the user named, by the names that records give them."""
    zips = (Input.at(path) for path in request.paths if as_path(path).suffix.lower() == ".zip")
    named = (replace(each, label=PIPE) if each.path == request.piped else each for each in zips)
    return {each.name: each for each in named if not is_folder(each.location)}


def _turn_at(folder: Path) -> threading.Lock:
    """Return the lock by which a program's threads take turns at an output folder."""
    with _TURNS_LOCK:
        return _TURNS.setdefault(real_path(folder), threading.Lock())


def _open_folder(request: Request) -> OutputFolder:
    path, overwrite, backup = request.layout.folder, request.overwrite, request.backup
    try:
        return OutputFolder(path, overwrite=overwrite, backup=backup, dry_run=request.dry_run)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.ETIMEDOUT):
            raise
        raise output_error(path, f" cannot be written to: {error.strerror}") from error


def _groups(ledger: Ledger) -> Iterator[Sequence[str]]:
    """Yield the names of the outputs that are made together."""
    settings = ledger.settings
    if not settings.axes:
        yield from ((name,) for name in ledger.outputs)
        return
    from wavedenoise.batch.grouping import group_files

    grouping = group_files(ledger.outputs, settings)
    for name, error in grouping.refused.items():
        ledger.fail(name, error)
    yield from grouping.series


def _dry_run(tasks: Iterator[Task], layout: OutputPaths) -> Generator[Outcome, None, None]:
    for task in tasks:
        for job in task.jobs:
            record = replace(job.input.skipped(WOULD_BE_DONE), output=str(layout.shown(job.name)))
            yield Outcome(job.name, record)


def _run_here(request: Request, tasks: Iterator[Task], watcher: Watcher) -> Generator[Outcome, None, None]:
    if (first := next(tasks, None)) is None:
        return
    with loading_libraries():
        # These are imported late, so that a run that finds everything up to date loads no kernels.
        from wavedenoise.batch.workers.compilation import warm_up, watching_compiler
        from wavedenoise.batch.workers.pool import Pool
        from wavedenoise.batch.workers.worker import run_task

        with watching_compiler(watcher.compiling):
            warm_up(first.setup.settings, first.jobs[0].input)
    cores = request.jobs or usable_cores()
    memory = request.memory or int(_SHARE_OF_MEMORY * usable_memory())
    pool = Pool(run_task, cores=cores, memory=memory, timeout=request.timeout)
    yield from pool.run(chain([first], tasks), watcher)
