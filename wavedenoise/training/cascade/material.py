"""The pictures that a network learns from, and those held out to judge it by."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from wavedenoise.array_types import Floats
from wavedenoise.errors import InputError
from wavedenoise.training.cascade.camera import Rng
from wavedenoise.training.cascade.corpus import Corpus
from wavedenoise.training.cascade.descent import WEIGHT_DECAY, Run, descend
from wavedenoise.training.cascade.pairs import Pairs

_GENERATED_SHARE = {"cascade": 0.3, "refiner": 0.3, "pruned": 0.4, "estimator": 0.15, "joint": 0.15}
_HELD_OUT = 15
"""One image in so many is held out, if there are twice as many."""
_VALIDATION_BATCHES = 40
_Reader = Callable[[Sequence[Path]], Iterator[Floats]]


@dataclass(frozen=True)
class Material:
    corpus: Corpus
    pairs: Pairs


@dataclass(frozen=True)
class Split:
    training: Material
    held_out: Callable[[], Material] | None
    """Made afresh each time, since a corpus generates pictures as it is used."""


def split_material(
    images: Sequence[Path], pairs: Sequence[tuple[Path, Path]], read: _Reader, rule: str, seed: int
) -> Split:
    def material(images: Sequence[Path], pairs: Sequence[tuple[Path, Path]], generated: float) -> Material:
        corpus = Corpus(read(images), np.random.default_rng(seed), generated)
        return Material(corpus, Pairs(planes for pair in pairs for planes in _read_pair(pair, read)))

    if len(images) < 2 * _HELD_OUT:
        return Split(material(images, pairs, _GENERATED_SHARE[rule]), None)
    held = images[_HELD_OUT // 2 :: _HELD_OUT]
    # Neighbouring pairs tend to show one scene, so a run of them is held out.
    kept = len(pairs) - len(pairs) // _HELD_OUT
    training = material([path for path in images if path not in held], pairs[:kept], _GENERATED_SHARE[rule])
    return Split(training, lambda: material(held, pairs[kept:], 0))


def learn(
    network: nn.Module,
    loss_on: Callable[[Material, Rng], Callable[[], Tensor]],
    split: Split,
    rate: float,
    run: Run,
    weight_decay: float = WEIGHT_DECAY,
) -> None:
    """Train, and report the loss on the same held-out batches before and after."""

    @torch.no_grad()
    def validate(material: Material) -> float:
        loss = loss_on(material, np.random.default_rng(0))
        return float(np.mean([loss().item() for _ in range(_VALIDATION_BATCHES)]))

    before = validate(split.held_out()) if split.held_out else 0.0
    rng = np.random.default_rng(run.seed)
    descend(network, loss_on(split.training, rng), rate, rng, run, weight_decay)
    if split.held_out and run.validated:
        run.validated(before, validate(split.held_out()))


def _read_pair(pair: tuple[Path, Path], read: _Reader) -> Iterator[tuple[Floats, Floats]]:
    clean, noisy = (list(read([path])) for path in pair)
    if [plane.shape for plane in clean] != [plane.shape for plane in noisy]:
        raise InputError(f"{pair[1]}: its size or its channels differ from those of {pair[0].name}")
    if not all(np.isfinite(plane).all() for plane in (*clean, *noisy)):
        raise InputError(f"{pair[1]}: it or its clean image has invalid pixels")
    return zip(clean, noisy, strict=True)
