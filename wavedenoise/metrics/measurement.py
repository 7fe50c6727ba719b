"""What `wavedenoise.measure` returns."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Measurement:
    """A figure is None if it could not be computed."""

    psnr: float | None
    """In dB. It and the next two need a reference."""
    ssim: float | None
    data_range: float | None
    enl: float | None
    """The equivalent number of looks: mean² / variance of intensity, in flat windows."""
    enl_windows: tuple[tuple[int, int, int, int], ...] = ()
    """As x, y, width and height. Empty for a stack, whose planes have their own."""
    planes: tuple["Measurement", ...] = ()
    """Of each plane, if there are several."""
