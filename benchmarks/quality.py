"""PSNR of `auto` and `best` on photos and microscopy: python -m benchmarks.quality"""

import argparse
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage

import wavedenoise
from benchmarks.datasets import data_folder, pictures, psnr, real_pairs
from benchmarks.simulation import with_white_noise
from wavedenoise.array_types import Array

PUBLISHED = {15: (32.37, 32.86), 50: (26.72, 27.18)}
"""PSNR of BM3D and DnCNN on Set12, by σ. `frontier` and `presets` measure σ 25."""
CLEAN_MODES = {"CID22, in colour": "RGB", "CID22, as grey": "L"}
_UNCHANGED_DB = 99


def auto(picture: Array, sigma: float | None = None, preset: str = "auto") -> Array:
    return wavedenoise.denoise(picture, preset, sigma=sigma, channel_axis=-1 if picture.ndim == 3 else None)


def blind(picture: Array, _sigma: float) -> Array:
    return auto(picture)


def best(picture: Array, _sigma: float | None = None) -> Array:
    return auto(picture, preset="best")


def mean_psnr(clean: list[Array], sigma: float, method: Callable[[Array, float], Array]) -> float:
    noisy = (with_white_noise(picture, sigma, seed) for seed, picture in enumerate(clean))
    return float(
        np.mean([psnr(truth, method(seen, sigma)) for truth, seen in zip(clean, noisy, strict=True)])
    )


def print_white_noise(data: Path) -> None:
    set12 = pictures(data / "set12")
    print(
        "| Set12 | `auto`, measuring σ | `auto`, told σ | `best`, measuring σ "
        "| BM3D, published | DnCNN, published |"
    )
    print("|---|--:|--:|--:|--:|--:|")
    for sigma, published in PUBLISHED.items():
        scores = *(mean_psnr(set12, sigma, method) for method in (blind, auto, best)), *published
        print(f"| σ {sigma} | {' | '.join(f'{score:.2f}' for score in scores)} |")


def real_noise(data: Path) -> dict[str, list[tuple[Array, Array]]]:
    """Return the pairs of each row of the table of real noise."""
    cameras, phones, cells = (
        real_pairs(data / "realnoise" / name) for name in ("polyu", "phones", "microscopy")
    )
    return {
        "PolyU, 20 camera JPEGs": list(cameras.values()),
        "SIDD, 40 phone crops": list(phones.values()),
        **{f"Microscope, `{name}`": [pair] for name, pair in cells.items()},
    }


def real_scores(pairs: Iterable[tuple[Array, Array]]) -> list[float]:
    """Return the mean PSNR of the input, of `auto` and of `best`, and then the least gain of those two."""
    scores = np.array([[psnr(mean, each) for each in (real, auto(real), best(real))] for real, mean in pairs])
    return [*scores.mean(axis=0), *(scores[:, 1:] - scores[:, :1]).min(axis=0)]


def print_real_noise(data: Path) -> None:
    print("| Real noise | Input | `auto` | `best` | Least gain of `auto` | Least gain of `best` |")
    print("|---|--:|--:|--:|--:|--:|")
    for name, pairs in real_noise(data).items():
        print("| {} | {:.2f} | {:.2f} | {:.2f} | {:+.2f} | {:+.2f} |".format(name, *real_scores(pairs)))
    detail, shift = phone_scores(data)
    print("\n| Colour apart | Detail, dB | Colour shift, grey levels |\n|---|--:|--:|")
    print(f"| `auto` on SIDD | {detail:.2f} | {shift:.2f} |")


def harm(scores: Array) -> tuple[int, int, float, float]:
    """Count the changed pictures and all pictures, and return the changed ones' mean and lowest PSNR."""
    changed = scores[scores <= _UNCHANGED_DB]
    return len(changed), len(scores), changed.mean() if len(changed) else np.nan, scores.min()


def print_clean_pictures(data: Path) -> None:
    cells = "{} of {} | {:.1f} | {:.1f}".format
    print("| Clean pictures | Changed | Their mean PSNR | Lowest PSNR | Mean gain at σ 3 | Least gain |")
    print("|---|--:|--:|--:|--:|--:|")
    for name, mode in CLEAN_MODES.items():
        kept, gains = clean_scores(data, mode)
        print(f"| {name} | {cells(*harm(kept))} | {gains.mean():+.2f} | {gains.min():+.2f} |")
    print(f"| Set12, as floats | {cells(*harm(float_scores(data)))} | | |")


def float_scores(data: Path) -> Array:
    """Return the PSNR of each picture of Set12 after it is denoised as floats, with no noise added."""
    return np.array([psnr(picture, auto(picture.astype(np.float32))) for picture in pictures(data / "set12")])


def phone_scores(data: Path) -> Array:
    """Return the mean PSNR of the error less its blur, and the mean colour shift."""
    scores = []
    for real, mean in real_pairs(data / "realnoise/phones").values():
        result = auto(real)
        error = result - mean.astype(float)
        detail = np.mean(np.square(error - ndimage.gaussian_filter(error, 8, axes=(0, 1))))
        shift = np.abs(result.mean(axis=(0, 1)) - real.mean(axis=(0, 1))).max()
        scores.append((10 * np.log10(255**2 / detail), shift))
    return np.asarray(np.mean(scores, axis=0))


def clean_scores(data: Path, mode: str) -> Array:
    """Return each clean picture's PSNR after denoising, and its gain once noise of σ 3 is added."""
    scores = []
    for seed, path in enumerate(sorted((data / "clean").glob("*.png"))):
        with Image.open(path) as image:
            clean = np.asarray(image.convert(mode))
        noisy = np.rint(with_white_noise(clean, 3, seed)).clip(0, 255).astype(np.uint8)
        scores.append((psnr(clean, auto(clean)), psnr(clean, auto(noisy)) - psnr(clean, noisy)))
    return np.transpose(scores)


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    data = data_folder()
    for print_table in (print_white_noise, print_real_noise, print_clean_pictures):
        print_table(data)
        print(flush=True)


if __name__ == "__main__":
    main()
