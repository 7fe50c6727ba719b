"""The transforms by name. To add one, write a module beside this one, and name it twice below."""

from dataclasses import dataclass

from wavedenoise.transforms.protocol import Transform


@dataclass(frozen=True, slots=True)
class Defaults:
    """A transform's default settings. They are None where it takes no such setting."""

    wavelet: str | None = None
    levels: int | None = None


TRANSFORMS = {
    "dwt": Defaults(wavelet="sym8", levels=4),
    "swt": Defaults(wavelet="bior1.3", levels=4),
    "dtcwt": Defaults(levels=6),
    "dct": Defaults(),
}


def make_transform(
    name: str, wavelet: str | None, levels: int | None, shape: tuple[int, int], boundary: str | None = None
) -> Transform:
    """Build a transform for a whole picture of that shape, with fewer levels if it is too small for them.

    Each is imported only when it is used, so that reading a config loads no kernels.
    """
    match name, wavelet, levels:
        case "dwt", str(wavelet), int(levels) if boundary == "interval":
            from wavedenoise.transforms.interval import IntervalDwt

            return IntervalDwt(shape, wavelet, levels)
        case "dwt", str(wavelet), int(levels):
            from wavedenoise.transforms.dwt import Dwt

            return Dwt(shape, wavelet, levels)
        case "swt", str(wavelet), int(levels):
            from wavedenoise.transforms.swt import Swt

            return Swt(shape, wavelet, levels)
        case "dtcwt", None, int(levels):
            from wavedenoise.transforms.dual_tree import DualTree

            return DualTree(shape, levels)
        case "dct", None, None:
            from wavedenoise.transforms.sliding_dct import SlidingDct

            return SlidingDct(shape)
    raise ValueError(f"no transform is called {name} and takes the wavelet {wavelet} and {levels} levels")
