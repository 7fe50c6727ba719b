"""Quality of every preset on the same data: python -m benchmarks.presets [PRESET...]"""

import argparse
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

import wavedenoise
from benchmarks.datasets import data_folder, pictures, psnr, real_pairs
from benchmarks.simulation import with_white_noise
from benchmarks.speckle import SIMULATIONS, amplitude_psnr, clean_amplitudes, speckled_pairs
from benchmarks.timing import SIGMA
from wavedenoise.array_types import Array
from wavedenoise.config.preset_files import preset_names

Config = str | dict[str, str]

_ALSO_WITH_MAD = "fast", "neighsure-dtcwt"


@dataclass(frozen=True)
class Column:
    title: str
    pairs: Sequence[tuple[Array, Array]]
    """Clean and noisy."""
    denoise: Callable[[Array, Config], Array]
    measure: Callable[[Array, Array], float] = psnr

    def score(self, config: Config | None) -> float:
        """Return the mean score of the pairs. None scores the noisy pictures."""
        results = ((clean, self.denoise(noisy, config) if config else noisy) for clean, noisy in self.pairs)
        return float(np.mean([self.measure(clean, result) for clean, result in results]))


def columns(data: Path) -> list[Column]:
    def white(folder: str) -> list[tuple[Array, Array]]:
        clean = pictures(data / folder)
        return [(picture, with_white_noise(picture, SIGMA, seed)) for seed, picture in enumerate(clean)]

    def speckled(looks: int, correlation: float) -> Column:
        pairs = speckled_pairs(clean_amplitudes(data), looks, correlation)
        title = f"Speckle, L {looks}, ρ {correlation:g}"
        return Column(title, pairs, partial(wavedenoise.denoise, sar="intensity"), amplitude_psnr)

    camera = [(mean, real) for real, mean in real_pairs(data / "realnoise/polyu").values()]
    return [
        Column("Grey", white("set12"), partial(wavedenoise.denoise, sigma=SIGMA)),
        Column("Colour", white("colour"), partial(wavedenoise.denoise, sigma=SIGMA, channel_axis=-1)),
        Column("Camera", camera[::4], partial(wavedenoise.denoise, channel_axis=-1)),
        *(speckled(looks, correlation) for looks, correlation in SIMULATIONS),
    ]


def rows(presets: Sequence[str]) -> dict[str, Config | None]:
    """Return the config of each row of the table, by its label."""
    found: dict[str, Config | None] = {"The input": None}
    for preset in presets:
        found[f"`{preset}`"] = preset
        if preset in _ALSO_WITH_MAD:
            found[f"`{preset}`, `estimator: mad`"] = {"extends": preset, "estimator": "mad"}
    return found


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.presets", description=__doc__)
    parser.add_argument("presets", nargs="*", metavar="PRESET", help="presets or YAML files; default all")
    presets = parser.parse_args().presets or preset_names()
    table = columns(data_folder())
    print(f"| Preset | {' | '.join(column.title for column in table)} |\n|---|{'--:|' * len(table)}")
    for label, config in rows(presets).items():
        cells = (f"{column.score(config):.2f}" for column in table)
        print(f"| {label} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
