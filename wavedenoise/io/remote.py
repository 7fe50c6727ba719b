"""A file on an HTTP server or in S3, fetched by range requests as it is read.

The libraries' errors repeat the address with its signature, so none of their text is passed on.
"""

from __future__ import annotations

import os
import re
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import lru_cache
from http import HTTPStatus
from pathlib import Path
from typing import TYPE_CHECKING, Any

from wavedenoise.errors import InputError
from wavedenoise.io.extras import require_extra
from wavedenoise.io.faults import CHANGED, MissingError
from wavedenoise.io.storage import FetchedFile
from wavedenoise.io.url import Url
from wavedenoise.version import __version__

if TYPE_CHECKING:
    from requests import Response

_BLOCK = 16 << 10
_MOST_BLOCKS = 1024
"""In one request."""
_TIMEOUT_SECONDS = 60
_PAUSES = 0.2, 1.0
"""Before each further try."""
_PASSING = 408, 429, 500, 502, 503, 504
_RANGE = re.compile(r"bytes (\d+)-(\d+)/(\d+)")


class _PassingError(InputError):
    """Another try may succeed."""


class RemoteFile(FetchedFile):
    """No byte is fetched twice. A server that knows no ranges sends the whole file, once."""

    def __init__(self, url: Url, scratch: Path | None) -> None:
        require_extra("geo", "a remote file", "requests", *["botocore"] * (url.scheme == "s3"))
        import requests

        super().__init__(0, scratch)
        self._session = self.resources.enter_context(requests.Session())
        self._session.headers.update(
            {"Accept-Encoding": "identity", "User-Agent": f"wavedenoise/{__version__}"}
        )
        self._fetched: set[int] = set()
        self.version: str | None = None
        """Its ETag, or else its date. Empty if the server tells neither."""
        try:
            self._address = _signed(url) if url.scheme == "s3" else url.in_full
            self._fetch(0, _BLOCK)
        except BaseException:
            self.close()
            raise

    def expect(self, offset: int, count: int) -> None:
        end = -(-min(offset + count, self.size) // _BLOCK)
        with self._fetching:
            for first in range(offset // _BLOCK, end):
                last = first
                while last < min(end, first + _MOST_BLOCKS) and last not in self._fetched:
                    last += 1
                if last > first:
                    self._fetch(first * _BLOCK, min(last * _BLOCK, self.size))

    def _fetch(self, start: int, end: int) -> None:
        for pause in _PAUSES:
            try:
                return self._try(start, end)
            except _PassingError:
                time.sleep(pause)
        return self._try(start, end)

    def _try(self, start: int, end: int) -> None:
        is_first, headers = self.version is None, {"Range": f"bytes={start}-{end - 1}"}
        with (
            _without_addresses(),
            self._session.get(self._address, headers=headers, stream=True, timeout=_TIMEOUT_SECONDS) as reply,
        ):
            first, last, size = _extent(reply)
            version = reply.headers.get("ETag") or reply.headers.get("Last-Modified", "")
            if not is_first and (size, version) != (self.size, self.version):
                raise InputError(CHANGED)
            if first > start or last < min(end, size):
                raise _PassingError("the server sent other bytes than were asked for")
            self.size, self.version = size, version
            if is_first and last > end:
                return  # Whoever wants only its version is spared the whole file.
            position = first
            for chunk in reply.iter_content(1 << 20):
                self.write(position, chunk[: max(0, last - position)])
                position += len(chunk)
        if position != last:
            raise _PassingError("the server sent fewer bytes than it promised")
        self._fetched.update(range(-(-first // _BLOCK), (last + (_BLOCK - 1) * (last == size)) // _BLOCK))


def remote_version(url: Url) -> tuple[int, str]:
    """Its size, and its ETag or date."""
    with closing(RemoteFile(url, None)) as file:
        return file.size, file.version or ""


def _extent(reply: Response) -> tuple[int, int, int]:
    """Where its bytes start and end in the file, and the size of that."""
    status, headers = reply.status_code, reply.headers
    if status == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE or (
        headers.get("Content-Length") == "0" and reply.ok
    ):
        raise InputError("the file is empty, or has shrunk")
    if status not in (HTTPStatus.OK, HTTPStatus.PARTIAL_CONTENT):
        phrase = next((known.phrase for known in HTTPStatus if known == status), "")
        error = (
            _PassingError
            if status in _PASSING
            else MissingError
            if status == HTTPStatus.NOT_FOUND
            else InputError
        )
        region = re.fullmatch(r"[a-z0-9-]+", headers.get("x-amz-bucket-region", ""))
        hint = f"; the bucket's AWS_REGION is {region[0]}" if region else ""
        raise error(f"cannot be fetched: the server answers {status} {phrase}".rstrip() + hint)
    if headers.get("Content-Encoding", "identity") == "identity":
        if status == HTTPStatus.OK and headers.get("Content-Length", "").isdecimal():
            return 0, int(headers["Content-Length"]), int(headers["Content-Length"])
        if status != HTTPStatus.OK and (match := _RANGE.fullmatch(headers.get("Content-Range", ""))):
            return int(match[1]), min(int(match[2]) + 1, int(match[3])), int(match[3])
    raise InputError("cannot be fetched in parts, since the server does not tell its size: download it")


@contextmanager
def _without_addresses() -> Iterator[None]:
    from requests import exceptions

    try:
        yield
    except InputError:
        raise
    except exceptions.SSLError:
        raise InputError("cannot be fetched: the server's certificate or its TLS is not trusted") from None
    except exceptions.Timeout:
        raise _PassingError(f"cannot be fetched: no answer in {_TIMEOUT_SECONDS} seconds") from None
    except exceptions.ChunkedEncodingError:
        raise _PassingError("the server sent fewer bytes than it promised") from None
    except exceptions.ConnectionError:
        raise _PassingError("cannot be fetched: the connection failed") from None
    except Exception as error:
        raise InputError(f"cannot be fetched: {type(error).__name__}") from None


def _signed(url: Url) -> str:
    if url.credentials or url.query:
        raise InputError("an s3:// address takes its credentials from the environment, as the AWS tools do")
    parameters = {"Bucket": url.host, "Key": url.path[1:]}
    if os.environ.get("AWS_REQUEST_PAYER"):
        parameters["RequestPayer"] = "requester"
    try:
        client = _s3_client(tuple(item for item in os.environ.items() if item[0].startswith("AWS_")))
        return str(client.generate_presigned_url("get_object", parameters, ExpiresIn=12 * 3600))
    except Exception as error:
        raise InputError(f"cannot be fetched with these AWS settings: {type(error).__name__}") from None


@lru_cache(maxsize=1)
def _s3_client(_variables: object) -> Any:
    """With the credentials that the AWS tools would use, if any. GDAL's variables are obeyed too."""
    import botocore.session
    from botocore import UNSIGNED
    from botocore.config import Config

    endpoint = os.environ.get("AWS_S3_ENDPOINT") or None
    if endpoint and "://" not in endpoint:
        endpoint = ("https://" if _is_on("AWS_HTTPS", True) else "http://") + endpoint
    session = botocore.session.get_session()
    is_signed = not _is_on("AWS_NO_SIGN_REQUEST", False) and session.get_credentials()
    config = Config(
        signature_version="s3v4" if is_signed else UNSIGNED,
        s3=None if _is_on("AWS_VIRTUAL_HOSTING", True) else {"addressing_style": "path"},
    )
    region = os.environ.get("AWS_REGION") or session.get_config_variable("region") or "us-east-1"
    return session.create_client("s3", region, endpoint_url=endpoint, config=config)


def _is_on(variable: str, default: bool) -> bool:
    value = os.environ.get(variable)
    return default if not value else value.upper() not in ("NO", "FALSE", "OFF", "0")
