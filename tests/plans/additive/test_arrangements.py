"""Pictures whose noise was not born in their own pixels: tinted or enlarged."""

import numpy as np
import pytest
from PIL import Image
from skimage import data

from benchmarks.simulation import with_white_noise
from tests.plans.scenes import as_bytes, best_blur_error, plan_for, rms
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
