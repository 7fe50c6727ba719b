"""The coefficients from which data-driven thresholds are chosen."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wavedenoise.array_types import Array, Floats, Mask
from wavedenoise.shrinkage.protocol import PictureStatistics
from wavedenoise.transforms.protocol import Subband, Transform

MOST_COEFFICIENTS = 2**16
"""About this many are sampled from each subband. More would cost time and hardly move a threshold."""
_REACH = 4
"""How far the largest window reaches from its centre."""
_SILENT = 1e-4
"""Coefficients under this many σ lie in flat or saturated areas, which say nothing about the rest."""


@dataclass(frozen=True, slots=True)
class Choice:
    """How one subband is shrunk."""

    threshold: float
    window: int


def window_sums(values: Floats, window: int) -> Floats:
    """Sum the values over a square round each element, leaving out what lies beyond the edge."""
    if window == 1:
        return values
    padded = np.pad(values, window // 2)
    return _sums_across(np.asarray(sum(padded[y : y + len(values)] for y in range(window))), window)


def _sums_across(values: Floats, window: int) -> Floats:
    return np.asarray(sum(values[:, x : x + values.shape[1] - window + 1] for x in range(window)))


@dataclass(frozen=True)
class WindowSample:
    """A subband of one sample window, in σ of the noise."""

    detail: Floats
    every: int
    picked: Mask
    """Which coefficients count, in the rows that are `every` apart."""

    @cached_property
    def _neighbours(self) -> Floats:
        """Element [y, i, x] lies y − 4 rows below the ith row taken, and x − 4 columns in."""
        padded = np.pad(self.detail, _REACH)
        return np.stack([padded[y : y + len(self.detail) : self.every] for y in range(2 * _REACH + 1)])

    def _around(self, window: int) -> Floats:
        unused = _REACH - window // 2
        return self._neighbours[unused : unused + window, :, unused : self._neighbours.shape[2] - unused]

    def energies(self, window: int) -> Floats:
        return _sums_across(np.square(self._around(window)).sum(axis=0), window)

    def filtered(self, weights: Array) -> Floats:
        by_column = np.tensordot(weights.T.astype(np.float32), self._around(len(weights)), 1)
        return np.asarray(sum(terms[:, x : x + self.detail.shape[1]] for x, terms in enumerate(by_column)))


@dataclass(frozen=True)
class SubbandSample:
    """The coefficients of one subband."""

    subband: Subband
    parts: Sequence[WindowSample]

    @cached_property
    def values(self) -> Floats:
        return self._pick(lambda part: part.detail[:: part.every])

    def energies(self, window: int) -> Floats:
        """Return the sum of squares over the window round each of `values`."""
        return np.square(self.values) if window == 1 else self._pick(lambda part: part.energies(window))

    def echoes(self, window: int) -> Floats:
        """Sum each window's coefficients, weighted by their noise's correlation with the centre's."""
        if self.subband.correlation is None or window == 1:
            return self.values
        centre = slice(_REACH - window // 2, _REACH + window // 2 + 1)
        weights = self.subband.correlation[centre, centre]
        return self._pick(lambda part: part.filtered(weights))

    def _pick(self, rows_of: Callable[[WindowSample], Floats]) -> Floats:
        return np.concatenate([np.empty(0, np.float32), *(rows_of(part)[part.picked] for part in self.parts)])


@dataclass(frozen=True)
class ChannelSample:
    """One channel under one transform. The picture is read only if `coefficients` is."""

    transform: Transform
    statistics: PictureStatistics
    channel: int

    @property
    def pixels(self) -> int:
        return self.statistics.shape[0] * self.statistics.shape[1]

    @cached_property
    def subbands(self) -> Sequence[Subband]:
        """The transform's subbands, twins left out."""
        return [subband for subband in self.transform.subbands if not subband.twin]

    @cached_property
    def owners(self) -> Array:
        """For each of the transform's subbands, the index in `subbands` of itself or its twin."""
        return np.asarray(np.cumsum([not subband.twin for subband in self.transform.subbands]) - 1)

    @cached_property
    def stds(self) -> Array:
        """The noise's σ in each of the transform's subbands."""
        return self.transform.stds(self.statistics.noise[self.channel].stds)

    @cached_property
    def coefficients(self) -> list[SubbandSample]:
        """A sample of each of `subbands`. It is empty where there is no noise or no valid pixel."""
        planes = [window[self.channel] for window in self.statistics.samples]
        area = sum(plane.size for plane in planes)
        found: list[list[WindowSample]] = [[] for _ in self.subbands]
        for plane in planes:
            valid = np.isfinite(plane)
            if not valid.any():
                continue
            details = self.transform.analyse(_filled(plane, valid))
            each = zip(self.transform.subbands, self.owners, details, self.stds, strict=True)
            for subband, owner, detail, std in each:
                if std > 0 and not subband.twin:
                    found[owner].append(_window_sample(subband, detail, float(std), valid, area))
        return [SubbandSample(subband, parts) for subband, parts in zip(self.subbands, found, strict=True)]


def _filled(plane: Floats, valid: Mask) -> Floats:
    """Give invalid pixels the nearest valid value, so that they make no edge."""
    if valid.all():
        return plane
    from scipy.ndimage import distance_transform_edt

    return np.asarray(
        plane[tuple(distance_transform_edt(~valid, return_distances=False, return_indices=True))]
    )


def _window_sample(subband: Subband, detail: Floats, std: float, valid: Mask, area: int) -> WindowSample:
    """Sample a subband, which is scaled in place to save a copy. `area` is that of all sample windows."""
    with np.errstate(over="ignore"):
        scaled = np.clip(np.divide(detail, std, out=detail), -1e9, 1e9, out=detail)
    every = max(1, area // subband.stride**2 // MOST_COEFFICIENTS)
    # Coefficients that a mirrored edge adds lie evenly on both sides. They repeat others, and are left out.
    rows, columns = (
        np.floor((np.arange(count) - (count - 1) / 2) * subband.stride + side / 2).astype(int)
        for count, side in zip(detail.shape, valid.shape, strict=True)
    )
    rows = rows[::every]
    inside = np.outer((rows >= 0) & (rows < valid.shape[0]), (columns >= 0) & (columns < valid.shape[1]))
    inside &= valid.take(rows, axis=0, mode="clip").take(columns, axis=1, mode="clip")
    return WindowSample(scaled, every, inside & (np.abs(scaled[::every]) > _SILENT))
