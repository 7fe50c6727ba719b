"""What `wavedenoise.measure` returns."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Measurement:
    """The figures that `measure` gives. One that could not be computed is None.

    Attributes
    ----------
    psnr, ssim, data_range : float or None
        The peak signal-to-noise ratio in dB, the structural similarity, and their peak.
        They need a reference.
    enl : float or None
        The equivalent number of looks: mean² / variance of intensity, in flat windows.
    enl_windows : tuple
        Those windows, as x, y, width and height. Empty for a stack, whose planes have their own.
    planes : tuple of Measurement
        The figures of each plane, if there are several.
    """

    psnr: float | None
    ssim: float | None
    data_range: float | None
    enl: float | None
    enl_windows: tuple[tuple[int, int, int, int], ...] = ()
    planes: tuple["Measurement", ...] = ()
