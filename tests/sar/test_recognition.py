import zipfile
from datetime import datetime
from pathlib import PurePath

import pytest
import tifffile

from tests.io.helpers import gdal_writer, noise
from wavedenoise.io.reading import open_image
from wavedenoise.sar.recognition import is_product_archive, recognise

SAFE = "S1B_IW_GRDH_1SDV_20210401T052623_20210401T052648_026269_032297_ECC8.SAFE"
GRD = "s1b-iw-grd-vv-20210401t052623-20210401t052648-026269-032297-001.tiff"
SLC = "s1b-iw1-slc-vv-20210401t052624-20210401t052649-026269-032297-004.tiff"
HYP3 = "S1A_IW_20180128T161201_DVP_RTC30_G_gpuned_FD6A"
OPERA = "OPERA_L2_RTC-S1_T115-245714-IW1_20250418T141628Z_20250419T010229Z_S1A_30_v1.0"


def series(name):
    return recognise(PurePath(name)).series


@pytest.mark.parametrize(
    ("path", "name", "scale", "nodata", "date"),
    [
        (f"{SAFE}/measurement/{GRD}", "Sentinel-1 GRD", "amplitude", 0, "2021-04-01T05:26:23"),
        (f"{SAFE[:-5]}/measurement/iw-vv.tiff", "Sentinel-1 GRD", "amplitude", 0, "2021-04-01T05:26:23"),
        (GRD.upper(), "Sentinel-1 GRD", "amplitude", 0, "2021-04-01T05:26:23"),
        (GRD.replace(".", "-cog."), "Sentinel-1 GRD COG", "amplitude", 0, "2021-04-01T05:26:23"),
        (SLC, "Sentinel-1 SLC", "intensity", None, "2021-04-01T05:26:24"),
        (f"{HYP3}_VV.tif", "HyP3 RTC", "intensity", 0, "2018-01-28T16:12:01"),
        (f"{HYP3}_VH_clip.tif".replace("gpu", "sau"), "HyP3 RTC", "amplitude", 0, "2018-01-28T16:12:01"),
        (f"{HYP3}_VV.tif".replace("gpu", "gdu"), "HyP3 RTC", "db", None, "2018-01-28T16:12:01"),
        (f"{OPERA}_VH_cropped.tif", "OPERA RTC-S1", "intensity", None, "2025-04-18T14:16:28"),
    ],
)
def test_measurements(path, name, scale, nodata, date):
    product = recognise(PurePath(path))
    assert (product.name, product.scale, product.nodata, product.left_alone) == (name, scale, nodata, False)
    assert product.date == datetime.fromisoformat(date)
    assert name in product.explanation


@pytest.mark.parametrize(
    "path",
    [
        *(f"{HYP3}_{part}.tif" for part in ("area", "dem", "inc_map", "ls_map", "rgb")),
        f"{HYP3}.png",
        f"{HYP3}_rgb.png",
        f"{OPERA}_mask.tif",
        f"{OPERA}_BROWSE.png",
        "OPERA_L2_RTC-S1-STATIC_T115-245714-IW1_20140403_S1A_30_v1.0_local_incidence_angle.tif",
        f"a.zip/{SAFE}/preview/quick-look.png",
        f"{SAFE}/preview/icons/logo.png",
    ],
)
def test_siblings_are_left_alone(path):
    assert recognise(PurePath(path)).left_alone


@pytest.mark.parametrize(
    "path", ["holiday/preview/a.png", "dem.tif", "measurement/iw-vv.tiff", f"{HYP3}_VV.ratio.tif"]
)
def test_other_files_are_no_products(path):
    assert recognise(PurePath(path)) is None


def test_a_series_is_one_track_or_burst_and_one_polarisation():
    assert series(GRD) == "Sentinel-1 GRD IW track 168 VV"
    assert series(GRD.replace("026269", "026444")) == series(GRD)
    assert series(GRD.replace("s1b", "s1a").replace("026269", "037340")) == series(GRD)
    assert series(f"{OPERA}_VV.tif") == series(
        f"{OPERA}_VV.tif".replace("0418T", "0430T").replace("S1A", "S1C")
    )
    assert series(f"{HYP3}_VV.tif") == series(
        f"{HYP3}_VV.tif".replace("0128T", "0209T").replace("FD6A", "1B2C")
    )
    others = [GRD, GRD.replace("-vv", "-vh"), GRD.replace("026269", "026270"), SLC, SLC.replace("iw1", "iw2")]
    others += [f"{OPERA}_VV.tif", f"{OPERA}_VH.tif", f"{OPERA}_VV.tif".replace("245714", "245715")]
    others += [f"{HYP3}_VV.tif", f"{HYP3}_VH.tif", f"{HYP3}_VV.tif".replace("gpu", "gdu")]
    assert len(set(map(series, others))) == len(others)


@pytest.mark.parametrize(("dtype", "scale"), [("uint16", "amplitude"), ("float32", None)])
def test_a_renamed_grd_is_known_by_its_description_unless_it_was_processed(tmp_path, dtype, scale):
    tifffile.imwrite(
        tmp_path / "a.tif", noise((9, 9), dtype), description="Sentinel-1A IW GRD HR L1", metadata=None
    )
    with open_image(tmp_path / "a.tif") as image:
        assert getattr(recognise(image.path, image), "scale", None) == scale


@pytest.mark.parametrize(("layer", "dtype"), [("VV", "float32"), ("mask", "uint8")])
def test_a_renamed_opera_file_is_known_by_its_metadata(tmp_path, layer, dtype):
    with gdal_writer(tmp_path / "a.tif", noise((1, 9, 9), dtype)) as dataset:
        dataset.update_tags(PRODUCT_TYPE="RTC-S1", BURST_ID="t115_245714_iw1", LAYER_NAME=layer)
    with open_image(tmp_path / "a.tif") as image:
        product, by_name = recognise(image.path, image), recognise(PurePath(f"{OPERA}_{layer}.tif"))
    assert (product.scale, product.series, product.left_alone) == (
        by_name.scale,
        by_name.series,
        by_name.left_alone,
    )


def test_archives_by_name_or_by_members(tmp_path):
    for name, member in {"download.zip": f"{SAFE}/measurement/{GRD}", "holiday.zip": "a.png"}.items():
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            archive.writestr(member, b"")
    for name in (f"{SAFE[:-5]}.zip", "broken.zip"):
        (tmp_path / name).write_bytes(b"PK half")
    assert {path.name for path in tmp_path.iterdir() if is_product_archive(path)} == {
        "download.zip",
        f"{SAFE[:-5]}.zip",
    }
