"""PSNR of `auto` on photos and microscopy: python -m benchmarks.quality"""

import argparse
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage

import wavedenoise
from benchmarks.datasets import data_folder, pictures, psnr, real_pairs
from benchmarks.simulation import with_white_noise
from wavedenoise.array_types import Array

SIGMAS = 15, 25, 50


def auto(picture: Array, sigma: float | None = None) -> Array:
    return wavedenoise.denoise(picture, sigma=sigma, channel_axis=-1 if picture.ndim == 3 else None)


def blind(picture: Array, _sigma: float) -> Array:
    return auto(picture)


def colour_bm3d(picture: Array, sigma: float) -> Array:
    import bm3d

    return bm3d.bm3d_rgb(picture, sigma)


def mean_psnr(clean: list[Array], sigma: float, method: Callable[[Array, float], Array]) -> float:
    noisy = (with_white_noise(picture, sigma, seed) for seed, picture in enumerate(clean))
    return float(
        np.mean([psnr(truth, method(seen, sigma)) for truth, seen in zip(clean, noisy, strict=True)])
    )


def rows(data: Path, peers: bool) -> Iterator[tuple[str, str, str, str]]:
    set12, colour = pictures(data / "set12"), pictures(data / "colour")
    published = "BM3D 32.37 / 29.97 / 26.72, DnCNN 32.86 / 30.44 / 27.18 (published)"
    for setting, method, beside in (("σ given", auto, published), ("blind", blind, "")):
        figures = " / ".join(f"{mean_psnr(set12, sigma, method):.2f}" for sigma in SIGMAS)
        yield "Set12, σ 15 / 25 / 50", setting, figures, beside
    untouched = [psnr(picture, auto(picture.astype(np.float32))) for picture in set12]
    yield "Set12, no noise added", "blind", f"{np.mean(untouched):.1f}", f"the lowest: {min(untouched):.1f}"
    peer = f"colour BM3D {mean_psnr(colour, 25, colour_bm3d):.2f}" if peers else ""
    yield "McMaster 1 to 6, σ 25", "σ given", f"{mean_psnr(colour, 25, auto):.2f}", peer
    yield "McMaster 1 to 6, σ 25", "blind", f"{mean_psnr(colour, 25, blind):.2f}", ""
    before, after = np.transpose([_scores(*pair) for pair in real_pairs(data / "realnoise/polyu").values()])
    beside = f"noisy {before.mean():.2f}; the least gain {min(after - before):+.2f}"
    yield f"PolyU, {len(after)} camera JPEGs", "blind", f"{after.mean():.2f}", beside
    whole, detail, shift, noisy = phone_scores(data)
    yield (
        "SIDD, 40 phone crops",
        "blind",
        f"{whole:.2f}",
        f"noisy {noisy:.2f}; detail {detail:.2f}; colour shift {shift:.2f} grey levels",
    )
    for name, pair in real_pairs(data / "realnoise/microscopy").items():
        noisy, denoised = _scores(*pair)
        yield f"`{name}`", "blind", f"{denoised:.2f}", f"noisy {noisy:.2f}"
    for mode, name in (("RGB", "in colour"), ("L", "as grey")):
        kept, gains = map(np.sort, clean_scores(data, mode))
        pictures_are = f"{len(kept)} clean pictures {name}"
        beside = f"the second lowest: {kept[1]:.1f}; " * bool(kept[1] < 99) + f"unchanged: {sum(kept > 99)}"
        yield f"{pictures_are}, the lowest", "blind", f"{kept[0]:.1f}", beside
        beside = f"the least gains: {gains[0]:+.2f}, {gains[1]:+.2f}"
        yield f"{pictures_are}, σ 3, the mean gain", "blind", f"{gains.mean():+.2f}", beside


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


def _scores(real: Array, mean: Array) -> tuple[float, float]:
    return psnr(mean, real), psnr(mean, auto(real))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-peers", action="store_true", help="leave out colour BM3D, which takes minutes")
    peers, data = not parser.parse_args().no_peers, data_folder()
    print("| Data | Noise | `auto`, dB | Beside it |\n|---|---|--:|---|")
    for row in rows(data, peers):
        print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
