"""A SAFE comes out as a product."""

import hashlib
import re
import shutil
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import rasterio
import tifffile

from tests.batch.helpers import contents, dates, denoise, listing, load, noisy, save, speckled

SAFE = "S1B_IW_GRDH_1SDV_20210401T052623_20210401T052648_026269_032297_{}.SAFE"
IMAGE = "measurement/s1b-iw-grd-{}-20210401t052623-20210401t052648-026269-032297-{}.tiff"
ENTRY = (
    '<dataObject><byteStream mimeType="x" size="1">\n<fileLocation href="./{}"/>'
    '<checksum checksumName="MD5">0</checksum></byteStream></dataObject>'
)
NAME = SAFE.format("ECC8")


def product(folder=f"in/{NAME}", number="001"):
    for seed, band in enumerate(("vv", "vh")):
        save(
            f"{folder}/{IMAGE.format(band, number)}", np.sqrt(speckled(seed=seed)[0] * 900).astype(np.uint16)
        )
    save(f"{folder}/preview/quick-look.png", noisy())
    Path(folder, "annotation/calibration").mkdir(parents=True)
    Path(folder, "annotation/calibration/noise.xml").write_text(f"<noise>{number}</noise>")
    Path(folder, "annotation/empty.xml").touch()
    entries = "".join(map(ENTRY.format, listing(folder)))
    Path(folder, "manifest.safe").write_text(f"<XFDU><!-- é -->{entries}</XFDU>", encoding="utf-8")


def check_manifest(folder):
    checked = 0
    for stream in ElementTree.parse(f"{folder}/manifest.safe").iter("byteStream"):
        if (path := Path(folder, stream.find("fileLocation").get("href"))).exists():
            data, checked = path.read_bytes(), checked + 1
            assert int(stream.get("size")) == len(data)
            assert stream.findtext("checksum") == hashlib.md5(data).hexdigest()
    assert checked >= 4


@pytest.mark.parametrize("given", ["in", f"in/{NAME}", "stored.zip", "deflated.zip", "names"])
def test_every_other_file_is_kept_and_the_manifest_is_true(given):
    product()
    before, arguments, root = contents(f"in/{NAME}"), [given], "out" if NAME in given else f"out/{NAME}"
    if given == "names":
        arguments = [*Path("in").rglob("*.tiff"), "--relative-to", "in"]
    elif given.endswith(".zip"):
        with zipfile.ZipFile(given, "w", zipfile.ZIP_DEFLATED * (given == "deflated.zip")) as archive:
            for name in listing("in"):
                archive.write(f"in/{name}", name)
    denoise(*arguments, "-o", "out")
    after = contents(root)
    assert after.keys() == before.keys()
    assert {name for name in after if after[name] != before[name]} == {
        "manifest.safe",
        *(IMAGE.format(band, "001") for band in ("vv", "vh")),
    }
    check_manifest(root)
    assert contents(f"in/{NAME}") == before
    written = dates("out")
    denoise(*arguments, "-o", "out")
    assert dates("out") == written
    denoise(*arguments, "-o", "out", "--strength", 0.5)
    check_manifest(root)


def test_a_dry_run_writes_nothing_and_an_image_alone_is_no_product():
    product()
    denoise("in", "-o", "out", "--dry-run")
    assert not Path("out").exists()
    denoise(f"in/{NAME}/{IMAGE.format('vv', '001')}", "-o", "out", "--relative-to", "in")
    assert listing("out") == [f"{NAME}/{IMAGE.format('vv', '001')}"]


def test_images_may_be_denoised_in_separate_runs():
    product()
    for band, strength in ("vv", 1), ("vh", 1), ("vv", 2):
        image = f"in/{NAME}/{IMAGE.format(band, '001')}"
        denoise(image, "-o", "out", "--relative-to", "in", "--strength", strength)
    check_manifest(f"out/{NAME}")
    Path(f"out/{NAME}/{IMAGE.format('vh', '001')}").unlink()
    denoise(image, "-o", "out", "--relative-to", "in")
    assert not Path(f"out/{NAME}/manifest.safe").exists()


def test_without_all_its_images_there_is_no_manifest():
    product()
    Path(f"in/{NAME}/{IMAGE.format('vh', '001')}").write_bytes(b"II*\0")
    denoise("in", "-o", "out", status=1)
    assert not Path(f"out/{NAME}/manifest.safe").exists()


def test_a_users_file_in_the_way_is_kept_and_fails_the_run():
    product()
    (own := Path(f"out/{NAME}/annotation/empty.xml")).parent.mkdir(parents=True)
    own.write_text("mine")
    assert "empty.xml exists, and we did not write it" in denoise("in", "-o", "out", status=1)
    assert own.read_text() == "mine"
    assert not Path(f"out/{NAME}/manifest.safe").exists()


def test_a_link_from_the_output_to_the_input_changes_no_input():
    product()
    Path(f"out/{NAME}").mkdir(parents=True)
    Path(f"out/{NAME}/annotation").symlink_to(Path(f"in/{NAME}/annotation").absolute())
    before = dates("in")
    assert "would be the file itself" in denoise("in", "-o", "out", "--overwrite", status=1)
    assert dates("in") == before


def test_products_that_would_share_a_folder_give_their_images_and_a_warning():
    product()
    product(other := f"in/{SAFE.format('AAAA')}", "002")
    assert "only its images are written" in denoise(f"in/{NAME}", other, "-o", "out")
    assert all(name.startswith("measurement/") for name in listing("out"))


def test_gdal_and_xarray_sentinel_open_a_real_product_and_calibrate_it_to_the_same_mean(data):
    import xarray_sentinel

    source = next((data / "sar_products").glob("*.SAFE"))
    shutil.copytree(source, f"in/{source.name}", copy_function=shutil.copyfile)
    image = next(Path("in").rglob("*.tiff"))
    image.parent.chmod(0o755)
    # Only a corner of the scene, for speed.
    annotation = next(Path("in").glob("*/annotation/*.xml"))
    annotation.write_text(re.sub(r"(<numberOf(?:Samples|Lines)>)\d{5}", r"\g<1>256", annotation.read_text()))
    tifffile.imwrite(image, np.sqrt(speckled(1, 256, 256)[0] * 900).round().astype(np.uint16))
    denoise("in", "-o", "out")
    check_manifest(f"out/{source.name}")
    means = []
    for folder in (Path(each, source.name).absolute() for each in ("in", "out")):
        with rasterio.open(folder / "manifest.safe") as file:
            assert np.array_equal(
                file.read(1, window=((0, 9), (0, 9))), load(next(folder.rglob("*.tiff")))[:9, :9]
            )
        table = xarray_sentinel.open_sentinel1_dataset(folder, group="IW/VV/calibration").sigmaNought
        counts = xarray_sentinel.open_sentinel1_dataset(folder, group="IW/VV").measurement
        means.append(float(xarray_sentinel.calibrate_intensity(counts[:200, :200], table).mean()))
    assert means == pytest.approx([means[0]] * 2, rel=0.01)
