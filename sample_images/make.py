"""Make the sample images. Needs the `test` extra: python sample_images/make.py"""

from pathlib import Path

import numpy as np
import rasterio
from numpy.typing import NDArray
from PIL import Image
from scipy import ndimage
from skimage import data

HERE = Path(__file__).parent
SIGMA = 20
SIDE = 288
LOOKS = 4
DATES = ("2024-05-02", "2024-05-14", "2024-05-26", "2024-06-07")

Floats = NDArray[np.float64]


def save_photo(name: str, clean: NDArray[np.uint8], rng: np.random.Generator) -> None:
    noisy = np.clip(np.rint(clean + rng.normal(0, SIGMA, clean.shape)), 0, 255).astype(np.uint8)
    Image.fromarray(clean).save(HERE / "clean" / name, optimize=True)
    Image.fromarray(noisy).save(HERE / "noisy" / name, optimize=True)


def farmland(rng: np.random.Generator) -> Floats:
    """Draw each date's backscatter in dB: changing fields, a lake, a river, roads, hedges, a village."""
    y, x = np.mgrid[:SIDE, :SIDE].astype(float)
    along, across = 0.96 * x + 0.28 * y, 0.96 * y - 0.28 * x + 90
    strip = np.searchsorted([48, 92, 120, 172, 206, 262, 300, 335], along)
    row = ((across + rng.uniform(0, 60, 9)[strip]) // rng.uniform(42, 80, 9)[strip]).astype(int)
    levels = rng.uniform(-14, -7, (9, 12)) + np.cumsum(rng.normal(0, 0.8, (len(DATES), 9, 12)), axis=0)
    scene = levels[:, strip, row]
    scene[:, (np.abs(along - 92) < 1.2) | ((np.abs(along - 262) < 1.2) & (y < 150))] = -4
    village = np.hypot(x - 168, y - 72) < 36
    scene[:, village] = -8
    houses = village & (along % 11 < 5) & (across % 10 < 4)
    scene[:, houses] = rng.uniform(-4, 4, (40, 40))[(along // 11).astype(int), (across // 10).astype(int)][
        houses
    ]
    scene[:, (np.abs(along - 172) < 1.6) | (np.abs(across - 112) < 1.4)] = -17
    river = np.abs(y - (196 + 16 * np.sin(x / 27) + 0.12 * x)) < 3.5
    lake = np.hypot(x - 236, 1.1 * (y - 232)) < 58 + 4 * np.sin(5 * np.arctan2(y - 232, x - 236))
    scene[:, river | lake] = -20
    # A boat, there on one date only.
    scene[2, 268:270, 212:215] = 0
    return scene


def speckle(shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Simulate speckle of mean 1, correlated between neighbours as a radar's is."""
    fields = rng.normal(size=(2 * LOOKS, *shape))
    taps = np.array([0.25, 1, 0.25]) / np.sqrt(1.125)
    for axis in (-2, -1):
        fields = ndimage.correlate1d(fields, taps, axis, mode="wrap")
    return np.asarray(np.mean(fields**2, axis=0))


def save_stack(path: Path, intensity: Floats) -> None:
    # Eleven bits of mantissa lose nothing that matters here, and halve the file.
    values = (intensity.astype(np.float32).view(np.uint32) & 0xFFFFF000).view(np.float32)
    y, x = np.mgrid[:SIDE, :SIDE]
    values[:, 2 * y + 3 * x < 130] = np.nan
    grid = {"crs": "EPSG:32631", "transform": rasterio.Affine(10, 0, 500_000, 0, -10, 5_300_000)}
    storage = {
        "dtype": "float32",
        "nodata": np.nan,
        "compress": "deflate",
        "predictor": 3,
        "interleave": "band",
    }
    with rasterio.open(path, "w", "GTiff", SIDE, SIDE, len(DATES), **grid, **storage) as stack:
        stack.write(values)
        stack.descriptions = DATES


def main() -> None:
    for folder in ("clean", "noisy", "sar"):
        (HERE / folder).mkdir(exist_ok=True)
    rng = np.random.default_rng(2024)
    save_photo("grey.png", data.camera()[48:368, 112:432], rng)
    save_photo("colour.png", data.chelsea()[24:280, 80:400], rng)
    clean = 10 ** (farmland(rng) / 10)
    save_stack(HERE / "clean" / "stack.tif", clean)
    save_stack(HERE / "sar" / "stack.tif", clean * speckle(clean.shape, rng))


if __name__ == "__main__":
    main()
