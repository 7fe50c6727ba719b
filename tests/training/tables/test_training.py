"""`wavedenoise train --rule table` and the shipped `slt`, judged on pictures that they have not seen."""

import os
import subprocess
import sys
from functools import cache
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import uniform_filter
from skimage import data as photos

import wavedenoise
from benchmarks import degradations
from benchmarks.datasets import pictures, psnr
from benchmarks.papers import hel_or_shaked
from benchmarks.papers.frame import measure
from tests.batch.helpers import ROOT, load, run, save
from tests.published import figures
from wavedenoise.shrinkage.learned.tables.model import load_tables
from wavedenoise.training.data.images import ExampleFiles
from wavedenoise.training.tables.fit import noisy_patches


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@cache
def example():
    return photos.astronaut()[:256, 100:356]


@cache
def unseen():
    return photos.camera()[60:252, 160:352]


def train(*arguments, status=0):
    return run("train", *arguments, "-o", "model.npz", "--rule", "table", "--overwrite", status=status).stderr


def using(model="model.npz"):
    return {"shrinkage": {"name": "table", "model": model}}


def quality(config, sigma, clean=None, **keys):
    clean = unseen() if clean is None else clean
    noisy = clean + np.random.default_rng(0).normal(0, sigma, clean.shape)
    return psnr(clean, wavedenoise.denoise(noisy, config, sigma=sigma, **keys))


@pytest.mark.parametrize(
    ("row", "column", "published"),
    [
        ("σ 2", "Peppers", 43.22),
        ("σ 10", "Fingerprint", 32.27),
        ("σ 15", "Barbara", 31.95),
        ("σ 20", "Lena", 32.10),
    ],
)
def test_the_papers_cells(data, row, column, published):
    (cell,) = (cell for cell in hel_or_shaked.tables()[0].cells if (cell.row, cell.column) == (row, column))

    assert cell.published == published
    assert measure(cell, data) == pytest.approx(published + 0.05, abs=0.25)


@pytest.mark.parametrize(("transform", "levels"), [("dct", None), ("swt", 3), ("dwt", 3), ("dtcwt", 3)])
def test_every_objective_beats_minimax_thresholding_and_the_third_is_best(transform, levels):
    """On a basis the three are nearly one."""
    save("clean.png", example())
    frame, found = ["--transform", transform, *(["--levels", levels] if levels else [])], []
    for objective in (1, 2, 3):
        train("clean.png", *frame, "--sigma", 20, "--objective", objective)
        found.append(quality(using(), 20))

    assert min(found) > quality({"transform": transform, "shrinkage": "soft", "threshold": "minimax"}, 20) + 1
    assert found[2] > found[0] + (-0.1 if transform == "dwt" else 0.1)


@pytest.mark.parametrize("sigma", [10, 35])
def test_tables_fitted_at_one_noise_level_serve_another(sigma):
    save("clean.png", example())
    found = []
    for fitted_at in (20, sigma):
        train("clean.png", "--transform", "swt", "--wavelet", "haar", "--levels", 3, "--sigma", fitted_at)
        found.append(quality(using(), sigma))

    assert found[0] == pytest.approx(found[1], abs=0.25)


def test_slt_shrinks_colour_jointly():
    clean = photos.chelsea()[50:210, 120:280]

    apart = quality("slt", 25, np.moveaxis(clean, -1, 0))

    assert quality("slt", 25, clean, channel_axis=-1) > apart + 1


def test_slt_on_speckle_beats_the_best_box_filter_and_keeps_the_mean():
    clean = unseen() + 1.0
    intensity = clean**2 * np.random.default_rng(0).gamma(4, 1 / 4, clean.shape)

    result = wavedenoise.denoise(intensity, "slt", sar="intensity", looks=4)

    boxes = max(psnr(clean, np.sqrt(uniform_filter(intensity, side))) for side in (3, 5, 7))
    assert psnr(clean, np.sqrt(result)) > boxes + 1.5
    assert result.mean() == pytest.approx(intensity.mean(), rel=0.02)


@pytest.mark.parametrize(("degrade", "row"), [(degradations.jpeg, 0), (degradations.blur, 1)])
def test_pairs_from_train_gain_on_set12(data, degrade, row):
    clean = degradations.copied(data / "train", Path("clean"), np.asarray)
    train(clean, "--degraded", degradations.copied(clean, Path("pairs"), degrade))

    gains = [
        psnr(picture, wavedenoise.denoise(degrade(picture), using(), sigma=0))
        - psnr(picture, degrade(picture))
        for picture in pictures(data / "set12")
    ]

    assert np.mean(gains) == list(figures("tables.md", "| Degradation | Before").values())[row][-1]


def test_colour_pairs_teach_the_command_to_remove_jpeg_artefacts():
    clean = photos.chelsea()[50:210, 120:280]
    save("clean/a.png", example())
    save("pairs/a.jpg", example(), quality=10)
    save("b.jpg", clean, quality=10)

    train("clean", "--degraded", "pairs", "--plot", "plot.png")
    run("denoise", "b.jpg", "-o", "b.png", "-c", "slt", "--set", "shrinkage.model=model.npz", "-j", 1)

    assert psnr(clean, load("b.png")) > psnr(clean, load("b.jpg")) + 0.5
    assert len(Image.open("plot.png").getcolors(1 << 20)) > 3


def test_the_documented_command_rebuilds_the_shipped_table(data):
    train(data / "train")

    np.testing.assert_allclose(load_tables("model.npz").offsets, load_tables("slt").offsets, atol=2e-3)


def test_it_needs_no_pytorch_and_plots_every_subband():
    save("clean.png", example())
    script = "import sys; sys.modules['torch'] = None; from wavedenoise.cli import main; main()"
    arguments = "train clean.png -o model.npz --rule table --transform dwt --levels 2 --plot plot.svg"

    subprocess.run(
        [sys.executable, "-c", script, *arguments.split()],
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        check=True,
    )

    plot = ElementTree.parse("plot.svg")
    assert "2 diagonal" in [text.text for text in plot.findall("{*}text")]
    assert len(plot.findall("{*}polyline")) == 6 * (2 + len(load_tables("model.npz").offsets))


@pytest.mark.parametrize(("files", "side"), [(500, 32), (1, 1000)])
def test_what_is_held_does_not_grow_with_the_images(files, side):
    save("a.tif", np.random.default_rng(0).integers(0, 255, (side, side), np.uint8))

    patches = noisy_patches([ExampleFiles(Path("a.tif"))] * files, [0.1], 32, 10, np.random.default_rng(0))

    assert [patch.clean.shape for patch in patches] == [(32, 32)] * 10


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        ("blank.png", 1, "nothing to learn from"),
        ("clean.png --degraded blank.png", 1, "differ in size"),
        ("clean.png --transform dct --levels 2", 2, "dct takes no levels"),
        ("clean.png --wavelet morl", 2, "not a discrete wavelet"),
    ],
)
def test_what_cannot_be_fitted_is_refused(arguments, status, cause):
    save("clean.png", example())
    save("blank.png", np.zeros((50, 50), np.uint8))

    assert cause in train(*arguments.split(), status=status)
    assert not Path("model.npz").exists()


def test_denoise_refuses_a_foreign_model_before_it_writes():
    np.savez("model.npz", weights=np.zeros(3))
    save("a.png")

    said = run(
        "denoise", "a.png", "-o", "out", "-c", "slt", "--set", "shrinkage.model=model.npz", status=2
    ).stderr

    assert "model.npz is not a usable table model: it was not written by `wavedenoise train`" in said
    assert not Path("out").exists()
