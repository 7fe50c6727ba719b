import numpy as np
import pytest
import rasterio
import rasterio.shutil
import tifffile
from PIL import Image
from rasterio.control import GroundControlPoint
from rasterio.enums import ColorInterp, Resampling
from rasterio.rpc import RPC
from rasterio.transform import Affine

from tests.io.helpers import (
    GRID,
    gdal,
    gdal_writer,
    halved,
    noise,
    photo,
    read_with_gdal,
    rewrite,
    warnings_of,
    whole,
    write_through,
    write_with_gdal,
)
from wavedenoise.errors import InputError
from wavedenoise.io.model.grid import grid_of
from wavedenoise.io.output.conversion import plan_companion, plan_output
from wavedenoise.io.reading import open_image
from wavedenoise.io.sidecars import is_sidecar, sidecars_of

TILES = {"tiled": True, "blockxsize": 16, "blockysize": 16}
GCPS = [
    GroundControlPoint(row, column, 3 + column / 99, 50 - row / 99) for row in (0, 9) for column in (0, 9)
]
RPCS = RPC(1, 2, 3, 4, [1] * 20, [2] * 20, 5, 6, 7, 8, [3] * 20, [4] * 20, 9, 10)
LOCATIONS = {
    "map grid": GRID,
    "rotated": {"crs": "EPSG:32759", "transform": Affine(1, 0.3, 9000, 0.2, -1, 7000)},
    "own projection": {**GRID, "crs": "+proj=laea +lat_0=12 +lon_0=34 +ellps=GRS80"},
    "GCPs": {"crs": "EPSG:4326", "gcps": GCPS},
    "RPCs": {"rpcs": RPCS},
}


def location(path):
    with gdal(path) as dataset:
        points, crs = dataset.gcps
        return dataset.transform, dataset.crs, [(p.row, p.col, p.x, p.y) for p in points], crs, dataset.rpcs


def companion_of(path):
    with open_image(path) as image:
        return write_through(plan_companion(image), path.parent / "out" / "a.ratio.tif")


@pytest.mark.parametrize("name", LOCATIONS)
def test_output_and_companion_are_where_the_input_is(tmp_path, name):
    path = write_with_gdal(tmp_path / "a.tif", noise((1, 20, 30)), **LOCATIONS[name])
    assert location(rewrite(path)) == location(companion_of(path)) == location(path)
    assert "georeferencing" in warnings_of(path, "png")


def test_band_metadata_is_kept_and_statistics_are_not(tmp_path):
    path = tmp_path / "a.tif"
    with gdal_writer(path, noise((3, 20, 30), "int16"), nodata=-9, **GRID) as dataset:
        dataset.descriptions = ("VV_2020", "VH_2020 é<", "VV_2021")
        dataset.scales, dataset.offsets, dataset.units = (0.1, 2, 3), (5, 6, 7), ("dB",) * 3
        dataset.update_tags(MISSION="x & y")
        dataset.update_tags(2, STATISTICS_MEAN="4", WAVELENGTH="5.6")
    with gdal(path) as before, gdal(rewrite(path)) as after, gdal(companion_of(path)) as companion:
        for name in ("descriptions", "scales", "offsets", "units", "nodata"):
            assert getattr(after, name) == getattr(before, name)
        assert (after.tags(), after.tags(2)) == (before.tags(), {"WAVELENGTH": "5.6"})
        assert (companion.descriptions, companion.offsets) == (before.descriptions, (0, 0, 0))
        assert companion.dtypes == ("float32",) * 3
        assert np.isnan(companion.nodata)
    with open_image(path) as image:
        assert [layer.name for layer in image.layers] == ["VV_2020", "VH_2020 é<", "VV_2021"]
        assert [layer.position.series.polarisation for layer in image.layers] == [("VV",), ("VH",), ("VV",)]


@pytest.mark.parametrize(
    ("dtype", "nodata"), [("uint16", 0), ("int16", -9999), ("float32", np.nan), ("float32", -3.4e38)]
)
def test_nodata_is_invalid_as_in_gdal(tmp_path, dtype, nodata):
    values = noise((1, 20, 30), dtype)
    values[0, 3:7, 5:] = nodata
    path = write_with_gdal(tmp_path / "a.tif", values, nodata=nodata)
    with open_image(path) as image, gdal(path) as dataset:
        np.testing.assert_array_equal(whole(image.layers[0]).valid, dataset.read_masks() > 0)


@pytest.mark.parametrize("tag", ["-3.4e38", "-3.402823e+38", "-3.40282346638529e+38", "-1.7e308"])
def test_the_least_float_is_nodata_however_the_tag_rounds_it(tmp_path, tag):
    values = np.array([[np.finfo(np.float32).min, -3.4e38, -1e38, 0]], np.float32)
    tifffile.imwrite(tmp_path / "a.tif", values, extratags=[(42113, "s", 0, tag)])
    with open_image(tmp_path / "a.tif") as image:
        assert whole(image.layers[0]).valid.ravel().tolist() == [False, False, True, True]


def test_assumed_nodata_is_invalid_but_not_declared(tmp_path):
    values = noise((3, 20, 30), peak=5)
    with open_image(write_with_gdal(tmp_path / "a.tif", values, photometric="rgb")) as image:
        sar = image.as_sar(nodata=0)
        assert [layer.shape[0] for layer in (*image.layers, *sar.layers)] == [3, 1, 1, 1]
        np.testing.assert_array_equal(whole(sar.layers[1]).valid[0], values[1] != 0)
        write_through(plan_output(sar), tmp_path / "b.tif")
    with gdal(tmp_path / "b.tif") as after:
        assert after.nodata is None


def test_bands_named_blue_green_red_are_a_colour_picture(tmp_path):
    values, path = noise((5, 20, 30), "uint16"), tmp_path / "a.tif"
    colours = [ColorInterp.blue, ColorInterp.green, ColorInterp.red, ColorInterp.undefined, ColorInterp.alpha]
    with gdal_writer(path, values) as dataset:
        dataset.colorinterp = colours
    with open_image(path) as image:
        assert [layer.samples for layer in image.layers] == [(2, 1, 0), (3,)]
    with gdal(rewrite(path, halved)) as after:
        assert list(after.colorinterp) == colours
        np.testing.assert_array_equal(after.read(), [*values[:4] // 2, values[4]])
    np.testing.assert_array_equal(read_with_gdal(companion_of(path)), values[:4])


@pytest.mark.parametrize("interleave", ["pixel", "band"])
@pytest.mark.parametrize("external", [False, True])
def test_overviews_are_the_means_of_the_new_valid_pixels(tmp_path, interleave, external):
    values, path = noise((2, 64, 96), "float32"), tmp_path / "a.tif"
    values[:, 8:20, 13:50] = -1
    write_with_gdal(path, values, nodata=-1, interleave=interleave, compress="deflate", **TILES, **GRID)
    with rasterio.Env(TIFF_USE_OVR=external), gdal(path, "r+") as dataset:
        dataset.build_overviews([2, 8], Resampling.average)
    output = rewrite(path, lambda band: np.where(band == -1, -1, band + 1000))
    with gdal(output) as after:
        assert after.overviews(1) == [2, 8]
    for level in (0, 1):
        old, new = (read_with_gdal(each, overview_level=level) for each in (path, output))
        np.testing.assert_allclose(new, np.where(old == -1, -1, old + 1000), atol=1e-3)


@pytest.mark.parametrize("shape", [(101, 67), (33, 2), (1, 50)])
def test_overviews_of_odd_sizes_follow_the_picture(tmp_path, shape):
    ramp = np.add.outer(np.arange(shape[0]), np.arange(shape[1]))[None].astype(np.uint16)
    with gdal_writer(tmp_path / "a.tif", ramp, **GRID) as dataset:
        dataset.build_overviews([2, 3, 16], Resampling.average)
    output = rewrite(tmp_path / "a.tif", lambda band: band + 500, rows=5)
    for level in range(3):
        old, new = (read_with_gdal(path, overview_level=level) for path in (tmp_path / "a.tif", output))
        np.testing.assert_allclose(new, old + 500, atol=4)


@pytest.mark.parametrize("kind", ["internal", "external", "COG"])
def test_a_mask_is_invalid_and_kept(tmp_path, kind):
    mask, path = noise((40, 52)) > 60, tmp_path / "a.tif"
    with (
        rasterio.Env(GDAL_TIFF_INTERNAL_MASK=kind != "external"),
        gdal_writer(path, photo().transpose(2, 0, 1), **GRID) as dataset,
    ):
        dataset.write_mask(mask)
    if kind == "COG":
        path = tmp_path / "cog.tif"
        rasterio.shutil.copy(tmp_path / "a.tif", path, driver="COG", compress="jpeg", overview_count=2)
    with open_image(path) as image:
        np.testing.assert_array_equal(whole(image.layers[0]).valid, [mask] * 3)
    with gdal(path) as before, gdal(rewrite(path, halved)) as after:
        assert after.overviews(1) == before.overviews(1)
        np.testing.assert_array_equal(after.dataset_mask() > 0, mask)
        np.testing.assert_array_equal(*(each.read_masks(1, out_shape=(20, 26)) for each in (before, after)))


def test_a_mask_of_another_size_is_an_error(tmp_path):
    write_with_gdal(tmp_path / "a.tif.msk", noise((1, 5, 5)))
    with pytest.raises(InputError, match=r"a\.tif\.msk"):
        open_image(write_with_gdal(tmp_path / "a.tif", noise((1, 20, 30))))


@pytest.mark.parametrize("nodata", [None, 7])
def test_sparse_tiles_stay_sparse(tmp_path, nodata):
    values = np.full((1, 64, 64), nodata or 0, np.uint8)
    values[0, 16:32, 16:40] = 200
    path = write_with_gdal(tmp_path / "a.tif", values, sparse_ok=True, nodata=nodata, **TILES)
    output = rewrite(path)
    np.testing.assert_array_equal(read_with_gdal(output), values)
    assert output.stat().st_size < 4 * 16 * 16 + 400


@pytest.mark.parametrize("format", [None, "tif", "bmp"])
def test_sidecars_locate_the_output(tmp_path, format):
    path = tmp_path / "a.png"
    Image.fromarray(photo()).save(path)
    (tmp_path / "a.PGW").write_text("2\n0\n0\n-2\n101\n499\n")
    (tmp_path / "a.png.aux.xml").write_text(
        '<PAMDataset><SRS>EPSG:32631</SRS><PAMRasterBand band="1"><NoDataValue>128</NoDataValue>'
        '<Metadata><MDI key="STATISTICS_MEAN">3</MDI></Metadata></PAMRasterBand></PAMDataset>'
    )
    assert all(map(is_sidecar, sidecars_of(path)))
    assert len(sidecars_of(path)) == 2
    assert sidecars_of(path, {"a.PGW", "b.pgw"}) == (tmp_path / "a.PGW",)
    with gdal(rewrite(path, format=format)) as after, open_image(path) as image:
        assert after.transform == Affine(2, 0, 100, 0, -2, 500) == Affine(*image.georeferencing.transform)
        assert (after.crs, after.nodata, after.tags(1)) == ("EPSG:32631", 128, {})
        np.testing.assert_array_equal(whole(image.layers[0]).valid[0], photo()[..., 0] != 128)


AUXILIARY = '<PAMDataset><PAMRasterBand band="1"><NoDataValue>128</NoDataValue></PAMRasterBand></PAMDataset>'


@pytest.mark.parametrize(
    ("text", "nodata"),
    [(AUXILIARY, 128), (f'\ufeff<?xml version="1.0" encoding="UTF-8"?>\r\n{AUXILIARY}\r\n', 128), ("", None)],
)
def test_an_auxiliary_file_is_read_as_editors_save_it(tmp_path, text, nodata):
    Image.fromarray(photo()).save(tmp_path / "a.png")
    (tmp_path / "a.png.aux.xml").write_bytes(text.encode())
    with open_image(tmp_path / "a.png") as image:
        assert image.frames[0].nodata == nodata


@pytest.mark.parametrize("text", [AUXILIARY[:-9], '<!DOCTYPE x [<!ENTITY a "b">]>' + AUXILIARY])
def test_gdal_metadata_that_cannot_be_parsed_is_an_error(tmp_path, text):
    Image.fromarray(photo()).save(tmp_path / "a.png")
    (tmp_path / "a.png.aux.xml").write_text(text)
    with pytest.raises(InputError, match=r"damaged a\.png\.aux\.xml"):
        open_image(tmp_path / "a.png")
    tifffile.imwrite(tmp_path / "b.tif", photo(), extratags=[(42112, "s", 0, text)])
    with pytest.raises(InputError, match="damaged GDAL metadata"):
        open_image(tmp_path / "b.tif")


@pytest.mark.parametrize(
    ("other", "difference"),
    [
        (GRID, None),
        ({**GRID, "transform": Affine(10, 0, 500000.01, 0, -10, 4000000)}, None),
        ({**GRID, "transform": Affine(10, 0, 500015, 0, -10, 4000000)}, "grids are up to 1.5 pixels apart"),
        ({**GRID, "crs": "EPSG:32632"}, "coordinate systems differ: EPSG:32631 and EPSG:32632"),
        ({}, "only one is georeferenced"),
        ({"crs": GRID["crs"], "gcps": GCPS}, "only one is on a map grid"),
    ],
)
def test_grids(tmp_path, other, difference):
    one = write_with_gdal(tmp_path / "a.tif", noise((1, 20, 30)), **GRID)
    with (
        open_image(one) as a,
        open_image(write_with_gdal(tmp_path / "b.tif", noise((1, 20, 30)), **other)) as b,
    ):
        assert grid_of(a).difference(grid_of(b)) == difference


def test_grids_of_other_sizes_or_control_points(tmp_path):
    grids = []
    for index, (columns, points) in enumerate([(30, GCPS), (31, GCPS), (30, GCPS[::-1])]):
        path = write_with_gdal(
            tmp_path / f"{index}.tif", noise((1, 20, columns)), crs="EPSG:4326", gcps=points
        )
        with open_image(path) as image:
            grids.append(grid_of(image))
    assert grids[0].difference(grids[0]) is None
    assert grids[0].difference(grids[1]) == "sizes differ: 30×20 and 31×20"
    assert "control points" in grids[0].difference(grids[2])
