"""Measures a scene's speckle: its spectrum and looks, how those vary, its floor and its fill."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wavedenoise.array_types import Array, Floats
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
from wavedenoise.source import Block, Source
from wavedenoise.window import Window

_MOST_BLOCKS = 1024
_FEW_GAPS, _MOST_GAPS = 0.02, 0.5
_FEW_CLAMPED = 0.1
_MOST_FILLS = 4


def survey_backscatter(source: Source, options: NoiseOptions) -> tuple[Survey, float | None]:
    """With gaps where it has a fill, and that fill. Raises InputError if the values rule out the scale."""
    survey = survey_lattice(source)
    if (fill := find_fill(_above_fills(survey.blocks)[0])) is not None:
        survey = survey_lattice(_WithoutFill(source, fill))
    if options.sar and options.checked:
        values = survey.sample[0]
        is_signed = len(np.unique(values[values <= FILL])) > _MOST_FILLS
        check_scale(values if is_signed else _above_fills(values), options.sar, source.dtype.kind in "iu")
    return replace(survey, blocks=_above_fills(survey.blocks)), fill


def _above_fills(blocks: Array) -> Array:
    return np.where(blocks > FILL, blocks, np.nan)


@dataclass(frozen=True)
class _WithoutFill:
    source: Source
    fill: float

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.source.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.source.dtype

    def read(self, window: Window) -> Block:
        block = self.source.read(window)
        valid = to_intensity(block.values, "intensity") != self.fill
        return Block(block.values, valid if block.valid is None else valid & block.valid)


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
    noise_map = options.map
    is_blind = looks is None and method.estimator == "network" and not method.lossless and survey.placed
    if noise_map and survey.placed:
        blocks = _evened(blocks, noise_map.at(*_centres(survey)).ravel()[usable])
    elif (
        is_blind
        and (cells := variance_map(blocks, usable, (len(survey.tops), len(survey.lefts)))) is not None
    ):
        noise_map, blocks = NoiseMap(*_centres(survey), cells), _evened(blocks, cells.ravel()[usable])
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


def _centres(survey: Survey) -> tuple[Array, Array]:
    return survey.tops + (SIDE - 1) / 2, survey.lefts + (SIDE - 1) / 2


def _evened(blocks: Floats, variances: Array) -> Floats:
    """As they would be with the mean looks."""
    means = blocks.mean(axis=(1, 2), keepdims=True)
    return np.asarray(means + (blocks - means) / np.sqrt(variances, dtype=np.float32)[:, None, None])


def _spectrum(blocks: Array, method: Method) -> Spectrum:
    blocks = blocks[spread_indices(len(blocks), min(len(blocks), _MOST_BLOCKS))]
    if has_two_levels(blocks):
        return Spectrum.white(0)
    return Spectrum.white(mad_sigma(blocks)) if method.estimator == "mad" else estimate_speckle(blocks[None])
