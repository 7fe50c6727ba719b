"""Say where an input is, and open it from there."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePath
from posixpath import normpath

from wavedenoise.engine.record import FileRecord
from wavedenoise.errors import errors_named_after
from wavedenoise.io.bytes.archives import open_member, zip_members
from wavedenoise.io.bytes.faults import MissingError
from wavedenoise.io.bytes.remote import open_location
from wavedenoise.io.bytes.storage import ByteFile, ProgressCallback
from wavedenoise.io.bytes.url import Location, Url, as_path
from wavedenoise.io.companions import POLSARPRO_CONFIG, companions_of
from wavedenoise.io.model.image import Image
from wavedenoise.io.model.stacking import joined
from wavedenoise.io.reading import open_image
from wavedenoise.sar.folders import band_name

Identity = tuple[int, int]


@dataclass(frozen=True, slots=True)
class Input:
    """A file, a member of a zip or a URL. An archive has many, so paths are made only on demand."""

    folder: Path
    relative: str
    member: str | None = None
    above: str = ""
    """The folders that it keeps in the output tree, above `relative`."""
    label: str | None = None
    """What its file is called, if that only stands in for a pipe."""
    url: Url | None = None
    """Where it is, if it is remote. Its path then only stands for its name."""
    joined: tuple[str, ...] = ()
    """The names of the files beside it that are its other bands."""
    as_tiff: bool = False
    """Whether its output is a TIFF, unless another format is asked for."""
    joined_urls: tuple[Url, ...] = ()
    """Where its other bands are, if it is remote. Each may have a query of its own."""
    is_named: bool = field(default=False, compare=False)
    """Whether the user gave it by name, and so expects an output."""

    @classmethod
    def at(cls, location: Location, member: str | None = None) -> Input:
        path = as_path(location)
        return cls(path.parent, path.name, member, url=location if isinstance(location, Url) else None)

    @property
    def location(self) -> Location:
        return self.url or self.path

    @property
    def files(self) -> tuple[Input, ...]:
        """An input for each file that holds some of its bands."""
        return (replace(self, joined=()), *map(self.beside, self.joined)) if self.joined else (self,)

    @property
    def path(self) -> Path:
        """The file to open: the image, or the zip that holds it."""
        return self.folder / self.relative

    @property
    def name(self) -> str:
        """Its name as it is shown to the user."""
        file = self.label or str(self.location)
        return file if self.member is None else f"{file}/{self.member}"

    @property
    def mirrored(self) -> PurePath:
        """Its place in the output tree. A zip's members go where unpacking it would put them."""
        place = PurePath(self.above, self.relative)
        return place if self.member is None else place.parent / self.member

    def all_paths(self) -> Iterator[Path]:
        """Yield the paths of the files that it consists of, but not of their sidecars."""
        return (path for each in self.files for path in (each.path, *companions_of(each.path)))

    def is_same(self, other: Input) -> bool:
        if self.url or other.url:
            return (self.url, self.member) == (other.url, other.member)
        return (identity(self.path), self.member) == (identity(other.path), other.member)

    def seen_from(self, here: Path) -> Input:
        """Make it absolute, for a worker, whose current folder need not be the user's."""
        return replace(self, folder=here / self.folder)

    def beside(self, relative: str) -> Input:
        """Return another file, by its path from this one's folder."""
        if self.member:
            return replace(self, member=normpath(f"{self.member}/../{relative}"), joined=())
        moved = replace(self, relative=(PurePath(self.relative).parent / relative).as_posix(), joined=())
        url = self.url and self.url.beside(relative)
        return replace(
            moved, url=next((own for own in self.joined_urls if url and own.parts == url.parts), url)
        )

    def open(
        self,
        scratch: Path | None = None,
        unpacking: ProgressCallback | None = None,
        *,
        lazy: bool = False,
        needs_layers: bool = True,
    ) -> Image:
        image = open_image(
            self.location,
            self.member,
            scratch=scratch,
            unpacking=unpacking,
            lazy=lazy,
            needs_layers=needs_layers,
        )
        if not self.joined:
            return image
        with ExitStack() as stack:
            images = [stack.enter_context(image)]
            for name in self.joined:
                with errors_named_after(f"{name}, which goes with it"):
                    images.append(
                        image.file.resources.enter_context(self.beside(name).open(scratch, lazy=lazy))
                    )
            whole = joined(images, [band_name(each.path) for each in images])
            stack.pop_all()
        config = image.path.with_name(POLSARPRO_CONFIG)
        return replace(whole, others=(config,) if not (self.url or self.member) and config.is_file() else ())

    def open_beside(self, relative: str) -> ByteFile | None:
        """Open another file by its path from this one's folder, or return None if there is none."""
        other = self.beside(relative)
        if other.member:
            is_there = other.member in zip_members(other.location)
            return open_member(other.location, other.member, None) if is_there else None
        with suppress(MissingError):
            return open_location(other.location) if other.url or os.path.lexists(other.path) else None
        return None

    def output_at(self, path: Path) -> Input:
        """Return its output as an input, with a file for each band if it kept its own format."""
        return replace(Input.at(path), joined=self.joined if path.name == self.mirrored.name else ())

    def failed(self, error: str) -> FileRecord:
        return FileRecord(self.name, "failed", self.member, error=error)

    def skipped(self, reason: str) -> FileRecord:
        return FileRecord(self.name, "skipped", self.member, reason=reason)


def identity(path: Path) -> Identity | None:
    """Return what all the names of a file share, through links of either kind. None if there is no file."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino


def real_path(path: Path) -> Path:
    """Resolve a path as `Path.resolve` does, except that a loop of links is no error."""
    return Path(os.path.realpath(path))
