from itertools import count, islice

import numpy as np
import pytest


def test_the_pool_draws_each_of_its_latest_examples_as_often_as_asked():
    pytest.importorskip("torch")
    from wavedenoise.training.loop.feeding import recycle

    made = count()
    picks = list(islice(recycle((([each], 2.5) for each in made), 3, np.random.default_rng(0)), 100))

    assert next(made) == 40
    assert {int(index / 2.5) - pick for index, pick in enumerate(picks)} == {0, 1, 2}
