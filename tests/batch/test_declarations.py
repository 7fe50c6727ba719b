"""What a file or the user declares of its pixels: a seam, a phase, a time stamp, alpha, missing data."""

import json
from pathlib import Path

import numpy as np
import pytest
import rasterio
from PIL import Image

from tests.batch.helpers import denoise, load, noisy, report, run, save, scene, speckled
from tests.sar.helpers import write

GPANO = (
    '<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
    '<rdf:Description xmlns:GPano="http://ns.google.com/photos/1.0/panorama/" '
    'GPano:ProjectionType="equirectangular" GPano:CroppedAreaImageWidthPixels="{}">'
    "<GPano:FullPanoWidthPixels>{}</GPano:FullPanoWidthPixels></rdf:Description></rdf:RDF></x:xmpmeta>"
)


@pytest.mark.parametrize("width", [96, 1200])
def test_a_full_panorama_has_no_seam_and_a_partial_one_does_not_wrap(width):
    truth = np.tile(150 + 40 * np.cos(np.arange(width) * 2 * np.pi / width), (256, 1))
    values = np.random.default_rng(0).normal(truth, 20).round().clip(0, 255).astype("u1")
    for name, full_width in (("full", width), ("partial", 2 * width)):
        xmp = GPANO.format(width, full_width).encode()
        save(f"in/{name}.tif", values, extratags=[(700, "B", len(xmp), xmp, True)])
    save("in/plain.tif", values)
    denoise("in", "-o", "out", "-c", "auto", "--dtype", "float32", "--method-noise")
    full, partial, plain = (load(f"out/{name}.tif") for name in ("full", "partial", "plain"))
    assert np.array_equal(partial, plain)
    assert np.abs(full[:, 0] - full[:, -1]).mean() < np.abs(plain[:, 0] - plain[:, -1]).mean() / 2
    assert np.std(full - truth) < 1.1 * np.std(plain - truth)


@pytest.mark.parametrize(("turn", "start"), [(2 * np.pi, -np.pi), (2 * np.pi, 0), (360, -180)])
def test_a_band_that_is_named_a_phase_is_filtered_as_an_angle(turn, start):
    phase = 25 * np.exp(-np.square(np.hypot(*np.mgrid[-96:96, -96:96]) / 80))
    seen = (phase + np.random.default_rng(0).normal(0, 0.5, phase.shape)) / (2 * np.pi) * turn
    seen = (seen - start) % turn + start
    seen[:9, :9] = np.nan
    name, names = ("in.tif", ["Phase_ifg"]) if start else ("scene_wrapped_phase.tif", None)
    write(name, seen, names=names)
    denoise(name, "-o", "out.tif", "-c", "auto")
    result = load("out.tif")
    assert np.array_equal(np.isnan(result), np.isnan(seen))
    assert start - 1e-4 <= np.nanmin(result) and np.nanmax(result) <= start + turn + 1e-4
    assert np.nanstd(np.angle(np.exp(1j * (result / turn * 2 * np.pi - phase)))) < 0.1


@pytest.mark.parametrize(("start", "turn"), [(500, 360), (20, 2 * np.pi), (0, 40)])
def test_phase_contrast_and_an_unwrapped_phase_are_filtered_as_they_are(start, turn):
    values = start + (noisy() - noisy().min()) / np.ptp(noisy()) * turn
    write("named.tif", values, names=["phase"]), write("plain.tif", values)
    denoise("named.tif", "plain.tif", "-o", "out")
    assert np.array_equal(load("out/named.tif"), load("out/plain.tif"))


@pytest.mark.parametrize(
    ("mode", "is_kept"), [("Binary", True), ("Binary + ASCII", True), ("No stamp", False)]
)
def test_a_time_stamp_that_the_camera_s_settings_declare_is_kept(mode, is_kept):
    values = noisy(dtype="u2")
    values[0, :14] = [0, 0, 1, 35, 32, 38, 17, 40, 20, 53, 89, 18, 52, 86]
    settings = json.dumps({"pco_camera-Timestampmode": mode})
    save("in.tif", values, extratags=[(51123, "s", 0, settings, True)])
    denoise("in.tif", "-o", "out.tif")
    assert np.array_equal(load("out.tif")[0, :14], values[0, :14]) == is_kept
    assert np.std(load("out.tif")[1:] - scene()[1:]) < 5


def premultiplied(dtype, white):
    alpha = np.clip(np.arange(64) / 24 - 0.5, 0, 1) * np.ones((64, 1))
    colour = np.dstack([noisy(seed=seed) for seed in range(3)]) / 255
    values = white * np.dstack([colour * alpha[..., None], alpha])
    values = (values if white == 1 else values.round()).astype(dtype)
    save("in.tif", values, photometric="rgb", extrasamples=["assocalpha"])
    return values, (alpha > 0.3) & (alpha < 0.7)


@pytest.mark.parametrize(("dtype", "white"), [("u1", 255), ("u2", 65535), ("f4", 1)])
def test_premultiplied_colours_keep_their_brightness_and_stay_under_their_alpha(dtype, white):
    values, is_half = premultiplied(dtype, white)
    assert report("in.tif", "-o", "out.png")["in.tif"]["metrics"]["residual_rms"] < 12 / 255 * white
    with Image.open("out.png") as picture:
        shown = np.asarray(picture)
    assert np.abs(shown[is_half, :3] - scene()[is_half, None]).mean() < 4
    np.testing.assert_allclose(shown[..., 3], values[..., 3] / white * 255, atol=1)
    denoise("in.tif", "-o", "out.tif")
    stored = load("out.tif")
    assert np.array_equal(stored[..., 3], values[..., 3]) and (stored[..., :3] <= stored[..., 3:]).all()
    assert np.abs(stored[is_half, :3] / stored[is_half, 3:] * 255 - scene()[is_half, None]).mean() < 4


def test_premultiplied_colours_are_restored_exactly():
    values, _ = premultiplied("u1", 255)
    denoise("in.tif", "-o", "out.tif", "-c", "lossless")
    run("restore", "out.tif", "-o", "back.tif")
    assert np.array_equal(load("back.tif"), values)


def test_the_fourth_channel_of_an_array_file_is_alpha_only_if_it_has_no_noise():
    values = np.dstack([noisy(seed=seed) for seed in range(4)])
    Path("in").mkdir()
    np.save("in/bands.npy", values)
    np.save("in/rgba.npy", np.dstack([values[..., :3], alpha := scene().astype("u1")]))
    files = report("in", "-o", "out", "--reference", "in")
    assert np.std(np.load("out/bands.npy")[..., 3] - scene()) < 5
    assert np.array_equal(np.load("out/rgba.npy")[..., 3], alpha)
    assert len(files["in/bands.npy"]["planes"]) == 2


@pytest.mark.parametrize("flags", [[], ["--sar", "amplitude"], ["--temporal"], ["-c", "lossless"]])
def test_values_that_are_given_as_nodata_stay_beside_the_file_s_own(flags):
    values = np.sqrt(speckled(2) * 100).round().clip(1)
    values[np.isin(values, (100, 101))] = 99
    values[:, 5:9], values[:, 20:22], values[:, :, 40] = 100, 101, 0
    write("in.tif", values, "uint16", nodata=0)
    denoise("in.tif", "-o", "out.tif", "--nodata", 100, "--nodata", 101, "--report", "r.html", *flags)
    with rasterio.open("out.tif") as file:
        result = file.read()
    for flag in (0, 100, 101):
        assert np.array_equal(result == flag, values == flag)
    assert "1 done" in denoise("in.tif", "-o", "out.tif", "--nodata", 100, *flags)
