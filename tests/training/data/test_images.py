import numpy as np
import pytest
import tifffile

from tests.plans.scenes import fields
from wavedenoise.training.data.images import open_pictures


@pytest.mark.parametrize(
    ("dtype", "white"), [("u1", 255), ("u2", 65535), ("f4", 1), ("f4", 255), ("f8", 65535)]
)
def test_every_usual_range_is_read_from_0_to_1(dtype, white, tmp_path):
    expected = fields().round() / 255
    tifffile.imwrite(
        tmp_path / "clean.tif", (expected.astype(float) * white + 1e-2 * (white > 1)).astype(dtype)
    )
    with open_pictures(tmp_path / "clean.tif") as (picture,):
        np.testing.assert_allclose(picture.read()[0], expected, atol=1e-4)
