"""`--bbox`, `--window` and `--format cog`."""

import zipfile
from pathlib import Path

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import tifffile
from rasterio.control import GroundControlPoint
from rasterio.warp import transform
from rio_cogeo.cogeo import cog_validate

from benchmarks import sentinel1
from tests.batch.helpers import denoise, listing, load, noisy, report, run, save, speckled, statuses
from tests.sar.helpers import PLACE, facts, values, write
from wavedenoise.io.geo.footprint import window_under
from wavedenoise.io.model.georeferencing import Georeferencing
from wavedenoise.io.reading import open_image
from wavedenoise.window import Window

WINDOW, PART = ("--window", "300,210,150,100"), np.s_[..., 210:310, 300:450]
SAR = "--sar", "intensity"


def is_cog(path):
    is_valid, errors, warnings = cog_validate(path, strict=True, quiet=True)
    with rasterio.open(path) as file:
        return is_valid and not errors + warnings and file.tags(ns="IMAGE_STRUCTURE").get("LAYOUT") == "COG"


@pytest.mark.parametrize("options", [("--sigma", "10"), (*SAR, "--looks", "1", "--set", "estimator=mad")])
def test_a_part_is_filtered_as_in_the_whole(options):
    write("in.tif", speckled(1, 600, 700) if SAR[0] in options else noisy(600, 700))
    denoise("in.tif", "-o", "whole.tif", "-c", "auto", *options)
    denoise("in.tif", "-o", "part.tif", "-c", "auto", *options, *WINDOW, "--method-noise")
    np.testing.assert_allclose(values("part.tif"), values("whole.tif")[PART], rtol=0.02)
    for path in Path().glob("part*.tif"):
        assert facts(path, "shape", "transform") == [
            (100, 150),
            PLACE["transform"] * rasterio.Affine.translation(300, 210),
        ]


@pytest.mark.parametrize("point", [False, True])
@pytest.mark.parametrize("place", ["rotated", "gcps", "custom", "rpc"])
def test_the_georeferencing_follows_as_in_gdal(place, point):
    corners = [(0, 0), (0, 500), (400, 0), (400, 500)]
    terms = {
        f"{axis}_{part}_coeff": [1.0] + [0.0] * 19 for axis in ("line", "samp") for part in ("num", "den")
    }
    terms |= {
        f"{name}_{part}": 7.0
        for name in ("line", "samp", "lat", "long", "height")
        for part in ("off", "scale")
    }
    profile = {
        "rotated": {"transform": rasterio.Affine(30, 4, 5e5, 3, -30, 5e6)},
        "gcps": {
            "gcps": [GroundControlPoint(y, x, x / 100, -y / 100) for y, x in corners],
            "crs": "EPSG:4326",
        },
        "custom": {"crs": "+proj=laea +lat_0=50 +lon_0=3 +ellps=GRS80"},
        "rpc": {"rpcs": rasterio.rpc.RPC(**terms)},
    }[place]
    write("in.tif", noisy(400, 500), **profile)
    with rasterio.open("in.tif", "r+") as file:
        file.update_tags(AREA_OR_POINT="Point" if point else "Area")
    denoise("in.tif", "-o", "out.tif", *WINDOW)
    with rasterio.open("in.tif") as before, rasterio.open("out.tif") as after:
        assert (after.crs, after.tags()["AREA_OR_POINT"]) == (before.crs, before.tags()["AREA_OR_POINT"])
        assert place == "gcps" or after.transform.almost_equals(
            before.window_transform(((210, 310), (300, 450)))
        )
        assert [(p.col + 300, p.row + 210, p.x) for p in after.gcps[0]] == [
            (p.col, p.row, p.x) for p in before.gcps[0]
        ]
        assert place != "rpc" or (after.rpcs.line_off, after.rpcs.samp_off) == (7 - 210, 7 - 300)


def test_sidecars_masks_and_stacks_follow():
    save("in/a.png", noisy(400, 500))
    Path("in/a.pgw").write_text("2\n0\n0\n-2\n101\n499\n")
    stack = np.stack([noisy(400, 500, seed) for seed in range(3)])
    save("in/b.ome.tif", stack, metadata={"axes": "TYX"})
    save("in/c.tif", stack)
    write("in/d.tif", stack[0], "uint8")
    with rasterio.open("in/d.tif", "r+") as file:
        file.write_mask(mask := stack[0] > 95)
        file.build_overviews([2])
    denoise("in", "-o", "out", *WINDOW, "--strength", "0")
    assert facts("out/a.png", "transform") == [rasterio.Affine(2, 0, 700, 0, -2, 80)]
    assert np.array_equal(load("out/b.ome.tif"), stack[PART]) and np.array_equal(
        load("out/c.tif"), stack[PART]
    )
    assert np.array_equal(~np.isnan(values("out/d.tif")[0]), mask[PART])


@pytest.mark.parametrize(
    "crs", ["EPSG:4326", "EPSG:32631", "EPSG:3413", "+proj=laea +lat_0=50 +lon_0=3 +ellps=GRS80"]
)
def test_a_box_gives_the_smallest_window_that_holds_it(crs):
    (x,), (y,) = transform("EPSG:4326", crs, [2.9], [45.2])
    step = 0.001 if crs == "EPSG:4326" else 100
    grid = rasterio.Affine(step, 0, x - 200 * step, 0, -step, y + 200 * step)
    write("in.tif", noisy(400, 400), crs=crs, transform=grid)
    (file,) = report("in.tif", "-o", "out", "--bbox", "2.85,45.15,3,45.25").values()
    inside = np.meshgrid(np.linspace(2.85, 3, 50), np.linspace(45.15, 45.25, 50))
    columns, rows = ~grid * np.array(transform("EPSG:4326", crs, *(each.ravel() for each in inside)))
    left, top, width, height = file["prepared"]["window"]
    margins = columns.min() - left, rows.min() - top, left + width - columns.max(), top + height - rows.max()
    assert min(margins) > -1e-5 and max(margins) < 1


@pytest.mark.parametrize("centre", [(11, 44), (179.9, -60), (-40, 84)])
def test_boxes_by_control_points_hold_their_ground(centre):
    rng, shape = np.random.default_rng(0), (16000, 26000)
    lattice = [each.ravel() for each in np.meshgrid(np.linspace(0, 26000, 21), np.linspace(0, 16000, 10))]
    located = Georeferencing.of_points(
        np.transpose([*lattice, *sentinel1.degrees(*lattice, centre, shape), 0 * lattice[0]])
    )
    columns, rows = np.meshgrid(np.arange(0, 26001, 50), np.arange(0, 16001, 50))
    longitudes, latitudes = sentinel1.degrees(columns, rows, centre, shape)
    for _ in range(12):
        west = (centre[0] + rng.uniform(-2, 1.5) / np.cos(np.radians(centre[1])) + 180) % 360 - 180
        south, width = centre[1] + rng.uniform(-1.2, 0.9), 0.4 / np.cos(np.radians(centre[1]))
        found = window_under(
            (west, south, (west + width + 180) % 360 - 180, south + 0.3), located, Window.whole(shape)
        )
        inside = ((longitudes - west) % 360 < width) & (latitudes > south) & (latitudes < south + 0.3)
        if not inside.any():
            assert found is None or found.pixels < 200**2
            continue
        expected = rows[inside].min(), columns[inside].min(), rows[inside].max(), columns[inside].max()
        assert (found.top, found.left, found.bottom, found.right) == pytest.approx(expected, abs=260)
    assert window_under((-180, -90, 180, 90), located, Window.whole(shape)) == Window.whole(shape)


def test_a_scene_that_misses_is_skipped_and_one_without_a_place_fails():
    write("in/far.tif", noisy())
    save("in/nowhere.png")
    files = report("in", "-o", "out", "--bbox", "-20,-5,-10,5", status=1)
    assert files["in/far.tif"]["reason"] == "it lies outside --bbox -20,-5,-10,5"
    assert "use --window" in files["in/nowhere.png"]["error"] and not listing("out")
    assert statuses(report("in", "-o", "out", "--window", "64,0,9,9")) == ["skipped"] * 2


@pytest.mark.parametrize(
    "given", ["--bbox=1,2,3", "--bbox=1,50,2,40", "--bbox=12,4,11,5", "--bbox=nan,1,2,3", "--window=0,0,0,5"]
)
def test_a_wrong_part_is_a_usage_error(given):
    denoise(save("a.png"), "-o", "out", given, status=2)


def test_only_the_part_and_its_margin_are_read():
    write("in.tif", speckled(1, 1024, 1024), tiled=True, compress="deflate")
    with tifffile.TiffFile("in.tif") as file:
        last = file.pages[0].dataoffsets[-1]
    with Path("in.tif").open("r+b") as file:
        file.seek(last)
        file.write(bytes(100))
    denoise("in.tif", "-o", "part", *SAR, *WINDOW)
    denoise("in.tif", "-o", "whole", *SAR, status=1)


def test_a_part_of_a_damaged_zip_member_fails():
    image = save(
        sentinel1.annotate("in", (900, 500)), np.sqrt(speckled(1, 900, 500)[0] * 900).astype(np.uint16)
    )
    archive = sentinel1.zipped(image.parents[1])
    with zipfile.ZipFile(archive) as file:
        checksum = file.infolist()[-1].CRC.to_bytes(4, "little")
    archive.write_bytes(archive.read_bytes().replace(checksum, bytes(4)))
    assert "CRC" in denoise(archive, "-o", "out", *WINDOW, status=1) and not listing("out")


def test_dates_on_shifted_grids_give_one_box():
    ground = speckled(4, 400, 400)
    for date, shift in enumerate((0, 7, 30, 5000)):
        grid = rasterio.Affine(0.001, 0, shift / 1000, 0, -0.001, 0.4)
        write(f"in/{date}.tif", ground[date, :, shift % 50 :], crs="EPSG:4326", transform=grid)
    files = report("in", "-o", "out", *SAR, "--temporal", "--bbox", "0.2,0.1,0.3,0.2", "--output-scale", "db")
    assert statuses(files) == ["done"] * 3 + ["skipped"] and len(files["in/0.tif"]["series"]) == 3
    for date in range(3):
        assert facts(f"out/{date}.tif", "bounds")[0] == pytest.approx((0.2, 0.1, 0.3, 0.2))
        assert values(f"out/{date}.tif").std() < 1.5


def test_a_reference_is_cut_too():
    save("in.tif", noisy(400, 500))
    (file,) = report(
        "in.tif", "-o", "out", *WINDOW, "--reference", save("clean.tif", noisy(400, 500, 1))
    ).values()
    error = np.mean((load("out/in.tif") - load("clean.tif")[PART].astype(float)) ** 2)
    assert file["metrics"]["psnr"] == pytest.approx(10 * np.log10(255**2 / error))
    assert "150×100 from 300,210" in run("inspect", "in.tif", *WINDOW).output


@pytest.mark.parametrize(
    ("count", "dtype", "profile"),
    [
        (1, "float32", {"nodata": 0}),
        (3, "uint8", {"compress": "jpeg", "tiled": True}),
        (2, "int16", {"compress": "lzw", "interleave": "band", "endianness": "big"}),
        (6, "uint16", {"bigtiff": "yes"}),
        (1, "uint8", {"mask": True}),
    ],
)
def test_any_picture_becomes_a_valid_cog_with_the_same_pixels(count, dtype, profile):
    bands = np.stack([noisy(530, 1100, seed) for seed in range(count)])
    write("in.tif", bands, dtype, **profile)
    if "mask" in profile:
        with rasterio.open("in.tif", "r+") as file:
            file.write_mask(np.indices((530, 1100))[1] > 200)
    denoise("in.tif", "-o", "plain.tif", "--sigma", "10")
    denoise("in.tif", "-o", "cog.tif", "--sigma", "10", "--format", "cog", "--method-noise")
    assert is_cog("cog.residual.tif")
    assert is_cog("cog.tif") and facts("cog.tif", "transform", "nodata") == facts(
        "in.tif", "transform", "nodata"
    )
    np.testing.assert_array_equal(values("cog.tif"), whole := values("plain.tif"))
    with rasterio.open("cog.tif", overview_level=0) as file:
        half = file.read(masked=True).astype(float).filled(np.nan)
    np.testing.assert_allclose(
        half[..., 101:], whole.reshape(-1, 265, 2, 550, 2).mean(axis=(2, 4))[..., 101:], atol=0.51
    )
    assert np.isnan(half[..., :100]).all() == ("mask" in profile)


@pytest.mark.parametrize("extra", [(), ("--window", "10,20,700,300"), ("-c", "lossless")])
def test_a_cog_gives_a_cog(extra):
    write("plain.tif", noisy(600, 900), "uint8")
    rasterio.shutil.copy("plain.tif", "in.tif", driver="COG", blocksize=256)
    denoise("in.tif", "plain.tif", "-o", "out", *extra)
    assert is_cog("out/in.tif") and facts("out/in.tif", "block_shapes") == [[(256, 256)]]
    with open_image(Path("out/plain.tif")) as image:
        assert not image.is_cog


def test_photos_and_stacks_become_cogs_too():
    save("in/a.png", np.dstack([noisy(600, 40, seed) for seed in range(4)]))
    stack = load(save("in/b.tif", np.stack([noisy(600, 40, seed) for seed in range(3)])))
    denoise("in", "-o", "out", "--format", "cog", "--strength", "0")
    assert is_cog("out/a.tif") and is_cog("out/b.tif")
    with open_image(Path("out/b.tif")) as image:
        assert np.array_equal([layer.read(Window(0, 0, 600, 40)).values[0] for layer in image.layers], stack)
