"""Each rule against PyWavelets or the formula as its paper prints it."""

import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import lambertw, spence

from wavedenoise.shrinkage.classical.reversible import Sigmoid
from wavedenoise.shrinkage.rules import RULES

X = np.linspace(-15, 15, 1000)


def rule(name, **parameters):
    return RULES[name](name=name, **parameters)


@pytest.mark.parametrize(
    ("name", "mode"), [("hard", "hard"), ("soft", "soft"), ("garrote", "garrote"), ("quadratic", "garrote")]
)
def test_textbook_rules_agree_with_pywavelets(name, mode):
    np.testing.assert_allclose(rule(name).shrink(X, 2.5), pywt.threshold(X, 2.5, mode), atol=1e-12)


def test_scad_has_its_three_pieces():
    between = (2.7 * X - np.sign(X) * 3.7 * 2) / 1.7
    expected = np.select([abs(X) <= 4, abs(X) <= 7.4], [pywt.threshold(X, 2, "soft"), between], X)
    np.testing.assert_allclose(rule("scad").shrink(X, 2), expected, atol=1e-5)


def test_exponential_is_equation_20():
    np.testing.assert_allclose(
        rule("exponential", a=3, h=2).shrink(X, 1.5), X * 3 ** (-2 * 1.5**2 / X**2), atol=1e-6
    )


def test_ssbs_is_equation_2():
    expected = np.sign(X) * np.maximum(abs(X) - 0.3, 0) / (1 + np.exp(-1.7 * (abs(X) - 3)))
    np.testing.assert_allclose(rule("ssbs", t=0.3, tau=1.7).shrink(X, 3), expected, atol=1e-9)


@given(st.floats(0.3, 1.1), st.floats(0, 0.3), st.floats(1, 6))
def test_tau_gives_back_theta_by_equation_25(theta, t, threshold):
    tau, span = rule("ssbs", theta=theta, t=t).steepness(threshold), threshold - t
    cosine = (10 * threshold - 2 * t + tau * span**2) / (
        np.hypot(2 * threshold, span) * np.sqrt(20 + 4 * tau * span + (tau * span) ** 2)
    )
    assert np.arccos(cosine) == pytest.approx(theta)


def test_steep_ssbs_is_hard_or_soft():
    np.testing.assert_allclose(rule("ssbs", tau=1e6).shrink(X, 3), pywt.threshold(X, 3, "hard"), atol=1e-9)
    np.testing.assert_allclose(
        rule("ssbs", tau=1e6, t=3).shrink(X, 3), pywt.threshold(X, 3, "soft"), atol=1e-9
    )


@pytest.mark.parametrize(
    ("grey_levels", "t", "parts_of_pi"),
    [(5, (0, 0.1), (99, 10)), (15, (0, 0.2), (10, 6)), (30, (0.1, 1 / 3), (6, 4))],
)
def test_ssbs_by_noise_level_is_in_the_advised_range(grey_levels, t, parts_of_pi):
    tuned = rule("ssbs", theta="auto", t="auto").tuned(grey_levels)
    assert t[0] <= tuned.t <= t[1]
    assert np.pi / parts_of_pi[0] <= tuned.theta <= np.pi / parts_of_pi[1]


def test_given_ssbs_parameters_are_not_tuned():
    given_rule = rule("ssbs", tau=2, t=0)
    assert given_rule.tuned(30) == given_rule


@given(st.floats(0.1, 10), st.floats(0.5, 5))
def test_the_inverse_undoes_ssbs(tau, threshold):
    values = np.append(X, [0, 1e6])
    shrunk = rule("ssbs", tau=tau).shrink(values, threshold)
    np.testing.assert_allclose(Sigmoid(tau, threshold).unshrink(shrunk), values, rtol=1e-9)


def ssbs_penalty(values, tau, threshold):
    """Return the penalty q: the shrinkage of c is the d that minimises (d − c)² + 2q(|d|) (Eq. 5).

    With c the inverse of d, integrating by parts leaves the integral of the shrinkage itself, a dilogarithm.
    """
    size = np.abs(values, dtype=np.float64)
    before = Sigmoid(tau, threshold).unshrink(size)
    high, low = tau * (before - threshold), -tau * threshold
    area = before * np.logaddexp(0, high) / tau - (softplus_integral(high) - softplus_integral(low)) / tau**2
    return np.asarray(size * before - area - size**2 / 2)


def softplus_integral(x):
    """Integrate ln(1 + eᵘ) from −∞ to x."""
    tail = -spence(1 + np.exp(-np.abs(x)))
    return np.asarray(np.where(np.asarray(x) > 0, np.square(x) / 2 + np.pi**2 / 6 - tail, tail))


@pytest.mark.parametrize("value", [0, 0.2, -2, 9])
def test_the_penalty_is_equation_5(value):
    integral, _ = quad(lambda z: lambertw(1.5 * z * np.exp(-1.5 * (z - 3))).real / 1.5, 0, abs(value))
    assert ssbs_penalty(np.array(value), 1.5, 3) == pytest.approx(integral, abs=1e-7)


def test_ssbs_minimises_its_penalised_error():
    candidates = np.linspace(0, 5, 5001)
    best = candidates[np.argmin((candidates - 3.4) ** 2 + 2 * ssbs_penalty(candidates, 1.5, 3))]
    assert rule("ssbs", tau=1.5).shrink(np.array(3.4), 3) == pytest.approx(best, abs=1e-3)
