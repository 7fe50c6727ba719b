"""A SAFE product's manifest. It is edited as text, so that all else in it stays as it was."""

import hashlib
import re
from collections.abc import Callable
from html import unescape
from pathlib import Path, PurePosixPath

NAME = "manifest.safe"

_BYTE_STREAM = re.compile(rb"<(?:\w+:)?byteStream\b[^>]*[^/]>.{0,4000}?</(?:\w+:)?byteStream>", re.DOTALL)
_LOCATION = re.compile(rb"\bhref=([\"'])(.*?)\1")
_SIZE = re.compile(rb"(\ssize=[\"'])\d*")
_CHECKSUM = re.compile(rb"(<(?:\w+:)?checksum\s[^>]*?checksumName=[\"']([\w-]+)[^>]*>)[^<]*")


def listed_files(manifest: bytes) -> list[str]:
    """Return the names in the product of the files that a manifest describes."""
    return list(filter(None, map(_name_in, _BYTE_STREAM.findall(manifest))))


def is_image(name: str) -> bool:
    return name.startswith("measurement/") and name.lower().endswith((".tif", ".tiff"))


def _name_in(stream: bytes) -> str | None:
    location = _LOCATION.search(stream)
    return str(PurePosixPath(unescape(location[2].decode(errors="replace")))) if location else None


def update_checksums(manifest: bytes, locate: Callable[[str], Path | None]) -> bytes:
    """Update the size and the checksums of each file that `locate` finds, given its name in the product."""

    def stream(found: re.Match[bytes]) -> bytes:
        path = locate(_name_in(found[0]) or "")
        if not path:
            return found[0]
        sized = _SIZE.sub(rb"\g<1>%d" % path.stat().st_size, found[0], 1)
        return _CHECKSUM.sub(lambda checksum: checksum[1] + _digest(path, checksum[2].decode()), sized)

    return _BYTE_STREAM.sub(stream, manifest)


def _digest(path: Path, kind: str) -> bytes:
    """Hash a file. Return nothing for an unknown kind of checksum, since the old one would be false."""
    name = kind.lower().replace("sha3-", "sha3_").replace("-", "")
    if name not in hashlib.algorithms_guaranteed or name.startswith("shake"):
        return b""
    with path.open("rb") as file:
        return (
            hashlib.file_digest(file, lambda: hashlib.new(name, usedforsecurity=False)).hexdigest().encode()
        )
