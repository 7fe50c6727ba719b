"""Faults that users of other denoisers report, each from file to file."""

from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import rasterio
from PIL import Image, ImageCms, ImageDraw

import wavedenoise
from tests.batch.helpers import denoise, listing, load, noisy, read_report, report, save, scene, speckled

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")


@pytest.fixture(params=["fast", "auto"])
def through(request):
    """Denoises an array by way of a file. The run must succeed, with no warning but `warning`."""

    def denoised(values, *flags, warning=None, **options):
        save("in.tif", values, **options)
        told = denoise("in.tif", "-o", "out.tif", "-c", request.param, "--no-backup", *flags).splitlines()
        assert all(warning and warning in line for line in told if "Warning" in line)
        result = load("out.tif")
        assert (result.shape, result.dtype) == (values.shape, values.dtype)
        return result

    return denoised


def nodata(value):
    return {"extratags": [(42113, "s", 0, str(value))]}


def error(result, truth):
    return np.sqrt(np.mean((result - truth) ** 2))


@pytest.mark.parametrize("shape", [(40, 40), (513, 1025)])
def test_a_constant_image_is_unchanged(through, shape):
    assert np.allclose(through(np.full(shape, 7.5, np.float32), "--sigma", 3), 7.5, atol=1e-4)
    assert np.all(through(np.full(shape, 7.5, np.float32), warning="left unchanged") == 7.5)


def test_a_constant_channel_is_unchanged_and_the_others_are_denoised(through):
    result = through(np.dstack([noisy(), np.zeros((64, 64), np.uint8), noisy(seed=1)]), photometric="rgb")
    assert not result[..., 1].any()
    assert error(result[..., 0], scene()) < 5


def test_a_saturated_block_is_unchanged_and_the_noise_is_measured_on_the_rest(through):
    values = noisy(128, 256)
    values[:, :160] = 255
    result = through(values, "--report", "report.json")
    assert np.all(result[:, :140] == 255)
    assert read_report()["in.tif"]["noise"]["sigma"] == pytest.approx(10, rel=0.15)


def test_a_screenshot_is_all_but_unchanged(through):
    page = Image.new("L", (256, 160), 240)
    pen = ImageDraw.Draw(page)
    pen.rectangle((0, 0, 255, 20), fill=60)
    pen.line((0, 159, 255, 110), fill=0)
    for row in range(26, 110, 12):
        pen.text((4, row), f"Line {row}: wavelets shrink, and edges stay.", fill=20)
    assert error(through(np.asarray(page), warning="left unchanged"), np.asarray(page, float)) < 1


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_one_bad_pixel_stays_one(through, bad):
    values = noisy(51, 51, dtype=np.float32)
    values[25, 12] = bad
    result = through(values)
    np.testing.assert_equal(result[~np.isfinite(result)], [bad])
    assert np.abs(result - scene(51, 51))[22:29, 13:16].max() < 12


def test_half_or_all_nodata_stays_so_and_leaves_no_rim(through):
    values = noisy(128, 128, dtype=np.int16)
    values[:64] = -9999
    result = through(values, **nodata(-9999))
    assert np.array_equal(result == -9999, values == -9999)
    assert abs(np.mean(result[64:66] - scene(128, 128)[64:66])) < 1.5
    assert np.all(
        through(np.full((64, 64), -9999, np.int16), warning="left unchanged", **nodata(-9999)) == -9999
    )


def test_tiny_images_keep_their_size_and_get_fewer_levels():
    shapes = (1, 1), (2, 3), (1, 500), (33, 33)
    for shape in shapes:
        save(f"in/{shape}.png", noisy(*shape))
    denoise("in", "-o", "auto", "-c", "auto", "--sigma", 10)
    printed = denoise("in", "-o", "fast", "-c", "fast", "--sigma", 10, "-v")
    for folder in ("auto", "fast"):
        assert tuple(load(f"{folder}/{shape}.png").shape for shape in shapes) == shapes
    assert "too small for 4" in printed


def test_nothing_wraps_round_from_a_bright_edge_to_a_dark_one(through):
    truth = np.tile(np.linspace(4000, 0, 400, dtype=np.float32), (64, 1))
    values = truth + np.random.default_rng(0).normal(0, 30, truth.shape).astype(np.float32)
    darker = values.copy()
    darker[:, :8] = 0
    np.testing.assert_allclose(
        through(values, "--sigma", 30)[:, -8:], through(darker, "--sigma", 30)[:, -8:], atol=0.1
    )


@pytest.mark.parametrize(
    ("dtype", "gain", "offset"),
    [(np.uint16, 10, 0), (np.float32, 4, 0), (np.float32, 2e-4, 0), (np.int16, 200, -25000)],
)
def test_scale_and_sign_are_kept(through, dtype, gain, offset):
    values = (noisy(dtype=np.float64) * gain + offset).astype(dtype)
    assert error(through(values), scene() * gain + offset) < 5 * gain


def test_a_bright_pixel_does_not_overflow(through):
    values = noisy(dtype=np.uint16)
    values[30, 20] = 40000
    result = through(values, warning="--fix hot-pixels")
    assert result[30, 20] == pytest.approx(40000, rel=0.02)
    assert np.sort(result, axis=None)[-2] < values.mean() + 0.01 * 40000


def test_a_valid_pixel_never_lands_on_nodata(through):
    values = np.random.default_rng(0).normal(0, 5, (64, 64)).round().astype(np.int16)
    values[values == 0] = 1
    assert through(values, **nodata(0)).all()


def test_a_16_bit_colour_png_keeps_its_low_bits():
    values = np.tile(np.array([1000, 1001, 1002], np.uint16), (40, 40, 1))
    Path("in.png").write_bytes(imagecodecs.png_encode(values))
    denoise("in.png", "-o", "out.png", "--sigma", 1)
    with rasterio.open("out.png") as file:
        assert np.array_equal(file.read().transpose(1, 2, 0), values)


def test_a_rotated_jpeg_displays_as_it_did():
    exif, profile = Image.Exif(), ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    exif.update({274: 6, 271: "A maker"})
    save("in.jpg", np.dstack([noisy(48, 64, seed) for seed in range(3)]), exif=exif, icc_profile=profile)
    denoise("in.jpg", "-o", "out.jpg")
    with Image.open("out.jpg") as picture:
        assert (picture.size, picture.info["icc_profile"]) == ((64, 48), profile)
        assert dict(picture.getexif()) == dict(exif)


def test_decibels_given_as_intensity_are_refused():
    save("in/x.tif", 10 * np.log10(speckled()[0]) - 35)
    assert "looks like dB" in denoise("in", "-o", "out", "--sar", "intensity", status=1)
    assert listing("out") == []


def test_every_public_file_is_denoised_or_passed_over_with_a_reason(data):
    files = report(data / "formats", "-o", "out", "-c", "fast", "--method-noise")
    assert len(files) == len(list(data.glob("formats/*/*")))
    for name, file in files.items():
        if file["status"] == "skipped":
            assert "bilevel" in file["reason"] or "class map" in file["reason"], name
            continue
        with rasterio.open(name) as before, rasterio.open(file["output"]) as after:
            for view in ("shape", "crs", "transform", "rpcs", "descriptions"):
                assert getattr(after, view) == getattr(before, view) or before.count < after.count, name
            assert (after.shape, len(after.gcps[0])) == (before.shape, len(before.gcps[0])), name


def test_a_real_grey_picture_stored_as_colour_stays_grey(data):
    source = data / "realnoise/microscopy/fmd_bpae_r_real.png"
    denoise(source, "-o", "out.png", "-c", "fast")
    before, after = load(source), load("out.png")
    assert np.all(after == wavedenoise.denoise(before[..., 0], "fast")[..., None])
