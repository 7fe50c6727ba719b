"""Writes files so that they appear whole or not at all.

Where the system allows it a file has no name until it is complete, so even `kill -9` leaves nothing.
Elsewhere it has a hidden name and a lock, by which `sweep` tells a dead writer's file from a live one's.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from wavedenoise.io.bytes.faults import writing

_OPEN_FILES = Path("/proc/self/fd")


@contextmanager
def atomic_file(target: Path, *, durable: bool = True) -> Iterator[BinaryIO]:
    """Yield a file that replaces `target` if the block succeeds. If `durable`, it is synced to disk first."""
    temporary = target.with_name(f".wavedenoise-{os.urandom(8).hex()}.part")
    with writing(target.name):
        target.parent.mkdir(parents=True, exist_ok=True)
        nameless = _open_nameless(target.parent)
        try:
            with nameless or temporary.open("xb") as file:
                _lock(file)
                yield file
                file.flush()
                if durable:
                    os.fsync(file.fileno())
                if nameless:
                    _give_name(file, temporary)
            # This follows the closing, which is when a network file system reports a failed write.
            temporary.replace(target)
        except BaseException:
            with suppress(OSError):
                temporary.unlink()
            raise


def write_atomically(target: Path, data: bytes) -> None:
    with atomic_file(target) as file:
        file.write(data)


def sweep(folder: Path) -> None:
    """Remove what killed writers left in one folder."""
    for path in folder.glob(f".wavedenoise-{'[0-9a-f]' * 16}.part"):
        with suppress(OSError):
            if path.is_file():
                with path.open("r+b") as file:
                    abandoned = _lock(file)
                if abandoned:
                    path.unlink()


def _open_nameless(folder: Path) -> BinaryIO | None:
    if hasattr(os, "O_TMPFILE") and _OPEN_FILES.is_dir():
        with suppress(OSError):
            return os.fdopen(os.open(folder, os.O_TMPFILE | os.O_WRONLY, 0o666), "wb")
    return None


def _give_name(file: BinaryIO, path: Path) -> None:
    # Only with a folder's descriptor does Python call linkat(), which can follow the link to the file.
    folder = os.open(_OPEN_FILES, os.O_RDONLY)
    try:
        os.link(str(file.fileno()), path, src_dir_fd=folder, follow_symlinks=True)
    finally:
        os.close(folder)


def _lock(file: BinaryIO) -> bool:
    """Lock a file, or return False if another process has. Windows needs none: it keeps open files."""
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True
