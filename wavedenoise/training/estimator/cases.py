"""Batches for the estimator: its inputs, the true noise, and crops to run a cascade on."""

from collections.abc import Callable, Iterator
from dataclasses import astuple
from itertools import cycle, islice, repeat
from typing import Any, NamedTuple

import numpy as np
import torch

from wavedenoise.array_types import Array
from wavedenoise.noise.blocks import SIDE, bin_energies, cut_blocks
from wavedenoise.noise.colour import to_opponent
from wavedenoise.noise.learned.estimator import Lattice, inputs_of, speckle_features
from wavedenoise.noise.learned.features import LEFT_OUT
from wavedenoise.noise.learned.network import Inputs
from wavedenoise.noise.learned.places import Places
from wavedenoise.noise.spectrum import BINS
from wavedenoise.training.data.corpus import Corpus
from wavedenoise.training.loop.feeding import Drawn, recycle, stack_fields
from wavedenoise.training.primitives import Rng
from wavedenoise.training.simulate.examples import Example
from wavedenoise.training.simulate.mixture import any_example
from wavedenoise.training.simulate.radar_examples import even_example
from wavedenoise.training.simulate.truth import TrueNoise

LATTICE, CROP_BLOCKS = 13, 5
_SIDE = LATTICE * SIDE
_BATCH, _POOL = 32, 12_000
_USES = 5
"""Simulation is slow, so each case is drawn this many times on average."""
_CROPS = {1: 8, 3: 6}
"""The number of crops in a batch, by the number of channels."""
_GREY_SHARE, _SMALL_SHARE, _APART_SHARE = 0.5, 0.15, 0.15
_SMALL_SIDES = 24, 32, 32, 48, 48, 64, 64, 96, 128
_LARGEST_UNPLACED = 64


class Truth(NamedTuple):
    """The logs of the fields of `TrueNoise`. Energies are in the estimator's unit, weights in its inverse."""

    energy: Any
    place: Any
    detail: Any
    weight: Any


class Crop(NamedTuple):
    """Some whole blocks of an example, in the estimator's unit, with colour decorrelated."""

    clean: Any
    noisy: Any
    weight: Any
    blocks: Any
    """The indices of those blocks in the lattice."""
    levels: Any
    """The brightness at each level of the curves."""


class Case(NamedTuple):
    inputs: Inputs
    places: Places
    truth: Truth
    crop: Crop | None


class EstimatorBatch(NamedTuple):
    inputs: Inputs
    places: Places
    truth: Truth
    crops: list[tuple[Any, Crop]]
    """For grey and for colour: which of the cases have a crop, and those crops."""


def batches(rng: Rng, corpus: Corpus, scale: int, *, cropped: bool) -> Iterator[EstimatorBatch]:
    for cases in _groups(rng, scale, lambda: _case(rng, corpus, cropped)):
        inputs, places, truth, crops = zip(*cases, strict=True)
        by_channels = []
        for channels, wanted in _CROPS.items():
            own = [(i, crop) for i, crop in enumerate(crops) if crop and len(crop.clean) == channels]
            if own:
                indices, chosen = zip(*islice(cycle(own), wanted * scale), strict=True)
                by_channels.append((torch.tensor(indices), Crop(*stack_fields(chosen))))
        yield EstimatorBatch(
            Inputs(*stack_fields(inputs)),
            Places(*stack_fields(places)),
            Truth(*stack_fields(truth)),
            by_channels,
        )


def speckle_batches(rng: Rng, corpus: Corpus, scale: int) -> Iterator[tuple[Inputs, Any]]:
    """Yield the estimator's inputs, and the logs of the true energies."""
    for cases in _groups(rng, scale, lambda: _speckle_case(rng, corpus)):
        inputs, energies = zip(*cases, strict=True)
        yield Inputs(*stack_fields(inputs)), torch.tensor(np.stack(energies))


def _groups(rng: Rng, scale: int, make: Callable[[], Drawn | None]) -> Iterator[list[Drawn]]:
    """Yield the cases of each batch. Validation, which takes no gradients, sees no case twice."""
    cases: Iterator[Drawn] = filter(None, (make() for _ in repeat(None)))
    if torch.is_grad_enabled():
        cases = recycle((([case], _USES) for case in cases), _POOL, rng)
    while True:
        yield list(islice(cases, _BATCH * scale))


def _speckle_case(rng: Rng, corpus: Corpus) -> tuple[Inputs, Array] | None:
    example = even_example(rng, corpus, _SIDE)
    if (features := speckle_features(cut_blocks(example.noisy))) is None:
        return None
    energy = np.log(bin_energies(cut_blocks(example.noise)).mean(axis=1).ravel()) - features.reference
    return Inputs(*(part[0] for part in inputs_of(features))), energy


def _case(rng: Rng, corpus: Corpus, cropped: bool) -> Case | None:
    """Make a case, on a lattice that is padded to LATTICE blocks a side."""
    kind = rng.random()
    size = int(rng.choice(_SMALL_SIDES)) if kind < _SMALL_SHARE else _SIDE
    example = any_example(rng, corpus, 1 if rng.random() < _GREY_SHARE else 3, size)
    stride = SIDE if size > _LARGEST_UNPLACED else SIDE // 4
    lattice, apart = Lattice.covering(example.noisy, stride), kind > 1 - _APART_SHARE
    if (features := lattice.features()) is None:
        return None
    count, truth = len(lattice.rows), TrueNoise.of(example, stride)
    energy, place, detail, weight = (np.log(part + 1e-14) for part in astuple(truth))
    chroma = (0, 0), (0, 3 - len(example.clean)), (0, 0)
    energy, detail = (np.pad(part - features.reference, chroma) for part in (energy, detail))
    inputs = Inputs(*(part[0] for part in inputs_of(features)))
    quarters, notes, down, across = (
        part[0] for part in Places.of(lattice.blocks[0], features, (count, count), apart, lattice.placed)
    )
    targets = [energy, place, detail, weight + features.reference]
    if apart:
        # In a large picture, what is found in one block must also hold for the area round it.
        near = (np.arange(count) + rng.choice([-1, 1], (2, 1))).clip(0, count - 1)
        others = np.add.outer(near[0] * count, near[1]).ravel()
        targets = [part[others] for part in targets]
        targets[0] += _by_brightness(energy, place) - _by_brightness(energy, place)[others]

    def padded(part: Array, value: float = 0) -> Array:
        grid = np.full((LATTICE, LATTICE, *part.shape[1:]), value, np.float16)
        grid[:count, :count] = part.reshape(count, count, *part.shape[1:])
        return grid.reshape(-1, *part.shape[1:])

    blocks, signs, context, log_weights, shares = inputs
    crop = _crop(rng, example, features.reference, features.levels) if cropped and size == _SIDE else None
    return Case(
        Inputs(padded(blocks), padded(signs), context, padded(log_weights, LEFT_OUT), padded(shares, 1 / 6)),
        Places(padded(quarters), padded(notes), *(_padded_filters(each) for each in (down, across))),
        Truth(*map(padded, targets)),
        None if apart else crop,
    )


def _by_brightness(energy: Array, place: Array) -> Array:
    """Return the part of each block's log variance that its place does not account for."""
    middle = energy.reshape(len(energy), 3, BINS, BINS)[:, :, 1:-1, 1:-1]
    return np.asarray(middle.mean(axis=(2, 3))[..., None] - np.log(np.exp(place).mean(axis=1))[:, None, None])


def _padded_filters(filters: Array) -> Array:
    """Pad filters so that no block draws on the padding, which in turn draws on the last block."""
    missing = LATTICE - filters.shape[1]
    return np.pad(np.pad(filters, ((0, 0), (0, missing), (0, 0)), "edge"), ((0, 0), (0, 0), (0, missing)))


def _crop(rng: Rng, example: Example, reference: float, levels: Array) -> Crop:
    top, left = rng.integers(LATTICE - CROP_BLOCKS + 1, size=2)
    window = np.s_[:, top * SIDE : (top + CROP_BLOCKS) * SIDE, left * SIDE : (left + CROP_BLOCKS) * SIDE]
    clean, noisy = (to_opponent(part[window].astype(np.float32)) for part in (example.clean, example.noisy))
    offset, unit = noisy.mean(axis=(1, 2), keepdims=True), np.float32(np.exp(reference / 2))
    weight = np.ones_like(clean[:1]) if example.weight is None else example.weight[window]
    blocks = np.arange(LATTICE**2).reshape(LATTICE, -1)[top:, left:][:CROP_BLOCKS, :CROP_BLOCKS].ravel()
    return Crop(
        (clean - offset) / unit,
        (noisy - offset) / unit,
        weight * unit**2,
        blocks,
        (levels - offset[0, 0]) / unit,
    )
