"""Blind measurement: a small network reads the noise off the statistics of a picture's blocks.

No fixed rule tells fine texture from the correlated noise of a camera.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from wavedenoise.array_types import Array, Floats, Mask
from wavedenoise.noise.blocks import BINS, SIDE, cut_blocks, spectrum_from_bins
from wavedenoise.noise.channel_curves import parted_curves
from wavedenoise.noise.colour import to_opponent
from wavedenoise.noise.features import FEWEST_BLOCKS, Features
from wavedenoise.noise.model import NoiseModel, extended_curve
from wavedenoise.noise.network import Inputs, Network, neighbourhoods
from wavedenoise.noise.spectrum import Spectrum
from wavedenoise.noise.statistics import BlockStatistics, clipped_shares
from wavedenoise.shrinkage.model_file import locate_model, read_model
from wavedenoise.shrinkage.protocol import NoiseMap

_NO_NOISE = -14.0
"""A log energy, relative to the quieter blocks'. On a drawing the network's answer falls without bound."""
_FRINGE = 0.5
"""The least share of a neighbour's variance that a block is given."""
_FLAT_CURVE = 0.2
"""The range of log variance within which a curve is taken to be constant."""


@dataclass(frozen=True)
class Lattice:
    """Blocks at the crossings of some rows and columns of a picture."""

    blocks: Floats
    """(channels, blocks, SIDE, SIDE), row by row. Finite, and decorrelated if colour."""
    usable: Mask
    clipped: Array
    """As `clipped_shares` gives them."""
    rows: Array
    columns: Array
    """The blocks' centres, in pixels."""

    @classmethod
    def covering(cls, picture: Floats) -> Lattice:
        """All the blocks of a small, finite picture."""
        blocks = cut_blocks(picture)
        rows, columns = (np.arange(side // SIDE) * SIDE + (SIDE - 1) / 2 for side in picture.shape[1:])
        return cls(to_opponent(blocks), np.ones(blocks.shape[1], bool), clipped_shares(blocks), rows, columns)

    def features(self, speckled: bool = False) -> Features | None:
        """None if there is no noise to be found."""
        # Where nothing varies, the picture is saturated or drawn, and says nothing of the noise elsewhere.
        luma = self.blocks[0]
        varying = self.usable & (luma != luma[:, :1, :1]).any(axis=(1, 2))
        if np.count_nonzero(varying) < FEWEST_BLOCKS:
            return None
        return Features.of(BlockStatistics.of(self.blocks, self.clipped), varying, speckled)


def estimate_noise(lattice: Lattice, network: Network | None = None) -> NoiseModel:
    """Of a photo or a micrograph; by default with the shipped network."""
    channels, features = len(lattice.blocks), lattice.features()
    if features is None:
        return NoiseModel.white(0, channels)
    down, across = neighbourhoods(len(lattice.rows)), neighbourhoods(len(lattice.columns))
    prediction = (network or load_estimator("noise")).predict(inputs_of(features), down, across)
    energies, curves, strength, bounds = (part[0].astype(float) for part in prediction)
    energies, curves = energies.reshape(3, BINS, BINS)[:channels], curves[:, :channels]
    if energies.max() < _NO_NOISE:
        return NoiseModel.white(0, channels)
    counted = features.counted
    variance = _smooth_map(strength, counted, lattice)
    level = variance.ravel()[counted]
    curves = parted_curves(features, energies, np.exp(curves), strength) if channels == 3 else np.exp(curves)
    # Each factor is scaled so that the spectra are the mean over the picture.
    means = level @ (features.shares[counted] @ curves) / level.sum()
    energies = np.exp(np.maximum(energies, 2 * _NO_NOISE) + features.reference) * means[:, None, None]
    follows_brightness = (np.diff(features.levels) > 0).all() and np.ptp(
        np.log(curves), 0
    ).max() > _FLAT_CURVE
    noise_map = NoiseMap(lattice.rows, lattice.columns, _widened(variance) / level.mean())
    noise = NoiseModel(
        tuple(spectrum_from_bins(channel * level.mean()) for channel in energies),
        extended_curve(features.levels, (curves / means).T) if follows_brightness else None,
        None if noise_map.is_flat else noise_map,
    )
    low, high = (noise.sigma * math.exp(bound / 2) for bound in (min(bounds[0], 0), max(bounds[1], 0)))
    powers = np.array([spectrum.sigma**2 for spectrum in noise.spectra])
    by_brightness = (features.shares @ (curves / means) @ powers / powers.sum()).reshape(variance.shape)
    overview = np.where(counted.reshape(variance.shape), by_brightness, 1) * variance / level.mean()
    by_level = level @ np.exp(features.log_weights[counted, 1:]) / level.mean()
    return replace(noise, bounds=(low, high), overview=overview, map_by_level=by_level)


def estimate_speckle(logs: Floats) -> Spectrum:
    """From (1, blocks, SIDE, SIDE) finite logs of intensity, from anywhere in the picture."""
    features = speckle_features(logs)
    if features is None:
        return Spectrum.white(0)
    energies = load_estimator("speckle").first_pass(inputs_of(features)).energies
    relative = 3 * energies[0, : BINS * BINS].astype(float).reshape(BINS, BINS)
    if relative.max() < _NO_NOISE:
        return Spectrum.white(0)
    return spectrum_from_bins(np.exp(np.maximum(relative, 2 * _NO_NOISE) + features.reference))


def speckle_features(logs: Floats) -> Features | None:
    count = logs.shape[1]
    return Lattice(logs, np.ones(count, bool), np.zeros((2, count)), np.zeros(1), np.arange(count)).features(
        True
    )


def inputs_of(features: Features) -> Inputs:
    parts = features.blocks, features.signs, features.context, features.log_weights, features.shares
    return Inputs(*(part[None] for part in parts))


@cache
def load_estimator(model: str) -> Network:
    """By shipped name or path."""
    arrays = read_model(locate_model(model, "estimator"), "estimator").arrays
    return Network({name: array.astype(np.float32) for name, array in arrays.items()})


def _smooth_map(strength: Array, counted: Mask, lattice: Lattice) -> Array:
    """Variances on the lattice. Blocks that did not count take theirs from the nearest that did."""
    shape = len(lattice.rows), len(lattice.columns)
    sums = np.stack([counted, counted * np.exp(strength)]).reshape(2, *shape)
    down, across = (_smoothing(centres) for centres in (lattice.rows, lattice.columns))
    weight, total = down @ sums @ across
    return np.asarray(total / weight)


def _widened(variance: Array) -> Array:
    """A quiet block may end in noise. A fringe of that would show more than a softened rim of the block."""
    padded = np.pad(variance, 1, "edge")
    down = np.maximum(np.maximum(padded[:-2], padded[2:]), padded[1:-1])
    around = np.maximum(np.maximum(down[:, :-2], down[:, 2:]), down[:, 1:-1])
    return np.asarray(np.maximum(variance, _FRINGE * around))


def _smoothing(centres: Array) -> Array:
    """Wider where the blocks lie apart, since one block then speaks for ground that it does not cover."""
    apart = len(centres) > 1 and centres[-1] - centres[0] > 1.5 * SIDE * (len(centres) - 1)
    distance = np.abs(np.subtract.outer(np.arange(len(centres)), np.arange(len(centres))))
    return np.asarray(np.exp(-((distance / (0.8 if apart else 0.5)) ** 2) / 2) + 1e-4 / (1 + distance) ** 4)
