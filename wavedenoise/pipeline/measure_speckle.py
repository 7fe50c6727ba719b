"""Measures a scene's speckle: its spectrum and looks, how those vary, its floor and its fill."""

import math
from dataclasses import replace

import numpy as np

from wavedenoise.array_types import Array, Floats, Mask
from wavedenoise.config.schema import Method
from wavedenoise.noise import gamma
from wavedenoise.noise.blocks import SIDE
from wavedenoise.noise.estimator import estimate_speckle
from wavedenoise.noise.floor import find_fill, find_floor, looks_above_floor
from wavedenoise.noise.looks_map import variance_map
from wavedenoise.noise.mad import mad_sigma
from wavedenoise.noise.model import NoiseModel
from wavedenoise.noise.recognition import check_looks, check_scale
from wavedenoise.noise.spectrum import Spectrum
from wavedenoise.pipeline.backscatter import FILL, LOG_LIMIT
from wavedenoise.pipeline.measure import has_two_levels
from wavedenoise.pipeline.noise_options import NoiseOptions
from wavedenoise.pipeline.survey import Survey, closed_gaps, spread_indices, survey_lattice
from wavedenoise.radiometry import to_intensity
from wavedenoise.shrinkage.protocol import NoiseMap
from wavedenoise.source import Source

_MOST_BLOCKS = 1024
_FEW_GAPS, _MOST_GAPS = 0.02, 0.5
_FEW_CLAMPED = 0.1


def survey_backscatter(source: Source, options: NoiseOptions) -> tuple[Survey, float | None]:
    """With gaps where it has a fill, and that fill. Raises InputError if the values rule out the scale."""
    survey = survey_lattice(source)
    blocks = np.where(survey.blocks > FILL, survey.blocks, np.nan)
    if (fill := find_fill(blocks[0])) is not None:
        blocks[blocks == fill] = np.nan
    survey = replace(survey, blocks=blocks)
    if options.sar and options.checked:
        check_scale(survey.sample[0], options.sar, integers=source.dtype.kind in "iu")
    return survey, fill


def measure_speckle(source: Source, survey: Survey, options: NoiseOptions, method: Method) -> NoiseModel:
    """Raises InputError if the looks that are found rule out the scale."""
    scale, is_complex = options.sar or "intensity", source.dtype.kind == "c"
    intensity = to_intensity(survey.blocks[0], scale)
    if scale == "db" and (survey.blocks[0] == 0).all(axis=(1, 2)).any():
        intensity[survey.blocks[0] == 0] = np.nan
    floor = 0.0 if is_complex or method.lossless else find_floor(intensity)
    positive = intensity[(intensity > 0) & (intensity < np.inf)]
    unit = float(np.median(positive[::7])) + floor if positive.size else 1.0
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        logs = np.log((intensity + floor) / unit).astype(np.float32)
        clamped = np.mean(np.abs(intensity) < floor / 100, axis=(1, 2))
    logs[~(np.abs(logs) < LOG_LIMIT)] = np.nan
    gaps = np.isnan(logs).mean(axis=(1, 2))
    # Blocks on the swath's border, or with much clipped to zero, serve only if there is little else.
    usable = survey.usable & (gaps <= _MOST_GAPS)
    for better in (gaps <= _FEW_GAPS, clamped <= _FEW_CLAMPED):
        usable = usable & better if np.count_nonzero(usable & better) >= usable.sum() / 8 else usable
    blocks, looks = closed_gaps(logs[None, usable])[0], options.looks or (1.0 if is_complex else None)
    noise_map = None
    if looks is None and method.estimator == "network" and not method.lossless and survey.placed:
        noise_map, blocks = _evened(blocks, usable, survey)
    spectrum = _spectrum(blocks, method)
    if looks is None and usable.any() and np.median(clamped[usable]) > _FEW_CLAMPED:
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


def _evened(blocks: Floats, usable: Mask, survey: Survey) -> tuple[NoiseMap | None, Floats]:
    """The map, and the blocks as they would be with the mean looks."""
    variance = variance_map(blocks, usable, (len(survey.tops), len(survey.lefts)))
    if variance is None:
        return None, blocks
    means = blocks.mean(axis=(1, 2), keepdims=True)
    evened = means + (blocks - means) / np.sqrt(variance.ravel()[usable], dtype=np.float32)[:, None, None]
    return NoiseMap(survey.tops + (SIDE - 1) / 2, survey.lefts + (SIDE - 1) / 2, variance), evened


def _spectrum(blocks: Array, method: Method) -> Spectrum:
    blocks = blocks[spread_indices(len(blocks), min(len(blocks), _MOST_BLOCKS))]
    if has_two_levels(blocks):
        return Spectrum.white(0)
    return Spectrum.white(mad_sigma(blocks)) if method.estimator == "mad" else estimate_speckle(blocks[None])
