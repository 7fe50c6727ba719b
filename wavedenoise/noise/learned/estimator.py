"""Blind measurement: a small network reads the noise off the statistics of a picture's blocks.

No fixed rule tells fine texture from the correlated noise of a camera.
"""

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np

from wavedenoise.array_types import Array, Floats, Mask
from wavedenoise.noise.blocks import BIN_SHARES, SIDE, cut_blocks, spectrum_from_bins
from wavedenoise.noise.colour import to_opponent
from wavedenoise.noise.learned.features import FEWEST_BLOCKS, BlockStatistics, Features, clipped_shares
from wavedenoise.noise.learned.network import SECOND_LAYERS, THIRD_LAYERS, Inputs, Network, Prediction
from wavedenoise.noise.learned.places import Places, on_quarters, quarter_centres
from wavedenoise.noise.model import NoiseModel
from wavedenoise.noise.spectrum import BINS, Spectrum
from wavedenoise.shrinkage.learned.model_file import locate_model, read_model
from wavedenoise.shrinkage.protocol import BrightnessCurve, GrainMap, NoiseMap, extend_curve

_NO_NOISE = -14.0
"""A lower log energy, relative to the quieter blocks', is no noise. On a drawing it falls without bound."""
_FLAT_CURVE = 0.2
"""The range of log variance within which a curve is taken to be constant."""
_EVEN_GRAIN = 0.25
"""The deviation of log power within which a spectrum is taken to be the same in every place."""
_MEMBERS = np.array(
    [np.kron(along, along) * BIN_SHARES for along in ([0, 0, 0, 0, 1, 1], [0, 0, 1, 1, 0, 0])]
)
_BANDS = _MEMBERS.T / _MEMBERS.sum(axis=1)
"""The matrix that averages a block's finest bins, and its middle ones."""
_WHITE, _EXCESS, _FEWEST_AT_A_LEVEL = 1.7, (1.08, 5), 5
"""The highest ratio of middle to fine energy in white noise, and the shortfalls that are corrected."""
_OVERLOOKED = 0.01
"""The share of the finest energy under which the network is taken to have found nothing."""
_APART = 1.5
"""From this step between blocks, in blocks, too much is unseen to place the border of a noisy region."""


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
    """Whether `rows` and `columns` say where the blocks lie. False if they overlap or are scattered."""
    is_toned: bool = False
    """Whether the blocks went through a tone curve. Even a flat brightness curve is then kept."""

    @classmethod
    def covering(cls, picture: Floats, stride: int = SIDE) -> Self:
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
        """Compute the network's inputs. Return None if too few blocks vary to show any noise."""
        # Where nothing varies, the picture is saturated or drawn, and says nothing of the noise elsewhere.
        luma = self.blocks[0]
        varying = self.usable & (luma != luma[:, :1, :1]).any(axis=(1, 2))
        if np.count_nonzero(varying) < FEWEST_BLOCKS:
            return None
        return Features.of(BlockStatistics.of(self.blocks, self.clipped), varying, speckled)


def estimate_noise(lattice: Lattice, network: Network | None = None) -> NoiseModel:
    """Measure the noise of a photo or a micrograph, by default with the shipped network."""
    channels, features = len(lattice.blocks), lattice.features()
    if features is None:
        return NoiseModel.white(0, channels)
    network, inputs = network or load_estimator("noise"), inputs_of(features)
    shape, apart = (len(lattice.rows), len(lattice.columns)), lattice.is_apart
    places = Places.of(lattice.blocks[0], features, shape, apart, lattice.placed)
    found, overlooked = _checked_for_white_noise(network, inputs, places, features)
    if overlooked and channels == 1:
        return replace(NoiseModel.white(overlooked, 1), bounds=(overlooked / 2, overlooked), risk=0.2)
    energies = found.energies[:channels].astype(float)
    curves = np.exp(found.curves[:, :channels], dtype=float)
    if energies.max() < _NO_NOISE:
        return NoiseModel.white(0, channels)
    bins = np.exp(np.maximum(energies, 2 * _NO_NOISE) + features.reference).reshape(-1, BINS, BINS)
    spectra = tuple(map(spectrum_from_bins, bins))
    curve = None
    if (np.diff(features.levels) > 0).all():
        is_flat = np.ptp(np.log(curves), 0).max() <= _FLAT_CURVE
        if lattice.is_toned or not is_flat:
            curve = BrightnessCurve(*extend_curve(features.levels, curves.T))
    noise = NoiseModel(spectra, curve, risk=float(1 / (1 + np.exp(-found.risk.clip(-30, 30)))))
    low, high = min(found.bounds[0], 0), max(found.bounds[1], 0)
    noise = replace(noise, bounds=(noise.sigma * math.exp(low / 2), noise.sigma * math.exp(high / 2)))
    return _with_map(noise, found, lattice, features) if lattice.placed else noise


def _checked_for_white_noise(
    network: Network, inputs: Inputs, places: Places, features: Features
) -> tuple[Prediction, float]:
    """Run the network, and check its answer against the blocks' own fine and middle frequencies.

    The network takes the spikes of skewed noise for stars, and grey noise for sand. But no scene has a flat
    spectrum through a lens, so what is white is noise. Return the prediction, raised where it was too low,
    and the σ of the white noise that it missed altogether, or 0.
    """
    seen = np.exp(3 * features.blocks[features.counted, : BINS**2]) @ _BANDS
    prediction = network.predict(inputs, places)
    prediction.curves[0, :, 0] += _shortfall(seen, Prediction(*(part[0] for part in prediction)), features)
    found = Prediction(*(part[0] for part in network.centred(prediction, inputs)))
    fine, slope = np.median(seen[:, 0]), np.median(seen[:, 1] / seen[:, 0])
    is_missed = np.exp(found.energies[0], dtype=float) @ _BANDS[:, 0] <= _OVERLOOKED * fine
    # On a smooth drawing, only the features' own floor is left, and that is white too.
    if not (is_missed and 1 / _WHITE <= slope <= _WHITE and fine >= _OVERLOOKED):
        return found, 0.0
    # Noise goes on in the busier blocks, where a drawing's rounding or a faint dither does not keep up.
    is_even = np.quantile(seen[:, 0], 0.75) <= _EXCESS[1] * np.quantile(seen[:, 0], 0.25)
    return found, math.sqrt(fine * math.exp(features.reference)) if is_even else 0.0


def _shortfall(seen: Array, found: Prediction, features: Features) -> Array:
    """Return, for each brightness, the log of the factor by which luma's white noise was measured too low."""
    counted = features.counted
    level = features.shares @ np.exp(found.curves[:, 0]) * np.exp(found.map).mean(axis=1)
    spectra = np.exp(found.energies[0].clip(-28, 28) + found.grain[counted, 0])
    (fine, middle), (found_fine, found_middle) = seen.T, ((spectra * level[counted, None]) @ _BANDS).T
    ratios = np.column_stack([fine / found_fine, middle / fine, found_middle / found_fine])
    groups = [ratios[shares > 0.3] for shares in features.shares[counted].T]
    if min(map(len, groups)) < _FEWEST_AT_A_LEVEL:
        return np.zeros(len(groups))
    excess, *slopes = np.transpose([np.median(group, axis=0) for group in groups])
    is_white = np.median(slopes, axis=1).max() < _WHITE and excess.max() < _EXCESS[1]
    # The more the scene adds to the middle bins, the more of the excess may be its own.
    is_low = excess > _EXCESS[0] + np.maximum(slopes[0] - 1, 0) / 3
    return np.asarray(np.log(excess).clip(0) * (is_white and is_low.mean() >= 0.5))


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
    powers = noise.channel_variances
    by_brightness = features.shares @ np.exp(found.curves[:, :channels]) @ powers / powers.sum()
    overview = (np.where(counted, by_brightness, 1) * level).reshape(rows, -1)
    by_level = level[counted] @ np.exp(features.log_weights[counted, 1:])
    return replace(noise, map=noise_map, overview=overview, map_by_level=by_level)


def estimate_speckle(logs: Floats) -> Spectrum:
    """Measure speckle in (1, blocks, SIDE, SIDE) finite logs of intensity, from anywhere in the picture."""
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
    lattice = Lattice(logs, np.ones(count, bool), np.zeros((2, count)), np.zeros(1), np.arange(count))
    return lattice.features(speckled=True)


def inputs_of(features: Features) -> Inputs:
    parts = features.blocks, features.signs, features.context, features.log_weights, features.shares
    return Inputs(*(part[None] for part in parts))


@cache
def load_estimator(model: str) -> Network:
    """Load a network by its shipped name or its path."""
    arrays = read_model(locate_model(model, "estimator"), "estimator").arrays
    # Older models lack the later passes, which change nothing if their weights are zero.
    for name, sizes in (SECOND_LAYERS | THIRD_LAYERS).items():
        arrays = {f"{name}.weight": np.zeros(sizes), f"{name}.bias": np.zeros(sizes[1])} | arrays
    return Network({name: array.astype(np.float32) for name, array in arrays.items()})
