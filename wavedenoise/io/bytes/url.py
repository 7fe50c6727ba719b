"""The address of a remote input. Its credentials and its query are sent to the server, and never shown."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from urllib.parse import quote, unquote

from wavedenoise.io.bytes.downloads import Downloads

_URL = re.compile(r"(?is)(https?|s3)://(?:([^/?#]*)@)?([^/?#]*)(.*)")
_SIGNATURES = (
    ({"x-amz-signature", "x-amz-credential"}, "x-amz-.*"),
    ({"x-goog-signature", "x-goog-credential"}, "x-goog-.*"),
    ({"signature", "awsaccesskeyid"}, "signature|awsaccesskeyid|expires|x-amz-security-token"),
    ({"signature", "googleaccessid"}, "signature|googleaccessid|expires"),
    ({"signature", "key-pair-id"}, "signature|key-pair-id|expires|policy"),
    ({"sig", "sv"}, "sig|s[eiprstv]|sip|spr|srt|sk[estv]|s[aku]oid|sktid|scid|sdd|ses"),
)
"""How S3, Google Cloud, CloudFront and Azure sign: the parameters that show it, and all that belong to it."""


@dataclass(frozen=True, slots=True, repr=False)
class Url:
    scheme: str
    credentials: str
    host: str
    path: str
    """The path as it was given: percent-encoded, except in an S3 key."""
    query: str
    downloads: Downloads = field(default_factory=Downloads, compare=False)

    @classmethod
    def parse(cls, text: object) -> Url | None:
        if not isinstance(text, str) or not (match := _URL.fullmatch(text)):
            return None
        path, _, query = match[4].partition("?")
        is_key = match[1].lower() == "s3"
        return cls(match[1].lower(), match[2] or "", match[3], path if is_key else path.split("#")[0], query)

    def __str__(self) -> str:
        return f"{self.scheme}://{self.host}{self.path}"

    __repr__ = __str__

    @property
    def in_full(self) -> str:
        user, query = self.credentials and f"{self.credentials}@", self.query and f"?{self.query}"
        return f"{self.scheme}://{user}{self.host}{self.path}{query}"

    @property
    def selector(self) -> str:
        """Return the query without a cloud store's signature: what may choose the file. It may be secret."""
        pairs = [(pair.partition("=")[0].lower(), pair) for pair in self.query.split("&") if pair]
        names = {name for name, _ in pairs}
        signing = [pattern for signs, pattern in _SIGNATURES if signs <= names]
        return "&".join(pair for name, pair in pairs if not any(re.fullmatch(each, name) for each in signing))

    @property
    def parts(self) -> tuple[str, ...]:
        """Return the parts of its path, as names that are safe to give to files."""
        names = (name if self.scheme == "s3" else unquote(name) for name in self.path.split("/"))
        return tuple(re.sub(r"[/\\\0]", "_", name) for name in names if name not in ("", ".", ".."))

    @property
    def as_path(self) -> Path:
        """Return a made-up path, for code that judges a file by its name. No file is there."""
        return Path(f"{self.scheme}-url", quote(self.host, safe=""), *self.parts)

    def beside(self, relative: str) -> Url:
        """Return the address of a neighbouring file. It keeps the query, which may sign a whole folder."""
        path = PurePosixPath(self.path).parent
        for name in relative.split("/"):
            path = path.parent if name == ".." else path / (name if self.scheme == "s3" else quote(name))
        return replace(self, path=str(path))


Location = Path | Url


def location_of(given: str | os.PathLike[str]) -> Location:
    return Url.parse(given) or Path(given)


def as_path(location: Location) -> Path:
    return location.as_path if isinstance(location, Url) else location


def is_folder(location: Location) -> bool:
    return isinstance(location, Path) and os.path.isdir(location)  # noqa: PTH112 (Path.is_dir may raise)


def without_secrets(text: str) -> str:
    """Remove the credentials and the query from every address in a text."""
    text = re.sub(r"(?i)((?:https?|s3|ftp):/+)[^/\s?]*@", r"\1", text)
    return re.sub(r"(?i)((?:(?:https?|s3|ftp):/|/vsi\w)[^\s?]*)\?[^\s'\"]*", r"\1", text)
