"""Speed beside OpenCV, scikit-image and PyWavelets: python -m benchmarks.speed_in_memory"""

from collections.abc import Callable
from functools import partial

import numpy as np
import pywt

import wavedenoise
from benchmarks.frontier import blind, opencv_means, scikit_image_wavelet
from benchmarks.timing import SIGMA, Cost, cost
from wavedenoise.array_types import Array, Floats

WAVELETS = "haar", "bior1.3", "sym8"
_ROUNDS = 3


def ld_ssbs(picture: Floats, wavelet: str) -> Array:
    return wavedenoise.denoise(picture, {"extends": "ld-ssbs", "wavelet": wavelet}, sigma=SIGMA)


def ld_ssbs_on_pywt(picture: Floats, wavelet: str) -> Array:
    """Apply the preset `ld-ssbs` as one would write it on PyWavelets, in float32."""
    coarse, *details = pywt.swt2(picture, wavelet, 4, trim_approx=True)
    shrunk = []
    for level, bands in zip((4, 3, 2, 1), details, strict=True):
        threshold = SIGMA * float(np.sqrt(2 * np.log(picture.size) / 2 ** (level - 1)))
        tau = float(4 * np.tan(np.pi / 6 + np.arctan(0.5)) - 2) / threshold
        shrunk.append(tuple(band / (1 + np.exp(tau * (threshold - np.abs(band)))) for band in bands))
    return pywt.iswt2([coarse, *shrunk], wavelet)


def in_turns(*functions: Callable[[Floats], object], colour: bool = False) -> list[Cost]:
    """Return each method's best time. They take turns, so that a busy spell slows all alike."""
    rounds = [[cost(function, colour=colour) for function in functions] for _ in range(_ROUNDS)]
    return [min(costs, key=lambda each: each.nanoseconds) for costs in zip(*rounds, strict=True)]


def print_presets() -> None:
    print("| Preset | Peer | Times as fast |\n|---|---|--:|")
    for presets, name, function, colour in (
        (("auto", "best"), "OpenCV's `fastNlMeansDenoising`", opencv_means, False),
        (("auto", "best"), "OpenCV's `fastNlMeansDenoisingColored`", opencv_means, True),
        (("fast",), "scikit-image's `denoise_wavelet`", scikit_image_wavelet, False),
    ):
        peer, *costs = in_turns(function, *(partial(blind, preset=each) for each in presets), colour=colour)
        for preset, ours in zip(presets, costs, strict=True):
            ratio = peer.nanoseconds / ours.nanoseconds
            print(f"| `{preset}`, {'colour' if colour else 'grey'} | {name} | {ratio:.1f} |", flush=True)


def print_wavelets() -> None:
    print("| Wavelet | Times as fast as on PyWavelets | Our MB | PyWavelets' MB |\n|---|--:|--:|--:|")
    for wavelet in WAVELETS:
        ours, peer = in_turns(
            *(partial(function, wavelet=wavelet) for function in (ld_ssbs, ld_ssbs_on_pywt))
        )
        ratio = peer.nanoseconds / ours.nanoseconds
        print(f"| {wavelet} | {ratio:.1f} | {ours.megabytes:.0f} | {peer.megabytes:.0f} |", flush=True)


def main() -> None:
    print_presets()
    print()
    print_wavelets()


if __name__ == "__main__":
    main()
