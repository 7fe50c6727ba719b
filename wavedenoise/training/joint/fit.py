"""Fits the joint network to stacks that are generated from clean pictures."""

from collections import deque
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
import torch
from torch import Tensor

from wavedenoise.array_types import Array
from wavedenoise.shrinkage.learned.model_file import encode_model
from wavedenoise.training.cascade.network import low_precision, stored_weights
from wavedenoise.training.data.corpus import Corpus
from wavedenoise.training.data.material import Material, Split, learn
from wavedenoise.training.joint import examples
from wavedenoise.training.joint.examples import Example
from wavedenoise.training.joint.network import JointNetwork, Observed
from wavedenoise.training.loop.descent import Run
from wavedenoise.training.simulate.camera import Rng

_RATE, _RATE_FROM_A_START = 5e-3, 1e-3
_KEPT_STACKS, _FEW_STACKS, _CROPS_OF_A_STACK = 150, 30, 20
_CROPS = (44, 48), (44, 48), (44, 48), (76, 16)
"""The side of a crop, and the planes of a batch."""
_LENGTHS = 16, 16, 16, 16, 16, 16, 12, 12, 8, 5, 3, 2
_EASY = 0.008
"""In σ². Added to each plane's squared error, so that flat planes do not outweigh the rest."""
_FLASH_WEIGHT, _GHOST_SHARE = 10, 0.3
"""A flash is few pixels, and is what its stack was recorded for."""
_FLASH_HEIGHT, _STILL = 1.5, 0.1
"""In σ: how far it stands out from the planes beside it, and how closely those agree."""


def fit_joint(split: Split, start: Mapping[str, Array], run: Run) -> bytes:
    """The model file's content."""
    network, low = JointNetwork(), low_precision(run.device)
    if start:
        network.load_state_dict({name: torch.tensor(start[name]) for name in network.state_dict()})

    def batches_of(material: Material, rng: Rng, scale: int) -> Callable[[], tuple[Tensor, Tensor, Observed]]:
        return partial(_Batches(material.corpus, rng).draw, scale)

    def loss(batch: tuple[Tensor, Tensor, Observed]) -> Tensor:
        """Return the log of the error, over that of the planes denoised alone."""
        clean, pilot, seen = batch
        weight = 1 + _FLASH_WEIGHT * _flashes(clean, seen)
        after, before = (
            ((weight * (estimate - clean).square()).mean((2, 3)) + _EASY).log().mean()
            for estimate in (network(pilot, seen, low), pilot)
        )
        difference: Tensor = after - before
        return difference

    learn(network, batches_of, loss, split, _RATE_FROM_A_START if start else _RATE, run)
    return encode_model("joint", {}, stored_weights(network))


def _flashes(clean: Tensor, seen: Observed) -> Tensor:
    """1 at what shows on one plane only, and less at the same pixels of the planes beside it."""
    if len(seen.axes) > 1 or clean.shape[1] < 5:
        return torch.zeros_like(clean)
    before, after = clean.roll(1, 1), clean.roll(-1, 1)
    flashes = (((clean - before).abs() > _FLASH_HEIGHT) & ((after - before).abs() < _STILL)).float()
    # Whole planes that differ are bands or cuts.
    flashes *= flashes.mean((2, 3), keepdim=True) < 0.1
    # Two planes can agree by chance. The ground is still only where most do.
    flashes *= (clean.median(1, keepdim=True).values - before).abs() < _STILL
    return flashes + _GHOST_SHARE * (flashes.roll(1, 1) + flashes.roll(-1, 1))


class _Pool:
    """The latest stacks of one kind."""

    def __init__(self, make: Callable[[], Example], rng: Rng) -> None:
        self._make, self._rng, self._crops = make, rng, 0
        self._stacks: deque[Example] = deque(maxlen=_KEPT_STACKS)

    def crop(self, axes: tuple[int, ...], side: int) -> Example:
        if self._crops % (3 if len(self._stacks) < _FEW_STACKS else _CROPS_OF_A_STACK) == 0:
            self._stacks.append(self._make())
        self._crops += 1
        stack, sizes = self._stacks[self._rng.integers(len(self._stacks))], np.array([*axes, side, side])
        starts = self._rng.integers(stack.fields.shape[1:] - sizes + 1)
        fields = stack.fields[:, *map(slice, starts, starts + sizes)]
        flipped = np.flatnonzero(self._rng.random(len(sizes)) < 0.5) + 1
        return Example(np.flip(fields, tuple(flipped)).reshape(len(fields), -1, side, side), stack.power)


class _Batches:
    def __init__(self, corpus: Corpus, rng: Rng) -> None:
        self._rng = rng
        self._volumes, self._others, self._banded_volumes, self._banded_frames = (
            _Pool(partial(make, rng, corpus, is_volume), rng)
            for make in (examples.one_axis_example, examples.two_axis_example)
            for is_volume in (True, False)
        )

    def draw(self, scale: int) -> tuple[Tensor, Tensor, Observed]:
        """The clean stacks, their pilots, and what is seen of them."""
        rng = self._rng
        is_volume, (side, planes) = bool(rng.random() < 0.5), _CROPS[rng.integers(len(_CROPS))]
        if rng.random() < 0.08:
            axes: tuple[int, ...] = tuple(
                int(rng.integers(most // 2, most + 1)) for most in examples.TWO_AXES
            )
            pools = [self._banded_volumes if is_volume else self._banded_frames] * 2 * scale
        else:
            # A user may call anything a volume, and a volume a time-lapse.
            count = planes // (length := int(rng.choice(_LENGTHS)))
            axes = (length,)
            pools = [
                self._volumes if is_volume != (rng.random() < 0.1) else self._others
                for _ in range(min(count, 8) * scale)
            ]
        crops = [pool.crop(axes, side) for pool in pools]
        clean, noisy, pilot, variance = torch.from_numpy(np.stack([crop.fields for crop in crops], 1))
        power = torch.from_numpy(np.stack([crop.power for crop in crops]))
        return clean, pilot, Observed(noisy, variance, power, axes, is_volume)
