"""Measures the noise of a mosaic, whose coloured edges look like noise to the network.

It takes the noise to be a sensor's: white, with a variance that is a straight line in the brightness.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.noise.period import Period
from wavedenoise.noise.robust import robust_sigma

_RADIUS = 2
_MOST_LEVELS, _FEWEST_SAMPLES = 10, 600
"""The most brightness levels at which the noise is measured, and the fewest samples for each."""
_TIERS = 3
"""The samples of a level are split into so many parts by their activity. The quietest two are used."""
_NOISE_ACTIVITY = 12.0
"""The activity that noise alone may give, in variances: 8 in its own phase, and more in brighter ones."""
_ABOVE_THE_LINE = 0.75
"""The share of the levels that the fit leaves above it, since the scene can only add to a variance."""
_LEAST_NOISY = 0.15


@dataclass(frozen=True)
class SensorNoise:
    sigma: float
    """σ at the mean brightness, in the file's units."""
    mean: float = 0.0
    slope: float = 0.0
    """The variance's rise with brightness, as a share of the variance at the mean."""
    least: float = 1.0
    """The lowest variance, as a share of that at the mean."""

    def relative_sigma(self, brightness: Array) -> Array:
        """Return σ at those brightnesses, over σ at the mean."""
        return np.asarray(np.sqrt(np.fmax(1 + self.slope * (brightness - self.mean), self.least)))


def measure_sensor(windows: Iterable[tuple[Array, Array]], period: Period) -> SensorNoise:
    """Measure the noise in windows that start on the pattern's corner, each with its smoothed phases."""
    fields = [np.stack([values, smooth, _activity(values, period)]) for values, smooth in windows]
    found = list(_residuals(fields, period))
    # In a drawing, the few patches that do not repeat their values are its corners.
    if sum(part.shape[1] for part in found) <= _LEAST_NOISY * sum(np.isfinite(f[0]).sum() for f in fields):
        return SensorNoise(0.0)
    residual, brightness, activity = np.concatenate(found, axis=1)
    count = int(np.clip(len(residual) // _FEWEST_SAMPLES, 1, _MOST_LEVELS))
    levels, variances = np.empty((2, count))
    for index, level in enumerate(np.array_split(np.argsort(brightness), count)):
        quiet, busy = np.array_split(level[np.argsort(activity[level])], _TIERS)[:2]
        levels[index] = brightness[quiet].mean()
        low, high = (robust_sigma(residual[tier]) ** 2 for tier in (quiet, busy))
        calm, lively = np.median(activity[quiet]), np.median(activity[busy])
        # The variance rises with the scene's activity, and is followed back to where there would be none.
        leak = max(high - low, 0) / (lively - calm or np.inf) * max(calm - _NOISE_ACTIVITY * low, 0)
        variances[index] = max(low - leak, low / 4)
    if not variances.all():
        return SensorNoise(0.0)
    mean = float(levels.mean())
    slope, variance = _lowest_line(levels - mean, variances)
    return SensorNoise(variance**0.5, mean, slope / variance, min(float(variances.min()) / variance, 1) / 2)


def _activity(values: Array, period: Period) -> Array:
    """Return how much the scene changes round each pixel, judged by pixels of the same phase."""
    from scipy import ndimage

    (down, across), steps = period, np.zeros(values.shape)
    padded = np.pad(values, ((down, down), (across, across)), constant_values=np.nan)
    for ahead, behind in (
        (padded[2 * down :, across:-across], padded[: -2 * down, across:-across]),
        (padded[down:-down, 2 * across :], padded[down:-down, : -2 * across]),
    ):
        steps += np.nan_to_num(np.square(values - ahead)) + np.nan_to_num(np.square(values - behind))
    return np.asarray(ndimage.uniform_filter(steps, 13))


def _residuals(fields: list[Array], period: Period) -> Iterator[Array]:
    """Yield what each pixel's neighbours cannot predict, with its brightness and the activity round it.

    Each phase has its own filter, of unit norm, so that white noise passes unchanged. Half of the pixels
    fit the filter for the other half, or it would learn their noise.
    """
    side = 2 * _RADIUS + 1
    views = [
        np.lib.stride_tricks.sliding_window_view(field, (side, side), axis=(1, 2))
        for field in fields
        if min(field.shape[1:]) >= side
    ]
    for row, column in np.ndindex(period if views else (0, 0)):
        own = [view[:, row :: period[0], column :: period[1]].reshape(3, -1, side * side) for view in views]
        patches = np.concatenate(own, axis=1)
        # Saturated and drawn areas repeat their values exactly, and hold no noise.
        is_noisy = (patches[0, :, 1:] == patches[0, :, :-1]).mean(axis=1) < 0.5
        is_noisy &= (patches[0, :, side:] == patches[0, :, :-side]).mean(axis=1) < 0.5
        patches = patches[:, is_noisy & np.isfinite(patches).all(axis=(0, 2))]
        if patches.shape[1] < 8:
            continue
        for half in (0, 1):
            fitted, (values, smooth, activity) = patches[0, half::2], patches[:, 1 - half :: 2]
            covariance = np.cov(fitted.T)
            ridge = 1e-9 * np.trace(covariance) or 1
            precision = np.linalg.inv(covariance + ridge * np.eye(side * side))
            weights = precision @ precision[side * side // 2]
            weights /= np.linalg.norm(weights)
            residual = (values - fitted.mean(axis=0)) @ weights
            yield np.stack([residual, smooth @ np.square(weights), activity[:, side * side // 2]])


def _lowest_line(levels: Array, variances: Array) -> tuple[float, float]:
    """Fit a rising line to the lower variances by quantile regression. Return its slope and its intercept."""
    lines = [(0.0, float(variance)) for variance in variances]
    for one, other in combinations(range(len(levels)), 2):
        if levels[other] > levels[one] and variances[other] > variances[one]:
            slope = float((variances[other] - variances[one]) / (levels[other] - levels[one]))
            lines.append((slope, float(variances[one] - slope * levels[one])))

    def loss(line: tuple[float, float]) -> float:
        errors = np.log(variances / np.maximum(line[0] * levels + line[1], variances.min() / 2))
        return float(np.maximum((1 - _ABOVE_THE_LINE) * errors, -_ABOVE_THE_LINE * errors).sum())

    return min((line for line in lines if line[1] > 0), key=loss)
