"""Which real pictures are taken for speckle."""

import numpy as np
import pytest
import tifffile

from wavedenoise.noise.blocks import cut_blocks
from wavedenoise.noise.speckle.recognition import likely_speckle


@pytest.mark.parametrize(
    ("name", "is_radar"),
    [
        ("sar/s1_grd_amp_homogeneous.tif", True),
        ("sar/s1_1look_amp_lely.tif", True),
        ("stacks/stardist_img3d.tif", False),
        ("other_formats/em_test_tiff_Zeiss_SEM_512pix.tif", False),
    ],
)
def test_a_micrographs_faint_grain_is_not_speckle(name, is_radar, data):
    values = tifffile.imread(data / name)
    planes = values.reshape(-1, *values.shape[-2:]).astype(np.float32)
    assert any(likely_speckle(blocks) for blocks in cut_blocks(planes)) == is_radar
