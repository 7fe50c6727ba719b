"""SAR products as they are downloaded, with no flag, and GDAL as the other writer and reader."""

import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import rasterio
from rasterio.control import GroundControlPoint

import wavedenoise
from tests.batch.helpers import HYP3, OPERA, contents, denoise, listing, load, noisy, report, save, speckled

SAFE = "S1B_IW_GRDH_1SDV_20210401T052623_20210401T052648_026269_032297_ECC8.SAFE"
MEASUREMENT = "measurement/s1b-{}-vv-20210401t052623-20210401t052648-026269-032297-001{}.tiff"
GRD = MEASUREMENT.format("iw-grd", "")

CORNERS = [GroundControlPoint(y, x, 10 + x / 900, 46 - y / 900, 0) for y in (0, 64) for x in (0, 64)]
SWATH = {"gcps": CORNERS, "crs": "EPSG:4326"}
MAP = {"transform": rasterio.Affine(30, 0, 5e5, 0, -30, 5e6), "crs": "EPSG:32631", "tiled": True}
MAP |= {"compress": "deflate"}
POWER = speckled(1, 96, 96)[0] / 1000
COUNTS = np.sqrt(POWER * 1e5).round().clip(1).astype(np.uint16)


def deliver(path, values, **profile):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    profile = {"driver": "GTiff", "count": 1, "dtype": values.dtype} | profile
    with rasterio.open(path, "w", height=values.shape[0], width=values.shape[1], **profile) as file:
        file.write(values, 1)


def as_gdal_sees(path):
    with rasterio.open(path) as file:
        points = [(point.row, point.col, point.x, point.y) for point in file.gcps[0]]
        return file.transform, file.crs, points, file.gcps[1], file.compression, file.overviews(1)


@pytest.mark.parametrize(
    ("name", "values", "scale", "fill", "profile"),
    [
        (GRD, COUNTS, "amplitude", 0, SWATH | {"blockysize": 1}),
        (
            MEASUREMENT.format("iw-grd", "-cog"),
            COUNTS,
            "amplitude",
            0,
            SWATH | {"driver": "COG", "compress": "zstd", "nodata": 0, "overview_count": 1},
        ),
        (HYP3.format("p", "VV"), POWER, "intensity", 0, MAP | {"nodata": 0}),
        (HYP3.format("a", "VV"), np.sqrt(POWER), "amplitude", 0, MAP),
        (HYP3.format("d", "VV"), 10 * np.log10(POWER), "db", -3.4e38, MAP | {"nodata": -3.4e38}),
        (OPERA.format(245714, 1, "VV"), POWER, "intensity", np.nan, MAP | {"nodata": np.nan, "predictor": 3}),
    ],
    ids=["GRD", "COG", "HyP3 power", "HyP3 amplitude", "HyP3 dB", "OPERA"],
)
def test_a_product_is_filtered_on_its_own_scale_and_stays_in_place(name, values, scale, fill, profile):
    border = np.zeros(values.shape, bool)
    border[:, :20] = True
    values = np.where(border, values.dtype.type(fill), values)
    deliver(f"in/{name}", values, **profile)
    denoise("in", "-o", "out")
    expected = wavedenoise.denoise(np.ma.masked_array(values, border), "ld-ssbs", sar=scale)
    np.testing.assert_allclose(load(f"out/{name}"), expected.data, rtol=1e-4)
    assert as_gdal_sees(f"out/{name}") == as_gdal_sees(f"in/{name}")


def test_an_slc_gives_intensity_and_only_its_border_is_invalid():
    name = MEASUREMENT.format("iw1-slc", "")
    parts = np.random.default_rng(0).normal(0, 50, (2, 96, 96)).round()
    samples = (parts[0] + 1j * parts[1]).astype(np.complex64)
    samples[:20] = samples[50, 50] = 0
    deliver(f"in/{name}", samples, dtype="complex_int16", **SWATH)
    denoise("in", "-o", "out")
    result = load(f"out/{name}")
    assert result.dtype == np.float32
    assert not result[:20].any()
    assert result[20:].mean() == pytest.approx(2 * 50**2, rel=0.05)
    assert result[50, 50] == pytest.approx(2 * 50**2, rel=0.5)


@pytest.mark.parametrize("is_zipped", [False, True])
def test_masks_elevations_and_browse_images_are_left_alone_and_reported(is_zipped):
    bands = [HYP3.format("p", "VV"), OPERA.format(245714, 1, "VH")]
    others = [HYP3.format("p", part) for part in ("area", "dem", "inc_map", "ls_map", "rgb")]
    others += [OPERA.format(245714, 1, "mask"), HYP3.format("p", "").replace("_.tif", ".png")]
    for name in bands + others:
        save(f"product/{name}", POWER if name in bands else noisy())
    source = shutil.make_archive("download", "zip", "product") if is_zipped else "product"
    files = {Path(name).name: file for name, file in report(source, "-o", "out").items()}
    assert listing("out") == sorted(bands)
    assert sorted(name for name, file in files.items() if file["status"] == "skipped") == sorted(others)
    assert "elevation model" in files[HYP3.format("p", "dem")]["reason"]


def test_a_flag_that_contradicts_the_product_is_obeyed_with_a_warning():
    save(f"in/{GRD}", COUNTS)
    assert "--sigma is obeyed" in denoise("in", "-o", "out", "--sigma", 5)
    expected = wavedenoise.denoise(COUNTS, "ld-ssbs", sigma=5).clip(1)  # 0 is still the product's nodata.
    assert np.array_equal(load(f"out/{GRD}"), expected)


@pytest.mark.parametrize("compression", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
def test_a_safe_product_needs_no_flag_unpacked_or_zipped(compression):
    amplitude = np.sqrt(speckled()[0] * 100).round().clip(1).astype(np.uint16)
    amplitude[:, :9] = 0
    save(f"folder/{SAFE}/{GRD}", amplitude)
    save(f"folder/{SAFE}/preview/quick-look.png", noisy())
    Path(f"folder/{SAFE}/manifest.safe").write_text("<xml/>")
    Path("zipped").mkdir()
    with zipfile.ZipFile(f"zipped/{SAFE[:-5]}.zip", "w", compression) as archive:
        for name in listing("folder"):
            archive.write(f"folder/{name}", name)
    shutil.make_archive("zipped/holiday", "zip", f"folder/{SAFE}/preview")

    for source in ("folder", "zipped"):
        measurement, preview = report(source, "-o", f"from {source}").values()
        assert (measurement["status"], preview["status"]) == ("done", "skipped")
        assert measurement["metrics"]["enl_after"] > 5 * measurement["metrics"]["enl_before"]
        assert listing(f"from {source}") == listing("folder")
    assert contents("from folder") == contents("from zipped")
    assert np.array_equal(load(f"from zipped/{SAFE}/{GRD}") == 0, amplitude == 0)


def test_a_half_copied_product_fails_by_name():
    save("in/x.png")
    Path(f"in/{SAFE[:-5]}.zip").write_bytes(b"PK\x03\x04" + bytes(100))
    assert f"{SAFE[:-5]}.zip: truncated" in denoise("in", "-o", "out", status=1)
    assert listing("out") == ["x.png"]
