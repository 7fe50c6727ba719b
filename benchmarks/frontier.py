"""Quality against speed beside the peers, as a table and a picture: python -m benchmarks.frontier [PICTURE]

Quality is the mean PSNR on Set12 at σ 25. Ours measure the noise; the peers are told it.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.datasets import data_folder, pictures
from benchmarks.quality import mean_psnr
from benchmarks.speed_in_memory import bm3d_package, ours
from benchmarks.timing import SIDE, SIGMA, cost
from wavedenoise.array_types import Array, Floats


@dataclass(frozen=True)
class Point:
    name: str
    is_ours: bool
    psnr: float
    megapixels_a_second: float


def opencv_means(picture: Floats) -> Array:
    import cv2

    cv2.setNumThreads(1)
    return cv2.fastNlMeansDenoising(picture.round().clip(0, 255).astype(np.uint8), h=SIGMA)


def scikit_image_means(picture: Floats) -> Array:
    from skimage.restoration import denoise_nl_means

    return denoise_nl_means(picture, h=0.6 * SIGMA, sigma=SIGMA, preserve_range=True)


def scikit_image_variation(picture: Floats) -> Array:
    from skimage.restoration import denoise_tv_chambolle

    return denoise_tv_chambolle(picture, weight=0.8 * SIGMA)


def scikit_image_wavelet(picture: Floats) -> Array:
    from skimage.restoration import denoise_wavelet

    return denoise_wavelet(picture, sigma=SIGMA)


PRESETS = "auto", "fast", "slt", "neighsure-dtcwt"
PEERS: dict[str, tuple[Callable[[Floats], Array], int]] = {
    "BM3D": (bm3d_package, 512),
    "OpenCV non-local means": (opencv_means, SIDE),
    "scikit-image non-local means": (scikit_image_means, 512),
    "scikit-image total variation": (scikit_image_variation, 1024),
    "scikit-image wavelet": (scikit_image_wavelet, SIDE),
}
"""Each with the side of the picture that it is timed on."""


def point(name: str, function: Callable[[Floats], Array], side: int, clean: list[Array]) -> Point:
    psnr = mean_psnr(clean, SIGMA, lambda noisy, _: function(noisy))
    return Point(name, name in PRESETS, psnr, 1000 / cost(function, side).nanoseconds)


def _just_above(upper: Point, lower: Point) -> bool:
    return (
        0 < upper.psnr - lower.psnr < 0.4
        and 1 / 4 < upper.megapixels_a_second / lower.megapixels_a_second < 4
    )


def draw(points: list[Point], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 4), layout="constrained")
    axes = figure.subplots()
    for is_ours, colour, label in (
        (True, "#0b62a4", "wavedenoise, blind"),
        (False, "#6b6b6b", "Peers, told σ"),
    ):
        group = [each for each in points if each.is_ours == is_ours]
        places = [(each.megapixels_a_second, each.psnr) for each in group]
        axes.scatter(*np.transpose(places), color=colour, marker="o" if is_ours else "s", label=label)
        for each, place in zip(group, places, strict=True):
            offset = 0, -15 if any(_just_above(other, each) for other in points) else 7
            axes.annotate(each.name, place, offset, textcoords="offset points", ha="center", color=colour)
    axes.set(xscale="log", xlabel="Megapixels a second, one thread", ylabel="PSNR on Set12 at σ 25, dB")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.margins(0.1, 0.12)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="lower left", frameon=False)
    figure.savefig(path, dpi=120)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", nargs="?", type=Path, help="a .png to draw")
    path, clean = parser.parse_args().picture, pictures(data_folder() / "set12")
    methods = {preset: (partial(ours, preset=preset), SIDE) for preset in PRESETS} | PEERS
    points = []
    print("| Method | PSNR, dB | Megapixels a second |\n|---|--:|--:|")
    for name, (function, side) in methods.items():
        points.append(last := point(name, function, side, clean))
        label = f"`{name}`" if last.is_ours else name
        print(f"| {label} | {last.psnr:.2f} | {last.megapixels_a_second:.3g} |", flush=True)
    if path:
        draw(points, path)


if __name__ == "__main__":
    main()
