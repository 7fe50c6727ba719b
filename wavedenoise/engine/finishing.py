"""Turn filtered backscatter into the output's: take off the thermal noise, and change the scale."""

import re
from dataclasses import dataclass

import numpy as np

from wavedenoise.array_types import Array, Calibration, SarScale
from wavedenoise.io.output.conversion import Quantity
from wavedenoise.io.registry import CALIBRATION_ITEM, SCALE_ITEM
from wavedenoise.sar.calibration import ThermalNoise
from wavedenoise.sar.radiometry import from_intensity, to_intensity
from wavedenoise.source import Block, FloatView
from wavedenoise.window import Window

NO_POWER = 1e-5
"""In dB, a power of zero or less is written as this one: −50 dB, which is SNAP's floor too."""


@dataclass(frozen=True)
class Finishing:
    """What is done to backscatter after the filter, which worked on the scale `filtered`."""

    filtered: SarScale
    scale: SarScale
    calibration: Calibration | None = None
    polarisation: str = ""
    noise: ThermalNoise | None = None
    origin: Window | None = None
    """Where the picture lies in the product, if it is a part."""

    @property
    def quantity(self) -> Quantity:
        items = {SCALE_ITEM: str(self.scale)} | (
            {CALIBRATION_ITEM: self.calibration} if self.calibration else {}
        )
        return Quantity(self._band_name, items)

    def apply(self, values: Array, window: Window) -> Array:
        power = to_intensity(values, self.filtered)
        if self.noise:
            power = power - self._noise_at(self.noise, window)
        if self.scale != "intensity":
            power = np.where(power <= 0, power.dtype.type(NO_POWER * (self.scale == "db")), power)
        return from_intensity(power, self.scale)

    def undo(self, values: Array, window: Window) -> Array:
        """Invert `apply`."""
        power = to_intensity(values, self.scale)
        return from_intensity(
            power + self._noise_at(self.noise, window) if self.noise else power, self.filtered
        )

    def _noise_at(self, noise: ThermalNoise, window: Window) -> Array:
        return noise.at(window.from_corner_of(self.origin) if self.origin else window)

    def _band_name(self, name: str) -> str:
        """Rename a band as SNAP would: `Sigma0_VV_db`, `Amplitude_VV`."""
        if self.calibration:
            name = f"{self.calibration.capitalize()}_{self.polarisation}".rstrip("_")
        name = re.sub(r"(?i)_(db|amplitude)$", "", name)
        word = "Amplitude" if self.scale == "amplitude" else "Intensity"
        name, renamed = re.subn(r"(?i)^(amplitude|intensity)", word, name)
        names_scale = not name or self.scale == "intensity" or (renamed and self.scale == "amplitude")
        return name if names_scale else f"{name}_{self.scale}"


@dataclass(frozen=True)
class Unfinished(FloatView):
    """An output that is read back as it came from the filter."""

    finishing: Finishing

    def read(self, window: Window) -> Block:
        block = self.source.read(window)
        return Block(self.finishing.undo(block.values, window), block.valid)
