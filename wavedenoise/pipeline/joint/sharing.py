"""What the planes of a block have in common: their detail, and sometimes their noise."""

import math

import numpy as np

from wavedenoise.array_types import Floats
from wavedenoise.noise.blocks import SIDE, cut_blocks
from wavedenoise.pipeline.joint.motion import detail_of

_RELATED = 0.15, 0.25
"""Correlations of two planes' detail, between which they begin to count as related."""
_CLEAR_DETAIL = 0.14
"""In σ. Less may be what is left of the noise, in a scene too faint for one plane to show."""
_SHARED = 0.22
"""The correlation from which it is better taken for shared noise than for the grain of the scene."""
_QUIET_SHARE, _FEWEST_BLOCKS, _NOISY = 0.3, 4, 0.3


def relatedness(pilot: Floats) -> Floats:
    """0 for a plane whose detail is clear and is in no other, so that it stays exactly as it is."""
    detail = detail_of(pilot).reshape(len(pilot), -1)
    is_clear = np.square(detail).sum(axis=1) > _CLEAR_DETAIL**2 * detail.shape[1]
    closest = np.abs(_correlation(detail) - np.eye(len(pilot))).max(axis=1)
    return np.where(is_clear, np.interp(closest, _RELATED, [0, 1]), 1).astype(np.float32)


def noise_correlation(noisy: Floats, pilot: Floats, variance: Floats) -> Floats | None:
    """Between the planes, as from a fixed pattern, a repeated frame or interpolation. None if there is none.

    It is that of the finest diagonal detail that was removed where the scene has least.
    """
    if min(noisy.shape[1:]) < SIDE:
        return None
    removed = cut_blocks((noisy - pilot) / np.sqrt(variance))
    busy = np.square(np.diff(cut_blocks(pilot), axis=2)).mean(axis=(0, 2, 3))
    order = np.argsort(busy, kind="stable")
    # Saturated or invalid ground is quiet too, and shows no noise.
    order = order[np.square(removed).mean(axis=(0, 2, 3))[order] > _NOISY]
    quiet = removed[:, order[: max(int(_QUIET_SHARE * len(order)), _FEWEST_BLOCKS)]]
    rows = quiet[..., ::2, :] - quiet[..., 1::2, :]
    finest = (rows[..., ::2] - rows[..., 1::2]).reshape(len(noisy), -1)
    correlation, apart = _correlation(finest), np.eye(len(noisy), dtype=np.float32)
    shares = np.abs(correlation * (1 - apart)).max(axis=1) > _SHARED + 3 / math.sqrt(finest.shape[1] or 1)
    return np.where(np.outer(shares, shares), correlation, apart) if shares.any() else None


def _correlation(rows: Floats) -> Floats:
    sizes = np.linalg.norm(rows, axis=1) + np.float32(1e-9)
    return np.asarray(rows @ rows.T / np.outer(sizes, sizes))
