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
    print("| Set12 | `auto`, measuring σ | `auto`, told σ | `best` | BM3D, published | DnCNN, published |")
    print("|---|--:|--:|--:|--:|--:|")
    for sigma, published in PUBLISHED.items():
        scores = *(mean_psnr(set12, sigma, method) for method in (blind, auto, best)), *published
        print(f"| σ {sigma} | {' | '.join(f'{score:.2f}' for score in scores)} |")


def print_real_noise(data: Path) -> None:
    def print_row(name: str, pairs: Iterable[tuple[Array, Array]], remark: str = "") -> None:
        scores = np.array([real_scores(*pair) for pair in pairs])
        if len(scores) > 1 and not remark:
            remark = f"The least gain is {min(scores[:, 1] - scores[:, 0]):+.2f}"
        print(f"| {name} | {' | '.join(f'{score:.2f}' for score in scores.mean(axis=0))} | {remark} |")

    print("| Real noise | Input | `auto` | `best` | Also, of `auto` |\n|---|--:|--:|--:|---|")
    print_row("PolyU, 20 camera JPEGs", real_pairs(data / "realnoise/polyu").values())
    _, detail, shift, _ = phone_scores(data)
    remark = f"Detail {detail:.2f}; colour shift {shift:.2f} grey levels"
    print_row("SIDD, 40 phone crops", real_pairs(data / "realnoise/phones").values(), remark)
    for name, pair in real_pairs(data / "realnoise/microscopy").items():
        print_row(f"Microscope, `{name}`", [pair])


def print_clean_pictures(data: Path) -> None:
    def harm(scores: Array) -> str:
        changed = scores[scores <= _UNCHANGED_DB]
        mean = f"{changed.mean():.1f}" if len(changed) else ""
        return f"{len(changed)} of {len(scores)} | {mean} | {scores.min():.1f}"

    print("| Clean pictures | Changed | Their mean PSNR | Lowest PSNR | Mean gain at σ 3 | Least gain |")
    print("|---|--:|--:|--:|--:|--:|")
    for mode, name in (("RGB", "in colour"), ("L", "as grey")):
        kept, gains = clean_scores(data, mode)
        print(f"| CID22, {name} | {harm(kept)} | {gains.mean():+.2f} | {gains.min():+.2f} |")
    kept = np.array([psnr(picture, auto(picture.astype(np.float32))) for picture in pictures(data / "set12")])
    print(f"| Set12, as floats | {harm(kept)} | | |")


def phone_scores(data: Path) -> Array:
    """Means of the PSNR, that of the error less its blur, the colour shift, and the input's PSNR."""
    scores = []
    for real, mean in real_pairs(data / "realnoise/phones").values():
        result = auto(real)
        error = result - mean.astype(float)
        detail = np.mean(np.square(error - ndimage.gaussian_filter(error, 8, axes=(0, 1))))
        shift = np.abs(result.mean(axis=(0, 1)) - real.mean(axis=(0, 1))).max()
        scores.append((psnr(mean, result), 10 * np.log10(255**2 / detail), shift, psnr(mean, real)))
    return np.asarray(np.mean(scores, axis=0))


def clean_scores(data: Path, mode: str) -> Array:
    """For each clean picture: the result's PSNR against it, and the gain once noise of σ 3 is added."""
    scores = []
    for seed, path in enumerate(sorted((data / "clean").glob("*.png"))):
        with Image.open(path) as image:
            clean = np.asarray(image.convert(mode))
        noisy = np.rint(with_white_noise(clean, 3, seed)).clip(0, 255).astype(np.uint8)
        scores.append((psnr(clean, auto(clean)), psnr(clean, auto(noisy)) - psnr(clean, noisy)))
    return np.transpose(scores)


def real_scores(real: Array, mean: Array) -> tuple[float, float, float]:
    """Of the input, of `auto` and of `best`."""
    return psnr(mean, real), psnr(mean, auto(real)), psnr(mean, best(real))


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    data = data_folder()
    for print_table in (print_white_noise, print_real_noise, print_clean_pictures):
        print_table(data)
        print(flush=True)


if __name__ == "__main__":
    main()
