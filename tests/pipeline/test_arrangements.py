"""Pictures whose noise was not born in their own pixels: tinted, enlarged, or a colour mosaic."""

import numpy as np
import pytest
from PIL import Image
from skimage import data

from benchmarks.simulation import with_white_noise
from tests.pipeline.scenes import as_bytes, best_blur_error, decibels, mosaic, noisy_fields, plan_for, rms
from wavedenoise import denoise

COINS = data.coins()[:256, :256].astype(np.float32)
TABLES = {
    "sepia": lambda level: level * np.reshape([1, 0.8, 0.55], (3, 1, 1)),
    "cold": lambda level: level * np.reshape([0.9, 0.96, 1], (3, 1, 1)),
    "hot": lambda level: np.clip(3 * level - np.reshape([0, 255, 510], (3, 1, 1)), 0, 255),
    "inverted": lambda level: 255 - level * np.reshape([0.3, 0.9, 0.6], (3, 1, 1)),
}


@pytest.mark.parametrize("name", TABLES)
def test_a_tinted_picture_is_denoised_as_well_as_its_grey(name):
    table, grey = TABLES[name], as_bytes(with_white_noise(COINS, 18)).astype(np.float32)
    result = denoise(as_bytes(table(grey)), channel_axis=0)
    assert rms(result - table(COINS)) < 1.04 * rms(table(denoise(grey)) - table(COINS))


def test_faint_colour_is_no_tint():
    picture = TABLES["sepia"](with_white_noise(COINS, 10))
    picture[2, :, 128:] += 12
    assert "tinted" not in plan_for(picture)[1].describe()["noise"]


@pytest.mark.parametrize(
    ("how", "factor"), [("BICUBIC", 2), ("LANCZOS", 1.6), ("BILINEAR", 2.5), ("NEAREST", 2)]
)
def test_noise_that_was_enlarged_with_the_picture_goes(how, factor):
    def enlarged(picture):
        side = int(384 / factor)
        return np.asarray(Image.fromarray(picture[:side, :side]).resize((384, 384), Image.Resampling[how]))

    noisy = as_bytes(enlarged(with_white_noise(COINS, 16)))
    assert rms(denoise(noisy) - enlarged(COINS)) < best_blur_error(noisy, enlarged(COINS))


@pytest.mark.parametrize("corner", [(0, 0), (0, 1), (1, 0), (1, 1)])
def test_a_bayer_mosaic_is_recognised_from_any_corner_and_gains(corner):
    clean = mosaic()[corner[0] :, corner[1] :]
    noisy = (60 * np.random.default_rng(0).poisson(clean / 60)).astype(np.uint16)
    assert len(plan_for(noisy)[1].describe()["noise"]["mosaic"]) == 4
    error = denoise(noisy) - clean
    assert 2 * decibels(rms(noisy - clean) / rms(error)) > 3
    for row, column in np.ndindex(2, 2):
        assert abs(error[row::2, column::2].mean()) < 0.005 * clean.mean()


@pytest.mark.parametrize("pattern", [0, [[8], [-8]], [[8, -8]]])
def test_noise_and_interlacing_are_no_mosaic(pattern):
    picture = noisy_fields() + np.tile(np.broadcast_to(pattern, (2, 2)), (80, 96))
    assert "mosaic" not in plan_for(picture)[1].describe()["noise"]


def test_an_ordered_dither_is_no_mosaic():
    dithered = 17 * np.floor(COINS / 17 + np.tile([[0, 0.5], [0.75, 0.25]], (128, 128)))
    assert "mosaic" not in plan_for(as_bytes(dithered))[1].describe()["noise"]
