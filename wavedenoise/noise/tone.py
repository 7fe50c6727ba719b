"""A tone curve that evens out the noise of linear light (a variance-stabilising transform).

Shot noise grows as the root of the light, and a render's or a merged exposure's in step with it. A patch that
holds both a highlight and a shadow then has no one σ, and the shadow gets the highlight's errors.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from wavedenoise.array_types import Array, Mask

_MOST_BLOCKS, _FEWEST_CELLS = 384, 192
_FEW, _QUIET = 16, 0.25
"""So many cells make a shadow or a highlight, and that quantile of their roughness is taken for noise."""
_CRUSHED = 0.12
"""A cell is left out if more than this share of its samples have the lowest value."""
_LEAST_RATIO = 6.0
"""The least ratio of the highlights' variance to the shadows'. Under it, a brightness curve does as well."""
_COARSEST, _SKEW = 1.1, 0.5
"""The highest spread over roughness, and skew, of a cell of noise. White noise has 0.55 and 0."""
_KNEE = 1.5
"""The knee, in units of the shadows' roughness: about 2.4 σ. A sharper bend would distort their noise."""


@dataclass(frozen=True)
class Tone:
    """A straight line up to `black`, and then a root or a logarithm that bends over about one `knee`."""

    black: float
    knee: float
    is_log: bool
    gain: float = 1.0
    """The inverse slope at the picture's typical brightness, so that σ stays in the file's units."""

    @classmethod
    def suggested(cls, blocks: Array, *, is_log: bool) -> Tone | None:
        """Fit a curve to (channels, blocks, rows, columns). Return None if their noise is about even."""
        blocks = blocks[:, :: blocks.shape[0] * blocks.shape[1] // _MOST_BLOCKS + 1].astype(float)
        # The cells are quarters of blocks, since the shadows may be narrow.
        half = blocks.shape[2] // 2
        cells = blocks.reshape(-1, 2, half, 2, half).swapaxes(2, 3).reshape(-1, half, half)
        means, steps = cells.mean(axis=(1, 2)), cells[:, ::2] - cells[:, 1::2]
        roughness, order = np.abs(steps[..., ::2] - steps[..., 1::2]).mean(axis=(1, 2)), means.argsort()
        # An area that was clipped at black, or holds a few photons, is smooth for another reason.
        is_crushed = (cells == np.fmin.reduce(cells, None, initial=np.inf)).mean(axis=(1, 2)) > _CRUSHED
        order = order[(roughness[order] > 0) & ~is_crushed[order]]
        if len(order) < _FEWEST_CELLS:
            return None
        dark = order[:_FEW]
        shadow = float(np.median(means[dark]))
        flat = order[_holds_only_noise(cells[order], roughness[order])]
        if len(flat) < _FEW:
            return None
        bright = flat[means[flat] >= (shadow + means[flat[-_FEW]]) / 2]
        least, most = (float(np.quantile(roughness[group], _QUIET)) for group in (dark, bright))
        span, knee = np.quantile(means[bright], _QUIET) - shadow, _KNEE * least
        if (most / least) ** 2 < _LEAST_RATIO or span < _LEAST_RATIO * knee:
            return None
        # So far below the shadows, the noise would vanish.
        depth = span / ((most / least) ** (1 if is_log else 2) - 1)
        if is_log and depth < shadow / 2:
            # That is a camera's offset, so this is shot noise, however steeply it seems to grow.
            return None
        tone = cls(shadow - float(max(depth - knee, 0)), knee, is_log)
        return replace(tone, gain=float(np.sqrt(np.mean(np.square(tone.stretch(means[order]))))))

    def light(self, samples: Array) -> Array:
        """Return the light of those samples, in units of the light at `black`."""
        return np.asarray(1 + np.maximum(samples - self.black, 0) / self.knee)

    def stretch(self, samples: Array) -> Array:
        """Return the inverse of the slope at those samples."""
        light = self.light(samples)
        return np.asarray((light if self.is_log else np.sqrt(light)) / self.gain)

    def apply(self, samples: Array) -> Array:
        """Apply the curve to floating-point samples."""
        light = (samples - self.black) * (1 / self.knee)
        above = np.maximum(light, 0)
        light -= above
        light += np.log1p(above) if self.is_log else 2 * above / (np.sqrt(above + 1) + 1)
        light *= self.knee * self.gain
        return light

    def undo(self, values: Array, sigma: float | Array = 0) -> Array:
        """Invert the curve, allowing for the bias that removing noise of that `sigma` gave the mean."""
        values, spread = values * (1 / (self.knee * self.gain)), sigma / (self.knee * self.gain)
        above = np.maximum(values, 0)
        # The curve is straight below black, so the correction fades there.
        bias = np.square(spread) * np.clip(0.5 + 0.4 * values / (spread + 1e-9), 0, 1)
        if self.is_log:
            values += np.expm1(np.minimum(above + bias / 2, 80)) - above
        else:
            values += (np.square(above) + bias) / 4
        return np.asarray(values * self.knee + self.black, values.dtype)


def _holds_only_noise(cells: Array, roughness: Array) -> Mask:
    """Tell flat cells from those with stars, filaments or edges, which are bright and rough too."""
    rows = cells - cells.mean(axis=2, keepdims=True)
    detail = (rows - rows.mean(axis=1, keepdims=True)).reshape(len(cells), -1)
    squares = np.square(detail)
    spread = np.sqrt(squares.mean(axis=1))
    is_symmetric = (squares * detail).mean(axis=1) < _SKEW * spread**3
    return np.asarray((spread < _COARSEST * roughness) & is_symmetric)
