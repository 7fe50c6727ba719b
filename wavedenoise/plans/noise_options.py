"""What the user, the product or an earlier measurement says of a picture's noise."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self, get_args

import numpy as np

from wavedenoise.array_types import SarScale
from wavedenoise.errors import ConfigError, check_choice
from wavedenoise.messages import Message, Option
from wavedenoise.noise.model import NoiseModel
from wavedenoise.packing import Packing
from wavedenoise.shrinkage.protocol import NoiseMap


@dataclass(frozen=True)
class NoiseOptions:
    sigma: float | None = None
    sar: SarScale | None = None
    """After `for_samples`, the scale of the output if the picture is speckled, and None if it is not."""
    looks: float | None = None
    peak: float | None = None
    """The largest value that the file's bit depth allows, if that is less than its sample type's."""
    iso: float | None = None
    """The camera's sensitivity, from EXIF."""
    packing: Packing = field(default_factory=Packing)
    """The scale and offset from samples to values, if the samples are denoised as they are stored."""
    map: NoiseMap | None = None
    """How the variance of speckle is known to vary over the picture."""
    added_floor: float = 0.0
    """A noise power that had been subtracted from the intensity, and has been added back."""
    is_matrix: bool = False
    """Whether the channels are the elements of a polarimetric matrix."""
    is_panorama: bool = False
    """Whether the file says that its last column adjoins its first."""
    is_phase: bool = False
    """Whether the band's name says that it holds a phase, which may be wrapped."""
    checked: bool = True
    """Whether to check `sar` against the values, or hint at one. False for pictures that we computed."""
    reused: Mapping[str, NoiseModel] | None = None
    """An earlier measurement to use instead of a new one, by the names of the parts, the noisiest first."""

    def __post_init__(self) -> None:
        if self.sigma is not None and not 0 <= self.sigma < math.inf:
            raise ConfigError(Message(Option("sigma"), f" must be a number from 0 up, not {self.sigma}"))
        if self.looks is not None and not 0 < self.looks < math.inf:
            raise ConfigError(Message(Option("looks"), f" must be a positive number, not {self.looks}"))
        check_choice("sar", self.sar, get_args(SarScale))

    def for_samples(self, dtype: np.dtype[Any], product_scale: SarScale | None = None) -> Self:
        """Decide whether a picture is speckled, and set `sar` accordingly. Nothing else decides that.

        Complex samples always are. A product's scale applies unless the user gave a scale or a sigma.
        """
        if dtype.kind == "c":
            return replace(self, sar="intensity", checked=False)
        return replace(self, sar=product_scale) if self.sar is None and self.sigma is None else self
