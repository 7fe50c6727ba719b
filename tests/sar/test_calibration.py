"""Sentinel-1 counts to backscatter, and the scale of an output."""

import re
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import rasterio

import wavedenoise
from benchmarks import radar, sentinel1
from tests.batch.helpers import denoise, listing, report, run, save, speckled, statuses
from tests.sar.helpers import facts, values, write
from wavedenoise.sar.radiometry import to_intensity

SHAPE = 200, 300
ROWS, COLUMNS = np.indices(SHAPE)
GAIN = sentinel1.gain(COLUMNS, ROWS, SHAPE)
RANGE_NOISE = sentinel1.range_noise(COLUMNS, ROWS, SHAPE)
NOISE = RANGE_NOISE * sentinel1.azimuth_noise(COLUMNS, ROWS, SHAPE)
UNFILTERED = "--strength", "0"


def grd(sigma0=0.05, seed=0, **options):
    counts = (
        np.sqrt(radar.grd(sigma0 * GAIN**2 + NOISE, np.random.default_rng(seed))).round().astype(np.uint16)
    )
    counts[:, :20] = 0
    return save(sentinel1.annotate("in", SHAPE, **options), counts), np.where(counts, counts, np.nan)


def result(folder="out"):
    (path,) = Path(folder).rglob("*.tiff")
    return values(path)[0]


@pytest.mark.parametrize(("kind", "share"), [("sigma0", 1), ("beta0", 0.7), ("gamma0", 0.9)])
@pytest.mark.parametrize("old", [False, True])
def test_it_is_esas_formula(kind, share, old):
    _, counts = grd(0.002, old=old)
    denoise("in", "-o", "out", "--calibrate", kind, *UNFILTERED)
    expected = (counts**2 - (RANGE_NOISE if old else NOISE)) / (share * GAIN) ** 2
    assert (expected < 0).any()
    np.testing.assert_allclose(result(), expected, rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize("compression", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
def test_a_zip_gives_plain_geotiffs_with_the_control_points(compression):
    path, counts = grd()
    archive = sentinel1.zipped(path.parents[1], compression)
    denoise(archive, "-o", "out", "--calibrate", "sigma0", "--keep-thermal-noise", *UNFILTERED)
    assert listing("out") == [path.relative_to("in").as_posix()]
    np.testing.assert_allclose(result(), (counts / GAIN) ** 2, rtol=1e-5)
    (points, crs), names, types = facts(f"out/{listing('out')[0]}", "gcps", "descriptions", "dtypes")
    assert (len(points), crs.to_epsg(), names, types) == (210, 4326, ("Sigma0_VV",), ("float32",))
    assert (points[-1].x, points[-1].y) == pytest.approx(sentinel1.degrees(299, 199, shape=SHAPE))


def test_an_slc_keeps_its_lone_zeros_and_loses_its_border():
    samples = (100 * radar.echo(np.ones(SHAPE), np.random.default_rng(0))).round()
    samples[:30], samples[100, 100] = 0, 0
    with rasterio.open(
        sentinel1.annotate("in", SHAPE, kind="slc"), "w", "GTiff", 300, 200, 1, dtype="complex_int16"
    ) as file:
        file.write(samples.astype(np.complex64), 1)
    denoise("in", "-o", "out", "--calibrate", "sigma0", *UNFILTERED)
    expected = np.where(ROWS < 30, np.nan, (abs(samples) ** 2 - NOISE) / GAIN**2)
    np.testing.assert_allclose(result(), expected, rtol=1e-4, atol=1e-8)
    assert "square again" not in denoise("in", "-o", "amplitude", "--output-scale", "amplitude")
    denoise("amplitude", "-o", "again", "--calibrate", "sigma0", *UNFILTERED)
    assert np.nanmean(result("again")) == pytest.approx(np.nanmean(expected), rel=0.02)


def test_water_under_the_noise_is_smooth_and_unbiased():
    grd(0.002)
    (file,) = report("in", "-o", "out", "-c", "auto", "--calibrate", "sigma0").values()
    assert np.nanmean(result()) == pytest.approx(0.002, rel=0.03)
    assert np.nanquantile(result(), 0.01) > 0.0005
    assert file["metrics"]["ratio_mean"] == pytest.approx(1, abs=0.02)
    assert file["prepared"] == {"calibrate": "sigma0"}


def test_no_line_is_left_between_subswaths():
    grd(0.001)
    denoise("in", "-o", "out", "-c", "auto", "--calibrate", "sigma0")
    # The noise steps by more than the signal in the first rows.
    assert result()[:60, 147:150].mean() == pytest.approx(result()[:60, 150:153].mean(), rel=0.1)


def test_a_power_of_zero_or_less_is_minus_50_db_and_no_hole():
    _, counts = grd(0.0005)
    denoise("in", "-o", "out", "--calibrate", "sigma0", "--output-scale", "db", *UNFILTERED)
    power = (counts**2 - NOISE) / GAIN**2
    assert np.array_equal(np.isnan(result()), np.isnan(counts))
    np.testing.assert_allclose(result()[power < -1e-8], -50, atol=1e-4)
    np.testing.assert_allclose(result()[power > 1e-5], 10 * np.log10(power[power > 1e-5]), atol=0.01)


@pytest.mark.parametrize(
    ("kind", "table"), [("sigma0", "sigmaNought"), ("beta0", "betaNought"), ("gamma0", "gamma")]
)
def test_a_real_product_agrees_with_xarray_sentinel(data, kind, table):
    import xarray_sentinel

    source = next((data / "sar_products").glob("*.SAFE"))
    product = Path(shutil.copytree(source, f"in/{source.name}", copy_function=shutil.copyfile)).absolute()
    image = next(product.rglob("*.tiff"))
    image.parent.chmod(0o755)
    # Counts only across the seam of two subswaths.
    counts = np.random.default_rng(0).integers(30, 900, (256, 256)).astype(np.uint16)
    layout = {"tiled": True, "sparse_ok": True, "nodata": 0, "compress": "zstd"}
    with rasterio.open(image, "w", "GTiff", 26102, 16705, 1, dtype="uint16", **layout) as file:
        file.write(counts, 1, window=((6000, 6256), (8800, 9056)))
    arguments = "in", "--calibrate", kind, "--window", "8800,6000,256,256", *UNFILTERED
    denoise(*arguments, "-o", "kept", "--keep-thermal-noise")
    denoise(*arguments, "-o", "removed")

    def group(name):
        return xarray_sentinel.open_sentinel1_dataset(product, group=f"IW/VV{name}")

    theirs = group("").measurement[6000:6256, 8800:9056]
    theirs = xarray_sentinel.calibrate_intensity(theirs, group("/calibration")[table]).values
    assert np.abs(10 * np.log10(result("kept") / theirs)).max() < 0.001
    lines, pixels = np.arange(6000, 6256), np.arange(8800, 9056)
    noise = group("/noise_range").noiseRangeLut.interp(line=lines, pixel=pixels).values
    text = next(product.rglob("noise-*")).read_text().partition("<noiseAzimuthVectorList")[2]
    known, factors = (re.findall(rf"<{tag} count.*?>(.*?)<", text) for tag in ("line", "noiseAzimuthLut"))
    first, second = (
        np.interp(lines, *(np.array(x[n].split(), float) for x in (known, factors))) for n in (0, 1)
    )
    noise = noise * np.where(pixels < 8890, first[:, None], second[:, None])
    np.testing.assert_allclose(result("removed"), theirs * (1 - noise / counts**2.0), rtol=1e-4, atol=2e-6)


@pytest.mark.parametrize(
    ("pattern", "text", "message"),
    [
        ("calibration-*", None, "there is no annotation/calibration/calibration-s1a"),
        ("noise-*", None, "there is no annotation/calibration/noise-s1a"),
        ("calibration-*", "<placeholder/>", "damaged calibration table: it has no vectors"),
        ("noise-*", "<noise>", "noise-s1a-iw-grd-vv"),
        ("noise-*", '<!DOCTYPE a [<!ENTITY b "c">]><noise>&b;</noise>', "declares XML entities"),
    ],
)
def test_a_product_without_its_tables_is_refused_by_name(pattern, text, message):
    path, _ = grd()
    table = next(Path("in").rglob(pattern))
    table.write_text(text) if text else table.unlink()
    printed = denoise("in", "-o", "out", "--calibrate", "sigma0", status=1)
    assert message in printed and path.name in printed and not listing("out")


def test_what_is_not_the_products_counts_is_refused():
    path, _ = grd()
    arguments = "--calibrate", "sigma0"
    denoise("in", "-o", "once", *arguments)
    assert "--sar" not in denoise("once", "-o", "twice")
    shutil.copy(next(Path("once").rglob("*.tiff")), path)
    assert "needs the product's counts" in denoise("in", "-o", "out", *arguments, status=1)
    path, _ = grd()
    denoise("in", "-o", "cut", "--window", "50,50,100,100")
    shutil.copy(next(Path("cut").rglob("*.tiff")), path)
    assert "calibrate the whole product" in denoise("in", "-o", "out", *arguments, status=1)
    assert "calibration table" in denoise(save("photo.png"), "-o", "out", *arguments, status=1)


def test_new_tables_or_options_make_an_output_out_of_date_and_withdraw_a_manifest():
    grd()
    denoise("in", "-o", "out")
    arguments = "in", "-o", "out", "--calibrate", "sigma0"
    assert [statuses(report(*arguments)) for _ in range(2)] == [["done"], ["skipped"]]
    assert not list(Path("out").rglob("manifest.safe"))
    sentinel1.annotate("in", SHAPE, old=True)
    assert statuses(report(*arguments)) == ["done"]


@pytest.mark.parametrize("extra", [(), ("--window", "60,40,200,120")])
def test_figures_are_the_same_from_an_output_that_exists(extra):
    grd(0.01)
    arguments = "in", "--calibrate", "sigma0", "--output-scale", "db", *extra
    (fresh,) = report(*arguments, "-o", "one").values()
    denoise(*arguments, "-o", "two")
    (later,) = report(*arguments, "-o", "two", "--method-noise", "--report", "page.html").values()
    assert later["status"] == "skipped"
    for name in ("enl_before", "enl_after", "ratio_mean", "bias_db"):
        assert later["metrics"][name] == pytest.approx(fresh["metrics"][name], rel=2e-3, abs=1e-4)
    assert "Drag to compare" in Path("page.html").read_text(encoding="utf-8")


SCALES = {"intensity": lambda x: x, "amplitude": np.sqrt, "db": lambda x: 10 * np.log10(x)}


@pytest.mark.parametrize("own", SCALES)
@pytest.mark.parametrize("wanted", SCALES)
def test_any_scale_becomes_any_other(own, wanted):
    power = speckled()[0].astype(float)
    write("in.tif", np.where(ROWS[:64, :64] < 5, -9999, SCALES[own](power)), nodata=-9999)
    denoise("in.tif", "-o", "same.tif", "--sar", own)
    denoise("in.tif", "-o", "other.tif", "--sar", own, "--output-scale", wanted)
    power = to_intensity(values("same.tif"), own)
    np.testing.assert_allclose(values("other.tif"), SCALES[wanted](power), rtol=1e-5)
    array = wavedenoise.denoise(values("in.tif"), "ld-ssbs", sar=own, output_scale=wanted)
    np.testing.assert_allclose(array, values("other.tif"), rtol=1e-4)


def test_packed_decibels_are_unpacked_and_other_bands_copied():
    bands = [1000 * np.log10(speckled()[0] / 1000), np.full((64, 64), 3500)]
    write("in.tif", bands, "int16", names=["Sigma0_VV_db", "angle"], scale=0.01)
    denoise("in.tif", "-o", "out.tif", "--sar", "db", "--output-scale", "intensity")
    assert facts("out.tif", "descriptions", "scales") == [("Sigma0_VV", "angle"), (1, 1)]
    assert values("out.tif").mean(axis=(1, 2)) == pytest.approx([speckled().mean() / 1000, 35], rel=0.01)
    assert "holds power" in run("inspect", "out.tif").output


def test_a_scale_needs_speckle_and_floats():
    assert "--sar" in denoise(save("a.png"), "-o", "out", "--output-scale", "db", status=1)
    assert "--format tiff" in denoise(
        "a.png", "-o", "out", "--sar", "amplitude", "--output-scale", "db", status=1
    )
    assert "goes with" in denoise("a.png", "-o", "out", "--keep-thermal-noise", status=2)
    assert "undone" in denoise("a.png", "-o", "out", "-c", "lossless", "--output-scale", "db", status=2)
