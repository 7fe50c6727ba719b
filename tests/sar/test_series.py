"""Time series as providers deliver them."""

from pathlib import Path

import numpy as np
import pytest
from rasterio import Affine

from benchmarks.radar import grd, parcels
from tests.batch.helpers import denoise, listing, load, report, save
from tests.sar.helpers import PLACE, facts, values, write

HYP3 = "in/S1A_IW_202401{:02}T{}_DVP_RTC30_G_gpuned_FD65_VV.tif"
FLAGS = "--sar", "intensity", "--temporal"
SCENE = parcels(160, 30)
EXTENTS = [np.s_[0:128, 0:128], np.s_[9:160, 3:140], np.s_[5:120, 20:160]]


def deliver(name, extent, seed=0, shift=0.0):
    seen = grd(SCENE, np.random.default_rng(seed))
    corner = Affine.translation(extent[1].start + shift, extent[0].start)
    write(name, seen[extent], transform=PLACE["transform"] * corner, nodata=0)


def test_dates_of_different_extents_are_filtered_together_and_keep_them():
    names = [HYP3.format(1 + 12 * index, f"05262{index}") for index in range(3)]
    for index, (name, extent) in enumerate(zip(names, EXTENTS, strict=True)):
        deliver(name, extent, index)
    printed = denoise("in", "-o", "out", "--temporal", "-c", "auto")
    assert "\n  ".join(["Joining 3 files of one scene:", *map(str, map(Path, names))]) in printed
    denoise("in", "-o", "alone", "-c", "auto")
    for name, extent in zip(names, EXTENTS, strict=True):
        output = f"out/{Path(name).name}"
        assert facts(output, "transform", "shape") == facts(name, "transform", "shape")
        joint, alone = (
            np.std(np.log(values(f"{folder}/{Path(name).name}")[0] / SCENE[extent]))
            for folder in ("out", "alone")
        )
        assert joint < 0.95 * alone
    files = report("in", "-o", "out", "--temporal", "-c", "auto")
    assert [file["series"] for file in files.values()] == [[str(Path(name)) for name in names]] * 3


def test_another_track_on_the_same_lattice_is_another_series():
    for day, time in (1, "052623"), (13, "052625"), (3, "171501"), (15, "171459"):
        deliver(HYP3.format(day, time), np.s_[day : 128 + day, 0:128], day)
    files = report("in", "-o", "out", "--temporal")
    assert [{Path(name).name[16:20] for name in file["series"]} for file in files.values()][:2] == [
        {"0526"},
        {"1715", "1714"},
    ]


@pytest.mark.parametrize(
    ("extent", "shift", "cause"),
    [(EXTENTS[1], 0.5, "sizes differ"), (np.s_[110:160, 110:160], 0, "their ground")],
)
def test_a_date_off_the_lattice_or_mostly_elsewhere_is_refused(extent, shift, cause):
    deliver("in/a.tif", EXTENTS[0])
    deliver("in/b.tif", EXTENTS[2], 1)
    deliver("in/c.tif", extent, 2, shift)
    assert cause in denoise("in", "-o", "out", *FLAGS, status=1)
    assert listing("out") == ["a.tif", "b.tif"]


def test_unnamed_bands_of_like_files_are_polarisations():
    rng = np.random.default_rng(0)
    for day in range(3):
        bands = [grd(parcels(96, 5, seed), rng) for seed in (0, 1)]
        write(f"named/{day}.tif", bands, names=("VV", "VH"))
        write(f"unnamed/{day}.tif", bands)
    for folder in ("named", "unnamed"):
        files = report(folder, "-o", f"out/{folder}", *FLAGS)
        assert {plane["method"]["dates"] for file in files.values() for plane in file["planes"]} == {3}
    assert np.array_equal(values("out/unnamed/1.tif"), values("out/named/1.tif"))


def test_all_four_satellites_share_a_track():
    for day, (unit, orbit) in enumerate(
        [("a", 57932), ("b", 26386), ("c", 2731), ("c", 8433), ("d", 4176)], 1
    ):
        name = f"in/s1{unit}-iw-grd-vv-2026070{day}t052623-2026070{day}t052648-{orbit:06}-0647a1-001.tiff"
        save(name, np.sqrt(grd(SCENE[:64, :64], np.random.default_rng(day)) * 1e6).astype(np.uint16))
    assert [file["method"]["dates"] for file in report("in", "-o", "out", "--temporal").values()] == [5] * 5


def test_the_planetary_computers_rtc_is_recognised():
    name = "S1A_IW_GRDH_1SDV_20240105T052623_20240105T052648_051972_0647A1_ABCD/measurement/iw-vv.rtc.tiff"
    write(f"in/{name}", grd(SCENE, np.random.default_rng(0)), nodata=-32768)
    noise = report("in", "-o", "out")[f"in/{name}"]["noise"]
    assert (noise["scale"], noise["looks"]) == ("intensity", pytest.approx(4, rel=0.15))


def test_floored_water_is_no_rougher_for_being_in_a_series():
    truth, rng = parcels(256, 10), np.random.default_rng(0)
    truth[:, 128:] = 0.001
    save("a.tif", np.stack([(grd(truth + 0.004, rng) - np.float32(0.004)).clip(1e-7) for _ in range(4)]))
    denoise("a.tif", "-o", "joint", *FLAGS, "-c", "auto")
    denoise("a.tif", "-o", "alone", *FLAGS[:2], "-c", "auto")
    joint, alone = (load(f"{folder}/a.tif")[:, 10:-10, 150:-10].std() for folder in ("joint", "alone"))
    assert joint < 1.15 * alone
