import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from wavedenoise.transforms.margins import copy_mirrored
from wavedenoise.window import Window


@given(st.integers(1, 9), st.integers(1, 9), st.integers(0, 20))
def test_a_margin_of_any_width_is_numpys_symmetric_padding(rows, columns, margin):
    block = np.arange(2 * rows * columns, dtype=np.float32).reshape(2, rows, columns)
    padded = np.pad(block, ((0, 0), (margin, margin), (margin, margin)), "symmetric")
    for tile in Window.whole(block.shape).tiles(4, 5):
        window = tile.grown(margin)
        target = np.full((2, window.height, window.width), np.nan, np.float32)
        copy_mirrored(block, window, target)
        np.testing.assert_array_equal(target, padded[window.moved(margin).index])
