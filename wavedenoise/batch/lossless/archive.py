"""Restores many files into a folder, one failure costing one file."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from wavedenoise.batch.discovery import Input, find_inputs, identity
from wavedenoise.batch.layout import Layout, check_harmless, check_writable
from wavedenoise.batch.lossless.record import Record
from wavedenoise.batch.lossless.restoring import EXACT_FORMATS, Restoration, original_suffix
from wavedenoise.batch.record import FileRecord
from wavedenoise.errors import ConfigError, InputError, PassedOverError
from wavedenoise.io.reading import open_image
from wavedenoise.io.registry import format_named
from wavedenoise.io.writing import output_paths

_METHOD_NOISE = (".ratio.tif", ".residual.tif")


def restore_files(
    paths: Sequence[Path], output: str, *, overwrite: bool, threads: int
) -> Iterator[FileRecord]:
    """Raises ConfigError, before anything is written, if the outputs cannot go there."""
    layout = Layout.choose(Path(output), paths, None, as_folder=output.endswith(("/", os.sep)))
    if layout.format not in (None, *EXACT_FORMATS):
        raise ConfigError(
            f"-o {output}: {layout.format} would change the samples; use {', '.join(EXACT_FORMATS)}"
        )
    check_writable(layout.folder / "image", "-o")
    found = list(find_inputs(paths, exclude=layout.folder))
    if not found:
        raise ConfigError(f"no images in {', '.join(map(str, paths))}")
    owners: dict[str, Input] = {}
    verdicts = [verdict for one in found if (verdict := _claim(one, layout, owners))]
    check_harmless(
        layout,
        owners,
        method_noise=False,
        reports=(),
        folders=[path for path in paths if path.is_dir()],
        files=[one.path for one in found if isinstance(one, Input)],
    )
    yield from verdicts
    for name, one in owners.items():
        try:
            yield _restore(one, layout.folder / name, overwrite, threads)
        except (InputError, PassedOverError) as error:
            yield one.failed(str(error))


def _claim(one: Input | FileRecord, layout: Layout, owners: dict[str, Input]) -> FileRecord | None:
    """Enter a file under its output's name, or else say why it has none."""
    if isinstance(one, FileRecord):
        return one
    try:
        with open_image(one.path, one.member) as image:
            if image.record is None and one.name.endswith(_METHOD_NOISE):
                return one.skipped("method noise")
            suffix = original_suffix(Record(image.record).header)
    except (InputError, PassedOverError) as error:
        return one.failed(str(error))
    name = layout.only_name or one.mirrored.with_suffix(suffix).as_posix()
    owner = owners.setdefault(name, one)
    if (identity(owner.path), owner.member) != (identity(one.path), one.member):
        raise ConfigError(f"{owner.name} and {one.name} would share the output {layout.folder / name}")
    return None


def _restore(one: Input, target: Path, overwrite: bool, threads: int) -> FileRecord:
    with open_image(one.path, one.member) as image:
        restoration = Restoration.prepare(image, format_named(target.suffix).name)
        for path in output_paths(restoration.conversion, target):
            if os.path.lexists(path) and not overwrite:
                raise InputError(f"{path} exists: move it away, or use --overwrite")
        restoration.write(target, threads)
    return FileRecord(
        one.name, "done", one.member, output=str(target), warnings=restoration.conversion.warnings
    )
