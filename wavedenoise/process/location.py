"""Where an input is."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from pathlib import Path, PurePath

from wavedenoise.io.image import Image
from wavedenoise.io.reading import open_image
from wavedenoise.io.storage import Progress
from wavedenoise.process.record import FileRecord

Identity = tuple[int, int]


@dataclass(frozen=True, slots=True)
class Input:
    """Small, since an archive has many: the folder is shared, and paths are made when asked for."""

    folder: Path
    relative: str
    member: str | None = None
    above: str = ""
    """The folders that it keeps in the output tree, above `relative`."""
    label: str | None = None
    """What its file is called, if that only stands in for a pipe."""

    @classmethod
    def at(cls, path: Path, member: str | None = None) -> Input:
        return cls(path.parent, path.name, member)

    @property
    def path(self) -> Path:
        """The file to open: the image, or the zip that holds it."""
        return self.folder / self.relative

    @property
    def name(self) -> str:
        """As it is shown to the user."""
        file = self.label or str(self.path)
        return file if self.member is None else f"{file}/{self.member}"

    @property
    def mirrored(self) -> PurePath:
        """Its place in the output tree. A zip's members go where unpacking it would put them."""
        place = PurePath(self.above, self.relative)
        return place if self.member is None else place.parent / self.member

    def is_same(self, other: Input) -> bool:
        return (identity(self.path), self.member) == (identity(other.path), other.member)

    def seen_from(self, here: Path) -> Input:
        """For a worker, whose current folder need not be the user's."""
        return replace(self, folder=here / self.folder)

    def open(self, scratch: Path | None = None, unpacking: Progress | None = None) -> Image:
        return open_image(self.path, self.member, scratch=scratch, unpacking=unpacking)

    def failed(self, error: str) -> FileRecord:
        return FileRecord(self.name, "failed", self.member, error=error)

    def skipped(self, reason: str) -> FileRecord:
        return FileRecord(self.name, "skipped", self.member, reason=reason)


def identity(path: Path) -> Identity | None:
    """The same for all the names of a file, through links of either kind. None if there is no such file."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino


def real_path(path: Path) -> Path:
    """`Path.resolve`, except that a loop of links is no error."""
    return Path(os.path.realpath(path))
