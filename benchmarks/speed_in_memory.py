"""Speed and memory beside the peers, in memory, on one thread: python -m benchmarks.speed_in_memory"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pywt

import wavedenoise
from benchmarks.timing import SIDE, SIGMA, cost
from wavedenoise.array_types import Array, Floats

_ROUNDS = 3


@dataclass(frozen=True)
class Runner:
    name: str
    function: Callable[[Floats], object]
    side: int = SIDE


def ours(picture: Floats, preset: str, sigma: float | None = None, **settings: str) -> Array:
    return wavedenoise.denoise(picture, {"extends": preset, **settings}, sigma=sigma)


def ld_ssbs_on_pywt(picture: Floats, wavelet: str) -> Array:
    """The preset `ld-ssbs` as one would write it on PyWavelets, in float32."""
    coarse, *details = pywt.swt2(picture, wavelet, 4, trim_approx=True)
    shrunk = []
    for level, bands in zip((4, 3, 2, 1), details, strict=True):
        threshold = SIGMA * float(np.sqrt(2 * np.log(picture.size) / 2 ** (level - 1)))
        tau = float(4 * np.tan(np.pi / 6 + np.arctan(0.5)) - 2) / threshold
        shrunk.append(tuple(band / (1 + np.exp(tau * (threshold - np.abs(band)))) for band in bands))
    return pywt.iswt2([coarse, *shrunk], wavelet)


def scikit_image(picture: Floats) -> Array:
    from skimage.restoration import denoise_wavelet

    return denoise_wavelet(picture)


def non_local_means(picture: Floats) -> Array:
    import cv2

    cv2.setNumThreads(1)
    return cv2.fastNlMeansDenoising(picture.clip(0, 255).astype(np.uint8))


def bm3d_package(picture: Floats) -> Array:
    import bm3d

    profile = bm3d.BM3DProfile()
    profile.num_threads = 1
    return bm3d.bm3d(picture, SIGMA, profile)


def comparisons() -> list[tuple[Runner, Runner]]:
    def blind(preset: str) -> Runner:
        return Runner(f"`{preset}`, noise measured", partial(ours, preset=preset))

    pairs = [
        (
            Runner(
                f"`ld-ssbs` with {wavelet}", partial(ours, preset="ld-ssbs", sigma=SIGMA, wavelet=wavelet)
            ),
            Runner("the same on `pywt.swt2`", partial(ld_ssbs_on_pywt, wavelet=wavelet)),
        )
        for wavelet in ("haar", "bior1.3", "sym8")
    ]
    opencv, auto = Runner("OpenCV `fastNlMeansDenoising`", non_local_means), blind("auto")
    return [
        *pairs,
        (blind("fast"), Runner("scikit-image `denoise_wavelet`", scikit_image)),
        *((blind(preset), opencv) for preset in ("neighsure", "neighsure-dtcwt", "slt")),
        (auto, opencv),
        (auto, Runner("`bm3d`, on 256×256", bm3d_package, side=256)),
    ]


def main() -> None:
    pairs = comparisons()
    runners = dict.fromkeys(runner for pair in pairs for runner in pair)
    # Round by round, so that a busy spell of a shared machine falls on all alike.
    rounds = [{runner: cost(runner.function, runner.side) for runner in runners} for _ in range(_ROUNDS)]
    print("| Ours | ns a pixel | MB | Peer | ns a pixel | MB | Times as fast |")
    print("|---|--:|--:|---|--:|--:|--:|")
    for pair in pairs:
        costs = [min((seen[runner] for seen in rounds), key=lambda each: each.nanoseconds) for runner in pair]
        cells = [
            f"{runner.name} | {each.nanoseconds:.1f} | {each.megabytes:.0f}"
            for runner, each in zip(pair, costs, strict=True)
        ]
        print(f"| {' | '.join(cells)} | {costs[1].nanoseconds / costs[0].nanoseconds:.1f} |", flush=True)


if __name__ == "__main__":
    main()
