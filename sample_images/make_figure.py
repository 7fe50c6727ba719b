"""Draw the README's picture with the installed models: python sample_images/make_figure.py

No model was trained on either scene. The photo is PyWavelets' `ascent`, which is in the public domain.
"""

from pathlib import Path

import numpy as np
import pywt.data
import tifffile
from PIL import Image

import wavedenoise
from wavedenoise.array_types import Array
from wavedenoise.report.comparison import Panel, contact_sheet

HERE = Path(__file__).parent
FIGURE = HERE.parent / "docs" / "images" / "before-after.png"
SIGMA = 20
PHOTO_CROP = np.s_[150:406, 130:418]
SAR_CROP = np.s_[:256, :288]
SAR_RANGE_DB = -23, -2


def panel(values: Array, black: float, white: float, title: str) -> Panel:
    """Draw values as a titled grey picture, with NaN in white."""
    levels = np.nan_to_num((values - black) / (white - black), nan=1).clip(0, 1)
    return Panel(Image.fromarray(np.rint(255 * levels).astype(np.uint8)), title)


def photo_panels() -> list[Panel]:
    clean = pywt.data.ascent()
    noisy = np.rint(np.random.default_rng(0).normal(clean, SIGMA)).clip(0, 255).astype(np.uint8)
    before, after = (picture[PHOTO_CROP].astype(float) for picture in (noisy, wavedenoise.denoise(noisy)))
    return [
        panel(before, 0, 255, "Before: a photo"),
        panel(after, 0, 255, "After"),
        panel(before - after, -3 * SIGMA, 3 * SIGMA, "Removed: before - after"),
    ]


def sar_panels() -> list[Panel]:
    speckled = tifffile.imread(HERE / "sar" / "stack.tif")[0]
    filtered = wavedenoise.denoise(speckled, sar="intensity")
    before, after = (10 * np.log10(picture[SAR_CROP]) for picture in (speckled, filtered))
    black, white = SAR_RANGE_DB
    return [
        panel(before, black, white, "Before: simulated SAR, in dB"),
        panel(after, black, white, "After"),
        panel(before - after, -7, 7, "Removed: before / after"),
    ]


def main() -> None:
    columns = list(zip(photo_panels(), sar_panels(), strict=True))
    contact_sheet(columns).save(FIGURE, optimize=True)


if __name__ == "__main__":
    main()
