"""The metrics that a report holds. Option parsing imports this, so it imports nothing heavy."""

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

    def text(self, value: float | None) -> str:
        return "–" if value is None else format(value, self.pattern)


_REFERENCE = "a --reference"
_SSIM = "a --reference, and 11×11 valid pixels"
_FLAT = "a window of valid, positive, varying pixels; see --roi"
_SPECKLE = "speckled input; see --sar"

METRICS = {
    "psnr_before": Metric("PSNR before", "Of the input against the reference, in dB", ".2f", _REFERENCE),
    "psnr": Metric("PSNR", "Of the output against the reference, in dB", ".2f", _REFERENCE),
    "ssim_before": Metric("SSIM before", "Of the input against the reference; 1 is identical", ".4f", _SSIM),
    "ssim": Metric("SSIM", "Of the output against the reference; 1 is identical", ".4f", _SSIM),
    "data_range": Metric("Data range", "The peak that PSNR and SSIM are relative to", ".6g", _REFERENCE),
    "enl_before": Metric("ENL before", "The input's mean² / variance, in flat windows", ".2f", _FLAT),
    "enl_after": Metric("ENL after", "The output's mean² / variance, in the same windows", ".1f", _FLAT),
    "ratio_mean": Metric("Ratio mean", "Of input over output intensity; 1 is unbiased", ".3f", _SPECKLE),
    "ratio_enl": Metric("Ratio ENL", "Of input over output intensity; ideally ENL before", ".2f", _SPECKLE),
    "bias_db": Metric("Bias, dB", "The output's mean intensity over the input's", "+z.3f", "a positive mean"),
    "residual_rms": Metric(
        "Residual RMS", "Of input minus output, in the file's units", ".4g", "input without speckle"
    ),
    "structure": Metric(
        "Structure",
        "The share of the contrast of edges, texture or stars removed with the noise",
        ".2f",
        "24×24 valid, varying pixels, or 48×48 of speckle",
    ),
}

STRUCTURE_LIMIT = 0.3
"""Above this, the picture shows in the method noise: the result is over-smoothed."""
