"""Batches for the estimator: its inputs, the true noise, and crops to run a cascade on."""

from collections.abc import Callable, Sequence
from dataclasses import astuple
from itertools import cycle, islice
from typing import Any, NamedTuple, TypeVar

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
from wavedenoise.training.data.material import Material
from wavedenoise.training.simulate.camera import Rng
from wavedenoise.training.simulate.examples import Example
from wavedenoise.training.simulate.mixture import any_example
from wavedenoise.training.simulate.radar_examples import even_example
from wavedenoise.training.simulate.truth import TrueNoise

LATTICE, CROP_BLOCKS = 13, 5
_SIDE = LATTICE * SIDE
_BATCH, _POOL = 32, 12_000
_USES = 5
"""Simulation is slow, so a case serves so many batches."""
_CROPS = {1: 8, 3: 6}
"""Of a batch, by the number of channels."""
_GREY_SHARE, _SMALL_SHARE, _APART_SHARE = 0.5, 0.15, 0.15
_SMALL_SIDES = 24, 32, 32, 48, 48, 64, 64, 96, 128
_LARGEST_UNPLACED = 64
_Parts = TypeVar("_Parts", bound=tuple[Any, ...])


class Truth(NamedTuple):
    """As `TrueNoise` has them, but in logs. Energies are in the estimator's unit, and weights over it."""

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
    """Their indices in the lattice."""
    levels: Any
    """The brightness at each level of the curves."""


class Case(NamedTuple):
    inputs: Inputs
    places: Places
    truth: Truth
    crop: Crop | None


class Batch(NamedTuple):
    inputs: Inputs
    places: Places
    truth: Truth
    crops: list[tuple[Any, Crop]]
    """For grey and for colour: which of the cases have a crop, and those crops."""


def batches(material: Material, rng: Rng, scale: int, *, cropped: bool) -> Callable[[], Batch]:
    """Return what draws a batch of `scale` times the usual size."""
    choose = _pooled(rng, scale, lambda: _case(rng, material, cropped))

    def draw() -> Batch:
        cases, crops = choose(), []
        for channels, count in _CROPS.items():
            own = [
                (i, case.crop)
                for i, case in enumerate(cases)
                if case.crop and len(case.crop.clean) == channels
            ]
            if own:
                indices, chosen = zip(*islice(cycle(own), count * scale), strict=True)
                crops.append((torch.tensor(indices), _stacked(chosen)))
        inputs, places, truth, _ = zip(*cases, strict=True)
        return Batch(_stacked(inputs), _stacked(places), _stacked(truth), crops)

    return draw


def speckle_batches(material: Material, rng: Rng, scale: int) -> Callable[[], tuple[Inputs, Any]]:
    """Return what draws the inputs, and the logs of the true energies."""

    def case() -> tuple[Inputs, Array] | None:
        example = even_example(rng, material.corpus, _SIDE)
        if (features := speckle_features(cut_blocks(example.noisy))) is None:
            return None
        energy = np.log(bin_energies(cut_blocks(example.noise)).mean(axis=1).ravel()) - features.reference
        return Inputs(*(part[0] for part in inputs_of(features))), energy

    choose = _pooled(rng, scale, case)

    def draw() -> tuple[Inputs, Any]:
        inputs, energies = zip(*choose(), strict=True)
        return _stacked(inputs), torch.tensor(np.stack(energies))

    return draw


def _pooled(rng: Rng, scale: int, make: Callable[[], _Parts | None]) -> Callable[[], list[_Parts]]:
    pool: list[_Parts] = []
    count = _BATCH * scale

    def choose() -> list[_Parts]:
        # Validation takes no gradients, and wants no case twice.
        is_fresh = not (pool and torch.is_grad_enabled())
        wanted = len(pool) + (count if is_fresh else count // _USES)
        while len(pool) < wanted:
            if case := make():
                pool.append(case)
        del pool[:-_POOL]
        return pool[-count:] if is_fresh else [pool[index] for index in rng.integers(len(pool), size=count)]

    return choose


def _stacked(parts: Sequence[_Parts]) -> _Parts:
    return type(parts[0])(*(torch.from_numpy(np.stack(part)).float() for part in zip(*parts, strict=True)))


def _case(rng: Rng, material: Material, cropped: bool) -> Case | None:
    """Make a case, on a lattice that is padded to LATTICE blocks a side."""
    kind = rng.random()
    size = int(rng.choice(_SMALL_SIDES)) if kind < _SMALL_SHARE else _SIDE
    example = any_example(rng, material, 1 if rng.random() < _GREY_SHARE else 3, size)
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
        # In a large picture, what is found in one block must serve the ground round it.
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
