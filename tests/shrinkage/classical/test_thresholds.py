"""Thresholds against published values, closed forms and brute force."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.signal import convolve2d

from wavedenoise.config.schema import Method
from wavedenoise.noise.spectrum import Spectrum
from wavedenoise.shrinkage.classical.sampling import ChannelSample
from wavedenoise.shrinkage.classical.sure import CANDIDATES, RiskCurve, least_risk
from wavedenoise.shrinkage.protocol import PictureStatistics
from wavedenoise.transforms.catalog import make_transform


def scene(side):
    rows, columns = np.mgrid[:side, :side]
    blocks = np.random.default_rng(1).uniform(0, 6, (side // 11 + 1,) * 2)[rows // 11, columns // 11]
    return (blocks + np.sin(rows * columns / side)).astype(np.float32)


def noisy(plane):
    return plane + np.random.default_rng(2).standard_normal(plane.shape, np.float32)


def prepared(plane, sigma=1.0, peak=None, **config):
    method = Method.model_validate({"transform": "dwt", "wavelet": "db2", "levels": 2} | config)
    shape = (512, 512) if plane is None else plane.shape
    statistics = PictureStatistics(
        shape, [Spectrum.white(sigma)], None if plane is None else [plane[None]], 1.0, peak
    )
    transform = make_transform(method.transform, method.wavelet, method.levels, shape)
    return method, ChannelSample(transform, statistics, 0)


def thresholds(plane, **settings):
    method, sample = prepared(plane, **settings)
    return np.array(
        [choice.threshold for choice in method.threshold.choose(method.shrinkage.tuned(None), sample)]
    )


@pytest.mark.parametrize(
    ("threshold", "by_level"),
    [
        ("universal", [74.92 / 15] * 4),
        ("minimax", [3.686] * 4),
        ("universal-detection", [2.636] * 4),
        ("level-detection", [4.437, 3.040, 2.091, 1.269]),
        ({"name": "detection", "alpha": 4, "p": 0.1}, [2 + np.log(18) / 4] * 4),
        ({"name": "universal", "scale": 0.5, "level_decay": True}, 2.4977 / np.sqrt([1, 2, 4, 8])),
        ({"name": "fixed", "sigmas": 8, "level_decay": 2}, [8, 4, 2, 1]),
    ],
)
def test_formulas_at_512_by_512_without_reading_the_picture(threshold, by_level):
    np.testing.assert_allclose(
        thresholds(None, levels=4, threshold=threshold), np.repeat(by_level, 3), atol=1e-3
    )


def test_bayes_is_noise_variance_over_signal_deviation():
    signal = 2 * np.random.default_rng(0).standard_normal((256, 256), np.float32)
    np.testing.assert_allclose(thresholds(noisy(signal), shrinkage="soft", threshold="bayes"), 0.5, rtol=0.04)


@pytest.mark.parametrize(
    ("config", "window"),
    [
        ({"shrinkage": "soft"}, 1),
        ({"shrinkage": "scad"}, 1),
        ({"shrinkage": "exponential"}, 1),
        ({"shrinkage": {"name": "ssbs", "theta": 0.5}}, 1),
        ({"shrinkage": "neighshrink"}, 5),
        ({"shrinkage": "neighshrink", "transform": "swt"}, 3),
        ({"shrinkage": "neighshrink", "transform": "dtcwt", "wavelet": None}, 3),
    ],
)
def test_sure_estimates_the_true_risk(config, window):
    clean = scene(384)
    method, sample = prepared(noisy(clean), threshold="sure", **config)
    index = [subband.level for subband in sample.subbands].index(2) - 1
    subband, own = sample.coefficients[index], sample.transform.subbands.index(sample.subbands[index])
    (patch,) = subband.parts
    truth = (sample.transform.analyse(clean)[own] / sample.stds[own])[:: patch.every][patch.picked]
    estimated = RiskCurve(method.shrinkage)(subband, window)
    for step in range(100, 220, 20):
        result = subband.values * method.shrinkage.gain(subband.energies(window), CANDIDATES[step])
        assert estimated[step] == pytest.approx(np.mean((result - truth) ** 2), abs=0.025)


def neighshrink_sure(coefficients, picked, threshold, window):
    """Zhou and Cheng's Eqs. 3 to 6, as printed."""
    squares = coefficients.astype(float) ** 2
    energy, squares = convolve2d(squares, np.ones((window, window)), "same")[picked], squares[picked]
    kept = threshold**2 < energy
    norm = np.where(kept, threshold**4 / energy**2 * squares, squares)
    divergence = np.where(kept, -(threshold**2) * (energy - 2 * squares) / energy**2, -1)
    return np.mean(1 + norm + 2 * divergence)


def test_the_search_finds_what_brute_force_does():
    method, sample = prepared(noisy(scene(128)), shrinkage={"name": "neighshrink", "window": "auto"})
    for subband, found in zip(
        sample.coefficients, least_risk(method.shrinkage, sample.coefficients), strict=True
    ):
        coefficients = subband.parts[0].detail, subband.parts[0].picked
        grid = [(side * factor, side) for side in (3, 5, 7, 9) for factor in np.linspace(0.5, 1.7, 25)]
        risk = neighshrink_sure(*coefficients, found.threshold, found.window)
        estimated = RiskCurve(method.shrinkage)(subband, found.window)
        assert estimated[CANDIDATES.searchsorted(found.threshold)] == pytest.approx(risk, abs=1e-3)
        assert risk < min(neighshrink_sure(*coefficients, *point) for point in grid) + 3e-3


def test_the_h_curve_corner_is_that_of_the_analytic_curvature():
    plane = noisy(scene(128))
    settings = {"shrinkage": "exponential", "threshold": "hcurve"}
    sizes = np.abs(
        np.concatenate([subband.values for subband in prepared(plane, **settings)[1].coefficients]),
        dtype=float,
    )

    def curvature(threshold):
        """Eqs. 28 to 36."""
        rate = 4 * np.log(2) / sizes**2
        gain = np.exp(-rate * threshold**2)
        slope, bend = -2 * rate * threshold * gain, (4 * (rate * threshold) ** 2 - 2 * rate) * gain
        rho = (
            np.array([(1 - gain) ** 2, -2 * (1 - gain) * slope, 2 * slope**2 - 2 * (1 - gain) * bend])
            @ sizes**2
        )
        eta = np.array([gain, slope, bend]) @ sizes
        (dx, ddx), (dy, ddy) = ((f[1] / f[0], f[2] / f[0] - (f[1] / f[0]) ** 2) for f in (rho, eta))
        return (dx * ddy - ddx * dy) / (dx**2 + dy**2) ** 1.5

    corner = minimize_scalar(curvature, bounds=(0.4, 5), method="bounded").x
    np.testing.assert_allclose(thresholds(plane, **settings), corner, rtol=0.03)


def test_the_h_curve_needs_no_noise_level():
    plane, settings = noisy(scene(96)), {"shrinkage": "soft", "threshold": "hcurve", "peak": 9.0}
    np.testing.assert_allclose(
        7 * thresholds(plane, sigma=7, **settings), thresholds(plane, **settings), rtol=0.012
    )


@pytest.mark.parametrize("threshold", ["sure", "bayes", "hcurve"])
@pytest.mark.parametrize("filler", [np.nan, 5.0])
def test_invalid_and_flat_areas_do_not_move_a_threshold(threshold, filler):
    plane, settings = noisy(4 * scene(192)), {"shrinkage": "soft", "threshold": threshold}
    widened = np.pad(plane, ((0, 0), (0, 192)), constant_values=filler)
    np.testing.assert_allclose(thresholds(widened, **settings), thresholds(plane, **settings), rtol=0.15)
