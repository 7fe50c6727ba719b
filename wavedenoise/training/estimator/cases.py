"""Batches for the estimator: its inputs, the true noise, and crops to run a cascade on."""

from collections.abc import Callable, Iterator
from itertools import cycle, islice, repeat
from typing import Any, NamedTuple

import numpy as np
import torch

from wavedenoise.array_types import Array
from wavedenoise.noise.blocks import BIN_SHARES, SIDE, bin_energies, cut_blocks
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
from wavedenoise.training.simulate.radar import even_example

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

_LEAST_STRENGTH = 1e-3
_RANK, _LOG_POWER, _BLEND = 0.3, 0.7, 0.15
"""Blocks share their noise if brightness rank, log power and blend differ by less than these."""


class Truth(NamedTuple):
    """The logs of the true noise. Energies are in the estimator's unit, and weights in its inverse."""

    energy: Any
    """(blocks, channels, bins): each block's expected energies, and not those that it happened to draw."""
    place: Any
    """(blocks, 4): the factor on the variance of each quarter that brightness does not account for."""
    detail: Any
    """(blocks, channels, bins): the clean picture's energies."""
    weight: Any
    """(blocks,): how much a squared error counts there."""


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
    count, truth = len(lattice.rows), _true_noise(example, stride, features.reference)
    inputs = Inputs(*(part[0] for part in inputs_of(features)))
    quarters, notes, down, across = (
        part[0] for part in Places.of(lattice.blocks[0], features, (count, count), apart, lattice.placed)
    )
    if apart:
        # In a large picture, what is found in one block must also hold for the area round it.
        near = (np.arange(count) + rng.choice([-1, 1], (2, 1))).clip(0, count - 1)
        others = np.add.outer(near[0] * count, near[1]).ravel()
        truth, by_brightness = Truth(*(part[others] for part in truth)), _by_brightness(truth)
        truth.energy[:] += by_brightness - by_brightness[others]

    def padded(part: Array, value: float = 0) -> Array:
        grid = np.full((LATTICE, LATTICE, *part.shape[1:]), value, np.float16)
        grid[:count, :count] = part.reshape(count, count, *part.shape[1:])
        return grid.reshape(-1, *part.shape[1:])

    blocks, signs, context, log_weights, shares = inputs
    crop = _crop(rng, example, features.reference, features.levels) if cropped and size == _SIDE else None
    return Case(
        Inputs(padded(blocks), padded(signs), context, padded(log_weights, LEFT_OUT), padded(shares, 1 / 6)),
        Places(padded(quarters), padded(notes), *(_padded_filters(each) for each in (down, across))),
        Truth(*map(padded, truth)),
        None if apart else crop,
    )


def _by_brightness(truth: Truth) -> Array:
    """Return the part of each block's log variance that its place does not account for."""
    middle = truth.energy.reshape(-1, 3, BINS, BINS)[:, :, 1:-1, 1:-1].mean(axis=(2, 3))
    return np.asarray(middle[..., None] - np.log(np.exp(truth.place).mean(axis=1))[:, None, None])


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


def _true_noise(example: Example, stride: int, reference: float) -> Truth:
    """Measure the noise that went into an example. `reference` is the log of the estimator's unit."""

    def energies(picture: Array) -> Array:
        found = bin_energies(cut_blocks(to_opponent(picture), stride))
        return found.reshape(len(picture), -1, BINS**2).swapaxes(0, 1)

    def quarters(field: Array | None) -> Array:
        if field is None:
            return np.ones((len(drawn), 4))
        blocks = cut_blocks(field.reshape(1, *field.shape[-2:]), stride)
        return np.asarray(blocks.reshape(-1, 2, SIDE // 2, 2, SIDE // 2).mean(axis=(2, 4)).reshape(-1, 4))

    drawn = energies(example.noise)
    place = quarters(None if example.strength is None else example.strength**2) + _LEAST_STRENGTH
    level, brightness = place.mean(axis=1), quarters(example.clean.mean(axis=0)).mean(axis=1)
    traits = [np.log(level) / _LOG_POWER]
    if example.white:
        drawn = np.broadcast_to((drawn @ BIN_SHARES).mean(axis=1)[:, None, None], drawn.shape)
    else:
        traits += [
            brightness.argsort().argsort() / (len(level) * _RANK),
            np.log((drawn @ BIN_SHARES).mean(axis=1) + 1e-14) / _LOG_POWER,
            quarters(example.blend).mean(axis=1) / _BLEND,
        ]
    distances = np.sum([np.square(np.subtract.outer(each, each, dtype=np.float32)) for each in traits], 0)
    alike = np.exp(-distances.clip(max=50))
    energy = np.tensordot(alike, drawn, 1) * (level / (alike @ level))[:, None, None]
    parts = energy, place, energies(example.noisy - example.noise), quarters(example.weight).mean(axis=1)
    energy, place, detail, weight = (np.log(part + 1e-14) for part in parts)
    chroma = (0, 0), (0, 3 - len(example.clean)), (0, 0)
    energy, detail = (np.pad(part - reference, chroma) for part in (energy, detail))
    return Truth(energy, place, detail, weight + reference)
