"""The coefficients from which data-driven thresholds are chosen."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wavedenoise.arrays import Array, Floats, Mask
from wavedenoise.shrinkage.protocol import Evidence
from wavedenoise.transforms.protocol import Band, Transform
from wavedenoise.window import Window

MOST_COEFFICIENTS = 2**16
"""Of one band, about. More would cost time and hardly move a threshold."""
_UNRELATED = 0.02
"""A correlation that is not worth its cost."""
_SILENT = 1e-4
"""Deviations. Coefficients this small lie in flat or saturated areas, which say nothing of the rest."""


def window_sums(values: Floats, window: int, every: int = 1) -> Floats:
    """Over a square round each element of one row in `every`, leaving out what lies beyond the edge."""
    if window == 1:
        return values[::every]
    rows, columns = values.shape
    padded = np.pad(values, window // 2)
    tall = np.asarray(sum(padded[y : y + rows : every] for y in range(window)))
    return np.asarray(sum(tall[:, x : x + columns] for x in range(window)))


def _weighted_sums(values: Floats, weights: Array, every: int) -> Floats:
    rows, columns = values.shape
    padded = np.pad(values, len(weights) // 2)
    terms = [(y, x, float(weight)) for (y, x), weight in np.ndenumerate(weights) if abs(weight) > _UNRELATED]
    return np.asarray(sum(weight * padded[y : y + rows : every, x : x + columns] for y, x, weight in terms))


@dataclass(frozen=True)
class Patch:
    """A band of one sample window, in deviations of the noise."""

    detail: Floats
    every: int
    picked: Mask
    """Which coefficients count, in one row of `every`."""


@dataclass(frozen=True)
class BandSample:
    patches: Sequence[Patch]
    band: Band

    @cached_property
    def values(self) -> Floats:
        return self._pick(lambda patch: patch.detail[:: patch.every])

    def energies(self, window: int) -> Floats:
        """The sum of squares over the window round each of `values`."""
        return self._pick(lambda patch: window_sums(np.square(patch.detail), window, patch.every))

    def echoes(self, window: int) -> Floats:
        """Each window's coefficients, summed by their noise's correlation with the centre's."""
        if self.band.correlation is None or window == 1:
            return self.values
        weights = self.band.correlation[
            Window.whole(self.band.correlation.shape).grown((window - 9) // 2).index
        ]
        return self._pick(lambda patch: _weighted_sums(patch.detail, weights, patch.every))

    def _pick(self, rows_of: Callable[[Patch], Floats]) -> Floats:
        return np.concatenate(
            [np.empty(0, np.float32), *(rows_of(patch)[patch.picked] for patch in self.patches)]
        )


@dataclass(frozen=True)
class ChannelSample:
    """One channel under one transform. The picture is read only if `coefficients` is."""

    transform: Transform
    evidence: Evidence
    channel: int

    @property
    def pixels(self) -> int:
        return self.evidence.shape[0] * self.evidence.shape[1]

    @cached_property
    def bands(self) -> Sequence[Band]:
        """The transform's bands, twins left out."""
        return [band for band in self.transform.bands if not band.twin]

    @cached_property
    def deviations(self) -> Array:
        """Of all the transform's bands."""
        return self.transform.deviations(self.evidence.noise[self.channel].deviations)

    @cached_property
    def coefficients(self) -> list[BandSample]:
        """One for each of `bands`; empty where there is no noise or no valid pixel."""
        planes = [window[self.channel] for window in self.evidence.samples]
        area = sum(plane.size for plane in planes)
        found: dict[Band, list[Patch]] = {band: [] for band in self.bands}
        for plane in planes:
            valid = np.isfinite(plane)
            if not valid.any():
                continue
            details = self.transform.analyse(_filled(plane, valid))
            for band, detail, deviation in zip(self.transform.bands, details, self.deviations, strict=True):
                if not band.twin and deviation > 0:
                    found[band].append(_patch(band, detail, float(deviation), valid, area))
        return [BandSample(patches, band) for band, patches in found.items()]


def _filled(plane: Floats, valid: Mask) -> Floats:
    """Invalid pixels take the nearest valid value, so that they make no edge."""
    if valid.all():
        return plane
    from scipy.ndimage import distance_transform_edt

    return np.asarray(
        plane[tuple(distance_transform_edt(~valid, return_distances=False, return_indices=True))]
    )


def _patch(band: Band, detail: Floats, deviation: float, valid: Mask, area: int) -> Patch:
    """`area` is that of all sample windows together."""
    with np.errstate(over="ignore"):
        scaled = np.clip(detail / deviation, -1e9, 1e9)
    every = max(1, area // band.stride**2 // MOST_COEFFICIENTS)
    # Coefficients that a mirrored edge adds lie evenly on both sides. They repeat others, and are left out.
    rows, columns = (
        np.floor((np.arange(count) - (count - 1) / 2) * band.stride + side / 2).astype(int)
        for count, side in zip(detail.shape, valid.shape, strict=True)
    )
    rows = rows[::every]
    inside = np.outer((rows >= 0) & (rows < valid.shape[0]), (columns >= 0) & (columns < valid.shape[1]))
    inside &= valid.take(rows, axis=0, mode="clip").take(columns, axis=1, mode="clip")
    return Patch(scaled, every, inside & (np.abs(scaled[::every]) > _SILENT))
