"""Bacchelli and Papi 2004, "Filtered wavelet thresholding methods". Its rows for San Vitale are left out."""

import math

from benchmarks.papers.frame import Cell, Config, Metric, Table, Trial
from wavedenoise.config.loader import load_method
from wavedenoise.plans.noise_options import NoiseOptions
from wavedenoise.plans.parts import NoisyPicture
from wavedenoise.plans.plan import make_plan
from wavedenoise.source import ArraySource

TOLERANCE = 0.3
SIGMAS = (15, 25, 35)
UNIVERSAL = {"soft": (26.29, 24.34, 23.08), "quadratic": (27.72, 25.71, 24.47)}
H_CURVE = {"soft": (30.38, 26.75, 23.97), "exponential": (30.83, 27.52, 25.28)}
PUBLISHED_THRESHOLDS = {"soft": (17.88, 26.5, 34.5), "exponential": (19.66, 30.28, 42.09)}
"""Grey levels."""


def _cell(row: str, published: float, sigma: int, rule: str, threshold: str | float) -> Cell:
    config: Config = {"extends": "exponential-hcurve", "shrinkage": rule, "threshold": threshold}
    return Cell(row, f"σ {sigma}", published, "lena", sigma, config)


def _chosen_threshold(trial: Trial) -> float:
    """Return the threshold that the H-curve chose, in grey levels."""
    picture = NoisyPicture(
        ArraySource(trial.noisy[None]), load_method(trial.config), NoiseOptions(trial.sigma)
    )
    return float(make_plan(picture).describe()["method"]["thresholds"][0][0] * trial.sigma)


def tables() -> list[Table]:
    first, second, thresholds = (
        [
            _cell(rule.title(), published, sigma, rule, threshold)
            for rule, figures in table.items()
            for sigma, published in zip(SIGMAS, figures, strict=True)
        ]
        for table, threshold in (
            (UNIVERSAL, "universal"),
            (H_CURVE, "hcurve"),
            (PUBLISHED_THRESHOLDS, "hcurve"),
        )
    )
    second += [
        _cell(f"{rule.title()}, at the paper's λ", published, sigma, rule, threshold / sigma)
        for rule, figures in H_CURVE.items()
        for sigma, published, threshold in zip(SIGMAS, figures, PUBLISHED_THRESHOLDS[rule], strict=True)
    ]
    return [
        Table("Bacchelli and Papi, Table 1: Lena, universal threshold", first, TOLERANCE),
        Table("Bacchelli and Papi, Table 2: Lena, H-curve threshold", second, TOLERANCE),
        Table(
            "Bacchelli and Papi, Table 2: λ, grey levels", thresholds, math.inf, Metric(_chosen_threshold, 2)
        ),
    ]
