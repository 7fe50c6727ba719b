"""A format that forces a narrower type shows the same picture. A chosen type keeps the values."""

import base64
import re
from io import BytesIO
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

from tests.batch.helpers import denoise, listing, load, noisy, report, save, scene, speckled


def shown(path):
    """From 0 to 255."""
    values = imagecodecs.imread(path)
    white = 4095 if path.endswith("avif") and values.dtype != np.uint8 else np.iinfo(values.dtype).max
    return np.atleast_3d(values)[..., 0] / white * 255


@pytest.mark.parametrize("suffix", ["jpg", "png", "webp", "bmp", "avif"])
@pytest.mark.parametrize(
    ("dtype", "white"), [("u2", 65535), ("f4", 1), ("f8", 255), ("i2", 32767), ("i4", 255), ("u4", 2**32 - 1)]
)
def test_a_forced_type_shows_the_same_picture(dtype, white, suffix):
    for name, values in (("in.tif", noisy(dtype=float)), ("clean.tif", scene())):
        save(name, (values / 255 * white).astype(dtype))
    metrics = report("in.tif", "-o", f"out.{suffix}", "--reference", "clean.tif")["in.tif"]["metrics"]
    assert np.sqrt(np.mean((shown(f"out.{suffix}") - scene()) ** 2)) < 4.5
    assert metrics["psnr"] > metrics["psnr_before"] + 6


@pytest.mark.parametrize(("gain", "offset"), [(20, 0), (0.2, -40), (8, -1000), (0.1, 272)])
def test_floats_in_no_customary_range_are_stretched_whatever_their_flags(gain, offset):
    values = noisy(dtype="f4") * gain + offset
    values[:4, :4], values[-1, -1] = -9999, np.nan
    save("in.tif", values)
    assert "is rescaled to" in denoise("in.tif", "-o", "out.jpg")
    result = shown("out.jpg")[8:-8, 8:-8]
    assert np.corrcoef(result.ravel(), scene()[8:-8, 8:-8].ravel())[0, 1] > 0.98 and np.ptp(result) > 80


@pytest.mark.parametrize("white", [1, 255, 3000])
def test_highlights_and_hot_pixels_do_not_darken_the_picture(white):
    values = noisy(256, 256, dtype="f4") / 255 * white
    values[:4, :4], values[9, 9] = 20 * white, 1000 * white
    values[200:, 200:] *= 20 if white == 1 else 1
    save("in.tif", values)
    denoise("in.tif", "-o", "out.jpg")
    assert 100 < np.median(shown("out.jpg")) < 160


def test_a_small_object_on_empty_ground_is_not_white():
    values = np.zeros((1500, 1500), "f4")
    values[700:764, 300:364] = 15 * noisy(dtype="f4")
    save("in.tif", values)
    denoise("in.tif", "-o", "out.png")
    assert np.corrcoef(shown("out.png")[700:764, 300:364].ravel(), scene().ravel())[0, 1] > 0.97


def test_a_flag_that_a_chosen_type_cannot_hold_fails_or_is_declared_anew():
    values = noisy(dtype="f4")
    values[20:30, 20:30] = -9999
    save("in.tif", values)
    assert "--nodata -9999" in denoise("in.tif", "-o", "out.tif", "--dtype", "uint8", status=1)
    assert "it becomes 0" in denoise("in.tif", "-o", "out.tif", "--dtype", "uint8", "--nodata", -9999)
    with tifffile.TiffFile("out.tif") as file:
        assert file.pages[0].tags[42113].value == "0"
        assert np.array_equal(file.asarray() == 0, values == -9999)


def test_ten_bits_fill_a_png_and_white_is_zero_stays_so():
    Path("in.avif").write_bytes(imagecodecs.avif_encode(noisy(dtype="u2") * 4, 100, bitspersample=10))
    save("in.tif", 65535 - noisy(dtype="u2") * 257, photometric="miniswhite")
    for given, output in (("in.avif", "a.png"), ("in.tif", "b.jpg")):
        denoise(given, "-o", output)
        assert np.abs(shown(output) - scene()).mean() < 3.5


def test_the_html_report_shows_a_rescaled_output_beside_its_input():
    save("in.tif", noisy(dtype="u2") * 257)
    denoise("in.tif", "-o", "out.jpg", "--report", "r.html")
    pictures = re.findall(r"data:image/\w+;base64,([\w+/=]+)", Path("r.html").read_text())
    before, after = (np.mean(Image.open(BytesIO(base64.b64decode(each)))) for each in pictures[:2])
    assert before == pytest.approx(after, abs=5)


def test_a_chosen_type_keeps_values_and_floats_are_never_clipped():
    save("in.tif", 2.4 * noisy(dtype="f4") - 200)
    assert "Warning" not in denoise("in.tif", "-o", "float.tif")
    assert "rounded, not rescaled" in denoise("in.tif", "-o", "byte.png", "--dtype", "uint8")
    assert -10 < load("float.tif").min() < -1
    assert np.array_equal(load("byte.png"), load("float.tif").round().clip(0, 255))


@pytest.mark.parametrize(
    ("values", "flags"),
    [
        (noisy(dtype="u2") * 257, ["--dtype", "uint8"]),
        (noisy(dtype="i2") - 150, ["--dtype", "uint16"]),
        (noisy(dtype="f4") * 1000, ["--dtype", "float16"]),
        (speckled()[0] / 1000, ["--dtype", "uint8", "--sar", "intensity", "--output-scale", "db"]),
    ],
)
def test_a_chosen_type_that_would_clip_the_picture_fails(values, flags):
    save("in/x.tif", values)
    assert "would clip values such as" in denoise("in", "-o", "out", *flags, status=1)
    assert listing("out") == []


@pytest.mark.parametrize("suffix", ["jpg", "webp", "avif", "heic", "jxl", "jp2"])
def test_a_lower_quality_gives_a_smaller_file_whose_figures_are_its_own(suffix):
    save("in.png", np.dstack([noisy(seed=seed) for seed in range(3)]))
    sizes, removed = [], []
    for quality in (95, 10):
        file = report("in.png", "-o", f"out.{suffix}", "--quality", quality, "--strength", 0.3)["in.png"]
        sizes.append(Path(f"out.{suffix}").stat().st_size)
        removed.append(file["metrics"]["residual_rms"])
    assert sizes[1] < sizes[0] and removed[1] > removed[0]


def test_a_quality_is_refused_for_a_lossless_format_and_passes_one_in_a_folder_by():
    save("in/x.png")
    assert "--quality is for" in denoise("in/x.png", "-o", "x.png", "--quality", 80, status=2)
    denoise("in", "-o", "out", "--quality", 5), denoise("in", "-o", "plain")
    assert np.array_equal(load("out/x.png"), load("plain/x.png"))
