"""Fits the joint network to stacks that are generated from clean pictures."""

from collections.abc import Callable, Iterator
from itertools import count

import numpy as np
import torch
from torch import Tensor

from wavedenoise.array_types import Array
from wavedenoise.shrinkage.learned.model_file import ModelFile, encode_model
from wavedenoise.training.data.corpus import Corpora, Corpus
from wavedenoise.training.joint.examples import TWO_AXES, StackExample, one_axis_example, two_axis_example
from wavedenoise.training.joint.network import JointNetwork, ObservedBatch
from wavedenoise.training.layers import load_weights, stored_weights
from wavedenoise.training.loop.descent import TrainingRun, learn
from wavedenoise.training.loop.feeding import recycle, stack_fields
from wavedenoise.training.primitives import Rng

_RATE, _RATE_FROM_A_START = 5e-3, 1e-3
_POOL, _FEW_STACKS, _CROPS_PER_STACK = 150, 30, 20
_CROPS = (44, 48), (44, 48), (44, 48), (76, 16)
"""The choices of a crop's side, each with the number of planes in a batch."""
_LENGTHS = 16, 16, 16, 16, 16, 16, 12, 12, 8, 5, 3, 2
_ERROR_FLOOR = 0.008
"""This many σ² are added to each plane's squared error, so that flat planes do not outweigh the rest."""
_FLASH_WEIGHT, _GHOST_SHARE = 10, 0.3
"""A flash has few pixels, but is often what the stack was recorded for, so its error counts for more."""
_FLASH_HEIGHT, _STILL = 1.5, 0.1
"""In σ: how far a flash stands out from the planes beside it, and how closely those agree."""


def fit_joint(corpora: Corpora, start: ModelFile | None, run: TrainingRun) -> bytes:
    """Train the joint network, and return the content of its model file."""
    network = JointNetwork()
    if start:
        load_weights(network, start.arrays)

    def loss(batch: tuple[Tensor, Tensor, ObservedBatch]) -> Tensor:
        """Return the log of the error, relative to that of the planes denoised alone."""
        clean, pilot, seen = batch
        weight = 1 + _FLASH_WEIGHT * _flashes(clean, seen)
        after, before = (
            ((weight * (estimate - clean).square()).mean((2, 3)) + _ERROR_FLOOR).log().mean()
            for estimate in (network(pilot, seen, run.precision), pilot)
        )
        difference: Tensor = after - before
        return difference

    learn(network, _batches, loss, corpora, _RATE_FROM_A_START if start else _RATE, run)
    return encode_model("joint", {}, stored_weights(network))


def _flashes(clean: Tensor, seen: ObservedBatch) -> Tensor:
    """Mark with 1 what shows on one plane only, and with less the same pixels of the planes beside it."""
    if len(seen.axes) > 1 or clean.shape[1] < 5:
        return torch.zeros_like(clean)
    before, after = clean.roll(1, 1), clean.roll(-1, 1)
    flashes = (((clean - before).abs() > _FLASH_HEIGHT) & ((after - before).abs() < _STILL)).float()
    # Whole planes that differ are bands or cuts.
    flashes *= flashes.mean((2, 3), keepdim=True) < 0.1
    # Two planes can agree by chance. The ground is still only where most do.
    flashes *= (clean.median(1, keepdim=True).values - before).abs() < _STILL
    return flashes + _GHOST_SHARE * (flashes.roll(1, 1) + flashes.roll(-1, 1))


def _batches(rng: Rng, corpus: Corpus, scale: int) -> Iterator[tuple[Tensor, Tensor, ObservedBatch]]:
    """Yield the clean stacks, their pilots, and what is observed of them."""

    def pool(make: Callable[[Rng, Corpus, bool], StackExample], is_volume: bool) -> Iterator[StackExample]:
        # The first stacks are cropped less often, so that the pool soon has some variety.
        uses = (3 if made < _FEW_STACKS else _CROPS_PER_STACK for made in count(1))
        return recycle((([make(rng, corpus, is_volume)], crops) for crops in uses), _POOL, rng)

    one_axis, two_axes = (
        {is_volume: pool(make, is_volume) for is_volume in (True, False)}
        for make in (one_axis_example, two_axis_example)
    )
    while True:
        is_volume, (side, planes) = bool(rng.random() < 0.5), _CROPS[rng.integers(len(_CROPS))]
        if rng.random() < 0.08:
            axes = tuple(int(rng.integers(most // 2, most + 1)) for most in TWO_AXES)
            pools = [two_axes[is_volume]] * 2 * scale
        else:
            axes = (int(rng.choice(_LENGTHS)),)
            # A user may call anything a volume, and a volume a time-lapse.
            mislabelled = rng.random(min(planes // axes[0], 8) * scale) < 0.1
            pools = [one_axis[is_volume != wrong] for wrong in mislabelled]
        fields, power = stack_fields(_crop(rng, next(each), axes, side) for each in pools)
        clean, noisy, pilot, variance = fields.unbind(1)
        yield clean, pilot, ObservedBatch(noisy, variance, power, axes, is_volume)


def _crop(rng: Rng, stack: StackExample, axes: tuple[int, ...], side: int) -> tuple[Array, Array]:
    """Cut and flip a crop at random, and flatten its axes into planes. Return its spectrum too."""
    sizes = np.array([*axes, side, side])
    starts = rng.integers(stack.fields.shape[1:] - sizes + 1)
    fields = stack.fields[:, *map(slice, starts, starts + sizes)]
    flipped = np.flatnonzero(rng.random(len(sizes)) < 0.5) + 1
    return np.flip(fields, tuple(flipped)).reshape(len(fields), -1, side, side), stack.power
