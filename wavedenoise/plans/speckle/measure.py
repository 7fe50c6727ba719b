"""Measures a scene's speckle: its spectrum and looks, how those vary, its floor and its fill."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from wavedenoise.array_types import Array, Floats, Mask
from wavedenoise.config.schema import Method
from wavedenoise.errors import InputError
from wavedenoise.messages import Message, Option
from wavedenoise.noise.blocks import mad_sigma
from wavedenoise.noise.extremes import WithoutFlags
from wavedenoise.noise.learned.estimator import estimate_speckle
from wavedenoise.noise.model import NoiseModel
from wavedenoise.noise.speckle import gamma
from wavedenoise.noise.speckle.floor import find_fill, find_floor, looks_above_floor
from wavedenoise.noise.speckle.looks_map import variance_map
from wavedenoise.noise.speckle.recognition import check_looks, check_scale
from wavedenoise.noise.spectrum import Spectrum
from wavedenoise.plans.additive.measure import has_two_levels
from wavedenoise.plans.noise_options import NoiseOptions
from wavedenoise.plans.parts import NoisyPicture, Part, PartTree, SplitPicture
from wavedenoise.plans.speckle.backscatter import FILL, LOG_LIMIT, USUAL_FILLS
from wavedenoise.plans.speckle.matrix import MatrixPlan, ProjectedIntensity, projections_for
from wavedenoise.plans.survey import Survey, closed_gaps, spread_indices, survey_lattice
from wavedenoise.plans.wrapping import ChannelsPlan
from wavedenoise.sar.radiometry import to_intensity
from wavedenoise.shrinkage.protocol import NoiseMap
from wavedenoise.source import Source

_MOST_BLOCKS = 1024
_FEW_GAPS, _MOST_GAPS = 0.02, 0.5
_BRIGHT, _FEWEST_BRIGHT = 4, 16
"""A block is bright from that many times the floor. If there are so many, only they are measured."""
_MOST_FILLS = 4


def measure_speckled_parts(picture: NoisyPicture) -> PartTree:
    """Measure a speckled picture: as one part, channel by channel, or through a matrix's projections."""
    options, cause = picture.noise_options, " is not for radar images, and this one is speckled"
    if options.sigma is not None:
        raise InputError(Message(Option("sigma"), cause, ": leave it out, or give ", Option("looks")))
    if picture.method.fix:
        raise InputError(Message(Option("fix"), cause, ": leave it out"))
    if options.is_matrix:
        return _projected(picture)
    if picture.source.shape[0] > 1:
        return SplitPicture([_part(channel) for channel in picture.channels()], ChannelsPlan)
    return _part(picture)


def _projected(picture: NoisyPicture) -> SplitPicture:
    """Measure only the first projection of a matrix, since they all have the same speckle."""
    projections, options = projections_for(picture.source), picture.noise_options
    picture = replace(picture, noise_options=replace(options, is_matrix=False, checked=False))
    views = [
        picture.seen_as(f"projection {index}", partial(ProjectedIntensity, weights=weights))
        for index, weights in enumerate(projections)
    ]
    first = _part(views[0])
    noise = replace(first.noise, floor=0.0, is_signed=False, fill=None)
    parts = [Part(view, noise, first.survey) for view in views]
    return SplitPicture(parts, partial(MatrixPlan, projections=projections))


def _part(picture: NoisyPicture) -> Part:
    """Measure one channel, without its fill. Raise InputError if the values rule out the given scale."""
    source, options, survey = picture.source, picture.noise_options, survey_lattice(picture.source)
    if (fill := find_fill(_above_fills(survey.blocks)[0])) is not None:
        survey = survey_lattice(WithoutFlags(source, [fill]))
    survey = replace(survey, blocks=_above_fills(survey.blocks))
    if options.sar and options.checked:
        check_scale(survey.sample[0], options.sar, picture.is_counts)
    noise = picture.reused_noise() or _measure_speckle(source, survey, options, picture.method)
    return Part(picture, replace(noise, fill=fill), survey)


def _above_fills(blocks: Array) -> Array:
    """Put NaN for fills such as -9999. Many different values that low are real powers, and stay."""
    is_signed = len(np.unique(blocks[blocks <= FILL])) > _MOST_FILLS
    return np.where(~np.isin(blocks, USUAL_FILLS) if is_signed else blocks > FILL, blocks, np.nan)


def _measure_speckle(source: Source, survey: Survey, options: NoiseOptions, method: Method) -> NoiseModel:
    """Measure the floor, the spectrum and the looks. Raise InputError if those rule out the given scale."""
    scale, is_complex = options.sar or "intensity", source.dtype.kind == "c"
    intensity = to_intensity(survey.blocks[0], scale)
    if scale == "db" and (survey.blocks[0] == 0).all(axis=(1, 2)).any():
        intensity[survey.blocks[0] == 0] = np.nan
    is_suspect = scale == "amplitude" and options.checked and _varies_as_intensity(survey.sample[0])
    is_searched = not (is_complex or method.lossless or is_suspect or options.added_floor)
    floor = find_floor(intensity) if is_searched else 0.0
    positive = intensity[(intensity > 0) & (intensity < np.inf)]
    unit = float(np.median(positive[::7])) + floor if positive.size else 1.0
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        logs = np.log((intensity + floor) / unit).astype(np.float32)
    logs[~(np.abs(logs) < LOG_LIMIT)] = np.nan
    gaps = np.isnan(logs).mean(axis=(1, 2))
    usable, is_all_water = _best_blocks(survey.usable, gaps, intensity + floor, floor + options.added_floor)
    blocks, looks = closed_gaps(logs[None, usable])[0], options.looks or (1.0 if is_complex else None)
    noise_map, lattice = options.map, (len(survey.tops), len(survey.lefts))
    is_blind = looks is None and method.estimator == "network" and not method.lossless and survey.placed
    if noise_map and survey.placed:
        blocks = _evened(blocks, noise_map.at(*survey.centres).ravel()[usable])
    elif is_blind and (cells := variance_map(blocks, usable, lattice)) is not None:
        noise_map, blocks = NoiseMap(*survey.centres, cells), _evened(blocks, cells.ravel()[usable])
    spectrum = _spectrum(blocks, method)
    if looks is None and is_all_water and not noise_map:
        looks = looks_above_floor(intensity[usable] + floor)
    if looks and (spectrum.sigma or options.looks):
        sigma = gamma.log_std(looks)
        spectrum = spectrum.scaled(sigma / spectrum.sigma) if spectrum.sigma else Spectrum.white(sigma)
    else:
        looks = gamma.looks_from_log_std(spectrum.sigma) if spectrum.sigma else math.inf
        is_whole = np.count_nonzero(gaps[survey.usable] == 0) > survey.usable.sum() / 2
        if options.checked and spectrum.sigma and is_whole and not floor and not noise_map:
            check_looks(logs[usable], scale, looks)
    return NoiseModel(
        (spectrum,),
        map=noise_map,
        looks=looks,
        floor=floor,
        is_signed=bool(floor and (intensity < -floor / 100).any()),
        estimator=None if options.looks else method.estimator,
        unit=unit,
    )


def _best_blocks(usable: Mask, gaps: Array, intensity: Array, floor: float) -> tuple[Mask, bool]:
    """Choose the blocks to measure, and tell whether all are near the floor, which `intensity` includes."""
    usable = usable & (gaps <= _MOST_GAPS)
    # Blocks on the swath's border serve only if there is little else.
    if np.count_nonzero(usable & (gaps <= _FEW_GAPS)) >= usable.sum() / 8:
        usable = usable & (gaps <= _FEW_GAPS)
    if not floor or not usable.any():
        return usable, False
    # Bright ground shows the looks even if the floor is misjudged, or is not the same everywhere.
    bright = usable & (np.nan_to_num(intensity).mean(axis=(1, 2)) > _BRIGHT * floor)
    return (bright, False) if bright.sum() >= max(_FEWEST_BRIGHT, int(usable.sum()) / 20) else (usable, True)


def _varies_as_intensity(blocks: Array) -> bool:
    """Tell whether supposed amplitudes are single-look intensity, whose square would seem to have a floor."""
    blocks = blocks[(blocks > 0).all(axis=(1, 2))].astype(float)
    return bool(len(blocks) and np.quantile(blocks.std(axis=(1, 2)) / blocks.mean(axis=(1, 2)), 0.1) > 0.8)


def _evened(blocks: Floats, variances: Array) -> Floats:
    """Scale each block's speckle to what it would be with the scene's mean looks."""
    means = blocks.mean(axis=(1, 2), keepdims=True)
    return np.asarray(means + (blocks - means) / np.sqrt(variances, dtype=np.float32)[:, None, None])


def _spectrum(blocks: Array, method: Method) -> Spectrum:
    blocks = blocks[spread_indices(len(blocks), min(len(blocks), _MOST_BLOCKS))]
    if has_two_levels(blocks):
        return Spectrum.white(0)
    return Spectrum.white(mad_sigma(blocks)) if method.estimator == "mad" else estimate_speckle(blocks[None])
