"""Quality and speed of every preset on the same data: python -m benchmarks.presets [PRESET...]"""

import argparse
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

import wavedenoise
from benchmarks.datasets import data_folder, pictures, psnr, read, real_pairs
from benchmarks.simulation import speckle, with_white_noise
from benchmarks.speckle import SCENES, amplitude_psnr
from benchmarks.timing import SIDE, SIGMA, nanoseconds, noisy_photo
from wavedenoise.array_types import Array
from wavedenoise.config.preset_files import preset_names

_TIMED_SECONDS = 0.5


@dataclass(frozen=True)
class Column:
    title: str
    pairs: Sequence[tuple[Array, Array]]
    """Clean and noisy."""
    denoise: Callable[[Array, str], Array]
    measure: Callable[[Array, Array], float] = psnr

    def score(self, preset: str | None) -> str:
        """The mean over the pairs; of the noisy pictures themselves for None."""
        results = ((clean, self.denoise(noisy, preset) if preset else noisy) for clean, noisy in self.pairs)
        return f"{np.mean([self.measure(clean, result) for clean, result in results]):.2f}"


def columns(data: Path) -> list[Column]:
    def white(folder: str) -> list[tuple[Array, Array]]:
        clean = pictures(data / folder)
        return [(picture, with_white_noise(picture, SIGMA, seed)) for seed, picture in enumerate(clean)]

    def speckled(looks: int, correlation: float) -> Column:
        amplitudes = [read(data / "set12" / f"{name}.png") + np.float32(1) for name in SCENES]
        pairs = [
            (amplitude, amplitude**2 * speckle(amplitude.shape, looks, correlation, seed))
            for seed, amplitude in enumerate(amplitudes)
        ]
        title = f"Speckle, L {looks}, ρ {correlation:g}"
        return Column(title, pairs, partial(wavedenoise.denoise, sar="intensity"), amplitude_psnr)

    camera = [(mean, real) for real, mean in real_pairs(data / "realnoise/polyu").values()]
    return [
        Column("Grey", white("set12"), partial(wavedenoise.denoise, sigma=SIGMA)),
        Column("Colour", white("colour"), partial(wavedenoise.denoise, sigma=SIGMA, channel_axis=-1)),
        Column("Camera", camera[::4], partial(wavedenoise.denoise, channel_axis=-1)),
        speckled(1, 0),
        speckled(4, 0.55),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.presets", description=__doc__)
    parser.add_argument("presets", nargs="*", metavar="PRESET", help="presets or YAML files; default all")
    presets = parser.parse_args().presets or preset_names()
    table, photo = columns(data_folder()), noisy_photo(SIDE)
    print(f"| Preset | {' | '.join(column.title for column in table)} | ns a pixel |")
    print(f"|---|{'--:|' * (len(table) + 1)}")
    print(f"| The input | {' | '.join(column.score(None) for column in table)} | |")
    for preset in presets:
        scores = [column.score(preset) for column in table]
        cost = nanoseconds(partial(wavedenoise.denoise, config=preset), photo, _TIMED_SECONDS)
        print(f"| `{preset}` | {' | '.join(scores)} | {cost:.0f} |", flush=True)


if __name__ == "__main__":
    main()
