"""`ld-ssbs` beside the same method written on PyWavelets: python -m benchmarks.speed_in_memory"""

from functools import partial

import numpy as np
import pywt

import wavedenoise
from benchmarks.timing import SIGMA, cost
from wavedenoise.array_types import Array, Floats

WAVELETS = "haar", "bior1.3", "sym8"
_ROUNDS = 3


def ld_ssbs(picture: Floats, wavelet: str) -> Array:
    return wavedenoise.denoise(picture, {"extends": "ld-ssbs", "wavelet": wavelet}, sigma=SIGMA)


def ld_ssbs_on_pywt(picture: Floats, wavelet: str) -> Array:
    """The preset `ld-ssbs` as one would write it on PyWavelets, in float32."""
    coarse, *details = pywt.swt2(picture, wavelet, 4, trim_approx=True)
    shrunk = []
    for level, bands in zip((4, 3, 2, 1), details, strict=True):
        threshold = SIGMA * float(np.sqrt(2 * np.log(picture.size) / 2 ** (level - 1)))
        tau = float(4 * np.tan(np.pi / 6 + np.arctan(0.5)) - 2) / threshold
        shrunk.append(tuple(band / (1 + np.exp(tau * (threshold - np.abs(band)))) for band in bands))
    return pywt.iswt2([coarse, *shrunk], wavelet)


def main() -> None:
    print("| Wavelet | Times as fast as on PyWavelets | Our MB | PyWavelets' MB |\n|---|--:|--:|--:|")
    for wavelet in WAVELETS:
        functions = [partial(function, wavelet=wavelet) for function in (ld_ssbs, ld_ssbs_on_pywt)]
        # They take turns, so that a busy spell of a shared machine slows both alike.
        rounds = [[cost(function) for function in functions] for _ in range(_ROUNDS)]
        ours, peer = (min(costs, key=lambda each: each.nanoseconds) for costs in zip(*rounds, strict=True))
        ratio = peer.nanoseconds / ours.nanoseconds
        print(f"| {wavelet} | {ratio:.1f} | {ours.megabytes:.0f} | {peer.megabytes:.0f} |", flush=True)


if __name__ == "__main__":
    main()
