"""`denoise -c lossless`, then `restore`: the samples are read by tifffile, Pillow or GDAL."""

import io
import zipfile
from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from skimage.metrics import peak_signal_noise_ratio

import wavedenoise
from tests.batch.helpers import listing, load, read_report, save, scene
from tests.files.lossless.helpers import (
    assert_same_bits,
    denoise,
    nodata_tag,
    picture,
    restore,
    round_trip,
    speckled,
)
from wavedenoise.io.reading import open_image

sides = st.integers(1, 130)
seeds = st.integers(0, 2**16)


def corrections_of(path):
    with open_image(path) as image, zipfile.ZipFile(io.BytesIO(image.record)) as record:
        return [name for name in record.namelist() if name.endswith("corrections")]


@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
@given(
    rows=sides,
    columns=sides,
    seed=seeds,
    layout=st.sampled_from(["grey", "colour", "alpha", "pages", "bands"]),
    holes=st.sampled_from([0, 0.002, 0.3]),
    measured=st.booleans(),
)
def test_any_size_layout_and_nodata(dtype, rows, columns, seed, layout, holes, measured):
    planes = {"grey": (), "colour": (3,), "alpha": (4,)}.get(layout, (2,))
    values, options = picture((*planes, rows, columns), dtype, seed), {}
    if holes:
        values[..., np.random.default_rng(seed).random((rows, columns)) < holes] = 7
        values[..., : rows // 3, : columns // 4] = 7
        options["extratags"] = nodata_tag(7)
    if layout in ("colour", "alpha"):
        values, options["photometric"] = np.moveaxis(values, 0, -1).copy(), "rgb"
    elif layout == "bands":
        options["planarconfig"] = "separate"

    output = round_trip(values, *([] if measured else ["--sigma", np.iinfo(dtype).max / 9]), **options)

    denoised = load(output)
    assert denoised.dtype == np.float32
    if holes:
        np.testing.assert_array_equal(denoised == 7, values == 7)
    if not measured and not holes and min(rows, columns) > 8:
        assert (np.rint(denoised) != values).mean() > 0.5


@given(
    rows=sides,
    columns=sides,
    seed=seeds,
    kind=st.sampled_from(
        [("amplitude", "uint16"), ("amplitude", "uint8"), ("intensity", "float32"), ("db", "float32")]
    ),
    border=st.booleans(),
)
def test_speckle(rows, columns, seed, kind, border):
    values = speckled((rows, columns), *kind, seed)
    values[:, : border * columns // 4] = 0

    round_trip(values, "--sar", kind[0], "--looks", 1)


@pytest.mark.parametrize("dtype", ["int8", "int16", "uint32", "int32", "float16", "float32"])
def test_other_sample_types(dtype):
    values = picture((70, 61), dtype)

    denoised = load(round_trip(values))

    assert denoised.dtype == (np.float32 if dtype in ("int8", "int16") else np.float64)
    assert np.diff(denoised).std() < np.diff(values.astype(float)).std() * 0.6


@pytest.mark.parametrize("arguments", [("--sigma", 0.1), ("--sar", "intensity", "--looks", 1)])
def test_floats_of_every_kind_come_back(arguments):
    values = speckled((64, 64), "intensity", "float32") / 100
    values[3, :9] = 0, -0.0, np.nan, np.inf, -np.inf, 1e-42, -1e-3, -3.4e38, 1e9
    values.view(np.uint32)[4, :2] = 0xFFC00000, 0x7FC01234

    round_trip(values, *arguments)


def test_doubles_are_computed_back_only_if_float32_holds_them():
    singles = speckled((40, 40), "amplitude", "float32").astype(float)
    doubles = speckled((40, 40), "amplitude", "float64")

    assert corrections_of(round_trip(singles, "--sar", "amplitude")) == []
    round_trip(doubles, "--sar", "amplitude")
    assert "100% of its samples cannot be computed back" in denoise(save("a.tif", doubles), "out")


@pytest.mark.parametrize(
    "setting",
    [
        "wavelet=haar",
        "wavelet=coif2",
        "levels=1",
        "shrinkage.theta=pi/5",
        "threshold=bayes",
        "threshold=sure",
        "threshold=hcurve",
        "threshold=0",
        "strength=0",
    ],
)
def test_other_settings(setting):
    round_trip(picture((90, 75), "uint16"), "--set", setting)


def test_stripes_and_tiles_leave_no_seam_and_need_no_corrections():
    values = picture((530, 1250), "uint8")
    values[250:262, 1000:1040] = values[440:444, 830:835] = 7
    hidden = np.ma.masked_equal(values.astype(np.float32), 7)

    output = round_trip(values, "--sigma", 28, "-j", 2, extratags=nodata_tag(7))

    np.testing.assert_allclose(
        load(output), wavedenoise.denoise(hidden, "lossless", sigma=28).data, atol=1e-3
    )
    assert corrections_of(output) == []


@pytest.mark.parametrize("suffix", [".png", ".bmp", ".ppm"])
def test_a_picture_comes_back_in_its_own_format(suffix):
    round_trip(np.moveaxis(picture((3, 40, 51), "uint8"), 0, -1).copy(), suffix=suffix)


def test_a_numpy_stack_keeps_its_shape():
    values = picture((2, 1, 40, 33), "uint16")
    np.save("a.npy", values)

    denoise("a.npy", "out")
    restore("out", "back")

    assert_same_bits(np.load("back/a.npy"), values)


def test_a_jpeg_comes_back_as_a_tiff_of_its_decoded_samples():
    save("a.jpg", picture((40, 40), "uint8"))

    denoise("a.jpg", "out")
    restore("out", "back")

    assert_same_bits(load("back/a.tif"), load("a.jpg"))


def test_channels_that_are_copies_or_constant():
    grey = picture((64, 64), "uint8")

    denoised = load(round_trip(np.dstack([grey, grey, 0 * grey]), suffix=".png"))

    np.testing.assert_array_equal(denoised[..., 0], denoised[..., 1])
    assert not denoised[..., 2].any()
    assert np.diff(denoised[..., 0]).std() < np.diff(grey.astype(float)).std() * 0.6


def test_georeferencing_and_nodata_go_there_and_back():
    values = picture((2, 50, 45), "int16")
    values[:, :10] = -9999
    place = {"crs": rasterio.CRS.from_epsg(32631), "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 4e6)}
    with rasterio.open("a.tif", "w", "GTiff", 45, 50, 2, dtype="int16", nodata=-9999, **place) as file:
        file.write(values)

    denoise("a.tif", "out")
    restore("out/a.tif", "b.tif")

    for name in ("out/a.tif", "b.tif"):
        with rasterio.open(name) as file:
            assert (file.crs, file.transform, file.nodata) == (*place.values(), -9999)
            np.testing.assert_array_equal(file.read_masks() == 0, values == -9999)
            found = file.read()
    assert_same_bits(found, values)


@pytest.mark.parametrize("scale", ["intensity", "amplitude", "db"])
def test_speckle_is_smoothed_and_keeps_its_mean(scale):
    denoised = load(round_trip(speckled((192, 192), scale, "float32"), "--sar", scale, "--looks", 1))

    intensity = {"intensity": denoised, "amplitude": denoised**2, "db": 1000 * 10 ** (denoised / 10)}[scale]
    ratio = intensity / scene(192, 192)
    assert 10 * np.log10(ratio.mean()) == pytest.approx(0, abs=0.2)
    assert ratio.mean() ** 2 / ratio.var() > 5


def test_a_folder_with_reports_and_method_noise():
    for name in ("in/a.png", "in/deep/b.tif"):
        save(name)

    denoise("in", "out", "--method-noise", "--report", "report.json")
    said = restore("out", "back")

    assert "4 files: 2 done, 2 skipped" in said
    assert listing("back") == ["a.png", "deep/b.tif"]
    assert_same_bits(load("back/deep/b.tif"), load("in/deep/b.tif"))
    np.testing.assert_allclose(load("out/a.residual.tif"), load("in/a.png") - load("out/a.tif"), atol=1e-4)
    assert read_report()["in/a.png"]["status"] == "done"


def test_an_output_denoised_again_does_not_keep_its_record():
    output = round_trip(picture((40, 40), "uint8"))

    denoise(output, "again.tif", "-c", "visushrink")

    assert "no restoration record" in restore("again.tif", "back", status=1)


@pytest.mark.parametrize("arguments", [(), ("--sar", "intensity"), ("--sar", "db", "--looks", 1)])
@pytest.mark.parametrize("fill", [0, 5, np.nan])
def test_a_blank_picture(fill, arguments):
    round_trip(np.full((40, 40), fill, np.float32), *arguments)


@pytest.mark.parametrize("arguments", [(), ("--sigma", 15)])
def test_lena_gains_3_db(data, arguments):
    clean = np.asarray(Image.open(data / "classic" / "lena.png").convert("L"))
    noisy = (
        (clean + np.random.default_rng(0).normal(0, 15, clean.shape)).round().clip(0, 255).astype(np.uint8)
    )

    output = round_trip(noisy, *arguments, suffix=".png")

    before, after = (peak_signal_noise_ratio(clean / 1, x / 1, data_range=255) for x in (noisy, load(output)))
    assert after - before > 6
    assert corrections_of(output) == []


@pytest.mark.parametrize("name", ["s1_1look_amp_lely.tif", "s1_grd_amp_homogeneous.tif"])
def test_real_amplitudes(data, name):
    denoise(data / "sar" / name, "out", "--sar", "amplitude")
    restore("out", "back")

    assert_same_bits(tifffile.imread(Path("back", name)), tifffile.imread(data / "sar" / name))
