"""What `auto` and `best` reach on the public images: the figures of docs/benchmarks.md."""

import json

import numpy as np
import pytest

from benchmarks import awkward, quality, speckle
from benchmarks.datasets import pictures, read
from benchmarks.quality import auto, best, blind, mean_psnr
from tests.batch.helpers import run
from tests.published import figures

FFDNET = 30.43
"""Its published PSNR on Set12 at σ 25."""


def published(header):
    return figures("benchmarks.md", header)


@pytest.mark.parametrize("sigma", quality.PUBLISHED)
def test_it_is_above_bm3d_on_set12_and_needs_no_sigma(data, sigma):
    *ours, bm3d, _ = published("| Set12 |")[f"σ {sigma}"]
    scores = [mean_psnr(pictures(data / "set12"), sigma, method) for method in (blind, auto, best)]
    assert scores == ours
    assert min(scores) > bm3d.expected


@pytest.mark.parametrize(
    ("folder", "header", "peer"),
    [("set12", "| Grey method", "BM3D"), ("colour", "| Colour method", "Colour BM3D")],
)
def test_auto_is_above_bm3d_at_sigma_25_and_best_is_above_both_and_reaches_ffdnet(data, folder, header, peer):
    rows = published(header)
    of_auto, of_best = (mean_psnr(pictures(data / folder), 25, method) for method in (blind, best))
    assert [of_auto, of_best] == [rows["`auto`"][0], rows["`best`"][0]]
    assert of_best - 0.15 > of_auto > rows[peer][0].expected
    if folder == "set12":
        assert round(of_best, 2) >= FFDNET


@pytest.mark.parametrize("folder", ["set12", "colour"])
def test_pruning_costs_little_under_faint_noise(data, folder):
    crops = [picture[:256, :256] for picture in pictures(data / folder)]
    dense = {"extends": "auto", "shrinkage": {"model": "dense"}}
    assert mean_psnr(crops, 4, blind) > mean_psnr(crops, 4, lambda noisy, _: auto(noisy, preset=dense)) - 0.03


def test_every_picture_with_real_noise_gains(data):
    scores = {name: quality.real_scores(pairs) for name, pairs in quality.real_noise(data).items()}
    assert scores == published("| Real noise |")
    assert min(gain for row in scores.values() for gain in row[-2:]) > 0


def test_phone_noise_goes_and_the_colours_stay(data):
    assert list(quality.phone_scores(data)) == published("| Colour apart |")["`auto` on SIDD"]


@pytest.mark.parametrize(("name", "mode"), quality.CLEAN_MODES.items())
def test_no_clean_picture_falls_under_40_db_or_loses_under_faint_noise(data, name, mode):
    kept, gains = quality.clean_scores(data, mode)
    assert [*quality.harm(kept), gains.mean(), gains.min()] == published("| Clean pictures |")[name]
    assert kept.min() >= 40
    assert gains.min() >= 0


def test_each_picture_of_set12_keeps_its_texture(data):
    assert (
        list(quality.harm(quality.float_scores(data))) == published("| Clean pictures |")["Set12, as floats"]
    )


@pytest.mark.parametrize("name", ["vinegar", "dark_field"])
def test_plainly_noisy_pictures_with_no_reference_are_denoised(data, name):
    picture = read(data / "realnoise/unpaired" / f"{name}.png")
    picture = picture[..., :3] if picture.ndim == 3 else picture
    reds = (np.atleast_3d(each)[..., 0].astype(int) for each in (picture, auto(picture)))
    before, after = (np.median(np.abs(np.diff(red))) for red in reds)
    assert after <= before / 4


def test_awkward_noise_reaches_its_figures_and_keeps_its_mean(data):
    scores = {}
    for case in awkward.cases(data):
        result = case.denoised()
        psnrs = case.psnr(case.noisy), case.best_blur(), case.psnr(result)
        scores[case.name] = [
            *(psnr if psnr < 100 else np.inf for psnr in psnrs),
            result.mean() / case.noisy.mean(),
        ]
    assert scores == published("| Picture | Input |")
    losers = {name for name, (_, blurred, ours, _) in scores.items() if ours < blurred}
    assert losers == {"Photons, peak 1, as float32", "Photons, peak 3, as float32"}


@pytest.mark.parametrize(
    "name", ["Bead_Image1_crop", "membrane_2d_timelapse", "sima_example", "stardist_img3d"]
)
def test_sigma_does_not_jump_between_the_planes_of_a_real_stack(data, name):
    (file,) = json.loads(run("inspect", "--json", data / "stacks" / f"{name}.tif").stdout)["files"]
    sigmas = np.array([plane["noise"]["sigma"] for plane in file["planes"]])
    assert sigmas.min() > 0
    assert np.abs(np.diff(np.log(sigmas))).max() < 0.1


def test_point_targets_change_as_published():
    changes = {f"`{preset}`": [speckle.point_target_change(preset)] for preset in speckle.PRESETS}
    assert changes == published("| Preset | Change in a point target")


def test_every_series_of_dates_gains_and_keeps_its_change(data):
    scores = {name: [score] for name, score in speckle.temporal_scores(data).items()}
    assert scores == published("| `--temporal` | dB |")


def test_real_backscatter_is_smoothed_and_keeps_its_mean(data, tmp_path):
    metrics = speckle.real_metrics(data, tmp_path)
    rows = {f"`{name}`": [own[key] for key in speckle.COLUMNS] for name, own in metrics.items()}
    assert rows == published("| File | ENL before |")
    assert abs(metrics["s1_grd_amp_homogeneous"]["bias_db"]) <= 0.05
