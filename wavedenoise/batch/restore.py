"""Restore many files into a folder. A failure costs only that file."""

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from wavedenoise.batch.discovery import find_inputs, nothing_found
from wavedenoise.batch.outputs import OutputPaths, assign_outputs, check_harmless, output_error
from wavedenoise.batch.pipes import LOST_SIDECARS
from wavedenoise.batch.watcher import Watcher
from wavedenoise.engine.record import FileRecord
from wavedenoise.engine.threads import Threads, one_blas_thread
from wavedenoise.errors import InputError, PassedOverError
from wavedenoise.files.job import record_for_error
from wavedenoise.files.location import Input
from wavedenoise.files.lossless.record import Record
from wavedenoise.files.lossless.restoring import EXACT_FORMATS, Restoration, original_suffix
from wavedenoise.io.bytes.url import Location
from wavedenoise.io.output.conversion import plan_output
from wavedenoise.io.output.writing import copy_input, output_paths
from wavedenoise.io.registry import format_named

_METHOD_NOISE = (".ratio.tif", ".residual.tif")


def run_restore(
    paths: Sequence[Location],
    layout: OutputPaths,
    watcher: Watcher,
    *,
    overwrite: bool,
    threads: int,
    piped: Path | None,
) -> list[FileRecord]:
    """Restore each input. Raise ConfigError, before anything is written, if the outputs cannot go there."""
    if layout.format not in (None, *EXACT_FORMATS):
        cause = f": {layout.format} would change the samples; use {', '.join(EXACT_FORMATS)}"
        raise output_error(layout.path, cause)
    found = list(find_inputs(paths, layout.folder, piped=piped))
    if not found:
        raise nothing_found(paths, piped)
    named = [one if isinstance(one, FileRecord) else _named(one, layout) for one in found]
    records = [one for one in named if isinstance(one, FileRecord)]
    owners = assign_outputs(layout, (one for one in named if isinstance(one, tuple)))
    check_harmless(layout, owners, paths, [one.path for one in found if isinstance(one, Input)])
    watcher.started(len(records) + len(owners), owners.values())
    try:
        for record in records:
            watcher.finished(record)
        for name, one in owners.items():
            try:
                with one_blas_thread():
                    records.append(_restore(one, layout, name, overwrite, threads))
            except Exception as error:
                records.append(record_for_error(one, error))
            watcher.finished(records[-1])
    finally:
        watcher.ended()
    return records


def _named(one: Input, layout: OutputPaths) -> tuple[str, Input] | FileRecord:
    """Return an input with the name of its output, or else a record of why it has none."""
    try:
        with one.open(needs_layers=False) as image:
            if not image.layers:
                return layout.only_name or one.mirrored.as_posix(), one
            if image.record is None and one.name.endswith(_METHOD_NOISE):
                return one.skipped("method noise")
            suffix = original_suffix(Record(image.record).header)
    except (InputError, PassedOverError) as error:
        return one.failed(str(error))
    return layout.only_name or one.mirrored.with_suffix(suffix).as_posix(), one


def _restore(one: Input, layout: OutputPaths, name: str, overwrite: bool, threads: int) -> FileRecord:
    target = layout.folder / name
    with one.open(needs_layers=False) as image:
        if image.layers:
            suffix = original_suffix(Record(image.record).header) if layout.is_piped else target.suffix
            restoration = Restoration.prepare(image, format_named(suffix).name)
            conversion, write = restoration.conversion, partial(restoration.write, target, Threads(threads))
        else:
            # Denoising only copied it, so it is its own original.
            conversion = plan_output(image, layout.format)
            write = partial(copy_input, conversion, target, target.name)
        paths = output_paths(conversion, target)
        for path in paths:
            if os.path.lexists(path) and not overwrite:
                raise InputError(f"{path} exists: move it away, or use --overwrite")
        write()
    warnings = conversion.warnings + (LOST_SIDECARS,) * (layout.is_piped and len(paths) > 1)
    return FileRecord(one.name, "done", one.member, output=str(layout.shown(name)), warnings=warnings)
