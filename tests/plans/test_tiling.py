"""A result does not depend on how the picture is cut."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.plans.scenes import (
    as_bytes,
    fields,
    in_tiles,
    mosaic,
    noisy_fields,
    plan_for,
    salted,
    speckled_fields,
    white,
)
from wavedenoise.source import ArraySource
from wavedenoise.window import Window


def holed(picture):
    picture[..., 100:290, 150:330] = picture[..., 7, 9] = np.nan
    return picture


def bordered(picture):
    picture[:, :45] = picture[200, 200] = 0
    picture[127, 128] *= 1e4
    return picture


def ramped(channels):
    return fields(300, 420) + np.linspace(3, 40, 420, dtype=np.float32) * white((channels, 300, 420))


CASES = {
    "grey": (lambda: noisy_fields(300, 420), {}),
    "colour": (lambda: np.stack([noisy_fields(300, 420, seed=seed) for seed in range(3)]), {}),
    "holed": (lambda: holed(noisy_fields(300, 420)), {}),
    "saturated": (lambda: np.minimum(noisy_fields(300, 420, sigma=4), 150), {}),
    "mapped": (lambda: ramped(1), {}),
    "mapped colour": (lambda: as_bytes(ramped(3)), {}),
    "tinted": (lambda: holed(ramped(1) * np.float32([[[1]], [[0.8]], [[0.5]]])), {}),
    "salted": (lambda: salted(as_bytes(noisy_fields(300, 420)), 0.1), {}),
    "mosaic": (lambda: mosaic() + 50 * white((300, 420)), {}),
    "speckle": (lambda: bordered(speckled_fields(300, 420)), {"sar": "intensity"}),
    "holed speckle": (lambda: holed(speckled_fields(300, 420, 4, 0.5)), {"sar": "intensity"}),
}


@pytest.mark.parametrize("preset", ["auto", "fast"])
@pytest.mark.parametrize("case", CASES)
def test_tiled_equals_untiled(preset, case):
    make, known = CASES[case]
    source, plan = plan_for(make(), preset, **known)
    np.testing.assert_allclose(in_tiles(source, plan, 127, 149), in_tiles(source, plan, 300, 420), rtol=2e-5)


def test_fixing_defects_does_not_depend_on_the_tiles():
    picture = noisy_fields(300, 420) + 5 * white((300, 1), 1) + 100 * (white((300, 420), 2) > 2)
    source, plan = plan_for(picture, {"extends": "auto", "fix": ["hot-pixels", "rows", "columns"]})
    np.testing.assert_allclose(in_tiles(source, plan, 127, 149), in_tiles(source, plan, 300, 420), rtol=2e-5)


@given(st.integers(0, 499), st.integers(0, 599), st.integers(1, 70), st.integers(1, 70))
def test_any_window_is_that_part_of_the_whole_and_reads_only_its_margin(whole, top, left, rows, columns):
    source, plan, expected = whole
    window, reads = Window(top, left, min(top + rows, 500), min(left + columns, 600)), []

    class Watched(ArraySource):
        def read(self, window):
            reads.append(window)
            return source.read(window)

    np.testing.assert_allclose(
        plan.denoise(Watched(source.values), window).after, expected[window.index], rtol=2e-5
    )
    assert all(read.within(window.grown(plan.margin)) == read for read in reads)


@pytest.fixture(scope="module", params=[None, "intensity"])
def whole(request):
    picture = holed(speckled_fields(500, 600) if request.param else noisy_fields(500, 600))
    source, plan = plan_for(picture, sar=request.param)
    return source, plan, in_tiles(source, plan, 500, 600)


@pytest.mark.parametrize("preset", ["auto", "fast"])
def test_a_constant_picture_one_pixel_larger_than_a_tile(preset):
    rows, columns = plan_for(np.zeros((2000, 2000), np.uint8), preset, sigma=5)[1].tile
    source, plan = plan_for(np.full((rows + 1, columns + 1), 9, np.uint8), preset, sigma=5)
    np.testing.assert_allclose(in_tiles(source, plan, rows, columns), 9, atol=1e-4)
