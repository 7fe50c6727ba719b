"""The transforms by name. To add one, write a module beside this one, and give it a row in `TRANSFORMS`."""

import pkgutil
from dataclasses import dataclass
from typing import cast

from wavedenoise.transforms.protocol import Transform


@dataclass(frozen=True, slots=True)
class TransformKind:
    """A transform's class, as `module:Class`, and its defaults, which are None for settings that it lacks."""

    location: str
    wavelet: str | None = None
    levels: int | None = None


TRANSFORMS = {
    "dwt": TransformKind("dwt:Dwt", wavelet="sym8", levels=4),
    "swt": TransformKind("swt:Swt", wavelet="bior1.3", levels=4),
    "dtcwt": TransformKind("dual_tree:DualTree", levels=6),
    "dct": TransformKind("sliding_dct:SlidingDct"),
}


def make_transform(
    name: str, wavelet: str | None, levels: int | None, shape: tuple[int, int], boundary: str | None = None
) -> Transform:
    """Build a transform for a whole picture of that shape, with fewer levels if it is too small for them.

    Each is imported only when it is used, so that reading a config loads no kernels.
    """
    is_interval = name == "dwt" and boundary == "interval"
    location = "interval:IntervalDwt" if is_interval else TRANSFORMS[name].location
    settings = [setting for setting in (wavelet, levels) if setting is not None]
    return cast(Transform, pkgutil.resolve_name(f"wavedenoise.transforms.{location}")(shape, *settings))
