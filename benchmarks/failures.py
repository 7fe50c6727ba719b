"""How often `auto` goes wrong with no flag, and whether it says so: python -m benchmarks.failures [SEEDS]"""

import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage

import wavedenoise
from benchmarks.datasets import data_folder
from benchmarks.noises import NOT_TRAINED_FOR, TRAINED_FOR, Case, Rng
from wavedenoise.array_types import Array

_SIDE = 256
_BLURS = 0, 0.45, 0.6, 0.8, 1.1, 1.5, 2, 3, 4.5
_CLEAN_DB, _LEEWAY_DB = 40, 0.5
Kinds = Mapping[str, Callable[[Array, Rng], Case]]


class Outcome(NamedTuple):
    fails: bool
    fails_in_silence: bool
    doubted_though_right: bool
    gain: float
    """In dB over the input. NaN for a clean picture."""


def outcome_of(case: Case) -> Outcome:
    """Judge `auto`, which must about match the best Gaussian blur, or leave a clean picture at 40 dB."""

    def score(picture: Array) -> float:
        error = np.square(case.view(picture.astype(float)) - case.view(case.truth.astype(float))).mean()
        return float(10 * np.log10(255**2 / max(error, 1e-3)))

    noisy, axis = case.noisy, -1 if case.noisy.ndim == 3 else None
    with warnings.catch_warnings(action="ignore", category=wavedenoise.WavedenoiseWarning):
        noise = wavedenoise.estimate_noise(noisy, channel_axis=axis)
        result = wavedenoise.denoise(noisy, channel_axis=axis)
    is_clean, is_unchanged = np.array_equal(noisy, case.truth), np.array_equal(noisy, result)
    blurs = (ndimage.gaussian_filter(noisy.astype(float), width, axes=(0, 1)) for width in _BLURS)
    fails = score(result) < (_CLEAN_DB if is_clean else max(map(score, blurs)) - _LEEWAY_DB)
    is_doubted, gain = (
        noise.doubted and not is_unchanged,
        np.nan if is_clean else score(result) - score(noisy),
    )
    return Outcome(fails, fails and not (is_doubted or is_unchanged), is_doubted and not fails, gain)


def scenes(data: Path, rng: Rng) -> Iterator[Array]:
    """Yield crops of colour photos, of grey ones, and of micrographs with their own noise blurred away."""

    def crop(path: Path, mode: str) -> Array:
        with Image.open(path) as image:
            picture = np.asarray(image.convert(mode), float)
        top, left = rng.integers(np.array(picture.shape[:2]) - _SIDE + 1)
        return picture[top : top + _SIDE, left : left + _SIDE]

    photos = sorted((data / "clean").glob("*.png"))
    yield from (crop(path, "RGB") for path in photos[::3])
    yield from (crop(path, "L") for path in photos[1::3])
    for path in sorted((data / "realnoise/microscopy").glob("*_mean.png")) * 2:
        cells = crop(path, "L")
        yield ndimage.gaussian_filter(cells, 0.8) * 230 / np.quantile(cells, 0.999)


def outcomes(data: Path, kinds: Kinds, seeds: int) -> dict[str, list[Outcome]]:
    found: dict[str, list[Outcome]] = {name: [] for name in kinds}
    for rng in map(np.random.default_rng, range(seeds)):
        for scene in list(scenes(data, rng)):
            for name, kind in kinds.items():
                found[name].append(outcome_of(kind(scene, rng)))
    return found


def _row(name: str, found: Sequence[Outcome], has_gain: bool = True) -> str:
    *shares, gain = np.mean(found, axis=0)
    shown = f"{gain:.1f}" if has_gain and np.isfinite(gain) else ""
    return f"| {name} | {len(found)} | {' | '.join(f'{100 * share:.1f}' for share in shares)} | {shown} |"


def main(seeds: int) -> None:
    print("| Noise | Cases | Fail, % | Fail in silence, % | Doubted though right, % | Mean gain, dB |")
    print("|---|--:|--:|--:|--:|--:|")
    for total, kinds in (
        ("All kinds that training simulates", TRAINED_FOR),
        ("All other kinds", NOT_TRAINED_FOR),
    ):
        found = outcomes(data_folder(), kinds, seeds)
        for name, own in found.items():
            print(_row(name, own))
        print(_row(f"**{total}**", [each for own in found.values() for each in own], False), flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 3)
