"""The transforms by name. To add one, write a module beside this one and list its class in `TRANSFORMS`."""

from dataclasses import dataclass
from importlib import import_module

from wavedenoise.transforms.protocol import Transform


@dataclass(frozen=True, slots=True)
class Kind:
    """A class, imported when first used. It is given `shape`, and `wavelet` and `levels` if it has them."""

    module: str
    class_name: str
    wavelet: str | None = None
    """The default; None if it takes none."""
    levels: int | None = None
    """The default; None if it has none."""


TRANSFORMS = {
    "dwt": Kind("dwt", "Dwt", wavelet="sym8", levels=4),
    "swt": Kind("swt", "Swt", wavelet="bior1.3", levels=4),
    "dtcwt": Kind("dual_tree", "DualTree", levels=6),
    "dct": Kind("sliding_dct", "SlidingDct"),
}


def make_transform(name: str, wavelet: str | None, levels: int | None, shape: tuple[int, int]) -> Transform:
    """For a whole picture of that shape, with fewer levels if it is too small for them."""
    kind = TRANSFORMS[name]
    given = {key: value for key, value in {"wavelet": wavelet, "levels": levels}.items() if value is not None}
    transform: Transform = getattr(import_module(f"{__package__}.{kind.module}"), kind.class_name)(
        shape=shape, **given
    )
    return transform
