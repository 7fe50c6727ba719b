"""Measures additive noise, which is any noise but speckle."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.config.schema import Estimator
from wavedenoise.noise.blocks import SIDE, mad_sigma
from wavedenoise.noise.clipping import find_clipping
from wavedenoise.noise.learned.estimator import Lattice, estimate_noise
from wavedenoise.noise.learned.features import clipped_shares
from wavedenoise.noise.model import NoiseModel
from wavedenoise.noise.spectrum import Spectrum
from wavedenoise.noise.tone import Tone
from wavedenoise.plans.additive.domain import ABSURD, AdditiveDomain, black_and_white
from wavedenoise.plans.additive.light import are_few_counts
from wavedenoise.plans.noise_options import NoiseOptions
from wavedenoise.plans.parts import NoisyPicture
from wavedenoise.plans.survey import Survey, closed_gaps, survey_lattice
from wavedenoise.source import Source

_LOW_ISO, _HIGH_ISO = 200, 1600
_HIGH_ISO_LEAN = -0.3
"""The lean is how far σ moves towards its lower bound. This negative one moves it towards the upper."""
_LEANING_RISKS, _LEANING_RATIOS = (0.2, 0.5), (4, 8)
"""Where the ISO says nothing, the lean rises from 0 to 1 between these risks, or ratios of σ's bounds."""
_NEGLIGIBLE, _UNSURE = 0.002, 3.0
"""A σ under that share of the picture's range counts as none if its bounds differ by that ratio."""
_RISKY = 0.3
"""From this risk, a picture that is too small for a lattice is left as it is."""
_PLAIN_NOISE = 0.01
"""A σ above that share of a channel's range is surely noise."""
_ROUNDING_SIGMA = 0.4
"""A lower σ is not removed from integers. Rounding alone gives 0.29, and the output is rounded again."""
_ROOT_GROWTH, _PLAIN_GROWTH, _LOG_GROWTH = 0.7, 1.05, 1.25
"""Values of `_growth` from which a root may even out the noise, from which it surely does, and a log may."""
_COARSEST = 0.65
"""The highest correlation between neighbours in a sensor's own noise. Texture often has more."""
_MOST_LOG_SIGMA = 0.35
"""The highest σ for a log. Stronger noise, such as speckle, is far from Gaussian there and loses its mean."""
_FEW_COUNTS = 1.5
"""Under that σ, clipped noise cannot be told from a few photons."""
_WHITE, _EVEN = 0.1, 2.5
"""Plain Gaussian noise has at most that correlation between neighbours, and that ratio of variances."""


def measure_additive(
    surveys: Sequence[Survey], noise_options: NoiseOptions, estimator: Estimator, tone: Tone | None = None
) -> NoiseModel:
    """Measure one picture, or several planes together. Their maps then stand one below the other."""
    domain = AdditiveDomain.of(_some_blocks(surveys), noise_options.sigma, tone)
    channels = len(surveys[0].blocks)
    if noise_options.sigma is not None:
        noise = replace(NoiseModel.white(noise_options.sigma / domain.unit, channels), estimator=None)
    elif all(has_two_levels(survey.sample[0]) for survey in surveys):
        noise = replace(NoiseModel.white(0, channels), estimator=estimator)
    elif estimator == "mad":
        blocks = domain.enter(np.concatenate([survey.sample for survey in surveys], 1))
        noise = NoiseModel(tuple(Spectrum.white(mad_sigma(channel)) for channel in blocks), estimator="mad")
    else:
        is_icon = len(surveys) == 1 and not surveys[0].placed
        noise = _allowing_for_doubt(estimate_noise(lattice_of(surveys, domain)), noise_options.iso, is_icon)
    return replace(noise, offset=domain.offset, unit=domain.unit, tone=tone)


def _allowing_for_doubt(noise: NoiseModel, iso: float | None, is_icon: bool) -> NoiseModel:
    """Lower a σ that may come from texture, towards its lower bound or to zero. A sure one hardly moves.

    Texture is the likelier at a low ISO, where σ is tiny, and in a picture too small for a lattice of blocks.
    """
    if noise.bounds is None:
        return noise
    low, high = noise.bounds
    if iso and not _LOW_ISO < iso < _HIGH_ISO:
        lean = 1.0 if iso <= _LOW_ISO else _HIGH_ISO_LEAN
    else:
        by_bounds = np.interp(high / low, _LEANING_RATIOS, [0, 1])
        lean = float(max(np.interp(noise.risk, _LEANING_RISKS, [0, 1]), by_bounds))
    factor = ((high if lean < 0 else low) / noise.sigma) ** abs(lean)
    noise = replace(noise.scaled(factor), bounds=noise.bounds)
    is_negligible = noise.sigma < _NEGLIGIBLE and high > _UNSURE * low
    is_texture = is_icon and ((noise.risk > _RISKY and high > 2 * low) or _is_coarse(noise))
    return _without_noise(noise) if is_negligible or is_texture else noise


def _is_coarse(noise: NoiseModel) -> bool:
    return max(noise.spectra[0].neighbour_correlation) > _COARSEST


def measure_in_best_tone(surveys: Sequence[Survey], picture: NoisyPicture) -> NoiseModel:
    """Measure by the network, through a root or a logarithm if the noise is more even there.

    The network runs at most twice: through the root, and then either without a curve or through the log.
    """
    measure = partial(measure_additive, surveys, picture.noise_options, "network")
    blocks = surveys[0].sample if len(surveys) == 1 else _some_blocks(surveys)
    # A tone curve could not be undone exactly.
    if picture.method.lossless or not (root := Tone.suggested(blocks, is_log=False)):
        return measure()
    noise = measure(root)
    if (growth := _growth(noise, root)) < _ROOT_GROWTH or _is_coarse(noise):
        return measure()
    if growth < _PLAIN_GROWTH:
        # The network leans to even noise in whatever it is shown, so both measurements count.
        plain = measure()
        return plain if _growth(plain, root) + growth < 2 * _ROOT_GROWTH else noise
    if growth > _LOG_GROWTH and (log := Tone.suggested(blocks, is_log=True)):
        logged = measure(log)
        if logged.sample_sigma < _MOST_LOG_SIGMA * log.knee * log.gain and _growth(logged, log) + growth > 3:
            return logged
    return noise


def _growth(noise: NoiseModel, tone: Tone) -> float:
    """Return the power of the light that the variance follows: 1 for shot noise, and 0 for even noise."""
    if not noise.sigma or (by_brightness := noise.by_brightness()) is None:
        return 0
    levels, sigmas = by_brightness[:, [0, -1]]
    light = tone.light(levels)
    return float(2 * np.log(sigmas[1] / sigmas[0]) / np.log(max(light[1] / light[0], 2)))


def _some_blocks(surveys: Sequence[Survey]) -> Array:
    return np.concatenate([survey.sample[:, ::3] for survey in surveys], 1)


def is_noisy(channel: Source) -> bool:
    """Tell whether a channel holds measurements with noise, as opposed to a drawn or computed alpha."""
    survey = survey_lattice(channel)
    if not (sigma := measure_additive([survey], NoiseOptions(), "network").sample_sigma):
        return False
    values = survey.sample[np.isfinite(survey.sample)]
    span = float(np.ptp(values))
    rounding = _NEGLIGIBLE * span if (values % 1).any() else _ROUNDING_SIGMA
    # The network takes the steps of a ramp for faint noise, and MAD misses coarse or sparse noise.
    return sigma > _PLAIN_NOISE * span or mad_sigma(survey.sample[0]) > rounding


def lattice_of(surveys: Sequence[Survey], domain: AdditiveDomain) -> Lattice:
    """Convert surveys to the network's input, in the noise domain, with one plane below the other."""
    blocks, usable = surveys[0].blocks, np.concatenate([survey.usable for survey in surveys])
    if len(surveys) > 1:
        blocks = np.concatenate([survey.blocks for survey in surveys], axis=1)
    entered = domain.enter(blocks)
    if not np.abs(entered).max(initial=0) <= ABSURD:
        usable &= ~(np.abs(entered) > ABSURD).any(axis=(0, 2, 3))
        entered[:, ~usable] = 0
        entered = closed_gaps(entered)
        blocks = np.where(usable[:, None, None], blocks, np.nan)
    first, (rows, columns) = surveys[0], surveys[0].centres
    rows = np.concatenate([rows + plane * (first.tops[-1] + SIDE) for plane in range(len(surveys))])
    return Lattice(entered, usable, clipped_shares(blocks), rows, columns, first.placed, bool(domain.tone))


def in_integers(noise: NoiseModel, picture: NoisyPicture, survey: Survey) -> NoiseModel:
    """Allow for what rounding and clipping did to the noise of a picture of integers."""
    counts = noise.sample_sigma
    is_below_rounding = noise.measured and noise.strongest_sigma < _ROUNDING_SIGMA
    if is_below_rounding and not are_few_counts(survey.sample, counts):
        return _without_noise(noise)
    # Clipping is sought only in even, white noise, since shot noise piles up at black too, with no bias.
    sigmas = np.ones(1) if (by_brightness := noise.by_brightness()) is None else by_brightness[1]
    correlation = max(map(abs, noise.spectra[0].neighbour_correlation))
    is_even = sigmas.max() ** 2 <= _EVEN * sigmas.min() ** 2
    is_plain = counts > _FEW_COUNTS and correlation <= _WHITE and is_even
    if not is_plain or noise.tone or not survey.usable.any():
        return noise
    sigma = np.array(counts)
    if noise.map:
        variances = noise.map.at(survey.tops + SIDE / 2, survey.lefts + SIDE / 2)
        sigma = sigma * np.sqrt(variances).ravel()[survey.usable]
    return replace(noise, clipping=find_clipping(survey.sample, sigma, *black_and_white(picture, survey)))


def _without_noise(noise: NoiseModel) -> NoiseModel:
    """Set σ to zero. The bounds stay, since they say how much may have been missed."""
    return replace(noise, spectra=noise.scaled(0).spectra, curve=None, map=None)


def has_two_levels(blocks: Array) -> bool:
    """Tell whether blocks have at most two values, as a mask has. The first few nearly always decide."""
    return all(len(np.unique(part[np.isfinite(part)])) <= 2 for part in (blocks[:8], blocks))
