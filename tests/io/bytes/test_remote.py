"""Remote inputs, from a server on loopback."""

import gc
import logging
import shutil
import signal
import time
import zipfile
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlsplit

import h5py
import numpy as np
import pytest
import rasterio.shutil
from hypothesis import given
from hypothesis import strategies as st
from rasterio.control import GroundControlPoint

from benchmarks import sentinel1
from tests.batch.helpers import (
    contents,
    denoise,
    finish,
    listing,
    noisy,
    read_report,
    report,
    run,
    save,
    speckled,
    started,
    statuses,
    until,
)
from tests.io.bytes.server import SECRET
from tests.sar.helpers import values, write
from wavedenoise import denoise_files
from wavedenoise.errors import InputError
from wavedenoise.files.location import Input
from wavedenoise.files.versions import Version
from wavedenoise.io.bytes.archives import member_heads
from wavedenoise.io.bytes.remote import WaitLimits, download, limited_waits, open_location
from wavedenoise.io.bytes.url import Url, without_secrets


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
    assert statuses(report(url, "-o", "out")) == ["done"] and listing("out") == ["a.tif", "a.~1~.tif"]


@pytest.mark.parametrize(
    ("fault", "message"),
    [("cut", "fewer bytes"), ("less", "other bytes"), ("error", "503"), ("changed", "changed")],
)
def test_a_failed_or_short_read_fails_that_file(server, monkeypatch, fault, message):
    server.fault = fault
    monkeypatch.setattr("wavedenoise.io.bytes.remote._MOST_BLOCKS", 16)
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


def test_an_address_names_no_place_outside_the_output():
    assert Url.parse("https://u:p@ss@host/a/../%2e%2e/b%2F..%2Fc.tif?x=1#y").parts == ("a", "b_.._c.tif")
    assert (
        without_secrets("in /vsicurl/https://u:p@host/a.tif?sig=1 it") == "in /vsicurl/https://host/a.tif it"
    )


def product():
    """A zipped SAFE with two images and their side files."""
    for channel in ("vv", "vh"):
        counts = np.sqrt(speckled(1, 99, 99, seed=len(listing(".")))[0] * 900).astype(np.uint16)
        image = save(sentinel1.annotate("in", (99, 99), channel), counts)
    return sentinel1.zipped(image.parents[1])


def test_a_zip_costs_one_login_and_no_socket_is_shared(server):
    server.needs_login, archive = True, product()
    denoise(archive, "-o", "local")
    denoise(server.url(archive), "-o", "out", "-j", "2")
    assert contents("out") == contents("local") and server.logins == 1
    # The run and its two workers. If a worker used the socket that it inherited, there would be fewer.
    assert len(server.connections) == 3


def test_one_users_login_does_not_serve_another(server):
    server.needs_login = True
    for user in ("ann", "bob", "ann"):
        open_location(Url.parse(server.url(save("a.png")).replace("me:", f"{user}:"))).close()
    assert server.logins == 2


@pytest.mark.parametrize("interface", ["command", "library"])
def test_a_zip_is_downloaded_once_from_a_server_without_ranges(server, interface):
    """The command forks its workers, and the library starts interpreters."""
    server.has_ranges, archive = False, product()
    denoise(archive, "-o", "local")
    gc.disable()
    try:
        if interface == "command":
            denoise(server.url(archive), "-o", "out")
        else:
            denoise_files(server.url(archive), "out", "ld-ssbs", jobs=1)
            assert listing("temporary") == []
    finally:
        gc.enable()
    assert contents("out") == contents("local") and len(server.asked) == 1


def test_a_worker_leaves_no_download_behind(server):
    server.has_ranges = False
    image = save(sentinel1.annotate("in", (99, 99)), np.sqrt(speckled(1, 99, 99)[0] * 900).astype(np.uint16))
    denoise(server.url(image), "-o", "out", "--calibrate", "gamma0")
    assert listing("temporary") == [] and listing("out") == [image.name]


def test_old_downloads_make_room_and_are_fetched_again(server, monkeypatch):
    gc.collect()
    urls = [Url.parse(server.url(save(f"{seed}.tif", noisy(seed=seed)))) for seed in range(3)]
    free = int(3.5 * Path("0.tif").stat().st_size)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=free))
    assert [path.exists() for path in list(map(download, urls))] == [False, True, True]
    assert download(urls[0]).read_bytes() == Path("0.tif").read_bytes()


def test_any_reads_give_the_files_bytes_and_fetch_none_twice(server):
    Path("a").write_bytes(data := np.random.default_rng(0).bytes(150_001))

    @given(st.lists(st.tuples(st.integers(0, 100_000), st.integers(0, 50_001)), max_size=5))
    def check(reads):
        server.sent = 0
        with closing(open_location(Url.parse(server.url("a")))) as file:
            assert all(file.read(at, count) == data[at : at + count] for at, count in reads)
            assert file.read_all() == data and server.sent == len(data)

    check()


def test_retry_after_is_obeyed_unless_it_is_very_long(server):
    server.refusals, url, start = [(429, "1")], Url.parse(server.url(save("a.png"))), time.monotonic()
    open_location(url).close()
    assert time.monotonic() - start >= 1 and len(server.asked) == 2
    server.refusals = [(503, "86400")]
    with pytest.raises(InputError, match="asks to wait"):
        open_location(url)


def test_a_retry_is_not_logged_with_its_address(server, caplog):
    server.refusals = [(None, None)]
    with caplog.at_level(logging.DEBUG):
        open_location(Url.parse(server.url(save("a.png")))).close()
    assert len(server.asked) == 2 and SECRET not in caplog.text


def test_a_member_that_cannot_be_fetched_is_not_passed_over(server):
    with zipfile.ZipFile("a.zip", "w") as archive:
        for name in ("first", "second"):
            archive.writestr(name, bytes(200_000))
    server.fault, server.faulty = "changed", range(150_000, 250_000)
    with pytest.raises(InputError, match="changed"):
        member_heads(Url.parse(server.url("a.zip")), ["first", "second"], 16)


@pytest.mark.parametrize("fault", ["slow headers", "slow body"])
def test_a_wait_ends_at_the_timeout_and_is_not_repeated(server, fault):
    server.fault, server.faulty, url = fault, range(1), Url.parse(server.url(save("a.png")))
    start = time.monotonic()
    with limited_waits(WaitLimits(0.2, lambda: False)):
        for _ in range(3):
            with pytest.raises(InputError, match=r"--timeout 0\.2"):
                open_location(url)
    assert time.monotonic() - start < 5 and len(server.asked) == 1


@pytest.mark.parametrize("fault", ["slow headers", "slow body"])
def test_a_trickling_server_does_not_defeat_the_timeout(server, fault):
    server.fault, server.faulty, start = fault, range(1 << 30), time.monotonic()
    files = report(
        server.url(product()), server.url(save("a.png")), "-o", "out", "--timeout", "0.3", status=1
    )
    assert all("--timeout 0.3" in file["error"] for file in files.values()) and len(files) == 2
    assert time.monotonic() - start < 30


@pytest.mark.parametrize(("name", "number"), [("a.zip", signal.SIGTERM), ("a.png", signal.SIGINT)])
def test_a_trickling_server_does_not_defeat_a_signal(server, name, number):
    """The run itself waits: for a zip's directory, or for a file's version."""
    server.fault, server.faulty = "slow headers", range(1)
    Path(name).write_bytes(bytes(99))
    with started(server.url(name), "-o", "out", "--report", "report.json") as process:
        until(lambda: server.asked)
        process.send_signal(number)
        start = time.monotonic()
        finish(process, 128 + number)
    assert time.monotonic() - start < 30 and statuses(read_report()) == ["failed"]


def twins(server, side=160):
    """Serve two pictures as get.tif?id=1 and ?id=2, with one size and one ETag, that differ only far in."""
    pixels = noisy(side, side)
    save("id1/get.tif", pixels)
    pixels[-30:-10] = noisy(side, side, seed=1)[-30:-10]
    save("id2/get.tif", pixels)
    server.version = "same"
    return [f"{server.url('get.tif')}&id={number}" for number in (1, 2)]


def digest(url, **options):
    return Version(Input.at(Url.parse(url)), **options).digest()


@pytest.mark.parametrize("part", [(), ("--window", "0,100,160,60")])
@pytest.mark.parametrize("validator", ["ETag", None])
def test_another_query_gets_its_own_result(server, validator, part):
    server.validator, urls = validator, twins(server)
    denoise("id2/get.tif", "-o", "local", *part)
    denoise(urls[0], "-o", "out", *part)
    assert statuses(report(urls[1], "-o", "out", *part)) == ["done"]
    assert Path("out/get.tif").read_bytes() == Path("local/get.tif").read_bytes()
    assert "get.~1~.tif" in listing("out")
    assert statuses(report(urls[1], "-o", "out", *part)) == ["skipped" if validator else "done"]


@pytest.mark.parametrize("validator", ["ETag", "Last-Modified", None])
def test_the_digest_follows_the_bytes_and_not_the_query(server, validator):
    server.validator, urls = validator, twins(server)
    assert digest(urls[1]) != digest(urls[0]) == digest(f"{urls[0]}&token=new")


def test_a_file_with_a_query_is_fetched_once_and_then_not_at_all(server):
    url, size = twins(server)[0], Path("id1/get.tif").stat().st_size
    denoise(url, "-o", "out")
    denoise(url, "-o", "out")
    assert size <= server.sent < size + 10


@pytest.mark.parametrize(
    "signature",
    [
        "X-Amz-Algorithm=A&X-Amz-Credential=c&X-Amz-Date={0}&X-Amz-Expires=9&X-Amz-Signature={0}",
        "X-Goog-Credential=c&X-Goog-Date={0}&X-Goog-Signature={0}",
        "AWSAccessKeyId=k&Expires={0}&Signature={0}",
        "Expires={0}&Signature={0}&Key-Pair-Id=k",
        "st={0}&se={0}&sp=rl&sv=2024-05-04&sr=c&skoid=o&sktid=t&skt={0}&ske={0}&sks=b&skv=v&sig={0}",
    ],
)
def test_a_cloud_stores_signature_does_not_count(server, signature):
    address = f"http://{server.host}/{save('a.tif')}"
    assert digest(f"{address}?{signature.format(1)}") == digest(address) and server.sent == 2
    assert Url.parse(f"{address}?versionId=3&{signature.format(2)}").selector == "versionId=3"
    assert Url.parse(f"{address}?st=1&sig=2&Expires=3").selector == "st=1&sig=2&Expires=3"


def test_an_address_without_a_query_has_the_digest_that_0_2_0_stored(server):
    Path("a.tif").write_bytes(bytes(1000))
    server.version = "v1"
    assert digest(f"http://{server.host}/a.tif") == "b834c2a5632c4d190fe83f219b7a2ef3"


def test_without_an_etag_a_new_zip_of_the_same_size_replaces_its_side_files(server):
    server.validator, folder = None, product().with_suffix(".SAFE")
    for text in ("old", "new"):
        (folder / "note.txt").write_text(text)
        denoise(server.url(sentinel1.zipped(folder, zipfile.ZIP_STORED)), "-o", "out")
    assert Path("out", folder.name, "note.txt").read_text() == "new"


def test_without_an_etag_no_result_is_made_of_two_pictures(server):
    """A camera's address gives a new frame at every request."""
    frames = [save(f"frames/{seed}.tif", noisy(200, 200, seed)).read_bytes() for seed in range(7)]
    server.validator, server.read = None, lambda _: frames[len(server.asked) % 7]
    denoise("frames", "-o", "local")
    denoise(server.url(save("a.tif")), "-o", "out")
    assert Path("out/a.tif").read_bytes() in contents("local").values()
    assert "changed" in denoise(server.url("a.tif"), "-o", "part", "--window", "0,0,99,99", status=1)


def test_each_joined_file_is_fetched_with_its_own_query(server):
    elements = "C11", "C12_real", "C12_imag", "C22"
    for number, name in enumerate(elements):
        write(f"id{number}/{name}.tif", speckled(seed=number) / (9 if "_" in name else 1))
        shutil.copytree(f"id{number}", "in", dirs_exist_ok=True)
    denoise("in", "-o", "local")
    denoise(
        *(f"{server.url(f'{name}.tif')}&id={number}" for number, name in enumerate(elements)), "-o", "out"
    )
    (output,) = listing("out")
    bands = [values(f"local/{name}.tif")[0] for name in elements]
    assert np.array_equal(values(f"out/{output}"), bands)


def test_a_product_whose_zip_fails_for_a_moment_is_not_left_without_its_side_files(server, monkeypatch):
    def refuse(_):
        raise InputError("cannot be fetched")

    monkeypatch.setattr("wavedenoise.batch.safe_products.zip_members", refuse)
    assert "cannot be fetched" in denoise(server.url(product()), "-o", "out", status=1)
