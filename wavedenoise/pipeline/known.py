"""What the user or the product says of a picture's noise."""

import math
from dataclasses import dataclass
from typing import get_args

from wavedenoise.arrays import SarScale
from wavedenoise.errors import ConfigError


@dataclass(frozen=True)
class Known:
    sigma: float | None = None
    sar: SarScale | None = None
    looks: float | None = None
    peak: float | None = None
    """The largest value that the file's bit depth allows, if that is not its sample type's."""
    iso: float | None = None
    """The camera's sensitivity, from EXIF."""
    checked: bool = True
    """Whether to hold the scale against the values, or hint at one. Not for pictures that we derived."""

    def __post_init__(self) -> None:
        if self.sigma is not None and not 0 <= self.sigma < math.inf:
            raise ConfigError(f"sigma must be a number from 0 up, not {self.sigma}")
        if self.looks is not None and not 0 < self.looks < math.inf:
            raise ConfigError(f"looks must be a positive number, not {self.looks}")
        if self.sar is not None and self.sar not in get_args(SarScale):
            raise ConfigError(f"sar must be one of {', '.join(get_args(SarScale))}, not {self.sar!r}")
