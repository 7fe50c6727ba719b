"""The stationary (undecimated) wavelet transform, at any size, with mirrored edges."""

from collections.abc import Sequence

import numpy as np
import pywt

from wavedenoise.array_types import Array, Floats
from wavedenoise.kernels.workspace import Workspace
from wavedenoise.transforms.margins import copy_mirrored
from wavedenoise.transforms.protocol import FilteredNoise, RowRules, Subband
from wavedenoise.transforms.swt_kernel import ROW_STEP, convolve_plane, shrink_level, smooth, spare_rows
from wavedenoise.transforms.wavelets import (
    ORIENTATIONS,
    covariance,
    fitting_levels,
    level_filters,
    reach,
    separable_stds,
    square_tile,
)
from wavedenoise.window import Window

_LINE = 16
"""Floats in a cache line."""
_workspace = Workspace()


class Swt:
    """Coefficients have PyWavelets' scale. A subband is larger than its plane by the reach of its level."""

    period = 1

    def __init__(self, shape: tuple[int, int], wavelet: str, levels: int) -> None:
        self._wavelet = pywt.Wavelet(wavelet)
        self._length: int = self._wavelet.dec_len
        self._levels = fitting_levels(levels, self._length, shape)
        # Synthesis averages two shifts along each axis.
        taps = np.array(self._wavelet.filter_bank)[:, ::-1] * [[1], [1], [0.5], [0.5]]
        self._taps = np.ascontiguousarray(taps, np.float32)
        self.subbands = []
        for level, filters in enumerate(level_filters([self._wavelet] * self._levels), 1):
            lines = [covariance(taps, taps, 1) / (taps @ taps) for taps in filters]
            for name, (vertical, horizontal) in ORIENTATIONS.items():
                self.subbands.append(
                    Subband(name, level, 1, correlation=np.outer(lines[vertical], lines[horizontal]))
                )
        self.halo = reach(self._length, self._levels)
        self.tile = (256, 2048) if self.halo < 64 else square_tile(self.halo, least=512)

    def stds(self, noise: FilteredNoise) -> Array:
        return separable_stds(self._wavelet, self._levels, noise)

    def analyse(self, plane: Floats) -> list[Floats]:
        low, high = self._taps[:2]
        approximation = np.pad(np.ascontiguousarray(plane, np.float32), self.halo, "symmetric")
        details = []
        for level in range(self._levels):
            dilation = 1 << level
            unneeded = self.halo - reach(self._length, level + 1)
            needed = np.ascontiguousarray(
                approximation[Window.whole(approximation.shape).grown(-unneeded).index]
            )
            lows, highs = (convolve_plane(needed, taps, dilation, True) for taps in (low, high))
            pairs = ((highs, low), (lows, high), (highs, high))
            details += [convolve_plane(rows, taps, dilation, False) for rows, taps in pairs]
            approximation = convolve_plane(
                convolve_plane(approximation, low, dilation, True), low, dilation, False
            )
        return details

    def synthesise(self, details: Sequence[Floats], shape: tuple[int, int]) -> Floats:
        low, high = self._taps[2:]

        def merge(lows: Floats, highs: Floats, level: int, vertically: bool) -> Floats:
            first, second = (np.ascontiguousarray(part, np.float32) for part in (lows, highs))
            dilation = 1 << level
            return convolve_plane(first, low, dilation, vertically) + convolve_plane(
                second, high, dilation, vertically
            )

        plane = np.zeros((shape[0] + self.halo, shape[1] + self.halo), np.float32)
        for level in reversed(range(self._levels)):
            horizontal, vertical, diagonal = details[3 * level : 3 * level + 3]
            plane = merge(
                merge(plane, vertical, level, False), merge(horizontal, diagonal, level, False), level, True
            )
        return plane

    def loss(self, plane: Floats, inner: Window, rules: RowRules) -> Floats:
        window = int(rules.windows.max())
        padded = inner.grown(self.halo + window // 2)
        height, width = padded.height, padded.width
        # The workspace holds each level's input, then the loss, then the kernel's own rows.
        lost, spare = self._levels * height, (self._levels + 1) * height
        space = _aligned(spare + spare_rows(self._length, 1 << (self._levels - 1), window), width + ROW_STEP)
        copy_mirrored(plane, padded, space[:height, :width])
        for level in range(1, self._levels):
            shorter = reach(self._length, level)
            source, target = (level - 1) * height, level * height
            smooth(
                space, source, target, spare, height - shorter, width - shorter, self._taps, 1 << (level - 1)
            )
        space[lost : lost + inner.height + self.halo] = 0
        for level in reversed(range(self._levels)):
            longer = reach(self._length, level + 1)
            skipped = self.halo - longer
            corner = (level * height + skipped) * space.shape[1] + skipped
            subbands = slice(3 * level, 3 * level + 3)
            windows = rules.windows[subbands]
            corner += (window - int(windows.max())) // 2 * (space.shape[1] + 1)
            size = inner.height + longer, inner.width + longer
            own = rules.addresses[subbands], windows, rules.constants[subbands]
            shrink_level(space, corner, lost, spare, *size, self._taps, 1 << level, *own)
        return space[lost : lost + inner.height, : inner.width]


def _aligned(rows: int, least_width: int) -> Floats:
    """Return unset rows that each start a cache line, an odd number of lines apart to avoid conflicts."""
    pitch = -(-least_width // ROW_STEP) * ROW_STEP + _LINE
    return _workspace.take("rows", (rows, pitch))
