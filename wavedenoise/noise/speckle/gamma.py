"""Closed forms for fully developed speckle, whose intensity is gamma distributed with unit mean."""

import math

from scipy import special


def log_std(looks: float) -> float:
    """Return the σ of ln(intensity)."""
    return math.sqrt(special.polygamma(1, looks))


def log_mean(looks: float) -> float:
    """Return the mean of ln(intensity): ψ(L) - ln L, or -2.5 dB at one look."""
    return float(special.digamma(looks) - math.log(looks))


def looks_from_log_std(std: float) -> float:
    """Invert `log_std`, by Newton's method on 1 / ψ'(L), which is nearly straight."""
    variance = std**2
    looks = 0.5 + 1 / variance
    for _ in range(8):
        trigamma = special.polygamma(1, looks)
        looks += trigamma * (1 - trigamma / variance) / special.polygamma(2, looks)
    return float(looks)


def rare_ratio(looks: float, probability: float) -> float:
    """Return the ratio to the mean that speckle exceeds with that probability."""
    return float(special.gammainccinv(looks, probability) / looks)
