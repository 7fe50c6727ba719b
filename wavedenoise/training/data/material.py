"""The pictures that a network learns from, and those held out to judge it by."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, nullcontext
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from wavedenoise.array_types import Floats
from wavedenoise.errors import InputError
from wavedenoise.training.data.corpus import Corpus
from wavedenoise.training.data.pairs import Pairs
from wavedenoise.training.loop.descent import WEIGHT_DECAY, Run, descend
from wavedenoise.training.loop.feeding import Batch, fed
from wavedenoise.training.simulate.camera import Rng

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
    batches_of: Callable[[Material, Rng, int], Callable[[], Batch]],
    loss: Callable[[Batch], Tensor],
    split: Split,
    rate: float,
    run: Run,
    weight_decay: float = WEIGHT_DECAY,
) -> None:
    """Train, and report the loss on the same held-out batches before and after.

    `batches_of` gives what draws batches of some multiple of the usual size. The network ends on the CPU.
    """

    def losses(material: Material, rng: Rng, scale: int, workers: int) -> Generator[Tensor]:
        for batch in fed(lambda own: batches_of(material, own, scale), rng, workers, run.device):
            # The loss's constants are then made where the batch is. On the CPU that would only cost time.
            with nullcontext() if run.device == "cpu" else torch.device(run.device):
                value = loss(batch)
            yield value

    @torch.no_grad()
    def validate(material: Material) -> float:
        values = islice(losses(material, np.random.default_rng(0), 1, 0), _VALIDATION_BATCHES)
        return float(np.mean([value.item() for value in values]))

    network.to(run.device)
    before = validate(split.held_out()) if split.held_out else 0.0
    rng = np.random.default_rng(run.seed)
    with closing(losses(split.training, rng, run.batch_scale, run.workers)) as training:
        descend(network, partial(next, training), rate, rng, run, weight_decay)
    if split.held_out and run.validated:
        run.validated(before, validate(split.held_out()))
    network.cpu()


def _read_pair(pair: tuple[Path, Path], read: _Reader) -> Iterator[tuple[Floats, Floats]]:
    clean, noisy = (list(read([path])) for path in pair)
    if [plane.shape for plane in clean] != [plane.shape for plane in noisy]:
        raise InputError(f"{pair[1]}: its size or its channels differ from those of {pair[0].name}")
    if not all(np.isfinite(plane).all() for plane in (*clean, *noisy)):
        raise InputError(f"{pair[1]}: it or its clean image has invalid pixels")
    return zip(clean, noisy, strict=True)
