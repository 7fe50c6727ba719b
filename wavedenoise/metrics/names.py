"""The metrics that a report holds. Option parsing imports this, so it imports nothing heavy."""

from dataclasses import dataclass

Metrics = dict[str, float | None]
"""None where a figure could not be computed. A figure may be infinite, and is never NaN."""


@dataclass(frozen=True, slots=True)
class Metric:
    label: str
    meaning: str
    pattern: str

    def text(self, value: float | None) -> str:
        return "–" if value is None else format(value, self.pattern)


METRICS = {
    "psnr_before": Metric("PSNR before", "Of the input against the reference, in dB", ".2f"),
    "psnr": Metric("PSNR", "Of the output against the reference, in dB", ".2f"),
    "ssim_before": Metric("SSIM before", "Of the input against the reference; 1 is identical", ".4f"),
    "ssim": Metric("SSIM", "Of the output against the reference; 1 is identical", ".4f"),
    "data_range": Metric("Data range", "The peak that PSNR and SSIM are relative to", ".6g"),
    "enl_before": Metric("ENL before", "Squared mean over variance of the input, in flat windows", ".2f"),
    "enl_after": Metric("ENL after", "The same of the output, in the same windows", ".1f"),
    "ratio_mean": Metric("Ratio mean", "Mean of input over output intensity; 1 is unbiased", ".3f"),
    "ratio_enl": Metric("Ratio ENL", "ENL of that ratio; ideally the input's", ".2f"),
    "bias_db": Metric("Bias, dB", "Mean intensity of the output over that of the input", "+z.3f"),
    "residual_rms": Metric("Residual RMS", "Of input minus output, in the file's units", ".4g"),
    "structure": Metric("Structure", "How much of what was removed follows the picture's edges", "z.3f"),
}

STRUCTURE_LIMIT = 0.1
"""Above this, edges show in the method noise: the result is over-smoothed."""
