"""PSNR and SSIM against a clean reference."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wavedenoise.array_types import Array, Mask
from wavedenoise.kernels.jit import kernel
from wavedenoise.metrics.names import Metrics
from wavedenoise.metrics.sums import Sums, decibels, quotient
from wavedenoise.source import Denoised, Source, read_valid
from wavedenoise.window import Window

# Wang, Bovik, Sheikh and Simoncelli 2004: an 11×11 Gaussian window of σ 1.5, K1 and K2.
RADIUS = 5
_TAPS = np.exp(-0.5 * (np.arange(-RADIUS, RADIUS + 1) / 1.5) ** 2)
_TAPS /= _TAPS.sum()
_K1, _K2 = 0.01, 0.03


@dataclass(frozen=True, slots=True)
class Reference:
    """A clean plane, with the peak that PSNR and SSIM are relative to."""

    source: Source
    data_range: float


@dataclass(frozen=True)
class Fidelity(Sums):
    """Sums of squared errors, in units of the data range, and of the SSIM of each window."""

    samples: int = 0
    error_before: float = 0.0
    error_after: float = 0.0
    windows: int = 0
    similarity_before: float = 0.0
    similarity_after: float = 0.0

    def metrics(self) -> Metrics:
        return {
            "psnr_before": decibels(self.samples, self.error_before),
            "psnr": decibels(self.samples, self.error_after),
            "ssim_before": quotient(self.similarity_before, self.windows),
            "ssim": quotient(self.similarity_after, self.windows),
        }


def references(planes: Sequence[Source], peak: float | None = None) -> list[Reference]:
    """Give each plane of a clean file its data range. Planes of one sample type share theirs."""
    ranges = {
        dtype: _data_range([plane for plane in planes if plane.dtype == dtype], peak)
        for dtype in {plane.dtype for plane in planes}
    }
    return [Reference(plane, ranges[plane.dtype]) for plane in planes]


def _data_range(planes: Sequence[Source], peak: float | None) -> float:
    """Return the span of the bit depth. Other samples get 1 or 255 if they fit, or else their own span."""
    dtype = planes[0].dtype
    if peak is not None:
        return float(peak)
    if dtype.kind == "u" and dtype.itemsize <= 2:
        return float(np.iinfo(dtype).max)
    lowest, highest = math.inf, -math.inf
    for plane in planes:
        for window in Window.whole(plane.shape).tiles(256, plane.shape[2]):
            values, valid = read_valid(plane, window)
            if valid.any():
                lowest = min(lowest, float(values[valid].min()))
                highest = max(highest, float(values[valid].max()))
    if dtype.kind == "i" and dtype.itemsize <= 2:
        return float(np.iinfo(dtype).max - (np.iinfo(dtype).min if lowest < 0 else 0))
    for full_scale in (1.0, 255.0):
        if lowest >= 0 and full_scale / 4 <= highest <= full_scale:
            return full_scale
    return highest - lowest if highest > lowest else 1.0


def compare(piece: Denoised, core: Window, reference: Reference) -> Fidelity:
    """Compare `core` with the reference. `piece` reaches RADIUS beyond it, wherever the picture does."""
    clean, valid = read_valid(reference.source, piece.window)
    if piece.valid is not None:
        valid &= piece.valid
    # Values are divided by the data range, so that no square overflows.
    clean, before, after = (
        np.where(valid, values, 0).astype(np.float64) / reference.data_range
        for values in (clean, piece.before, piece.after)
    )
    inner = core.relative_to(piece.window).index
    whole = _whole_windows(valid)
    with np.errstate(over="ignore", invalid="ignore"):
        errors = [np.square((x - clean)[inner]).sum() for x in (before, after)]
        similarities = _similarities(clean, (before, after), whole) if whole.any() else [0.0, 0.0]
    return Fidelity(
        int(valid[inner].sum()), float(errors[0]), float(errors[1]), int(whole.sum()), *similarities
    )


def _whole_windows(valid: Mask) -> Mask:
    """Mark the 11×11 windows that hold only valid pixels. As in scikit-image, none hangs over the border."""
    channels, rows, columns = valid.shape
    shape = channels, max(0, rows - 2 * RADIUS), max(0, columns - 2 * RADIUS)
    if valid.all() or 0 in shape:
        return np.ones(shape, bool)
    return np.asarray(_local_mean((~valid).astype(np.float64)) == 0)


def _similarities(clean: Array, pictures: Sequence[Array], counted: Mask) -> list[float]:
    """Sum SSIM (Wang et al. 2004, Eq. 13) over the counted windows of each picture."""
    clean_mean = _local_mean(clean)
    clean_variance = _local_mean(clean * clean) - clean_mean**2
    sums = []
    for picture in pictures:
        mean = _local_mean(picture)
        variance = _local_mean(picture * picture) - mean**2
        covariance = _local_mean(picture * clean) - mean * clean_mean
        luminance = (2 * mean * clean_mean + _K1**2) / (mean**2 + clean_mean**2 + _K1**2)
        contrast = (2 * covariance + _K2**2) / (variance + clean_variance + _K2**2)
        sums.append(float(np.sum(luminance * contrast, where=counted)))
    return sums


def _local_mean(values: Array) -> Array:
    channels, rows, columns = values.shape
    means = np.zeros((channels, rows - 2 * RADIUS, columns - 2 * RADIUS))
    _blur(np.ascontiguousarray(values), _TAPS, np.empty(columns), means)
    return means


# SciPy's `correlate1d` takes 1.6 times as long, and SSIM filters every pixel eight times.
@kernel
def _blur(values: Array, taps: Array, line: Array, out: Array) -> None:
    """Add to `out` the separable filter of `values`, without its borders. `line` is scratch space."""
    for channel in range(out.shape[0]):
        for row in range(out.shape[1]):
            for column in range(line.size):
                line[column] = 0.0
            for tap in range(taps.size):
                source, weight = values[channel, row + tap], taps[tap]
                for column in range(line.size):
                    line[column] += weight * source[column]
            target = out[channel, row]
            for tap in range(taps.size):
                shifted, weight = line[tap:], taps[tap]
                for column in range(target.size):
                    target[column] += weight * shifted[column]
