"""The coefficients from which data-driven thresholds are chosen."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wavedenoise.arrays import Array, Floats, Mask
from wavedenoise.shrinkage.protocol import Evidence
from wavedenoise.transforms.protocol import Band, Transform

MOST_COEFFICIENTS = 2**16
"""Of one band, about. More would cost time and hardly move a threshold."""
_SILENT = 1e-4
"""Deviations. Coefficients this small lie in flat or saturated areas, which say nothing of the rest."""


@dataclass(frozen=True)
class BandSample:
    """Coefficients in deviations of the noise, picked from patches that also hold their neighbours."""

    patches: Sequence[Floats]
    picked: Sequence[Mask]

    @cached_property
    def values(self) -> Floats:
        return self._pick(self.patches)

    def energies(self, window: int) -> Floats:
        """The sum of squares over the window round each of `values`."""
        return self._pick([window_sums(np.square(patch), window) for patch in self.patches])

    def _pick(self, patches: Sequence[Floats]) -> Floats:
        parts = [patch[picked] for patch, picked in zip(patches, self.picked, strict=True)]
        return np.concatenate([np.empty(0, np.float32), *parts])


def window_sums(values: Floats, window: int) -> Floats:
    """Over a square round each element, leaving out what lies beyond the edge."""
    rows, columns = values.shape
    padded = np.pad(values, window // 2)
    tall = sum(padded[shift : shift + rows] for shift in range(window))
    return np.asarray(sum(np.asarray(tall)[:, shift : shift + columns] for shift in range(window)))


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
        found: dict[Band, list[tuple[Floats, Mask]]] = {band: [] for band in self.bands}
        for plane in planes:
            valid = np.isfinite(plane)
            if not valid.any():
                continue
            details = self.transform.analyse(_filled(plane, valid))
            for band, detail, deviation in zip(self.transform.bands, details, self.deviations, strict=True):
                if not band.twin and deviation > 0:
                    found[band].append(_patch(band, detail, float(deviation), valid, area))
        return [
            BandSample([patch for patch, _ in pairs], [mask for _, mask in pairs]) for pairs in found.values()
        ]


def _filled(plane: Floats, valid: Mask) -> Floats:
    """Invalid pixels take the nearest valid value, so that they make no edge."""
    if valid.all():
        return plane
    from scipy.ndimage import distance_transform_edt

    return np.asarray(
        plane[tuple(distance_transform_edt(~valid, return_distances=False, return_indices=True))]
    )


def _patch(band: Band, detail: Floats, deviation: float, valid: Mask, area: int) -> tuple[Floats, Mask]:
    """The band at its neighbours' spacing, and which of those coefficients count."""
    # Coefficients beyond the plane, which a mirrored edge adds, are spread evenly over both sides.
    rows, columns = (
        np.clip((np.arange(0, count, band.spacing) - (count - 1) / 2) * band.stride + side / 2, 0, side - 1)
        for count, side in zip(detail.shape, valid.shape, strict=True)
    )
    patch = (
        (detail[:: band.spacing, :: band.spacing] / np.float64(deviation)).clip(-1e9, 1e9).astype(np.float32)
    )
    picked = np.abs(patch) > _SILENT
    if not valid.all():
        picked &= valid[np.ix_(rows.astype(int), columns.astype(int))]
    every = max(1, area // (band.stride * band.spacing) ** 2 // MOST_COEFFICIENTS)
    picked[np.arange(len(rows)) % every > 0] = False
    return patch, picked
