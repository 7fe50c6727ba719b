"""What GDAL and h5py read. Each output is opened by GDAL."""

import sys
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
import rasterio
import rasterio.shutil
import xarray as xr

from benchmarks import radar
from tests.batch.helpers import contents, denoise, listing, noisy, report, run, save, speckled, statuses
from tests.sar.helpers import PLACE, facts, values, write
from wavedenoise.io.bytes.extras import install_command

WINDOW, PART = ("--window", "20,10,30,40"), np.s_[..., 10:50, 20:50]
MOVED = PLACE["transform"] * rasterio.Affine.translation(20, 10)
BANDS = np.stack([noisy(seed=seed) for seed in range(2)])


def envi(path, bands, order="<", **options):
    write(path, bands, driver="ENVI", **options)
    Path(f"{path}.aux.xml").unlink(missing_ok=True)
    if order == ">":
        np.fromfile(path, options.get("dtype", "float32")).byteswap().tofile(path)
        header = Path(path).with_suffix(".hdr")
        header.write_text(header.read_text().replace("byte order = 0", "byte order = 1"))


def xml(tag, *parts, **children):
    inside = "".join([*map(str, parts), *(xml(*child) for child in children.items())])
    return f"<{tag}>{inside}</{tag}>"


def dimap(bands, *, on_map=True):
    """`bands` are (name, unit, values)."""
    files, infos, place = [], [], []
    for index, (name, unit, samples) in enumerate(bands):
        envi(f"in/a.data/{name}.img", samples, ">", dtype=samples.dtype.name)
        files.append(xml("Data_File", f'<DATA_FILE_PATH href="a.data/{name}.hdr"/>', BAND_INDEX=index))
        tags = {"BAND_INDEX": index, "BAND_NAME": name, "PHYSICAL_UNIT": unit, "DATA_TYPE": samples.dtype}
        infos.append(xml("Spectral_Band_Info", **tags, NO_DATA_VALUE_USED="true", NO_DATA_VALUE=0.0))
    infos.append(xml("Spectral_Band_Info", BAND_INDEX=9, BAND_NAME="virtual"))
    if on_map:
        place.append(xml("Coordinate_Reference_System", WKT=rasterio.CRS.from_epsg(32631).to_wkt()))
        place.append(xml("Geoposition", IMAGE_TO_MODEL_TRANSFORM="30,0,0,-30,5e5,5e6"))
    for index, name in enumerate(() if on_map else ("latitude", "longitude")):
        envi(f"in/a.data/tie_point_grids/{name}.img", np.indices((3, 3))[index] + 40)
        path = f'<TIE_POINT_GRID_FILE_PATH href="a.data/tie_point_grids/{name}.hdr"/>'
        files.append(xml("Tie_Point_Grid_File", path, TIE_POINT_GRID_INDEX=index))
        steps = {"OFFSET_X": 0, "OFFSET_Y": 0, "STEP_X": 32, "STEP_Y": 32}
        place.append(
            xml("Tie_Point_Grid_Info", TIE_POINT_GRID_INDEX=index, TIE_POINT_GRID_NAME=name, **steps)
        )
    size, access = xml("Raster_Dimensions", NCOLS=64), xml("Data_Access", *files, DATA_FILE_FORMAT="ENVI")
    Path("in/a.dim").write_text(
        xml("Dimap_Document", *place, size, access, xml("Image_Interpretation", *infos))
    )


def texts(path, tag):
    return [element.text or element.get("href") for element in ElementTree.parse(path).iter(tag)]


@pytest.mark.parametrize(("interleave", "order"), [("bsq", ">"), ("bil", "<"), ("bip", ">")])
def test_envi_comes_out_as_envi(interleave, order):
    envi("in/a.img", BANDS, order, dtype="int16", interleave=interleave, nodata=-1, names=["one", "two"])
    write("in/b.tif", BANDS, "int16")
    before = contents("in")
    assert statuses(report("in", "-o", "out")) == ["done"] * 2
    assert listing("out") == ["a.hdr", "a.img", "b.tif"] and contents("in") == before
    assert np.array_equal(values("out/a.img"), values("out/b.tif"))
    names = "driver", "interleaving", "nodata", "crs", "descriptions"
    assert facts("out/a.img", *names) == facts("in/a.img", *names)
    denoise("in/a.hdr", "-o", "part.img", *WINDOW, "--strength", "0", "--dtype", "float32")
    assert np.array_equal(values("part.img"), BANDS[PART]) and facts("part.img", "transform") == [MOVED]
    denoise("in/a.img", "-o", "db.img", "--sar", "amplitude", "--output-scale", "db")
    assert "holds dB" in run("inspect", "db.img").output
    denoise("in/a.img", "in/a.hdr", "-o", "tiff", "--format", "tiff")
    assert facts("tiff/a.tif", *names[2:], "transform") == facts("in/a.img", *names[2:], "transform")


@pytest.mark.parametrize("suffix", ["raw", "dat", "img", "nc"])
def test_only_a_file_of_such_a_format_loses_its_suffix(suffix):
    denoise(save("a.tif").rename(f"a.{suffix}"), "-o", "out", "--format", "png")
    assert listing("out") == [f"a.{suffix}.png"]
    write("b.img", BANDS[0], "uint8", driver="ENVI")
    denoise("b.img", "-o", "envi", "--format", "tiff")
    assert listing("envi") == ["b.tif"]


def test_a_truncated_envi_file_fails():
    envi("a.img", BANDS)
    Path("a.img").write_bytes(Path("a.img").read_bytes()[:-4])
    assert "truncated" in denoise("a.img", "-o", "out", status=1)


@pytest.mark.parametrize(
    ("driver", "name"), [("JP2OpenJPEG", "a.jp2"), ("netCDF", "a.nc"), ("HFA", "a.img"), ("VRT", "a.vrt")]
)
def test_the_rest_comes_out_as_geotiff(driver, name):
    write("a.tif", BANDS, "int16", nodata=7, scale=0.5)
    rasterio.shutil.copy(
        "a.tif", name, driver=driver, **{"reversible": "YES", "quality": 100} if "JP2" in driver else {}
    )
    denoise(name, "a.tif", "-o", "out")
    (converted,) = {*listing("out")} - {"a.tif"}
    assert converted == f"{name}.tif" and np.array_equal(values(f"out/{converted}"), values("out/a.tif"))
    assert facts(f"out/{converted}", "driver", "crs", "transform", "nodata") == ["GTiff", *PLACE.values(), 7]
    denoise(name, "-o", "part", *WINDOW, "--format", "cog")
    assert facts("part/a.tif", "transform") == [MOVED]


LATITUDES, LONGITUDES = 43.995 - 0.01 * np.arange(40), 11.005 + 0.01 * np.arange(64)
CUBE = speckled(6, 40, 64).reshape(3, 2, 40, 64)


@pytest.mark.parametrize("order", ["time pol lat lon", "lon lat time pol", "time lat lon pol"])
@pytest.mark.parametrize(("format", "step"), [("NETCDF4", 1), ("NETCDF3_64BIT", -1)])
def test_netcdf_axes_go_by_name_and_north_is_up(order, format, step):
    times = np.datetime64("2024-01-05", "ns") + np.timedelta64(12, "D") * np.arange(3)
    places = {"time": times, "pol": ["VV", "VH"], "lat": LATITUDES, "lon": LONGITUDES}
    cube = xr.DataArray(CUBE, places, name="s0")
    cube[:, :, ::step].transpose(*order.split()).to_netcdf("a.nc", format=format)
    denoise("a.nc", "-o", "out", "--sar", "intensity", "--strength", "0", "--bbox", "11.1,43.7,11.3,43.9")
    assert np.array_equal(values("out/a.tif"), CUBE.reshape(6, 40, 64)[:, 10:30, 10:30])
    names, bounds, crs = facts("out/a.tif", "descriptions", "bounds", "crs")
    assert (names[3], crs.to_epsg()) == ("s0 time=2024-01-17 pol=VH", 4326)
    assert bounds == pytest.approx((11.1, 43.7, 11.3, 43.9))
    (file,) = report("a.nc", "-o", "dates", "--sar", "intensity", "--temporal").values()
    assert {plane["method"]["dates"] for plane in file["planes"]} == {3}


def test_netcdf_without_a_grid_keeps_its_rows_its_fills_and_its_points():
    degrees = dict(zip(("lon", "lat"), np.meshgrid(LONGITUDES, LATITUDES), strict=True))
    bands = np.where(np.eye(40, 64), np.nan, CUBE[0])
    variables = {name: (("a", "b"), band) for name, band in zip(("vv", "vh"), bands, strict=True)}
    dataset = xr.Dataset(variables, {name: (("a", "b"), each) for name, each in degrees.items()})
    dataset.to_netcdf("a.nc", encoding={"vv": {"_FillValue": -1}, "vh": {"_FillValue": -2}})
    denoise("a.nc", "-o", "out", "--sar", "intensity", "--strength", "0")
    np.testing.assert_array_equal(values("out/a.tif"), bands)
    last = facts("out/a.tif", "gcps")[0][0][-1]
    assert (last.col, last.row, last.x, last.y) == (63.5, 39.5, LONGITUDES[-1], LATITUDES[-1])


@pytest.mark.parametrize(
    ("driver", "name"),
    [("netCDF", "a.nc"), ("JP2OpenJPEG", "a.jp2"), ("PCIDSK", "a.pix"), ("EHdr", "a.bil"), ("HFA", "a.img")],
)
def test_a_truncated_file_fails(driver, name):
    write("a.tif", noisy(400, 400), "int16")
    rasterio.shutil.copy("a.tif", name, driver=driver)
    data = Path(name).read_bytes()
    Path(name).write_bytes(data[: -8 if driver == "netCDF" else len(data) * 2 // 3])
    assert "internal" not in denoise(name, "-o", "out", status=1) and not listing("out")
    assert name in report(".", "-o", "all", status=int(driver in ("netCDF", "JP2OpenJPEG")))


VRT = """<VRTDataset rasterXSize="64" rasterYSize="64"><VRTRasterBand dataType="Float32" band="1" {}>{}
<SimpleSource><SourceFilename relativeToVRT="1">{}</SourceFilename></SimpleSource>
</VRTRasterBand></VRTDataset>"""


def test_a_vrt_is_opened_only_when_named_and_follows_its_sources():
    write("source.tif", BANDS[0])
    Path("in").mkdir()
    for name in ("a.vrt", "b.jp2", "c.nc", "d.tif", "e.dat"):
        Path("in", name).write_text(VRT.format("", "", "../source.tif"))
    files = report("in", "-o", "out", status=1)
    assert "given by name" in files["in/a.vrt"]["reason"] and not listing("out")
    assert [statuses(report("in/a.vrt", "-o", "out")) for _ in range(2)] == [["done"], ["skipped"]]
    write("source.tif", BANDS[1])
    assert statuses(report("in/a.vrt", "-o", "out")) == ["done"]
    assert "is an input" in denoise("in/a.vrt", "-o", "source.tif", "--overwrite", status=2)
    Path("source.tif").unlink()
    assert "source.tif" in denoise("in/a.vrt", "-o", "out", status=1)


@pytest.mark.parametrize("inner", ["code.vrt", "code.txt"])
def test_a_vrt_runs_no_code(monkeypatch, inner):
    monkeypatch.setenv("GDAL_VRT_ENABLE_PYTHON", "YES")
    write("source.tif", BANDS[0])
    code = "def f(arrays, out, *a, **k):\n    open('ran', 'w').close()\n    out[:] = arrays[0]"
    function = xml("PixelFunctionType", "f") + xml("PixelFunctionLanguage", "Python")
    function += xml("PixelFunctionCode", code)
    Path(inner).write_text(VRT.format('subClass="VRTDerivedRasterBand"', function, "source.tif"))
    Path("outer.vrt").write_text(VRT.format("", "", inner))
    assert statuses(report(inner, "outer.vrt", "-o", "out", status=1)) == ["failed"] * 2
    assert not Path("ran").exists()


def test_without_the_extra_each_file_is_named_with_the_install_command(monkeypatch):
    envi("in/a.img", BANDS)
    write("b.tif", BANDS, "int16")
    rasterio.shutil.copy("b.tif", "in/b.jp2", driver="JP2OpenJPEG")
    save("in/c.png")
    monkeypatch.setitem(sys.modules, "rasterio", None)
    files = report("in", "-o", "out")
    assert statuses(files) == ["skipped", "skipped", "done"]
    assert all(install_command("geo") in files[name]["reason"] for name in ("in/a.img", "in/b.jp2"))
    assert install_command("geo") in run("inspect", "in/a.img", status=1).output


def test_a_dimap_keeps_its_layout_and_its_other_bands():
    power, mask = speckled(2), np.eye(64, dtype=np.uint8)
    dimap(
        [("Sigma0_VV", "intensity", power[0]), ("shadow", "bit", mask), ("Sigma0_VH", "intensity", power[1])]
    )
    Path("in/a.data/vector_data").mkdir()
    Path("in/a.data/vector_data/pins.csv").write_text("pins")
    assert list(report("in", "-o", "out")) == ["in/a.dim"] and listing("out") == listing("in")
    assert contents("out")["a.data/shadow.img"] == contents("in")["a.data/shadow.img"]
    assert values("out/a.data/Sigma0_VH.img").mean() == pytest.approx(power[1].mean(), rel=0.01)
    assert values("out/a.data/Sigma0_VH.img").std() < power[1].std() / 2
    assert texts("out/a.dim", "BAND_NAME") == texts("in/a.dim", "BAND_NAME")
    assert statuses(report("in", "-o", "out", "--method-noise")) == ["skipped"]
    denoise("in/a.dim", "-o", "b.dim", *WINDOW, "--output-scale", "db")
    assert texts("b.dim", "DATA_FILE_PATH") == [
        f"b.data/{n}.hdr" for n in ("Sigma0_VV_db", "Sigma0_VH_db", "shadow")
    ]
    assert texts("b.dim", "PHYSICAL_UNIT")[0] == "intensity_db" and texts("b.dim", "NCOLS") == ["30"]
    assert list(map(float, texts("b.dim", "IMAGE_TO_MODEL_TRANSFORM")[0].split(",")))[4:] == [
        MOVED.c,
        MOVED.f,
    ]
    assert np.array_equal(values("b.data/shadow.img")[0], mask[PART])
    assert facts("b.data/Sigma0_VV_db.img", "transform") == [MOVED]
    assert "holds dB" in run("inspect", "b.dim").output


def test_a_dimap_of_i_and_q_gives_intensity_or_a_matrix():
    echoes = radar.echo(np.full((2, 64, 64), 1e4), np.random.default_rng(0))
    parts = [("i", "real", echoes.real), ("q", "imaginary", echoes.imag)]
    bands = [
        (f"{p}_{c}", unit, x[n].astype(np.int16)) for n, c in enumerate(("VH", "VV")) for p, unit, x in parts
    ]
    dimap(bands, on_map=False)
    denoise("in", "-o", "out")
    assert texts("out/a.dim", "BAND_NAME") == ["Intensity_VH", "Intensity_VV"]
    assert values("out/a.data/Intensity_VV.img").mean() == pytest.approx(1e4, rel=0.05)
    denoise("in", "-o", "out", "--sar", "covariance")
    assert texts("out/a.dim", "PHYSICAL_UNIT") == ["intensity", "real", "imaginary", "intensity"]
    assert [path.stem for path in sorted(Path("out/a.data").glob("*.img"))] == [
        "C11",
        "C12_imag",
        "C12_real",
        "C22",
    ]
    assert "--format tiff" in denoise("in", "-o", "part", *WINDOW, status=1)
    denoise("in", "-o", "part", "--bbox", "41,40,42,41", "--format", "tiff")
    assert facts("part/a.tif", "shape") == [(32, 32)]


def test_a_dimap_reads_nothing_outside_its_folder():
    dimap([("Sigma0_VV", "intensity", speckled()[0])])
    Path("in/a.dim").write_text(Path("in/a.dim").read_text().replace("a.data/", "a.data/../../"))
    assert "outside its .data folder" in denoise("in", "-o", "out", status=1)


def test_a_product_from_another_input_is_backed_up_whole():
    states = []
    for seed in range(2):
        dimap([("Sigma0_VV", "intensity", speckled(seed=seed)[0])])
        denoise(Path("in").rename(f"in{seed}"), "-o", "out")
        states.append(contents("out"))
    assert {name.replace(".~1~", ""): data for name, data in states[1].items() if "~" in name} == states[0]


def gridded(path, group, bands, names=("xCoordinates", "yCoordinates")):
    with h5py.File(path, "a") as file:
        grid = file.require_group(group)
        rows, columns = next(iter(bands.values())).shape
        step = 30 * 64 / columns
        grid[names[0]], grid[names[1]] = (
            5e5 + step * (np.arange(columns) + 0.5),
            5e6 - step * (np.arange(rows) + 0.5),
        )
        grid["projection"] = np.uint32(32631)
        grid.update(bands)
        file.require_group("identification")


def test_nisar_and_opera_grids():
    covariance = radar.wishart(radar.covariance_scene(64, 2)[0], 4, np.random.default_rng(0)).astype(
        np.complex64
    )
    terms = {
        "HHHH": covariance[..., 0, 0].real,
        "HHHV": covariance[..., 0, 1],
        "HVHV": covariance[..., 1, 1].real,
    }
    Path("in").mkdir()
    gridded("in/gcov.h5", "science/LSAR/GCOV/grids/frequencyA", terms | {"mask": np.ones((64, 64))})
    gridded("in/gcov.h5", "science/LSAR/GCOV/grids/frequencyB", {"HHHH": speckled(1, 32, 32)[0]})
    echo = radar.echo(np.ones((64, 64)), np.random.default_rng(0)).astype(np.complex64)
    gridded("in/cslc.h5", "data", {"VV": echo}, ("x_coordinates", "y_coordinates"))
    with h5py.File("in/weights.h5", "w") as file:
        file["layer"] = np.ones((9, 9))
    files = report("in", "-o", "out", *WINDOW, "--format", "cog")
    assert (
        statuses(files) == ["done", "done", "skipped"]
        and files["in/gcov.h5"]["planes"][0]["method"]["projections"] == 6
    )
    assert facts("out/gcov.tif", "descriptions", "transform") == [
        ("HHHH", "HHHV_real", "HHHV_imag", "HVHV"),
        MOVED,
    ]
    assert facts("GTIFF_DIR:2:out/gcov.tif", "bounds", "crs") == facts("out/gcov.tif", "bounds", "crs")
    assert values("out/cslc.tif").mean() == pytest.approx(1, abs=0.1)


def test_an_rslc_is_located_by_its_grid():
    with h5py.File("a.h5", "w") as file:
        product = file.create_group("science/LSAR/RSLC")
        product["swaths/frequencyA/HH"] = radar.echo(np.ones((64, 64)), np.random.default_rng(0))
        product["swaths/frequencyA/slantRange"], product["swaths/zeroDopplerTime"] = (
            8e5 + 5 * np.arange(64),
            np.arange(64) / 10,
        )
        grid = {
            "slantRange": [8e5, 8e5 + 100],
            "zeroDopplerTime": [0, 3.0],
            "heightAboveEllipsoid": [-500, 0.0],
            "epsg": 4326,
        }
        grid |= {
            f"coordinate{axis}": np.indices((2, 2, 2))[[0, n]].sum(0) + 0.0
            for axis, n in (("X", 2), ("Y", 1))
        }
        product.create_group("metadata/geolocationGrid").update(grid)
    denoise("a.h5", "-o", "out")
    last = facts("out/a.tif", "gcps")[0][0][-1]
    assert (last.col, last.row, last.x, last.y) == pytest.approx((20.5, 30.5, 2, 2))


def test_the_real_nisar_files_keep_their_power(data):
    files = report(data / "sar_products/nisar", "-o", "out")
    assert [len(file["planes"]) for file in files.values()] == [2, 4]
    with h5py.File(data / "sar_products/nisar/SanAnd_129.h5") as file:
        power = abs(file["science/LSAR/SLC/swaths/frequencyA/HH"][()]) ** 2
    assert values("out/SanAnd_129.tif").mean() == pytest.approx(power.mean(), rel=0.01)
