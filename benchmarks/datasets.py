"""The public evaluation images, found through WAVEDENOISE_DATA."""

import os
import sys
from pathlib import Path

import numpy as np
from PIL import Image

from wavedenoise.array_types import Array


def data_folder() -> Path:
    folder = Path(os.environ.get("WAVEDENOISE_DATA", ""))
    if not (folder / "set12").is_dir():
        sys.exit("WAVEDENOISE_DATA must name the folder of evaluation images (see docs/benchmarks.md)")
    return folder


def read(path: Path) -> Array:
    with Image.open(path) as image:
        return np.asarray(image)


def pictures(folder: Path) -> list[Array]:
    return [read(path) for path in sorted(folder.iterdir()) if path.suffix in (".png", ".tif")]


def real_pairs(folder: Path) -> dict[str, tuple[Array, Array]]:
    """Read each scene's single exposure and its mean of many exposures, by the scene's name."""
    return {
        path.stem.removesuffix("_real"): (
            read(path),
            read(path.with_name(path.name.replace("_real", "_mean"))),
        )
        for path in sorted(folder.glob("*_real.*"))
    }


def psnr(clean: Array, result: Array) -> float:
    """Return the PSNR in 8-bit grey levels, with the result clipped to their range as in a file."""
    error = np.mean(np.square(np.clip(result, 0, 255) - clean.astype(float)))
    return float(10 * np.log10(255**2 / max(error, 1e-10)))
