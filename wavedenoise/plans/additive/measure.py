"""Measures noise that is not speckle."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.config.schema import Estimator
from wavedenoise.noise.blocks import SIDE
from wavedenoise.noise.clipping import find_clipping
from wavedenoise.noise.learned.estimator import Lattice, estimate_noise
from wavedenoise.noise.learned.statistics import clipped_shares
from wavedenoise.noise.mad import mad_sigma
from wavedenoise.noise.model import NoiseModel
from wavedenoise.noise.spectrum import Spectrum
from wavedenoise.noise.tone import Tone
from wavedenoise.plans.additive.domain import ABSURD, AdditiveDomain, black_and_white
from wavedenoise.plans.additive.light import are_few_counts
from wavedenoise.plans.noise_options import NoiseOptions
from wavedenoise.plans.survey import Survey, closed_gaps, survey_lattice
from wavedenoise.source import Source

_LOW_ISO, _HIGH_ISO = 200, 1600
_LEANS = 1.0, 0.0, -0.3
"""How far towards its lower bound σ is moved: at a low ISO, at one between or unknown, and at a high one."""
_LEANING_RISKS, _LEANING_RATIOS = (0.2, 0.5), (4, 8)
"""Where the ISO says nothing, σ moves to its lower bound between these risks, or ratios of its bounds."""
_NEGLIGIBLE, _UNSURE = 0.002, 3.0
"""A σ under that share of the picture's range, with bounds of that ratio, counts as none."""
_RISKY = 0.3
"""The risk from which a picture that is too small for a lattice is kept as it is."""
_PLAIN_NOISE = 0.01
"""A σ above that share of a channel's range is surely noise."""
_ROUNDING_SIGMA = 0.4
"""Integers have a σ of 0.29 from their rounding alone, and would be given it again on the way out."""
_ROOT_GROWTH, _PLAIN_GROWTH, _LOG_GROWTH = 0.7, 1.05, 1.25
"""Powers of the light. If the variance follows them, a root may even it out, surely does, or a log may."""
_COARSEST = 0.65
"""The most correlation between neighbours in a sensor's own noise. Texture often has more."""
_MOST_LOG_SIGMA = 0.35
"""Stronger noise, such as speckle, is far from Gaussian in the logarithm, and its mean would be lost."""
_FEW_COUNTS = 1.5
"""Under that σ, clipped noise cannot be told from a few photons."""
_WHITE, _EVEN = 0.1, 2.5
"""The most correlation between neighbours, and the widest ratio of variances, of plain Gaussian noise."""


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
        noise = _leaning(estimate_noise(lattice_of(surveys, domain)), noise_options.iso)
        low, high = noise.bounds or (0, 0)
        is_faint = noise.sigma < _NEGLIGIBLE and high > _UNSURE * low
        if is_faint or _is_too_little(surveys, noise):
            noise = _without_noise(noise)
    return replace(noise, offset=domain.offset, unit=domain.unit, tone=tone)


def _is_too_little(surveys: Sequence[Survey], noise: NoiseModel) -> bool:
    """Tell whether a picture as small as an icon leaves it open if what was found is noise."""
    if len(surveys) > 1 or surveys[0].placed:
        return False
    low, high = noise.bounds or (0, 0)
    is_unsure = noise.risk > _RISKY and high > 2 * low
    return is_unsure or max(noise.spectra[0].neighbour_correlation) > _COARSEST


def measure_in_best_tone(surveys: Sequence[Survey], noise_options: NoiseOptions) -> NoiseModel:
    """Measure by the network, through a root or a logarithm if the noise is more even there."""
    measure = partial(measure_additive, surveys, noise_options, "network")
    blocks = surveys[0].sample if len(surveys) == 1 else _some_blocks(surveys)
    if not (noise_options.may_be_toned and (root := Tone.suggested(blocks, is_log=False))):
        return measure()
    noise = measure(root)
    if (growth := _growth(noise, root)) < _ROOT_GROWTH or max(
        noise.spectra[0].neighbour_correlation
    ) > _COARSEST:
        return measure()
    if growth < _PLAIN_GROWTH:
        # The network leans to even noise in whatever it is shown, so both views are heard.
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
    blocks, usable = surveys[0].blocks, np.concatenate([survey.usable for survey in surveys])
    if len(surveys) > 1:
        blocks = np.concatenate([survey.blocks for survey in surveys], axis=1)
    entered = domain.enter(blocks)
    if not np.abs(entered).max(initial=0) <= ABSURD:
        usable &= ~(np.abs(entered) > ABSURD).any(axis=(0, 2, 3))
        entered[:, ~usable] = 0
        entered = closed_gaps(entered)
        blocks = np.where(usable[:, None, None], blocks, np.nan)
    tops, lefts = surveys[0].tops, surveys[0].lefts
    tops = np.concatenate([tops + plane * (tops[-1] + SIDE) for plane in range(len(surveys))])
    centres = tops + (SIDE - 1) / 2, lefts + (SIDE - 1) / 2
    return Lattice(
        entered, usable, clipped_shares(blocks), *centres, surveys[0].placed, domain.tone is not None
    )


def in_integers(noise: NoiseModel, source: Source, survey: Survey, noise_options: NoiseOptions) -> NoiseModel:
    """Allows for what rounding and clipping did to the noise of a picture of integers."""
    counts = noise.sample_sigma
    if (
        noise.measured
        and noise.strongest_sigma < _ROUNDING_SIGMA
        and not are_few_counts(survey.sample, counts)
    ):
        return _without_noise(noise)
    # Only white noise of one strength at any brightness: shot noise piles up at black too, with no bias.
    sigmas = np.ones(1) if (by_brightness := noise.by_brightness()) is None else by_brightness[1]
    correlation = max(map(abs, noise.spectra[0].neighbour_correlation))
    is_plain = (
        counts > _FEW_COUNTS and correlation <= _WHITE and sigmas.max() ** 2 <= _EVEN * sigmas.min() ** 2
    )
    if not is_plain or noise.tone or not survey.usable.any():
        return noise
    sigma = np.array(counts)
    if noise.map:
        sigma = (
            sigma
            * np.sqrt(noise.map.at(survey.tops + SIDE / 2, survey.lefts + SIDE / 2)).ravel()[survey.usable]
        )
    limits = black_and_white(source.dtype, survey.sample, noise_options.peak)
    return replace(noise, clipping=find_clipping(survey.sample, sigma, *limits))


def _without_noise(noise: NoiseModel) -> NoiseModel:
    """The bounds stay, since they say how much may have been missed."""
    return replace(noise, spectra=noise.scaled(0).spectra, curve=None, map=None)


def _leaning(noise: NoiseModel, iso: float | None) -> NoiseModel:
    """What may be texture is likelier to be so at a low ISO. A sure measurement hardly moves."""
    lean = _LEANS[1 if not iso else 0 if iso <= _LOW_ISO else 2 if iso >= _HIGH_ISO else 1]
    if noise.bounds is None:
        return noise
    if lean == 0:
        by_bounds = np.interp(noise.bounds[1] / noise.bounds[0], _LEANING_RATIOS, [0, 1])
        lean = float(max(np.interp(noise.risk, _LEANING_RISKS, [0, 1]), by_bounds))
    factor = (noise.bounds[lean < 0] / noise.sigma) ** abs(lean)
    return replace(noise.scaled(factor), bounds=noise.bounds)


def has_two_levels(blocks: Array) -> bool:
    """As a mask or a dithered scan has. The first test nearly always decides."""
    return all(len(np.unique(part[np.isfinite(part)])) <= 2 for part in (blocks[:8], blocks))
