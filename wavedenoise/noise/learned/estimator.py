"""Blind measurement: a small network reads the noise off the statistics of a picture's blocks.

No fixed rule tells fine texture from the correlated noise of a camera.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from wavedenoise.array_types import Array, Floats, Mask
from wavedenoise.noise.blocks import BIN_SHARES, SIDE, cut_blocks, spectrum_from_bins
from wavedenoise.noise.colour import to_opponent
from wavedenoise.noise.learned.features import FEWEST_BLOCKS, Features
from wavedenoise.noise.learned.network import SECOND_LAYERS, THIRD_LAYERS, Inputs, Network, Prediction
from wavedenoise.noise.learned.places import Places, on_quarters, quarter_centres
from wavedenoise.noise.learned.statistics import BlockStatistics, clipped_shares
from wavedenoise.noise.model import NoiseModel, extended_curve
from wavedenoise.noise.spectrum import BINS, Spectrum
from wavedenoise.shrinkage.learned.model_file import locate_model, read_model
from wavedenoise.shrinkage.protocol import GrainMap, NoiseMap

_NO_NOISE = -14.0
"""A log energy, relative to the quieter blocks'. On a drawing the network's answer falls without bound."""
_FLAT_CURVE = 0.2
"""The range of log variance within which a curve is taken to be constant."""
_EVEN_GRAIN = 0.25
"""The deviation of log power within which a spectrum is taken to be the same in every place."""
_MEMBERS = np.array(
    [np.kron(along, along) * BIN_SHARES for along in ([0, 0, 0, 0, 1, 1], [0, 0, 1, 1, 0, 0])]
)
_BANDS = _MEMBERS.T / _MEMBERS.sum(axis=1)
"""Averages a block's finest bins, and its middle ones."""
_WHITE, _EXCESS, _FEWEST_AT_A_LEVEL = 1.7, (1.08, 5), 5
"""The most ratio of those two in white noise, and the factors on its variance that are corrected."""
_OVERLOOKED = 0.01
"""The share of the finest energy under which the network is taken to have found nothing."""
_APART = 1.5
"""In blocks: the step of a lattice from which there is too much ground between them to place a border."""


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
    placed: bool = True
    """False if the blocks overlap, or were found here and there: they then say nothing of any place."""
    is_toned: bool = False
    """Whether they went through a tone curve. Even a flat brightness curve then says something."""

    @classmethod
    def covering(cls, picture: Floats, stride: int = SIDE) -> Lattice:
        """Take all the blocks of a small, finite picture."""
        blocks = cut_blocks(picture, stride)
        rows, columns = (np.arange(0, side - SIDE + 1, stride) + (SIDE - 1) / 2 for side in picture.shape[1:])
        usable = np.ones(blocks.shape[1], bool)
        return cls(to_opponent(blocks), usable, clipped_shares(blocks), rows, columns, stride == SIDE)

    @property
    def is_apart(self) -> bool:
        return any(
            np.ptp(centres) > _APART * SIDE * (len(centres) - 1) for centres in (self.rows, self.columns)
        )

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
    network, inputs = network or load_estimator("noise"), inputs_of(features)
    shape, apart = (len(lattice.rows), len(lattice.columns)), lattice.is_apart
    places = Places.of(lattice.blocks[0], features, shape, apart, lattice.placed)
    prediction = network.predict(inputs, places)
    prediction.curves[0, :, 0] += _white_excess(Prediction(*(part[0] for part in prediction)), features)
    found = Prediction(*(part[0] for part in network.centred(prediction, inputs)))
    energies, curves = (
        found.energies[:channels].astype(float),
        np.exp(found.curves[:, :channels], dtype=float),
    )
    if channels == 1 and (overlooked := _overlooked(energies[0], features)):
        return overlooked
    if energies.max() < _NO_NOISE:
        return NoiseModel.white(0, channels)
    bins = np.exp(np.maximum(energies, 2 * _NO_NOISE) + features.reference).reshape(-1, BINS, BINS)
    spectra = tuple(map(spectrum_from_bins, bins))
    curve = None
    if (np.diff(features.levels) > 0).all():
        is_flat = np.ptp(np.log(curves), 0).max() <= _FLAT_CURVE
        if lattice.is_toned or not is_flat:
            curve = extended_curve(features.levels, curves.T)
    noise = NoiseModel(spectra, curve, risk=float(1 / (1 + np.exp(-found.risk.clip(-30, 30)))))
    low, high = min(found.bounds[0], 0), max(found.bounds[1], 0)
    noise = replace(noise, bounds=(noise.sigma * math.exp(low / 2), noise.sigma * math.exp(high / 2)))
    return _with_map(noise, found, lattice, features) if lattice.placed else noise


def _white_excess(found: Prediction, features: Features) -> Array:
    """Return, for each level, the log of the factor by which luma's white noise was measured too low.

    The spikes of skewed noise pass for stars, and grey noise for sand. But a lens gives neither a flat
    spectrum, so what is white at every brightness is noise.
    """
    counted = features.counted
    level = features.shares @ np.exp(found.curves[:, 0]) * np.exp(found.map).mean(axis=1)
    told = (np.exp(found.energies[0].clip(-28, 28) + found.grain[counted, 0]) * level[counted, None]) @ _BANDS
    seen = np.exp(3 * features.blocks[counted, : BINS**2]) @ _BANDS
    ratios = np.column_stack([seen[:, 0] / told[:, 0], seen[:, 1] / seen[:, 0], told[:, 1] / told[:, 0]])
    groups = [ratios[shares > 0.3] for shares in features.shares[counted].T]
    if min(map(len, groups)) < _FEWEST_AT_A_LEVEL:
        return np.zeros(len(groups))
    excess, *slopes = np.transpose([np.median(group, axis=0) for group in groups])
    is_white = np.median(slopes, axis=1).max() < _WHITE and excess.max() < _EXCESS[1]
    # The more the scene adds to the middle bins, the more of the excess may be its own.
    is_low = excess > _EXCESS[0] + np.maximum(slopes[0] - 1, 0) / 3
    return np.asarray(np.log(excess).clip(0) * (is_white and is_low.mean() >= 0.5))


def _overlooked(energies: Array, features: Features) -> NoiseModel | None:
    """Return white noise if most blocks hold just that, though the network found next to none."""
    fine, coarse = (np.exp(3 * features.blocks[features.counted, : BINS**2]) @ _BANDS).T
    if np.median(coarse / fine) > _WHITE or np.exp(energies) @ _BANDS[:, 0] > _OVERLOOKED * np.median(fine):
        return None
    # On a smooth drawing, only the features' own floor is left, and that is white too.
    if np.median(fine) < _OVERLOOKED:
        return None
    # Noise goes on in the busier blocks, where a drawing's rounding or a faint dither does not keep up.
    if (
        np.quantile(fine, 0.75) > _EXCESS[1] * np.quantile(fine, 0.25)
        or np.median(coarse / fine) < 1 / _WHITE
    ):
        return None
    sigma = math.sqrt(np.median(fine) * math.exp(features.reference))
    return replace(NoiseModel.white(sigma, 1), bounds=(sigma / 2, sigma), risk=0.2)


def _with_map(noise: NoiseModel, found: Prediction, lattice: Lattice, features: Features) -> NoiseModel:
    """Add the map, unless the noise is the same in every place."""
    channels, rows, counted = len(noise.spectra), len(lattice.rows), features.counted
    variance, grain = np.exp(found.map, dtype=float), None
    # A difference counts as far as there is noise, at that frequency and in that place.
    weights = np.exp(found.energies[:channels] / 2 - found.energies[:channels].max() / 2)
    deviations = np.tensordot(np.square(found.grain[:, :channels]), weights / weights.sum(), 2)
    level = variance.mean(axis=1)
    if np.average(deviations, weights=np.sqrt(level) * features.usable) > _EVEN_GRAIN**2:
        gains = np.exp(found.grain[:, :channels]).reshape(rows, len(lattice.columns), channels, -1)
        grain = GrainMap(lattice.rows, lattice.columns, gains)
    if lattice.is_apart:
        noise_map = NoiseMap(lattice.rows, lattice.columns, level.reshape(rows, -1), grain)
    else:
        centres = quarter_centres(lattice.rows), quarter_centres(lattice.columns)
        noise_map = NoiseMap(*centres, on_quarters(variance, rows), grain)
    if noise_map.is_flat:
        return noise
    powers = np.array([spectrum.sigma**2 for spectrum in noise.spectra])
    by_brightness = features.shares @ np.exp(found.curves[:, :channels]) @ powers / powers.sum()
    overview = (np.where(counted, by_brightness, 1) * level).reshape(rows, -1)
    by_level = level[counted] @ np.exp(features.log_weights[counted, 1:])
    return replace(noise, map=noise_map, overview=overview, map_by_level=by_level)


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
    # Older models lack the later passes, which change nothing if their weights are zero.
    for name, sizes in (SECOND_LAYERS | THIRD_LAYERS).items():
        arrays = {f"{name}.weight": np.zeros(sizes), f"{name}.bias": np.zeros(sizes[1])} | arrays
    return Network({name: array.astype(np.float32) for name, array in arrays.items()})
