"""Real noisy pictures, with clean references that are shifted to the noisy pictures' mean."""

from collections.abc import Iterable

import numpy as np

from wavedenoise.array_types import Floats
from wavedenoise.training.primitives import Rng, local_mean, random_crop

_SHADOW, _HIGHLIGHT = (0.03, 0.12), 0.06
"""Distances from black and from white within which clipping moves the mean."""
_LOCAL_SIDE = 49


def at_noisy_mean(clean: Floats, noisy: Floats) -> Floats:
    """Shift the reference to the mean that the noisy picture has at each colour.

    Clipping and a tone curve shift that mean. A model that learned to undo one camera's shift would tint
    every other camera's shadows.
    """
    values = clean.reshape(len(clean), -1).clip(0, 1)
    bends = (*(np.exp(-values / reach) for reach in _SHADOW), np.exp((values - 1) / _HIGHLIGHT))
    terms = np.concatenate([np.ones_like(values[:1]), values, *bends])
    moments = (terms @ terms.T).astype(float) + 1e-5 * terms.shape[1] * np.eye(len(terms))
    weights = np.linalg.solve(moments, terms @ (noisy - clean).reshape(len(clean), -1).T)
    return np.asarray(clean + (weights.T.astype(np.float32) @ terms).reshape(clean.shape))


class Pairs:
    def __init__(self, pairs: Iterable[tuple[Floats, Floats]]) -> None:
        """Store (clean, noisy) pictures in 0..1."""
        self._pairs = []
        for clean, noisy in pairs:
            clean = at_noisy_mean(clean, noisy)
            clean += local_mean(noisy - clean, _LOCAL_SIDE)
            self._pairs.append(np.stack([clean, noisy]))

    def crop(self, rng: Rng, channels: int, size: int) -> tuple[Floats, Floats] | None:
        """Crop a pair, turned and mirrored at random. Return None if none has that size and channels."""
        fitting = [pair for pair in self._pairs if min(pair.shape[2:]) >= size and pair.shape[1] >= channels]
        if not fitting:
            return None
        pair = random_crop(rng, fitting[rng.integers(len(fitting))], size, size)
        pair = np.rot90(pair[..., :: rng.choice([-1, 1])], int(rng.integers(4)), (2, 3))
        if channels < pair.shape[1]:
            pair = np.einsum("c,pcij->pij", rng.dirichlet([3, 6, 2]).astype(np.float32), pair)[:, None]
        clean, noisy = np.array(pair[:, :: rng.choice([-1, 1])])
        return clean, noisy
