"""Names that differ only in case or in Unicode form, which many file systems take for one name."""

import os
import tempfile
import unicodedata
from collections import defaultdict
from pathlib import Path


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
