"""How much of their flux stars keep under `auto`: python -m benchmarks.stars"""

import numpy as np

import wavedenoise
from benchmarks.simulation import star_field

_SIDE, _APART, _SKY = 384, 48, 400
_PEAKS = 100, 30, 10, 5, 3, 2


def flux_change(peak: float, width: float) -> float:
    """Return the relative change in apertures of 1.5 widths, over 64 stars whose peak is in σ of the sky."""
    random = np.random.default_rng(0)
    places = (np.indices((8, 8)).reshape(2, -1).T + 0.5) * _APART + random.uniform(-8, 8, (64, 2))
    counts = random.poisson(_SKY + star_field(_SIDE, places, np.full(64, peak * _SKY**0.5), width))
    apertures = star_field(_SIDE, places, np.ones(64), 3 * width) > 0.5
    after = wavedenoise.denoise(counts.astype(np.float32))
    return float((after - _SKY)[apertures].sum() / (counts - _SKY)[apertures].sum() - 1)


def main() -> None:
    print(f"| Peak, in σ of the sky | {' | '.join(map(str, _PEAKS))} |\n|---{'|--:' * len(_PEAKS)}|")
    for width in (2.5, 4):
        cells = (f"{100 * flux_change(peak, width):.1f} %" for peak in _PEAKS)
        print(f"| FWHM {width} pixels | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
