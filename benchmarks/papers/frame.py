"""A paper's table, and how ours is computed and printed beside it."""

import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import wavedenoise
from benchmarks.datasets import read
from benchmarks.simulation import with_white_noise
from wavedenoise.array_types import Array

Config = str | Mapping[str, Any]


@dataclass(frozen=True)
class Trial:
    clean: Array
    noisy: Array
    sigma: float
    config: Config

    def denoised(self) -> Array:
        return wavedenoise.denoise(self.noisy, self.config, sigma=self.sigma)


@dataclass(frozen=True)
class Metric:
    measure: Callable[[Trial], float]
    digits: int


PSNR = Metric(lambda trial: peak_signal_noise_ratio(trial.clean, trial.denoised(), data_range=255), 2)
SSIM = Metric(
    lambda trial: structural_similarity(
        trial.clean, trial.denoised(), data_range=255, gaussian_weights=True, use_sample_covariance=False
    ),
    3,
)


@dataclass(frozen=True)
class Cell:
    row: str
    column: str
    published: float
    image: str
    """The stem of a file in `classic`."""
    sigma: float
    config: Config | list[Config]
    """A list where the paper gives the best of several settings."""


@dataclass(frozen=True)
class Table:
    title: str
    cells: Sequence[Cell]
    tolerance: float
    """How far below the published value ours may be."""
    metric: Metric = PSNR


def grid(text: str) -> list[list[float]]:
    """Parse figures that are laid out as a paper prints them."""
    return [[float(figure) for figure in line.split()] for line in text.strip().splitlines()]


def measure(cell: Cell, data: Path, metric: Metric = PSNR) -> float:
    """Measure a cell on one draw of float noise that is not clipped, with its σ given."""
    clean = read(data / "classic" / f"{cell.image}.png").astype(np.float32)
    noisy = with_white_noise(clean, cell.sigma, seed=zlib.crc32(f"{cell.image} {cell.sigma:g}".encode()))
    configs = cell.config if isinstance(cell.config, list) else [cell.config]
    return max(float(metric.measure(Trial(clean, noisy, cell.sigma, config))) for config in configs)


def markdown(table: Table, ours: Sequence[float]) -> str:
    """Format each cell as `ours (published)`, in bold where ours is below the tolerance."""
    digits = table.metric.digits
    texts = {}
    for cell, value in zip(table.cells, ours, strict=True):
        text = f"{value:.{digits}f} ({cell.published:.{digits}f})"
        texts[cell.row, cell.column] = f"**{text}**" if value < cell.published - table.tolerance else text
    rows, columns = (list(dict.fromkeys(keys)) for keys in zip(*texts, strict=True))
    gaps = [value - cell.published for cell, value in zip(table.cells, ours, strict=True)]
    lines = [f"### {table.title}", "", _line(["", *columns]), _line(["---"] * (len(columns) + 1))]
    lines += [_line([row, *(texts.get((row, column), "") for column in columns)]) for row in rows]
    summary = f"Ours minus the paper's: {min(gaps):+.{digits}f} to {max(gaps):+.{digits}f}."
    return "\n".join([*lines, "", summary, ""])


def _line(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |"
