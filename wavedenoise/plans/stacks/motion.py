"""Finds how far each frame has moved as a whole, in whole pixels. Any other motion is left to the network."""

import numpy as np

from wavedenoise.array_types import Array, Floats

_FEWEST_PIXELS = 32
_LEAST_MATCH = 0.45
"""The correlation of two frames' detail from which they show one scene."""
_BETTER = 0.88
"""A move must leave no more than this share of the mismatch, so that noise and stripes suggest none."""
COARSE = 6
"""The reach of coarse detail, in pixels. What is finer in a faint scene is mostly left over from noise."""
_FARTHEST = 0.4
"""The largest move, as a share of the side."""


def moves_of(frames: Floats) -> Array:
    """Return how far each denoised frame must be moved, down and right, to lie on the middle one."""
    moves, middle = np.zeros((len(frames), 2), int), len(frames) // 2
    if min(frames.shape[1:]) < _FEWEST_PIXELS:
        return moves
    details = landmarks_of(frames)
    spectra = np.fft.rfft2(details)
    for order in (range(middle + 1, len(frames)), range(middle - 1, -1, -1)):
        anchor = middle
        for index in order:
            # After a cut, or far into a pan, the frame before is all there is to go by.
            for other in dict.fromkeys((anchor, index - order.step)):
                move = _move(details[other], details[index], spectra[other] * spectra[index].conj())
                moves[index], anchor = moves[other] + (0 if move is None else move), other
                if move is not None:
                    break
    return moves


def landmarks_of(frames: Floats) -> Floats:
    """Return the coarse detail of denoised frames, which even a faint scene has."""
    # Medians remove hot and cold pixels, which stay where they are when the scene moves.
    for _ in range(2):
        before, own, after = frames[:, :-2], frames[:, 1:-1], frames[:, 2:]
        frames = np.clip(own, np.minimum(before, after), np.maximum(before, after)).swapaxes(1, 2)
    for _ in range(4):
        frames = (frames[:, :-2] + frames[:, 1:-1] + frames[:, 2:]).swapaxes(1, 2)
    return detail_of(frames, COARSE)


def detail_of(frames: Floats, reach: int = 2) -> Floats:
    """High-pass frames, to remove shading and vignetting, which stay where they are when the scene moves."""
    before, own, after = slice(-2 * reach), slice(reach, -reach), slice(2 * reach, None)
    around = frames[:, before, own] + frames[:, after, own] + frames[:, own, before] + frames[:, own, after]
    details = frames[:, own, own] - around / 4
    # One bright thing that moves must not outweigh the background.
    limits = 3 * np.sqrt(np.square(details).sum(axis=(1, 2), keepdims=True) / max(details[0].size, 1))
    return np.asarray(np.clip(details, -limits, limits))


def _move(fixed: Floats, moving: Floats, cross_spectrum: Array) -> Array | None:
    """Find the move between two frames by cross-correlation. Return None if they match nowhere."""
    shape = np.array(fixed.shape)
    peak = np.unravel_index(np.fft.irfft2(cross_spectrum, fixed.shape).argmax(), fixed.shape)
    move = (np.array(peak) + shape // 2) % shape - shape // 2
    still = _match(fixed, moving, 0 * move)
    moved = _match(fixed, moving, move) if (np.abs(move) <= _FARTHEST * shape).all() else still
    if max(still, moved) < _LEAST_MATCH:
        return None
    return np.asarray(move if 1 - moved < _BETTER * (1 - still) else 0 * move)


def _match(fixed: Floats, moving: Floats, move: Array) -> float:
    def overlap(frame: Floats, move: Array) -> Floats:
        return frame[*(slice(max(by, 0), by if by < 0 else None) for by in move)]

    return correlation(overlap(fixed, move), overlap(moving, -move))


def correlation(one: Array, other: Array) -> float:
    """Return the correlation of two high-passed pictures, whose means are about zero."""
    energy = float(np.square(one).sum(dtype=float) * np.square(other).sum(dtype=float))
    return float((one * other).sum(dtype=float) / energy**0.5) if energy else 0.0
