"""Quality against speed beside the peers, as tables and a picture: python -m benchmarks.frontier [PICTURE]

Quality is the mean PSNR at σ 25, on Set12 for grey and on McMaster for colour. Our presets measure the noise;
the peers are told it.
"""

import argparse
import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

import wavedenoise
from benchmarks.datasets import data_folder, pictures
from benchmarks.quality import mean_psnr
from benchmarks.timing import SIDE, SIGMA, cost
from wavedenoise.array_types import Array, Floats
from wavedenoise.config.preset_files import preset_names

DRAWN_PRESETS = "best", "auto", "fast", "slt", "neighsure-dtcwt"
_SCORING_PROCESSES = 2


@dataclass(frozen=True)
class Method:
    name: str
    function: Callable[[Floats], Array]
    side: int = SIDE
    """The side of the picture that it is timed on. The slow peers get a smaller one."""
    is_ours: bool = False


@dataclass(frozen=True)
class Point:
    name: str
    is_ours: bool
    psnr: float
    megapixels_a_second: float


def blind(picture: Floats, preset: str) -> Array:
    return wavedenoise.denoise(picture, preset, channel_axis=-1 if picture.ndim == 3 else None)


def bm3d_package(picture: Floats) -> Array:
    import bm3d

    profile = bm3d.BM3DProfile()
    profile.num_threads = 1
    return (bm3d.bm3d_rgb if picture.ndim == 3 else bm3d.bm3d)(picture, SIGMA, profile)


def opencv_means(picture: Floats) -> Array:
    import cv2

    cv2.setNumThreads(1)
    samples = picture.round().clip(0, 255).astype(np.uint8)
    if picture.ndim == 2:
        return cv2.fastNlMeansDenoising(samples, h=SIGMA)
    # It takes blue first, and works in CIELAB, where the noise is weaker.
    strengths = {"h": 0.7 * SIGMA, "hColor": 0.7 * SIGMA}
    return cv2.fastNlMeansDenoisingColored(samples[..., ::-1].copy(), **strengths)[..., ::-1]


def scikit_image_means(picture: Floats) -> Array:
    from skimage.restoration import denoise_nl_means

    return denoise_nl_means(picture, h=0.6 * SIGMA, sigma=SIGMA, preserve_range=True)


def scikit_image_variation(picture: Floats) -> Array:
    from skimage.restoration import denoise_tv_chambolle

    return denoise_tv_chambolle(picture, weight=0.8 * SIGMA)


def scikit_image_wavelet(picture: Floats) -> Array:
    from skimage.restoration import denoise_wavelet

    return denoise_wavelet(picture, sigma=SIGMA)


def ours(preset: str) -> Method:
    return Method(preset, partial(blind, preset=preset), is_ours=True)


def grey_methods() -> list[Method]:
    return [
        Method("BM3D", bm3d_package, 512),
        Method("OpenCV non-local means", opencv_means),
        Method("scikit-image non-local means", scikit_image_means, 512),
        Method("scikit-image total variation", scikit_image_variation, 1024),
        Method("scikit-image wavelet", scikit_image_wavelet),
        *map(ours, preset_names()),
    ]


def colour_methods() -> list[Method]:
    peers = Method("Colour BM3D", bm3d_package, 512), Method("OpenCV non-local means", opencv_means)
    return [*peers, *map(ours, ("best", "auto", "fast"))]


def score(method: Method, folder: Path) -> float:
    return mean_psnr(pictures(folder), SIGMA, lambda noisy, _: method.function(noisy))


def print_table(methods: list[Method], scores: list[float], colour: bool) -> list[Point]:
    """Time each method, and print the best PSNR first. Speeds are compared with the first method's."""
    costs = [cost(method.function, method.side, colour) for method in methods]
    print(
        f"| {'Colour' if colour else 'Grey'} method | PSNR, dB | Megapixels a second "
        f"| Times as fast as {methods[0].name} | Timed on | MB |\n|---|--:|--:|--:|--:|--:|"
    )
    points = []
    for method, psnr, used in sorted(zip(methods, scores, costs, strict=True), key=lambda row: -row[1]):
        speed, ratio = 1000 / used.nanoseconds, costs[0].nanoseconds / used.nanoseconds
        label = f"`{method.name}`" if method.is_ours else method.name
        cells = f"{psnr:.2f} | {speed:.3g} | {ratio:,.0f} | {method.side}² | {used.megabytes:.0f}"
        print(f"| {label} | {cells} |", flush=True)
        points.append(Point(method.name, method.is_ours, psnr, speed))
    return points


def _just_above(upper: Point, lower: Point) -> bool:
    return (
        0 < upper.psnr - lower.psnr < 0.4
        and 1 / 4 < upper.megapixels_a_second / lower.megapixels_a_second < 4
    )


def draw(points: list[Point], path: Path) -> None:
    from matplotlib.figure import Figure

    points = [each for each in points if each.name in DRAWN_PRESETS or not each.is_ours]
    figure = Figure(figsize=(7.5, 4), layout="constrained")
    axes = figure.subplots()
    for is_ours, colour, label in (
        (True, "#0b62a4", "wavedenoise, measuring σ"),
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
    path, data = parser.parse_args().picture, data_folder()
    grey, colour = grey_methods(), colour_methods()
    # Scoring takes longest and is not timed, so it runs in parallel, and ends before the timing starts.
    with ProcessPoolExecutor(_SCORING_PROCESSES, multiprocessing.get_context("spawn")) as pool:
        colour_scores = pool.map(partial(score, folder=data / "colour"), colour)
        grey_scores = pool.map(partial(score, folder=data / "set12"), grey)
    points = print_table(grey, list(grey_scores), colour=False)
    print()
    print_table(colour, list(colour_scores), colour=True)
    if path:
        draw(points, path)


if __name__ == "__main__":
    main()
