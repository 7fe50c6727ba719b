"""Filters one block of a slab, with its planes aligned and in units of their noise."""

import math
from collections.abc import Mapping

import numpy as np

from wavedenoise.array_types import Array, Floats
from wavedenoise.plans.stacks.planes import StackPlane
from wavedenoise.plans.stacks.sharing import (
    SHARED,
    fixed_pattern,
    noise_correlation,
    noise_in_differences,
    relatedness,
)
from wavedenoise.shrinkage.learned.joint.network import Observed, refine
from wavedenoise.shrinkage.learned.joint.texture import restore_texture
from wavedenoise.window import Window

_ABSURD = 1e6
"""Values are clipped at this many σ, since the squares of larger ones would swamp single precision."""
_PATTERN_REACH = 32
"""A frame that has moved more pixels than this from the middle one keeps some of its pattern at the rim."""
_NOTHING_NEW = 0.85, 0.95
"""Between these shares of common noise, planes become copies that cannot help one another."""
_LEAST_OWN = 0.1
"""The least share of a plane's noise that is taken to be its own."""


class SlabBlock:
    def __init__(self, box: Array, windows: Mapping[StackPlane, Window]) -> None:
        """Read the `windows` of a `box` of planes, whose axes are depth, time and bands.

        A picture that lacks a part leaves a blank plane there.
        """
        self._box, self._windows = box, windows
        self._planes: dict[int, StackPlane] = {index: plane for index, plane in enumerate(box.flat) if plane}
        first = next(iter(self._planes.values()))
        self._fields = np.zeros((3, box.size, windows[first].height, windows[first].width), np.float32)
        self._fields[2] = 1
        self._scales: dict[int, float] = {}
        for index, plane in self._planes.items():
            self._fields[:, index], self._scales[index] = self._read(index, windows[plane])
        # Equal spectra become one, whose subbands are then worked out once.
        self._spectra = [
            each.spectrum
            if each and not np.array_equal(each.spectrum.power, first.spectrum.power)
            else first.spectrum
            for each in box.flat
        ]
        self.shares_noise = False
        """Whether `changes` found that most planes do."""

    def changes(self) -> dict[StackPlane, Floats]:
        """Return what to add to each plane's pilot, in the noise domain."""
        (noisy, pilot, variance), box = self._fields, self._box
        shares = [self._remove_pattern(band) for band in range(box.shape[2])]
        places = np.array([self._windows[plane].box[:2] if plane else (0, 0) for plane in box.flat])
        shared = noise_correlation(noisy, pilot, variance, (places[:, None] != places).any(axis=2))
        if shared is None:
            for band, share in enumerate(shares):
                self._correct_noise(band, share)
        is_mostly_shared = shared is not None and np.count_nonzero(shared) > shared.size / 2
        self.shares_noise = bool(is_mostly_shared or max(shares) > SHARED)
        # The stages for slices know only independent noise.
        is_volume, axes = len(box) > 1 and shared is None, tuple(n for n in box.shape if n > 1)
        estimate = refine(pilot, Observed(noisy, variance, self._spectra, axes, is_volume, shared))
        for column in range(box[0].size if is_volume else 0):
            own = slice(column, None, box[0].size)
            spectrum = self._spectra[own][len(box) // 2]
            estimate[own] = restore_texture(noisy[own], pilot[own], estimate[own], variance[own], spectrum)
        changes = (estimate - pilot) * relatedness(pilot)[:, None, None]
        for band, share in enumerate(shares):
            changes[band :: len(shares)] *= np.float32(np.interp(share, _NOTHING_NEW, [1, 0]))
        if len(box) > 1 and (starry := [index for index, plane in self._planes.items() if plane.has_stars]):
            # Imported here so that other stacks do not wait for SciPy.
            from wavedenoise.shrinkage.stars import lost_in_volume

            lost = lost_in_volume(noisy, pilot + changes, len(box), self._spectra[starry[0]])
            changes[starry] += lost[starry]
        return {plane: changes[index] / self._scales[index] for index, plane in self._planes.items()}

    def _read(self, index: int, window: Window) -> tuple[Floats, float]:
        """Return a plane's noisy values, pilot and variance, and the scale that the first two were given."""
        plane, fields = self._planes[index], self._planes[index].fields(window)
        # Each plane is in units of its own σ here, or a bright one's errors would swamp a dim one.
        level = float(fields[2].mean())
        scale = self._scales.get(index) or 1 / (plane.spectrum.sigma * math.sqrt(level))
        # The slices of a volume are compared with one another, so they keep one zero.
        column = [
            each for each in self._box.reshape(len(self._box), -1)[:, index % self._box[0].size] if each
        ]
        fields[:2] += (plane.offset - column[len(column) // 2].offset) / plane.noise.unit
        fields[:2] = np.clip(fields[:2] * scale, -_ABSURD, _ABSURD)
        fields[2] /= level
        return fields, scale

    def _band(self, band: int) -> dict[int, StackPlane]:
        return {index: plane for index, plane in self._planes.items() if index % self._box.shape[2] == band}

    def _remove_pattern(self, band: int) -> float:
        """Subtract the sensor's fixed pattern from one band's noisy values. Return its share of the noise."""
        planes = self._band(band)
        if len(windows := [self._windows[plane] for plane in planes.values()]) < 2:
            return 0
        sensor = Window.round(windows).within(windows[len(windows) // 2].grown(_PATTERN_REACH))
        for plane in planes.values():
            sensor = sensor.within(plane.whole)
        if not sensor.pixels:
            return 0
        if set(windows) == {sensor} and len(planes) == self._box.size:
            pattern, share = fixed_pattern(*self._fields)
        else:
            pattern, share = fixed_pattern(*np.stack([self._read(index, sensor)[0] for index in planes], 1))
        if not pattern.any():
            return 0
        padded = np.pad(pattern, 1)
        for index, plane in planes.items():
            rows, columns = plane.mirrored(self._windows[plane])
            lines = padded.take(rows - sensor.top + 1, axis=0, mode="clip")
            self._fields[0, index] -= lines.take(columns - sensor.left + 1, axis=1, mode="clip")
        return share

    def _correct_noise(self, band: int, share: float) -> None:
        """Correct one band's variance and spectrum by the differences between its frames, or else slices."""
        planes, (_, times, bands) = list(self._band(band).values()), self._box.shape
        if len(planes) * bands < self._box.size or any(plane.is_noise_given for plane in planes):
            return
        own = self._fields.reshape(3, *self._box.shape, *self._fields.shape[2:])[:, :, :, band]
        noisy, pilot, variance = own.swapaxes(1, 2) if times > 1 else own
        # The pattern cancels in a difference, but the pilots hold some of it, so it still counts as noise.
        expected = variance * (max(1 - share, _LEAST_OWN) / planes[0].strength ** 2)
        spectrum, factor = noise_in_differences(noisy, pilot, expected, self._spectra[band])
        variance *= factor
        if spectrum is not self._spectra[band]:
            self._spectra[band::bands] = [spectrum] * len(planes)
