"""The options that act round the filter: cutting and calibrating before it, a change of scale after."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from wavedenoise.array_types import Calibration, SarScale


@dataclass(frozen=True, slots=True)
class Preparation:
    """Each field is the option of that name."""

    bbox: tuple[float, float, float, float] | None = None
    window: tuple[int, int, int, int] | None = None
    calibrate: Calibration | None = None
    keep_thermal_noise: bool = False
    covariance: bool = False
    output_scale: SarScale | None = None
    nodata: tuple[float, ...] = ()

    @property
    def is_partial(self) -> bool:
        return bool(self.bbox or self.window)

    def given(self) -> dict[str, Any]:
        """Return the options that are set."""
        return {part.name: value for part in fields(self) if (value := getattr(self, part.name))}
