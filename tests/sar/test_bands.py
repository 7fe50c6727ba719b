"""Values mean what GDAL says, and a band is filtered only as what it is."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import wavedenoise
from benchmarks.radar import echo, focused, grd, parcels
from tests.batch.helpers import denoise, listing, load, noisy, report, run
from tests.plans.scenes import decibels, rms
from tests.sar.helpers import facts, values, write

RNG = np.random.default_rng(3)
TRUTH = parcels(128, 4)
POWER = grd(TRUTH, RNG)
DB = decibels(POWER)
SLC = np.round(focused(echo(TRUTH * 1e4, RNG))).astype(np.complex64)
ANGLE = np.add.outer(np.linspace(0, 0.05, 128), np.linspace(38, 38.4, 128))
PACKINGS = [
    ("int16", 0.01, 0, -32768),
    ("int16", 0.1, 0, -32768),
    ("uint16", 0.001, -50, 0),
    ("uint8", 0.2, -35, 0),
    ("int32", -1e-6, 3, 7),
    ("float32", 0.3, 11, -9999),
    ("float64", 0.7, -1, -9999),
]


def filtered(array, **options):
    return wavedenoise.denoise(array, "ld-ssbs", **options)


@pytest.mark.parametrize(("dtype", "scale", "offset", "nodata"), PACKINGS)
def test_packed_db_comes_out_as_floats_do_and_packed_as_it_was(dtype, scale, offset, nodata):
    gap = np.arange(128) < 10
    write(
        "in/a.tif",
        np.where(gap, nodata, (DB - offset) / scale),
        dtype,
        scale=scale,
        offset=offset,
        nodata=nodata,
    )
    denoise("in", "-o", "out", "--sar", "db")
    expected = filtered(np.where(gap, np.nan, DB), sar="db")
    assert rms((values("out/a.tif")[0] - expected)[:, 10:]) < 0.1
    assert (load("out/a.tif")[:, :10] == nodata).all()
    kept = "dtypes", "scales", "offsets", "nodata"
    assert facts("out/a.tif", *kept) == facts("in/a.tif", *kept)


def test_each_band_has_its_own_scale_and_a_sidecar_may_give_it():
    write("in/own.tif", [DB * 100, (DB + 40) * 10], "int16", scale=[0.01, 0.1], offset=[0, -40])
    write("in/beside.tif", DB * 100, "int16")
    band = '<PAMRasterBand band="1"><Offset>0</Offset><Scale>0.01</Scale></PAMRasterBand>'
    Path("in/beside.tif.aux.xml").write_text(f"<PAMDataset>{band}</PAMDataset>")
    denoise("in", "-o", "out", "--sar", "db")
    for band in (*values("out/own.tif"), *values("out/beside.tif")):
        assert rms(band - filtered(DB, sar="db")) < 0.05


@pytest.mark.parametrize("is_later", [False, True])
def test_metrics_references_and_method_noise_are_of_the_values(is_later):
    write("in/float.tif", DB)
    write("in/packed.tif", (DB + 50) * 1000, "uint16", scale=0.001, offset=-50)
    write("clean/float.tif", decibels(TRUTH) * 100, "int16", scale=0.01)
    write("clean/packed.tif", decibels(TRUTH))
    if is_later:
        denoise("in", "-o", "out", "--sar", "db")
    files = report("in", "-o", "out", "--sar", "db", "--reference", "clean", "--method-noise")
    packed, plain = ({k: v for k, v in files[name]["metrics"].items() if v is not None} for name in files)
    assert packed == pytest.approx(plain, 0.02, 0.005)
    np.testing.assert_allclose(values("out/packed.ratio.tif"), values("out/float.ratio.tif"), rtol=0.01)
    printed = run("metrics", "out/packed.tif", "--sar", "db", "--reference", "clean", "--json").stdout
    assert json.loads(printed)["psnr"] == pytest.approx(files["in/packed.tif"]["metrics"]["psnr"])


def test_a_reference_without_speckle_is_compared_in_the_inputs_units():
    write("in.tif", noisy() * 10.0 + 500, "uint16", scale=0.1, offset=-50)
    write("clean.tif", noisy())
    printed = run("metrics", "in.tif", "--reference", "clean.tif", "--json").stdout
    assert json.loads(printed)["ssim"] == pytest.approx(1)


def test_packed_db_without_a_flag_gets_a_hint_and_cannot_be_lossless():
    write("a.tif", DB * 100, "int16", scale=0.01)
    assert "--sar db" in denoise("a.tif", "-o", "out")
    assert "scale and offset" in denoise("a.tif", "-o", "b", "--sar", "db", "-c", "lossless", status=1)


@pytest.mark.parametrize(
    ("names", "flags", "after"),
    [
        (None, ["--sar", "amplitude"], None),
        (None, ["--sar", "intensity"], None),
        (("i_VV", "q_VV"), [], "Intensity_VV"),
        (("I", "Q"), ["--sar", "amplitude"], "Intensity"),
        (("HH real", "HH imag"), [], "HH Intensity"),
    ],
)
@pytest.mark.parametrize("dtype", ["int16", "float32"])
def test_i_and_q_bands_are_complex(names, flags, after, dtype):
    write("a.tif", [SLC.real, SLC.imag], dtype, names=names)
    record = report("a.tif", "-o", "out", *flags, "--method-noise", "--report", "page.html")["a.tif"]
    np.testing.assert_allclose(values("out/a.tif"), filtered(SLC)[None], rtol=1e-5)
    assert facts("out/a.tif", "descriptions", "dtypes") == [(after,), ("float32",)]
    assert (record["noise"]["looks"], record["warnings"]) == (1, [])


def test_scaled_i_and_q_beside_another_band_give_values_that_need_no_scale():
    bands = np.array([ANGLE * 100, SLC.imag, SLC.real])
    bands[:, :20] = -9999
    write("a.tif", bands, "int16", names=("incidence", "q_VH", "i_VH"), scale=0.01, nodata=-9999)
    denoise("a.tif", "-o", "out")
    np.testing.assert_allclose(values("out/a.tif")[0], values("a.tif")[0], rtol=1e-6)
    expected = filtered(np.where(bands[0] < 0, np.nan, SLC / 100))
    np.testing.assert_allclose(values("out/a.tif")[1], expected, rtol=2e-3)
    assert facts("out/a.tif", "descriptions", "scales") == [("incidence", "Intensity_VH"), (1, 1)]


def test_unnamed_i_and_q_without_a_flag_get_a_hint():
    write("a.tif", [SLC.real, SLC.imag], "int16")
    assert "look like I and Q" in denoise("a.tif", "-o", "out")


@pytest.mark.parametrize("order", "<>")
def test_radarsat_2s_undefined_samples_are_complex(order):
    pairs = np.stack([SLC.real, SLC.imag], axis=-1).astype(f"{order}i2")
    tifffile.imwrite("imagery_HH.tif", pairs.view(f"{order}i4")[..., 0], byteorder=order, metadata=None)
    with tifffile.TiffFile("imagery_HH.tif", mode="r+") as file:
        file.pages[0].tags["SampleFormat"].overwrite(4)
    denoise("imagery_HH.tif", "-o", "out")
    np.testing.assert_allclose(load("out/imagery_HH.tif"), filtered(SLC), rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "bands", "names", "cause"),
    [
        ("a", [POWER, POWER / 2, POWER / 3], ("C11", "C12_real", "C12_imag"), "C12_real is a cross term"),
        ("T13_real", POWER, None, "T13_real is a cross term"),
        ("a", [POWER, SLC.real * SLC.imag], None, "they are no power"),
        ("a", np.angle(SLC), None, "they are no power"),
        ("a", SLC.real, ("i_VV",), "they are no power"),
    ],
)
def test_signed_bands_are_never_taken_for_power(name, bands, names, cause):
    write(f"{name}.tif", bands, names=names)
    assert cause in denoise(f"{name}.tif", "-o", "out", "--sar", "intensity", status=1)
    assert listing("out") == []


@pytest.mark.parametrize(
    ("band", "name"),
    [
        (ANGLE, "angle"),
        (ANGLE, None),
        (TRUTH > 0.05, None),
        (500 * ndimage.gaussian_filter(POWER, 3), None),
        (RNG.uniform(20, 50, (128, 128)), "localIncidenceAngle"),
        (RNG.integers(0, 4, (128, 128)), "layover_shadow_mask"),
    ],
)
@pytest.mark.parametrize(("scale", "backscatter"), [("db", DB), ("intensity", POWER)], ids=["db", "power"])
def test_a_band_that_is_no_backscatter_is_copied(band, name, scale, backscatter):
    write("a.tif", [backscatter, band, backscatter], names=name and ("VV", name, "VH"))
    assert f"copied unfiltered: {name or 'band 2'}" in denoise("a.tif", "-o", "out", "--sar", scale)
    assert len(report("a.tif", "-o", "out", "--sar", scale)["a.tif"]["planes"]) == 2
    result = values("out/a.tif")
    assert np.array_equal(result[1], values("a.tif")[1])
    np.testing.assert_allclose(result[::2], [filtered(backscatter, sar=scale)] * 2, rtol=1e-5)


def test_a_copied_band_keeps_its_values_in_another_type_and_a_file_of_them_is_skipped():
    write("in/a.tif", [np.sqrt(POWER) * 100, ANGLE], "uint8", names=("VV", "angle"))
    write("in/b.tif", ANGLE, names=("angle",))
    assert "no backscatter: it holds angle" in denoise(
        "in", "-o", "out", "--sar", "amplitude", "--dtype", "uint16"
    )
    assert np.array_equal(values("out/a.tif")[1], ANGLE.round())


@pytest.mark.parametrize(
    "name", ["t12", "T13_20240105", "VVVH", "VV_slope_corrected", "S1A_VV_Height_corrected"]
)
def test_ordinary_names_are_backscatter(name):
    write(f"{name}.tif", POWER, names=(name,))
    record = report(f"{name}.tif", "-o", "out", "--sar", "intensity")[f"{name}.tif"]
    assert (record["status"], record["warnings"]) == ("done", [])


def test_bare_i_and_q_are_not_sar_without_a_flag():
    write("a.tif", [noisy(seed=seed) for seed in range(3)], names=("Y", "I", "Q"))
    denoise("a.tif", "-o", "out")
    assert facts("out/a.tif", "descriptions") == [("Y", "I", "Q")]


def test_i_and_q_in_an_array_file_give_one_channel():
    np.save("a.npy", np.stack([SLC.real, SLC.imag], axis=-1))
    denoise("a.npy", "-o", "out", "--sar", "intensity", "--reference", "a.npy")
    np.testing.assert_allclose(np.load("out/a.npy")[..., 0], filtered(SLC), rtol=1e-5)


def test_a_lossless_output_with_a_copied_band_is_restored():
    write("a.tif", [DB, ANGLE], names=("VV", "angle"))
    denoise("a.tif", "-o", "out", "--sar", "db", "-c", "lossless")
    run("restore", "out", "-o", "back")
    assert np.array_equal(values("back/a.tif"), values("a.tif"))


def test_a_thin_undeclared_rim_of_packed_db_stays():
    write("a.tif", np.where(np.arange(128) < 3, -9999, DB * 100), "int16", scale=0.01)
    denoise("a.tif", "-o", "out", "--sar", "db")
    assert (load("out/a.tif")[:, :3] == -9999).all()
    assert rms((values("out/a.tif")[0] - decibels(TRUTH))[:, 3:]) < 0.5 * rms(DB - decibels(TRUTH))
