"""A lossy file in which nothing changes is not encoded again."""

from pathlib import Path

import numpy as np
from PIL import Image

from tests.batch.helpers import denoise, load, noisy, save


def test_it_is_copied_with_all_that_is_appended_unless_it_is_changed_cut_or_converted():
    save("in/clean.jpg", np.tile(np.arange(64, dtype=np.uint8) // 32 * 200, (64, 1)))
    save("in/noisy.jpg", noisy())
    for path in Path("in").iterdir():
        path.write_bytes(path.read_bytes() + b"\xff\xd8\xff a gain map")
    assert "does not keep" not in denoise("in", "-o", "out", "--method-noise")
    assert Path("out/noisy.jpg").read_bytes().endswith(b"a gain map")
    assert Path("out/clean.jpg").read_bytes() == Path("in/clean.jpg").read_bytes()
    assert load("out/noisy.jpg").std() < load("in/noisy.jpg").std()
    printed = denoise("in/clean.jpg", "-o", "part", "--window", "0,0,48,32")
    assert "a part of the picture does not keep the 14 bytes that follow the picture" in printed
    assert load("part/clean.jpg").shape == (32, 48)
    denoise("in/clean.jpg", "-o", "other", "--format", "png")
    with Image.open("other/clean.png") as image:
        assert image.format == "PNG"
