"""Reads the training images, and holds some out to validate on."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wavedenoise.array_types import Floats
from wavedenoise.errors import InputError
from wavedenoise.training.data.corpus import Corpus
from wavedenoise.training.data.images import open_pictures
from wavedenoise.training.data.pairs import Pairs
from wavedenoise.window import Window

_HELD_OUT = 15
"""One image in this many is held out, if there are at least twice as many."""
_LARGEST_READ = 4096


@dataclass(frozen=True)
class Corpora:
    training: Corpus
    held_out: Callable[[], Corpus] | None
    """Builds the validation corpus afresh each time, since a corpus changes as it is used."""


def load_corpora(
    images: Sequence[Path], pairs: Sequence[tuple[Path, Path]], generated_share: float, seed: int
) -> Corpora:
    def load(images: Sequence[Path], pairs: Sequence[tuple[Path, Path]], generated: float) -> Corpus:
        real_noise = Pairs(planes for pair in pairs for planes in _read_pair(*pair))
        return Corpus(_read(*images), real_noise, np.random.default_rng(seed), generated)

    if len(images) < 2 * _HELD_OUT:
        return Corpora(load(images, pairs, generated_share), None)
    held = images[_HELD_OUT // 2 :: _HELD_OUT]
    # Neighbouring pairs tend to show one scene, so a run of them is held out.
    kept = len(pairs) - len(pairs) // _HELD_OUT
    training = load([path for path in images if path not in held], pairs[:kept], generated_share)
    return Corpora(training, lambda: load(held, pairs[kept:], 0))


def _read(*paths: Path) -> Iterator[Floats]:
    """Yield the pictures in those files, or the middle of any that is very large."""
    for path in paths:
        with open_pictures(path) as pictures:
            yield from (each.read(Window.whole(each.shape).middle(_LARGEST_READ)) for each in pictures)


def _read_pair(clean_path: Path, noisy_path: Path) -> Iterator[tuple[Floats, Floats]]:
    clean, noisy = list(_read(clean_path)), list(_read(noisy_path))
    if [plane.shape for plane in clean] != [plane.shape for plane in noisy]:
        raise InputError(f"{noisy_path}: its size or its channels differ from those of {clean_path.name}")
    if not all(np.isfinite(plane).all() for plane in (*clean, *noisy)):
        raise InputError(f"{noisy_path}: it or its clean image has invalid pixels, which a pair may not have")
    return zip(clean, noisy, strict=True)
