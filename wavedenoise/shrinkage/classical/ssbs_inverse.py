"""The inverse and the penalty of sigmoid shrinkage with t = 0 (Atto, Pastor and Mercier 2011)."""

import numpy as np
from scipy.special import spence, wrightomega

from wavedenoise.array_types import Array


def ssbs_inverse(values: Array, tau: float, threshold: float) -> Array:
    """Return the coefficients that shrink to `values` (Eq. 13), in float64."""
    size = np.abs(values, dtype=np.float64)
    # Lambert's W(eˣ) is Wright's ω(x), which does not overflow however steep the sigmoid.
    with np.errstate(divide="ignore"):
        lambert = wrightomega(np.log(tau * size) - tau * (size - threshold))
    return np.asarray(np.copysign(size + lambert / tau, values))


def ssbs_penalty(values: Array, tau: float, threshold: float) -> Array:
    """Return the penalty q: the shrinkage of c is the d that minimises (d − c)² + 2q(|d|) (Eq. 5).

    With c the inverse of d, integrating by parts leaves the integral of the shrinkage itself, a dilogarithm.
    """
    size = np.abs(values, dtype=np.float64)
    before = ssbs_inverse(size, tau, threshold)
    high, low = tau * (before - threshold), -tau * threshold
    area = (
        before * np.logaddexp(0, high) / tau - (_softplus_integral(high) - _softplus_integral(low)) / tau**2
    )
    return np.asarray(size * before - area - size**2 / 2)


def _softplus_integral(x: Array | float) -> Array:
    """Integrate ln(1 + eᵘ) from −∞ to x."""
    tail = -spence(1 + np.exp(-np.abs(x)))
    return np.asarray(np.where(np.asarray(x) > 0, np.square(x) / 2 + np.pi**2 / 6 - tail, tail))
