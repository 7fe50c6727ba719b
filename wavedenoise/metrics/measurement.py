"""What `wavedenoise.measure` returns."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Measurement:
    """The figures of quality of an image. A figure is None if it could not be computed."""

    psnr: float | None
    """The peak signal-to-noise ratio in dB. Like `ssim` and `data_range`, it needs a reference."""
    ssim: float | None
    data_range: float | None
    enl: float | None
    """The equivalent number of looks: mean² / variance of intensity, in flat windows."""
    enl_windows: tuple[tuple[int, int, int, int], ...] = ()
    """Those windows, as x, y, width and height. Empty for a stack, whose planes have their own."""
    planes: tuple["Measurement", ...] = ()
    """The figures of each plane, if there are several."""
