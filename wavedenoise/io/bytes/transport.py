"""Asks a server for a range of bytes: through requests for HTTP, and through botocore for S3.

The libraries' errors and logs repeat the address with its signature, so none of their text is passed on.
"""

import logging
import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache, lru_cache
from http import HTTPStatus
from typing import Any

import requests
import urllib3
from requests.adapters import HTTPAdapter
from requests.cookies import RequestsCookieJar
from requests.structures import CaseInsensitiveDict

from wavedenoise.errors import InputError
from wavedenoise.io.bytes.faults import MissingError
from wavedenoise.io.bytes.url import Url
from wavedenoise.version import __version__

RETRIES = 3
BACKOFF_SECONDS = 0.2
_SILENT_SECONDS = 60
_LONGEST_RETRY_AFTER = 120
_CHUNK = 64 << 10
_TRANSIENT_STATUSES = 408, 429, 500, 502, 503, 504
_RANGE = re.compile(r"bytes (\d+)-(\d+)/(\d+)")
_AGENT = f"wavedenoise/{__version__}"
_EMPTY = "the file is empty, or has shrunk"

_is_asking = ContextVar("is_asking", default=False)


class TransientError(InputError):
    """A reply was cut short or held the wrong bytes. Neither library retries that, so the caller does."""


@dataclass(frozen=True, slots=True)
class Reply:
    """Bytes `start` to `end` of a file of `size` bytes."""

    start: int
    end: int
    size: int
    validator: str
    """The file's ETag, or else its date. Empty if the server tells neither."""
    ignores_range: bool
    read: Callable[[int], bytes]

    def chunks(self) -> Iterator[tuple[int, bytes]]:
        """Yield each piece of the body with its offset in the file."""
        position = self.start
        while position < self.end:
            try:
                chunk = self.read(min(_CHUNK, self.end - position))
            except Exception:
                chunk = b""
            if not chunk:
                raise TransientError("the server sent fewer bytes than it promised")
            yield position, chunk
            position += len(chunk)


@contextmanager
def ask(url: Url, start: int, end: int) -> Iterator[Reply]:
    """Request bytes `start` to `end`. Any failure is an InputError that holds no secret."""
    token = _is_asking.set(True)
    try:
        with (_ask_s3 if url.scheme == "s3" else _ask_http)(url, f"bytes={start}-{end - 1}") as reply:
            yield reply
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"cannot be fetched: {_cause(error)}") from None
    finally:
        _is_asking.reset(token)


def _cause(error: Exception) -> str:
    """Describe a library's error by its type alone. Both libraries use these names for their types."""
    kinds = {kind.__name__ for kind in type(error).__mro__}
    if "SSLError" in kinds:
        return "the server's certificate or its TLS is not trusted"
    if kinds & {"ConnectionError", "Timeout", "HTTPClientError"}:
        return f"the connection failed, or was silent for {_SILENT_SECONDS} seconds"
    name = type(error).__name__
    return f"check your AWS settings ({name})" if "BotoCoreError" in kinds else name


def _reply(status: int, headers: Mapping[str, str], read: Callable[[int], bytes]) -> Reply:
    if status not in (HTTPStatus.OK, HTTPStatus.PARTIAL_CONTENT):
        raise _refusal(status)
    if (length := headers.get("Content-Length", "")) == "0":
        raise InputError(_EMPTY)
    validator = headers.get("ETag") or headers.get("Last-Modified", "")
    if headers.get("Content-Encoding", "identity") == "identity":
        if status == HTTPStatus.OK and length.isdecimal():
            return Reply(0, int(length), int(length), validator, True, read)
        if status != HTTPStatus.OK and (match := _RANGE.fullmatch(headers.get("Content-Range", ""))):
            start, last, size = map(int, match.groups())
            return Reply(start, min(last + 1, size), size, validator, False, read)
    raise InputError("cannot be fetched in parts, since the server does not tell its size: download it")


def _refusal(status: int, hint: str = "") -> InputError:
    if status == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
        return InputError(_EMPTY)
    phrase = next((known.phrase for known in HTTPStatus if known == status), "")
    kind = MissingError if status == HTTPStatus.NOT_FOUND else InputError
    return kind(f"cannot be fetched: the server answers {status} {phrase}".rstrip() + hint)


@contextmanager
def _ask_http(url: Url, byte_range: str) -> Iterator[Reply]:
    session, headers = _session(url.credentials), {"Range": byte_range}
    with session.get(url.in_full, headers=headers, stream=True, timeout=_SILENT_SECONDS) as response:
        yield _reply(response.status_code, response.headers, response.raw.read)


class _Retry(urllib3.Retry):
    def parse_retry_after(self, retry_after: str) -> float:
        """Refuse a wait that would hold up the other files for long."""
        if (seconds := super().parse_retry_after(retry_after)) > _LONGEST_RETRY_AFTER:
            raise InputError(
                f"cannot be fetched: the server asks to wait over {_LONGEST_RETRY_AFTER} seconds"
            )
        return seconds


@cache
def _cookies(_credentials: str) -> RequestsCookieJar:
    """Return one user's cookies. Unlike sessions they outlive a fork, so workers need not log in again."""
    return RequestsCookieJar()


@cache
def _session(credentials: str) -> requests.Session:
    session = requests.Session()
    session.cookies = _cookies(credentials)
    session.headers.update({"Accept-Encoding": "identity", "User-Agent": _AGENT})
    retry = _Retry(
        RETRIES, status_forcelist=_TRANSIENT_STATUSES, backoff_factor=BACKOFF_SECONDS, raise_on_status=False
    )
    for prefix in ("http://", "https://"):
        session.mount(prefix, HTTPAdapter(max_retries=retry))
    return session


@contextmanager
def _ask_s3(url: Url, byte_range: str) -> Iterator[Reply]:
    from botocore.exceptions import ClientError

    if url.credentials or url.query:
        raise InputError("an s3:// address takes its credentials from the environment, as the AWS tools do")
    client = _s3_client(tuple(item for item in os.environ.items() if item[0].startswith("AWS_")))
    payer = {"RequestPayer": "requester"} if _is_on("AWS_REQUEST_PAYER", False) else {}
    try:
        response = client.get_object(Bucket=url.host, Key=url.path[1:], Range=byte_range, **payer)
    except ClientError as error:
        status, code = error.response["ResponseMetadata"]["HTTPStatusCode"], error.response["Error"]["Code"]
        hint = f" ({code})" if code and code.isalpha() else ""
        if status == HTTPStatus.FORBIDDEN and not payer:
            hint += "; if the bucket's requester pays, set AWS_REQUEST_PAYER=requester"
        raise _refusal(status, hint) from None
    with closing(response["Body"]) as body:
        sent = response["ResponseMetadata"]
        yield _reply(sent["HTTPStatusCode"], CaseInsensitiveDict(sent["HTTPHeaders"]), body.read)


@lru_cache(maxsize=1)
def _s3_client(_variables: object) -> Any:
    """Make a client with the credentials that the AWS tools would use, if any, and with GDAL's variables.

    The argument is only the cache's key, so that a change to the environment gives a new client.
    """
    import botocore.session
    from botocore import UNSIGNED
    from botocore.config import Config

    endpoint = os.environ.get("AWS_S3_ENDPOINT") or None
    if endpoint and "://" not in endpoint:
        endpoint = ("https://" if _is_on("AWS_HTTPS", True) else "http://") + endpoint
    session = botocore.session.get_session()
    is_signed = not _is_on("AWS_NO_SIGN_REQUEST", False) and session.get_credentials()
    config = Config(
        signature_version=None if is_signed else UNSIGNED,
        s3=None if _is_on("AWS_VIRTUAL_HOSTING", True) else {"addressing_style": "path"},
        retries={"mode": "standard", "max_attempts": RETRIES},
        connect_timeout=_SILENT_SECONDS,
        read_timeout=_SILENT_SECONDS,
        user_agent_extra=_AGENT,
        # Some stores send the checksum of the whole object with a range of it.
        response_checksum_validation="when_required",
    )
    region = os.environ.get("AWS_REGION") or session.get_config_variable("region") or "us-east-1"
    return session.create_client("s3", region, endpoint_url=endpoint, config=config)


def _is_on(variable: str, default: bool) -> bool:
    value = os.environ.get(variable)
    return default if not value else value.upper() not in ("NO", "FALSE", "OFF", "0")


def _forget_connections() -> None:
    """Give a forked worker sockets of its own, or it would read replies that are meant for others."""
    _session.cache_clear()
    _s3_client.cache_clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_connections)
# urllib3 logs each request with its query, which may hold a signature.
for _name in ("urllib3.connection", "urllib3.connectionpool", "urllib3.util.retry"):
    logging.getLogger(_name).addFilter(lambda _: not _is_asking.get())
