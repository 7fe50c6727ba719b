import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from wavedenoise.plans.flat import SIDE, keep_flat_areas
from wavedenoise.source import ArraySource, Denoised
from wavedenoise.window import Window


@given(
    st.lists(st.tuples(*[st.integers(0, 50)] * 2, *[st.integers(8, 25)] * 2), max_size=5), st.integers(0, 50)
)
def test_exactly_the_squares_of_one_value_are_kept(rectangles, start):
    picture = np.random.default_rng(0).random((3, 60, 60))
    for top, left, rows, columns in rectangles:
        picture[:, top : top + rows, left : left + columns] = np.reshape([2, 3, 4], (3, 1, 1))
    expected = ndimage.binary_opening(picture[0] == 2, np.ones((SIDE, SIDE)))
    window = Window(start, start // 2, start + 10, 60)
    before = picture[window.index]
    after = keep_flat_areas(ArraySource(picture), Denoised(window, before, np.zeros_like(before), None)).after
    assert np.array_equal(after, (picture * expected)[window.index])
