"""Atto, Pastor and Mercier 2008, "Smooth sigmoid wavelet shrinkage for non-parametric estimation"."""

from itertools import product
from typing import Any

from benchmarks.papers.frame import Cell, Config, Table, grid

TOLERANCE = 0.15
SIGMAS = (5, 15, 25)
THRESHOLDS = {"λu": "universal", "λm": "minimax"}
SSBS = {f"SSBS π/{part}": {"name": "ssbs", "theta": f"pi/{part}"} for part in (6, 4)}
RULES: dict[str, Any] = {"Hard": "hard", "Soft": "soft", "Garrote": "garrote", "SCAD": "scad", **SSBS}

TABLE_1 = grid("""
    35.37 36.31  30.41 31.50  28.18 29.31
    31.57 32.97  27.03 28.20  25.33 26.34
    33.76 35.16  28.56 29.92  26.50 27.72
    33.03 34.50  27.87 29.21  25.87 27.05
    36.34 37.38  31.09 31.83  28.75 29.12
    35.77 36.90  30.68 31.94  28.40 29.63
""")
TABLE_2 = grid("""
    37.38 31.94 29.63
    37.72 32.57 30.26
""")


def _config(rule: Any, threshold: str, level_decay: bool = False) -> Config:
    return {
        "extends": "ld-ssbs",
        "shrinkage": rule,
        "threshold": {"name": threshold, "level_decay": level_decay},
    }


def tables() -> list[Table]:
    first = [
        Cell(row, f"σ {sigma}, {symbol}", published, "lena", sigma, _config(rule, THRESHOLDS[symbol]))
        for (row, rule), figures in zip(RULES.items(), TABLE_1, strict=True)
        for (sigma, symbol), published in zip(product(SIGMAS, THRESHOLDS), figures, strict=True)
    ]
    second = []
    for row, level_decay, figures in zip(("SSBS", "LD-SSBS"), (False, True), TABLE_2, strict=True):
        configs = [_config(*pair, level_decay) for pair in product(SSBS.values(), THRESHOLDS.values())]
        for sigma, published in zip(SIGMAS, figures, strict=True):
            second.append(Cell(row, f"σ {sigma}", published, "lena", sigma, configs))
    return [
        Table("Atto 2008, Table 1: Lena, Haar SWT", first, TOLERANCE),
        Table("Atto 2008, Table 2: Lena, the best of two angles and two thresholds", second, TOLERANCE),
    ]
