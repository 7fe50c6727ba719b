"""How often each kind of example is drawn."""

from dataclasses import replace
from typing import Any

import numpy as np

from wavedenoise.training.data.corpus import Corpus
from wavedenoise.training.primitives import Rng, log_uniform
from wavedenoise.training.simulate import examples, varied
from wavedenoise.training.simulate.examples import Example

_VARIED = {
    varied.grainy_example: 0.145,
    varied.changing_example: 0.115,
    varied.linear_example: 0.035,
    varied.scanned_example: 0.035,
    varied.starry_example: 0.035,
}
"""The share of each of these kinds among all examples."""
_REDUCED, _CLEAN, _WHITE = 0.2, 0.08, 0.08
_CLIPPED = 0.4
"""The share of the examples with white noise that have large black or white areas."""
_PAIRS = 0.2
"""The share of the other colour examples that are real pairs, besides those that `real_example` draws."""
_SMALLEST = 96
"""Smaller examples are cut from one of this side, unless they are thumbnails."""
_THUMBNAILS, _SMALL_WHITE = 0.45, 0.2


def any_example(rng: Rng, corpus: Corpus, channels: int, size: int) -> Example:
    """Make a clean or a noisy picture of any kind that the estimator must tell apart."""
    kind = rng.random()
    if size < _SMALLEST:
        if kind < _THUMBNAILS:
            return varied.reduced_example(rng, corpus, channels, size)
        if kind < _THUMBNAILS + _SMALL_WHITE:
            picture = corpus.crop(rng, channels, size)
            return examples.white_example(rng, picture, log_uniform(rng, 2.5, 55) / 255)
        whole = any_example(rng, corpus, channels, _SMALLEST)
        fields: dict[str, Any] = {
            name: part[..., :size, :size] for name, part in vars(whole).items() if np.ndim(part)
        }
        return replace(whole, **fields)
    if kind < _REDUCED:
        return varied.reduced_example(rng, corpus, channels, size)
    if kind < _REDUCED + _CLEAN:
        return examples.clean_example(rng, corpus, channels, size)
    if kind < _REDUCED + _CLEAN + _WHITE:
        if rng.random() < _CLIPPED:
            is_drawn = rng.random() < 0.6
            picture = (
                examples.drawn(rng, channels, size, 0.7) if is_drawn else corpus.crop(rng, channels, size)
            )
            return examples.clipped_white(rng, (1.4 * picture - 0.2).clip(0, 1), None)
        picture = corpus.detailed_crop(rng, channels, size)
        return examples.white_example(rng, picture, log_uniform(rng, 5, 110) / 255)
    if rng.random() < sum(_VARIED.values()) / (1 - _REDUCED - _CLEAN - _WHITE):
        return varied_example(rng, corpus, channels, size)
    pair = pair_example(rng, corpus, channels, size, _PAIRS)
    return pair or examples.real_example(rng, corpus, channels, size)


def pair_example(rng: Rng, corpus: Corpus, channels: int, size: int, share: float) -> Example | None:
    """Crop real noise, for that share of the calls for colour."""
    if channels == 3 and rng.random() < share and (pair := corpus.pair_crop(rng, channels, size)):
        return examples.in_a_file(rng, *pair, None, 0.05)
    return None


def varied_example(rng: Rng, corpus: Corpus, channels: int, size: int) -> Example:
    """Make a noisy picture that is unlike a camera's."""
    shares = np.array(list(_VARIED.values()))
    return list(_VARIED)[rng.choice(len(shares), p=shares / shares.sum())](rng, corpus, channels, size)
