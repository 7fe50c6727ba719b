"""Remote inputs, from a server on loopback."""

import os
import re
import threading
import zlib
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urlsplit

import h5py
import numpy as np
import pytest
import rasterio.shutil
from rasterio.control import GroundControlPoint

from benchmarks import sentinel1
from tests.batch.helpers import denoise, listing, noisy, report, run, save, speckled, statuses
from tests.products.helpers import values, write
from wavedenoise.io.url import Url, without_secrets

SECRET = "hunter2"


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        server, path = self.server, Path(unquote(urlsplit(self.path).path[1:]))
        server.asked.append((self.path, self.headers.get("Authorization")))
        if not path.is_file():
            self.send_error(404)
            return
        data = path.read_bytes()
        start, last = map(int, re.findall(r"\d+", self.headers["Range"]))
        fault = server.fault if start > 100_000 else None
        if fault == "error":
            self.send_error(503)
            return
        body = data[start : last + 1 - 9 * (fault == "less")] if server.has_ranges else data
        self.send_response(206 if server.has_ranges else 200)
        self.send_header("Content-Range", f"bytes {start}-{start + len(body) - 1}/{len(data)}")
        self.send_header("Content-Length", str(len(body)))
        if server.validator:
            self.send_header(server.validator, f'"{zlib.crc32(data) + (fault == "changed")}"')
        self.end_headers()
        self.close_connection = fault == "cut"
        server.sent += len(body)
        self.wfile.write(body[: len(body) // 2] if fault == "cut" else body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    for name in [name for name in os.environ if name.startswith("AWS_") or name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG", "NETRC"):
        monkeypatch.setenv(name, os.devnull)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.sent, server.fault, server.has_ranges, server.validator = (
            [],
            0,
            None,
            True,
            "ETag",
        )
        server.host, server.handle_error = f"127.0.0.1:{server.server_port}", lambda *_: None
        server.url = lambda path: f"http://me:{SECRET}@{server.host}/{Path(path).as_posix()}?sig={SECRET}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def cog(side=512, seed=0):
    write("plain.tif", speckled(1, side, side, seed))
    rasterio.shutil.copy("plain.tif", "a.tif", driver="COG", blocksize=256)
    return "a.tif"


def test_a_box_of_a_cog_costs_only_its_tiles(server):
    arguments = "--sar", "intensity", "--window", "900,900,200,200"
    denoise(cog(2048), "-o", "local", *arguments)
    denoise(server.url("a.tif"), "-o", "remote", *arguments)
    assert Path("remote/a.tif").read_bytes() == Path("local/a.tif").read_bytes()
    assert server.sent < 4 * 256**2 * 4 * 1.5 < Path("a.tif").stat().st_size / 10


@pytest.mark.parametrize("has_ranges", [True, False])
def test_other_files_come_out_as_local_ones_do(server, has_ranges):
    server.has_ranges = has_ranges
    write("b.tif", noisy(200, 200), "uint8")
    rasterio.shutil.copy("b.tif", "b.jp2", driver="JP2OpenJPEG")
    with h5py.File("c.h5", "w") as file:
        file["science/LSAR/GCOV/grids/frequencyA/HHHH"] = speckled(1, 200, 200)[0]
    names = save("é a.png", noisy(300, 300)), "b.jp2", "c.h5"
    denoise(*names, "-o", "local")
    denoise("-", "-o", "remote", input="\n".join(map(server.url, names)))
    assert listing("remote") == listing("local") == ["b.tif", "c.tif", "é a.png"]
    assert all(np.array_equal(values(f"remote/{name}"), values(f"local/{name}")) for name in listing("local"))


def test_a_part_of_an_image_that_has_control_points_needs_no_other_file(server):
    """A signed address opens one file only."""
    points = [
        GroundControlPoint(row, column, 11 + column / 1e4, 44 - row / 1e4)
        for row in (0, 99)
        for column in (0, 99)
    ]
    image = sentinel1.annotate("in", (99, 99))
    write(image, np.sqrt(speckled(1, 99, 99) * 900), "uint16", gcps=points, crs="EPSG:4326")
    denoise(server.url(image), "-o", "out.tif", "--window", "10,20,40,30")
    assert values("out.tif").shape == (1, 30, 40)
    assert {urlsplit(path).path for path, _ in server.asked} == {f"/{image.as_posix()}"}


def test_a_product_is_calibrated_from_its_zip_or_from_its_image(server):
    image = save(sentinel1.annotate("in", (99, 99)), np.sqrt(speckled(1, 99, 99)[0] * 900).astype(np.uint16))
    sources = image, server.url(image), server.url(sentinel1.zipped(image.parents[1]))
    for number, source in enumerate(sources):
        denoise(source, "-o", f"out{number}", "--calibrate", "gamma0")
    assert len({path.read_bytes() for path in Path().glob("out*/**/*.tiff")}) == 1
    denoise(sources[2], "-o", "whole")
    assert listing("whole") == [name for name in listing("in") if not name.endswith(".zip")]


@pytest.mark.parametrize("validator", ["ETag", "Last-Modified", None])
def test_up_to_date_goes_by_etag_or_date_whatever_the_signature(server, validator):
    server.validator, url = validator, server.url(save("a.tif"))
    assert statuses(report(url, "-o", "out")) == ["done"]
    assert statuses(report(f"{url}-new", "-o", "out")) == ["skipped" if validator else "done"]
    save("a.tif", noisy(seed=1))
    assert statuses(report(url, "-o", "out")) == ["done"] and listing("out") == ["a.tif"]


@pytest.mark.parametrize(
    ("fault", "message"),
    [("cut", "fewer bytes"), ("less", "other bytes"), ("error", "503"), ("changed", "changed")],
)
def test_a_failed_or_short_read_fails_that_file(server, fault, message):
    server.fault = fault
    bad, good = report(server.url(cog()), server.url(save("b.png")), "-o", "out", status=1).values()
    assert message in bad["error"] and good["status"] == "done" and listing("out") == ["b.png"]


def test_no_secret_is_shown_or_stored(server):
    urls = [server.url(name) for name in (save("a.png"), "missing.tif", "missing.zip", "folder/")]
    reports = [
        part for suffix in ("json", "csv", "html", "xml") for part in ("--report", f"out/report.{suffix}")
    ]
    printed = denoise(*urls, "-o", "out", "-v", *reports, status=1) + run("inspect", *urls, status=1).output
    printed += denoise(urls[0], server.url("b/a.png"), "-o", "out", status=2) + denoise(
        urls[0], "-o", "dry", "--dry-run"
    )
    printed += run("metrics", urls[0], status=2).output + denoise("a.png", "-o", urls[0], status=2)
    assert f"http://{server.host}/missing.tif" in printed and "404" in printed and SECRET not in printed
    assert all(SECRET.encode() not in path.read_bytes() for path in Path("out").iterdir())
    assert all(SECRET in path and authorisation for path, authorisation in server.asked)


def test_addresses_that_differ_in_their_query_are_two_inputs(server):
    url = server.url(save("get.tif"))
    assert "share an output" in denoise(f"{url}&id=1", f"{url}&id=2", "-o", "out", status=2)


def test_remote_files_keep_their_folders_and_make_a_series(server):
    for date in range(3):
        write(f"dates/{date}/vv.tif", speckled(seed=date))
    urls = [server.url(f"dates/{date}/vv.tif") for date in range(3)]
    files = report(
        *urls, "-o", "out", "--relative-to", server.url("dates"), "--sar", "intensity", "--temporal"
    )
    assert listing("out") == [f"{date}/vv.tif" for date in range(3)]
    assert all(len(file["series"]) == 3 for file in files.values())


@pytest.mark.parametrize("style", ["aws", "gdal"])
def test_s3(server, monkeypatch, style):
    variables = {
        "AWS_ENDPOINT_URL": f"http://{server.host}",
        "AWS_ACCESS_KEY_ID": "me",
        "AWS_SECRET_ACCESS_KEY": SECRET,
    }
    if style == "gdal":
        variables = {"AWS_S3_ENDPOINT": server.host, "AWS_HTTPS": "NO", "AWS_NO_SIGN_REQUEST": "YES"}
        variables["AWS_VIRTUAL_HOSTING"] = "FALSE"
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    save("bucket/a b/c+d.png")
    assert list(report("s3://bucket/a b/c+d.png", "-o", "out")) == ["s3://bucket/a b/c+d.png"]
    assert listing("out") == ["c+d.png"] and ("X-Amz-Signature" in server.asked[0][0]) == (style == "aws")


def test_an_address_names_no_place_outside_the_output():
    assert Url.parse("https://u:p@ss@host/a/../%2e%2e/b%2F..%2Fc.tif?x=1#y").parts == ("a", "b_.._c.tif")
    assert (
        without_secrets("in /vsicurl/https://u:p@host/a.tif?sig=1 it") == "in /vsicurl/https://host/a.tif it"
    )
