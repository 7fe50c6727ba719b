"""The metrics that a report or `measure` gives. The command line imports this, so it must stay light."""

from dataclasses import dataclass

Metrics = dict[str, float | None]
"""None where a figure could not be computed. A figure may be infinite, and is never NaN."""


@dataclass(frozen=True, slots=True)
class Metric:
    label: str
    meaning: str
    pattern: str
    needs: str
    """What it cannot be computed without."""

    @property
    def name(self) -> str:
        """The label, for a table that has no columns for before and after."""
        return self.label.removesuffix(" before").removesuffix(" after")

    def text(self, value: float | None) -> str:
        return "–" if value is None else format(value, self.pattern)


_REFERENCE = "a --reference"
_SSIM = "a --reference, and 11×11 valid pixels"
_FLAT = "an area of valid, positive pixels that are not all equal; give one with --roi"
_SPECKLE = "a radar image; give its scale with --sar"
_ENL = "The equivalent number of looks, mean² / variance in flat areas. Higher is smoother"

METRICS = {
    "psnr_before": Metric("PSNR before", "The PSNR of the input", ".2f", _REFERENCE),
    "psnr": Metric("PSNR", "Closeness to the clean reference, in dB. Higher is better", ".2f", _REFERENCE),
    "ssim_before": Metric("SSIM before", "The SSIM of the input", ".4f", _SSIM),
    "ssim": Metric("SSIM", "Likeness of structure to the clean reference. 1 is identical", ".4f", _SSIM),
    "data_range": Metric("Data range", "The span from black to white, for PSNR and SSIM", ".6g", _REFERENCE),
    "enl_before": Metric("ENL before", _ENL, ".2f", _FLAT),
    "enl_after": Metric("ENL after", _ENL, ".1f", _FLAT),
    "ratio_mean": Metric("Ratio mean", "The mean of input / output intensity. Ideally 1", ".3f", _SPECKLE),
    "ratio_enl": Metric("Ratio ENL", "The ENL of input / output. Ideally the input's ENL", ".2f", _SPECKLE),
    "bias_db": Metric("Bias, dB", "The change in mean brightness. Ideally 0", "+z.3f", "a positive mean"),
    "residual_rms": Metric(
        "Residual RMS", "The typical change in a pixel's value", ".4g", "an image that is not radar"
    ),
    "structure": Metric(
        "Structure",
        "The share of edges, texture or stars that was removed with the noise. Lower is better",
        ".2f",
        "24×24 valid, varying pixels, or 48×48 of speckle",
    ),
}

BEFORE = {"psnr": "psnr_before", "ssim": "ssim_before", "enl_after": "enl_before"}
"""For a metric of the output, the same metric of the input."""

STRUCTURE_LIMIT = 0.3
"""Above this, the picture shows in what was removed: the result is over-smoothed."""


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
