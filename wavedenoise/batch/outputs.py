"""Names the outputs, and refuses any layout in which writing one could do harm."""

from __future__ import annotations

import os
import tempfile
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path, PurePath

from wavedenoise.batch.pipes import OUTPUT_NAME, PIPE, Pipes
from wavedenoise.errors import ConfigError
from wavedenoise.files.job import method_noise_names
from wavedenoise.files.location import Identity, Input, identity, real_path
from wavedenoise.io.bytes.url import Location, Url, as_path, is_folder
from wavedenoise.io.companions import ENVI_SUFFIXES, envi_data, keeps_its_layout
from wavedenoise.io.registry import FORMATS, format_named, format_of_suffix, geo_format, output_format
from wavedenoise.io.unread import UNFINISHED, reason_by_name
from wavedenoise.messages import Message, Option
from wavedenoise.sar.folders import joined_stem

_MOST_NAMED = 10
_NOT_WRITTEN = "csv dim eps gz h5 hdf hdf5 hdr html img json mat nc npz ntf pdf svg tar txt vrt zip"
"""An output with one of these suffixes is meant as a file. Any other, as in `run.2`, may be a folder."""


@dataclass(frozen=True, slots=True)
class OutputPaths:
    """Where a run's outputs go, and in which format."""

    folder: Path
    format: str | None
    """None keeps the format of each input."""
    only_name: str | None = None
    """The output's name, if it was given as a file."""
    is_piped: bool = False
    """Whether the one output goes to standard output. The folder is then a temporary one."""

    @classmethod
    def choose(
        cls, given: str | os.PathLike[str], paths: Sequence[Location], format: str | None, pipes: Pipes
    ) -> OutputPaths:
        """Interpret the output that the user gave: a folder, one file, or a dash for standard output."""
        if not os.fspath(given):
            raise ConfigError(Message(Option("output"), " is empty: give a folder or a file name"))
        if url := Url.parse(given):
            raise output_error(url, ": outputs are written to local files only")
        is_one_file = len(paths) == 1 and not is_folder(paths[0])
        if given == PIPE:
            if not is_one_file:
                raise output_error(PIPE, " takes one image, but the input is not one file: give a folder")
            if not format and _is_in_own_layout(paths[0], as_path(paths[0])):
                cause = " takes one file, and ENVI and DIMAP are several: give "
                raise output_error(PIPE, Message(cause, Option("format", "tiff")))
            return cls(pipes.open_output(), format, OUTPUT_NAME, is_piped=True)
        output = Path(given)
        if os.path.isdir(output):  # noqa: PTH112 (Path.is_dir may raise)
            return cls(output, format)
        if not os.fspath(given).endswith(("/", os.sep)) and (
            layout := cls._for_file(output, paths[0] if is_one_file else None, format)
        ):
            return layout
        if os.path.lexists(output):
            raise output_error(output, " is not a folder, and has no image suffix")
        return cls(output, format)

    @classmethod
    def _for_file(cls, output: Path, only_input: Location | None, format: str | None) -> OutputPaths | None:
        """Return the layout for an output whose suffix names a format, or None if it may be a folder."""
        if only_input and not format and _is_in_own_layout(only_input, output):
            return cls(output.parent, None, output.name)
        if has_unwritten_suffix(output):
            suffixes = ", ".join(each.suffixes[0] for each in FORMATS.values())
            advice = f"Use one of {suffixes}, or {output}/ for a folder"
            raise output_error(output, f": {output.suffix} files are not written. {advice}")
        is_alike = only_input is not None and as_path(only_input).suffix == output.suffix
        if (named := format_of_suffix(output, shared=is_alike)) is None:
            return None
        if only_input is None:
            raise output_error(output, " names one image, but the input is not one file: give a folder")
        if named.written_as:
            cause = f": {named.name.upper()} is read but not written; use {named.written_as}"
            raise output_error(output, cause)
        if format and format_named(format) is not named:
            raise output_error(output, f" is {named.name.upper()}, but the output must be {format}")
        return cls(output.parent, format or output_format(named.name), output.name)

    @property
    def path(self) -> Path:
        """Return the output as it was given."""
        return self.shown(self.only_name or "")

    def shown(self, name: str) -> Path:
        """Return the path of one output, as it is shown to the user."""
        return Path(PIPE) if self.is_piped else self.folder / name

    def name_of(self, found: Input, *, in_full: bool = False) -> str:
        """Return an input's output, relative to the folder. `in_full` appends a new suffix to the old one."""
        if self.only_name is not None:
            return self.only_name
        place = found.mirrored
        own = format_of_suffix(place, shared=True)
        format = self.format or ("tiff" if found.as_tiff else None)
        if format is None:
            return place.as_posix()
        suffixes = format_named(format).suffixes
        if found.joined:
            place = place.with_stem(joined_stem(place, len(found.files)))
        if place.suffix.lower() not in suffixes:
            is_known = not (in_full and found.as_tiff) if own else not in_full and _has_a_geo_suffix(found)
            place = place.with_name((place.stem if is_known else place.name) + suffixes[0])
        return place.as_posix()

    def names_of(self, inputs: Sequence[Input]) -> Iterator[tuple[str, Input]]:
        """Name all outputs. `a.jp2` gives `a.jp2.tif` if there is also an `a.tif` or an `a.nc`."""
        names = [self.name_of(found) for found in inputs]
        suffixes: dict[str, set[str]] = defaultdict(set)
        counts = Counter(names)
        for name, found in zip(names, inputs, strict=True):
            if counts[name] > 1:
                suffixes[name].add(found.mirrored.suffix)
        for name, found in zip(names, inputs, strict=True):
            yield self.name_of(found, in_full=True) if len(suffixes.get(name, ())) > 1 else name, found


def output_error(output: object, complaint: str) -> ConfigError:
    """Return an error that starts with the option for the output and its value."""
    return ConfigError(Message(Option("output", str(output)), complaint))


def _has_a_geo_suffix(found: Input) -> bool:
    """Tell whether both the suffix and the content are a geospatial format's, unlike a TIFF in `scan.raw`."""
    name = found.mirrored
    is_named = geo_format(name) is not None or name.suffix.lower() in ENVI_SUFFIXES
    return is_named and (found.as_tiff or keeps_its_layout(found.path))


def _is_in_own_layout(given: Location, output: Path) -> bool:
    """Tell whether the input is a product of several files, such as ENVI, and the output has its suffix."""
    if not isinstance(given, Path) or not output.suffix:
        return False
    given = envi_data(given) or given
    return given.suffix == output.suffix and keeps_its_layout(given)


def has_unwritten_suffix(path: PurePath) -> bool:
    reason = reason_by_name(path)
    return reason not in (None, UNFINISHED) or path.suffix.lower()[1:] in _NOT_WRITTEN.split()


def assign_outputs(
    layout: OutputPaths, named: Iterable[tuple[str, Input]], *, method_noise: bool = False, remedy: str = ""
) -> dict[str, Input]:
    """Return the inputs by the names of their outputs, or refuse a clash. A file given twice counts once.

    `remedy` is the caller's advice for inputs of one name in different folders.
    """
    spellings = Spellings(layout.folder)
    owners: dict[str, Input] = {}
    clashes = []
    for name, found in named:
        owner = owners.setdefault(first := spellings.first(name), found)
        if owner is not found and not owner.is_same(found):
            clashes.append((owner, found, name, first))
    companions: dict[str, Input] = {}
    for name, found in owners.items():
        for folder in map(PurePath.as_posix, PurePath(name).parents[:-1]):
            if (owner := owners.get(first := spellings.first(folder), found)) is not found:
                clashes.append((owner, found, folder, first))
        for companion in method_noise_names(name) if method_noise else ():
            first = spellings.first(companion)
            if (owner := owners.get(first) or companions.setdefault(first, found)) is not found:
                clashes.append((owner, found, companion, first))
                break
    remedy = remedy if any(one.folder != other.folder for one, other, *_ in clashes) else ""
    alike = ", where names that differ only in case or Unicode form are one file"
    advice = Message(remedy, "rename them, or run them into separate folders")
    cases = [
        f"{one.name} and {other.name}: {layout.folder / name}{alike * (name != first)}"
        for one, other, name, first in clashes
    ]
    _refuse(Message("some inputs would share an output; ", advice), cases)
    return owners


def check_harmless(
    layout: OutputPaths,
    names: Iterable[str],
    paths: Sequence[Location],
    files: Iterable[Path],
    *,
    method_noise: bool = False,
    reports: Sequence[Path] = (),
) -> None:
    """Refuse to write over the `files` that are read, in a folder among `paths`, or where we may not."""
    read: set[Identity | None] = set(map(identity, files)) - {None}
    real_output = real_path(layout.folder)
    searched = {real_path(as_path(path)): as_path(path) for path in paths if is_folder(path)}
    if real_output in searched:
        raise output_error(layout.folder, " is also an input: outputs need a folder of their own")

    @cache
    def searched_above(folder: Path) -> Path | None:
        """Return the input folder whose search would reach this folder. Searches skip the output folder."""
        real = real_path(folder)
        nearest = next((f for f in (real, *real.parents) if f == real_output or f in searched), real)
        return searched.get(nearest)

    real_reports = {real_path(report) for report in reports}
    report_names = {report.name for report in reports}
    harms = [f"{report} is an input" for report in reports if identity(report) in read]
    for output in names:
        for name in (output, *(method_noise_names(output) if method_noise else ())):
            path = layout.folder / name
            if identity(path) in read:
                harms.append(f"{path} is an input")
            elif folder := searched_above(path.parent):
                harms.append(f"{path} lies in the input folder {folder}")
            elif path.name in report_names and real_path(path) in real_reports:
                harms.append(f"{path} is also a report")
    _refuse("some outputs would land on or among the inputs, perhaps by a link; choose another place", harms)
    _check_writable(layout.folder / "output", Option("output"))
    for report in reports:
        _check_writable(report, Option("report", str(report)))


def _check_writable(path: Path, option: Option) -> None:
    """Raise ConfigError unless a file can be made at `path`, along with any folders that it lacks."""
    folder = next(folder for folder in path.absolute().parents if os.path.lexists(folder))
    if not os.path.isdir(folder):  # noqa: PTH112 (Path.is_dir may raise)
        raise ConfigError(Message(option, f": {folder} is not a folder"))
    if not os.access(folder, os.W_OK | os.X_OK):
        raise ConfigError(Message(option, f": the folder {folder} cannot be written to"))


def _refuse(rule: str, cases: Sequence[str]) -> None:
    if cases:
        more = [f"and {len(cases) - _MOST_NAMED} more"] if len(cases) > _MOST_NAMED else []
        raise ConfigError(Message(rule, "\n  ".join([":", *cases[:_MOST_NAMED], *more])))


def folded(name: str) -> str:
    """Return a form of a name that is equal for all names that some file system might take for one."""
    return unicodedata.normalize("NFD", unicodedata.normalize("NFD", name).upper().casefold())


class Spellings:
    """Tells which of the names that are to be made in one folder would be the same file there."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._seen: dict[str, list[str]] = defaultdict(list)

    def first(self, name: str) -> str:
        """Return the first name that was given and would be the same file as this one."""
        alike = self._seen[folded(name)]
        if name in alike:
            return name
        if same := next((other for other in alike if self._are_one(other, name)), None):
            return same
        alike.append(name)
        return name

    def _are_one(self, one: str, other: str) -> bool:
        """Try out two names, since the rules differ between file systems and even between their folders."""
        place = next(each for each in (self._folder / one).absolute().parents if os.path.isdir(each))  # noqa: PTH112 (Path.is_dir may raise)
        try:
            with tempfile.TemporaryDirectory(prefix=".wavedenoise-", dir=place) as trial:
                Path(trial, one).mkdir(parents=True)
                return Path(trial, other).exists()
        except OSError:
            return False  # Then neither can be written, and each says why.
