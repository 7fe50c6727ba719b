"""How often each kind of example is drawn."""

from dataclasses import astuple

import numpy as np

from wavedenoise.training.cascade import examples, varied
from wavedenoise.training.cascade.camera import Rng, log_uniform
from wavedenoise.training.cascade.examples import Example
from wavedenoise.training.cascade.material import Material

_VARIED = {
    varied.grainy_example: 0.13,
    varied.changing_example: 0.15,
    varied.linear_example: 0.05,
    varied.scanned_example: 0.05,
    varied.starry_example: 0.025,
}
"""Shares of all examples."""
_REDUCED, _CLEAN, _WHITE = 0.14, 0.11, 0.08
_SMALLEST = 96
"""Smaller examples are cut from one of this side, unless they are thumbnails."""
_THUMBNAILS, _SMALL_WHITE = 0.45, 0.2


def any_example(rng: Rng, material: Material, channels: int, size: int) -> Example:
    """Make a clean or a noisy picture of any kind that the estimator must tell apart."""
    corpus, kind = material.corpus, rng.random()
    if size < _SMALLEST:
        if kind < _THUMBNAILS:
            return varied.reduced_example(rng, corpus, channels, size)
        if kind < _THUMBNAILS + _SMALL_WHITE:
            return examples.white_example(
                rng, corpus.crop(rng, channels, size), log_uniform(rng, 2.5, 55) / 255
            )
        whole = astuple(any_example(rng, material, channels, _SMALLEST))
        return Example(*(part[..., :size, :size] if isinstance(part, np.ndarray) else part for part in whole))
    if kind < _REDUCED:
        return varied.reduced_example(rng, corpus, channels, size)
    if kind < _REDUCED + _CLEAN:
        return examples.clean_example(rng, corpus, channels, size)
    if kind < _REDUCED + _CLEAN + _WHITE:
        picture = examples.detailed_crop(rng, corpus, channels, size)
        return examples.white_example(rng, picture, log_uniform(rng, 5, 110) / 255)
    if rng.random() < sum(_VARIED.values()) / (1 - _REDUCED - _CLEAN - _WHITE):
        return varied_example(rng, material, channels, size)
    return examples.real_example(rng, corpus, material.pairs, channels, size)


def varied_example(rng: Rng, material: Material, channels: int, size: int) -> Example:
    """Make a noisy picture that is unlike a camera's."""
    shares = np.array(list(_VARIED.values()))
    return list(_VARIED)[rng.choice(len(shares), p=shares / shares.sum())](
        rng, material.corpus, channels, size
    )
