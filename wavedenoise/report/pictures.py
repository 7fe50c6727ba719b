"""Draws samples as 8-bit pictures. SAR is drawn in dB, and pictures that are compared share a stretch."""

import io
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from PIL import Image

from wavedenoise.array_types import Array, Mask, SarScale
from wavedenoise.metrics.meter import spread
from wavedenoise.metrics.removed import intensity
from wavedenoise.report.wording import brief
from wavedenoise.source import ArraySource, Source, read_valid
from wavedenoise.window import Window

_CANDIDATES = 9
_SPECKLE_ROOM_DB = 3.0
_ROWS_AT_ONCE = 512


@dataclass(frozen=True, slots=True)
class Stretch:
    """The values that are drawn black and white."""

    low: float
    high: float
    speckle: SarScale | None = None
    """If given, samples are on this scale and are drawn in dB."""

    def __str__(self) -> str:
        low, high = brief(float(self.low)), brief(float(self.high))
        return (f"±{high}" if self.low == -self.high else f"{low} to {high}") + " dB" * bool(self.speckle)

    def draw(self, values: Array, valid: Mask | None = None) -> Image.Image:
        """Draw an array of (channels, rows, columns), with invalid pixels transparent."""
        with np.errstate(all="ignore"):
            shares = (_shown(values, self.speckle) - self.low) / (self.high - self.low)
        bands = list(np.rint(255 * np.nan_to_num(shares.clip(0, 1))).astype(np.uint8))
        if valid is not None and not valid.all():
            bands.append(255 * valid.all(axis=0).astype(np.uint8))
        return Image.fromarray(np.dstack(bands) if len(bands) > 1 else bands[0])


def stretch_for(values: Array, valid: Mask, speckle: SarScale | None) -> Stretch:
    """Choose black and white: 0 and 255 for an 8-bit photo, or else the range of nearly all values."""
    if values.dtype == np.uint8 and not speckle:
        return Stretch(0, 255)
    shown = _shown(values, speckle)[valid]
    shown = shown[np.isfinite(shown)]
    low, high = np.percentile(shown, (0.5, 99.5)).tolist() if shown.size else (0.0, 1.0)
    room = _SPECKLE_ROOM_DB if speckle else (high - low) / 20 or abs(high) or 1.0
    return Stretch(low - room, high + room, speckle)


def noise_stretch(noise: Array, *, speckled: bool) -> Stretch:
    """Choose a stretch for what was removed: mid-grey for nothing, and black and white at 2.5 σ."""
    shown = _shown(noise, "intensity") if speckled else noise.mean(axis=0, dtype=np.float64)
    shown = shown[np.isfinite(shown)]
    reach = 2.5 * float(np.sqrt(np.mean(shown**2))) if shown.any() else 1.0
    return Stretch(-reach, reach, "intensity" if speckled else None)


def draw_noise(noise: Array, stretch: Stretch) -> Image.Image:
    grey = noise.mean(axis=0, keepdims=True)
    return stretch.draw(grey, np.isfinite(grey))


def draw_colours(powers: Array, stretches: Sequence[Stretch], valid: Mask) -> Image.Image:
    planes = [stretch.draw(power[None].clip(0)) for stretch, power in zip(stretches, powers, strict=True)]
    return Image.merge("RGBA", [*planes, Image.fromarray(255 * valid[0].astype(np.uint8))])


def detailed_window(source: Source, side: int, speckle: SarScale | None) -> Window:
    """Pick, from a few windows, the one with the most edges, since a denoiser is best judged there."""

    def detail(window: Window) -> float:
        values, valid = read_valid(source, window)
        with np.errstate(all="ignore"):
            grey = np.where(valid, _shown(values, speckle), np.nan).mean(axis=0)
            steps = np.abs(grey[4:, 4:] - grey[:-4, :-4])
            return float(steps.sum(where=np.isfinite(steps)))

    _, rows, columns = source.shape
    return max(spread(source.shape, min(side, rows), min(side, columns), _CANDIDATES), key=detail)


def overview(source: Source, side: int) -> tuple[Array, Mask]:
    """Subsample a picture to at most `side` pixels each way, reading a strip of rows at a time."""
    step = -(-max(source.shape[1:]) // side)
    values, valid = [], []
    for strip in Window.whole(source.shape).tiles(_ROWS_AT_ONCE, source.shape[2]):
        block = source.read(strip)
        kept = np.s_[:, -strip.top % step :: step, ::step]
        thinned = ArraySource(block.values[kept].copy(), None if block.valid is None else block.valid[kept])
        strip_values, strip_valid = read_valid(thinned, Window.whole(thinned.shape))
        values.append(strip_values)
        valid.append(strip_valid)
    return np.concatenate(values, axis=1), np.concatenate(valid, axis=1)


def encode(picture: Image.Image, *, exact: bool = True) -> bytes:
    """Encode as PNG or, if it need not be exact, as a much smaller WebP."""
    buffer = io.BytesIO()
    picture.save(buffer, "PNG" if exact else "WEBP")
    return buffer.getvalue()


def _shown(values: Array, speckle: SarScale | None) -> Array:
    if not speckle:
        return values.astype(np.float64)
    with np.errstate(all="ignore"):
        return np.asarray(10 * np.log10(intensity(values, speckle), dtype=np.float64))
