"""Numbered backups. `NAME.png` becomes `NAME.~1~.png`, which still opens and still finds its sidecars."""

import filecmp
import os
from collections.abc import Sequence
from itertools import count
from pathlib import Path, PurePosixPath
from unicodedata import normalize


def set_aside(paths: Sequence[Path], output: str) -> list[Path]:
    """Give one number to `paths`, which belong with `output`. A backup that is the same is not repeated."""
    stem = len(normalize("NFC", PurePosixPath(output).stem))
    parts = [(name[:stem], name[stem:]) for name in (normalize("NFC", path.name) for path in paths)]
    for number in count(1):
        backups = [paths[0].with_name(f"{start}.~{number}~{end}") for start, end in parts]
        if all(map(_may_become, paths, backups)):
            break
    for path, backup in zip(paths, backups, strict=True):
        path.replace(backup)
    return backups


def _may_become(path: Path, backup: Path) -> bool:
    if not os.path.lexists(backup):
        return True
    filecmp.clear_cache()  # It goes by sizes and times.
    return backup.is_file() and filecmp.cmp(path, backup, shallow=False)
