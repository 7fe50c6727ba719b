"""An HTTP server on loopback for the files of the current folder, with the faults of real ones."""

import os
import re
import tempfile
import threading
import time
import zlib
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs, unquote, urlsplit

import pytest

SECRET = "hunter2"


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        server, address = self.server, urlsplit(self.path)
        server.asked.append((self.path, self.headers.get("Authorization")))
        server.connections.add(self.client_address)
        folders = [f"id{number}" for number in parse_qs(address.query).get("id", ())]
        path = Path(*folders, unquote(address.path[1:]))
        if server.refusals:
            status, seconds = server.refusals.pop()
            self.close_connection = status is None
            if status:
                self.answer(status, {"Retry-After": seconds})
        elif address.path == "/login":
            server.logins += 1
            self.answer(302, {"Location": address.query, "Set-Cookie": f"login={server.cookie}"})
        elif server.needs_login and server.cookie not in self.headers.get("Cookie", ""):
            self.answer(302, {"Location": f"/login?{self.path}"})
        elif server.requester_pays and self.headers.get("x-amz-request-payer") != "requester":
            self.answer(403)
        elif path.is_file():
            self.send_file(server.read(path))
        else:
            self.answer(404)

    def answer(self, status, headers=None):
        self.send_response(status)
        for name, value in ({"Content-Length": "0"} | (headers or {})).items():
            self.send_header(name, value)
        self.end_headers()

    def send_file(self, data):
        server = self.server
        start, last = map(int, re.findall(r"\d+", self.headers["Range"]))
        fault = server.fault if start in server.faulty else None
        if fault == "error":
            self.answer(503)
            return
        if fault == "slow headers":
            self.trickle(b"HTTP/1.1 200 OK\r\nServer: " + b"x" * 1000)
            return
        body = data[start : last + 1 - 9 * (fault == "less")] if server.has_ranges else data
        headers = {"Content-Range": f"bytes {start}-{start + len(body) - 1}/{len(data)}"}
        if server.validator:
            headers[server.validator] = f'"{server.version or zlib.crc32(data) + (fault == "changed")}"'
        server.sent += len(body)
        self.answer(206 if server.has_ranges else 200, headers | {"Content-Length": str(len(body))})
        self.close_connection = fault == "cut"
        if fault == "slow body":
            self.trickle(body)
        else:
            self.wfile.write(body[: len(body) // 2] if fault == "cut" else body)

    def trickle(self, data):
        """Send ten bytes a second, for a minute at most."""
        self.close_connection = True
        for byte in data[:600]:
            if self.server.has_ended:
                return
            self.wfile.write(bytes([byte]))
            time.sleep(0.1)

    def log_message(self, *_):
        pass


class Server(ThreadingHTTPServer):
    has_ranges, needs_login, requester_pays, has_ended = True, False, False, False
    validator, version = "ETag", None
    fault, faulty = None, range(100_001, 1 << 40)
    """The fault of the requests whose first byte is in that range."""
    sent = logins = 0
    read = staticmethod(Path.read_bytes)

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.host, self.cookie = f"127.0.0.1:{self.server_port}", os.urandom(8).hex()
        self.asked, self.connections = [], set()
        self.refusals = []
        """The status and Retry-After of the next answers. With no status, the connection is dropped."""

    def url(self, path):
        return f"http://me:{SECRET}@{self.host}/{Path(path).as_posix()}?sig={SECRET}"

    def handle_error(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    for name in [name for name in os.environ if name.startswith("AWS_") or name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG", "NETRC"):
        monkeypatch.setenv(name, os.devnull)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    (temporary := Path("temporary").absolute()).mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    with Server() as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.has_ended = True
        server.shutdown()
