"""Measures the noise of a stack from several planes, and decides how far one plane departs from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.noise.blocks import bin_energies
from wavedenoise.noise.model import NoiseModel
from wavedenoise.noise.spectrum import BINS
from wavedenoise.plans.additive.domain import AdditiveDomain
from wavedenoise.plans.additive.measure import (
    has_two_levels,
    lattice_of,
    measure_additive,
    measure_in_best_tone,
)
from wavedenoise.plans.parts import NoisyPicture
from wavedenoise.plans.survey import Survey, survey_lattice
from wavedenoise.shrinkage.protocol import NoiseMap
from wavedenoise.source import Source

_LARGE_PLANE = 2**22
"""From this many pixels, a plane gives so many blocks that only every third sampled plane is used."""
_SAME, _DIFFERENT = 0.1, 0.2
"""Logs of a plane's σ over the stack's. Under the first it gets the stack's, from the second its own."""
_UNRELATED = 0.5
"""From this log ratio it gets its own spectrum and map, even if its σ and its floor agree only roughly."""
_SURE = 1.5
"""A measurement can show a difference only if its bounds are within this ratio."""
_MASK = 6.0
"""A plane of two values is a mask if they lie this many σ apart."""
_LEEWAY = 1.08
"""Detail raises both a plane's σ and its floor, so σ must pass the stack's upper bound by this factor."""
_QUIET_SHARE = 0.2
_FEW_BLOCKS = 36
"""So few blocks cannot show regions that have a noise of their own."""


@dataclass(frozen=True)
class _StackNoise:
    noise: NoiseModel
    floor: float
    """The median `_floor` of the planes that were measured."""


def noise_in_stack(picture: NoisyPicture, survey: Survey) -> NoiseModel | None:
    """Return the noise of one plane of a stack, or None if there is no stack to measure.

    A plane departs from the stack's noise only as far as both its own measurement and its floor say so.
    Texture misleads either of the two, but seldom both in one direction and beyond their bounds.
    """
    shared = picture.stack.once("noise", lambda planes: _measure(planes, picture)) if picture.stack else None
    if shared is None:
        return None
    if _is_plainly_alike(shared, survey):
        return shared.noise
    own = measure_additive([survey], picture.noise_options, "network", shared.noise.tone)
    return _shared_or_own(shared, survey, own)


def _is_plainly_alike(shared: _StackNoise, survey: Survey) -> bool:
    """Tell whether a small plane's floor matches the stack's. Measuring it would take too long."""
    if len(survey.usable) > _FEW_BLOCKS and survey.placed:
        return False
    if not shared.noise.sigma or has_two_levels(survey.sample[0]):
        return False
    seen = _floor(survey, shared.noise)
    return seen is not None and abs(seen[0] - shared.floor) <= _SAME


def _shared_or_own(shared: _StackNoise, survey: Survey, own: NoiseModel) -> NoiseModel:
    """Choose between the stack's noise and the plane's own measurement, or go between them."""
    noise = shared.noise
    if not noise.sigma:
        # A plane of a few blocks cannot outvote the stack.
        is_sure = own.bounds is not None and own.bounds[1] <= _SURE * own.bounds[0] and survey.placed
        return own if own.sigma and is_sure else noise
    seen = _floor(survey, noise)
    is_floor_alike = seen is not None and abs(seen[0] - shared.floor) < _DIFFERENT
    if own.bounds is None and is_floor_alike and not has_two_levels(survey.sample[0]):
        # The network found no noise, but the plane's floor is like the stack's.
        return noise
    if own.bounds is None or seen is None:
        # The plane is blank or has two values. It is a mask, unless those are as close as a few photons.
        span = np.nanmax(survey.sample) - np.nanmin(survey.sample) if survey.usable.any() else 0
        return own if span > _MASK * noise.sample_sigma else noise
    # They are compared in their noisier parts, so that a quiet region changes nothing.
    scale = own.unit * _noisier(own) ** 0.5 / (noise.unit * _noisier(noise) ** 0.5 * seen[1])
    return _as_far_as_it_differs(noise, own, scale, by_floor=seen[0] - shared.floor)


def _as_far_as_it_differs(noise: NoiseModel, own: NoiseModel, scale: float, by_floor: float) -> NoiseModel:
    """Move the stack's noise towards the plane's own, as far as they surely differ.

    `scale` converts the plane's σ to the stack's units. `by_floor` is the log of the ratio of their floors.
    """
    by_own = math.log(max(own.sigma * scale / noise.sigma, 1e-9))
    (low, high), (least, most) = (bound * scale for bound in own.bounds or (0, 0)), noise.bounds or (0, 0)
    if by_own < -2 * _UNRELATED and high < noise.sigma and abs(by_floor) > _UNRELATED:
        # This is a title page or a mask, whose edges raise its floor.
        return own
    may_agree = (high > _SURE * low and most > _SURE * least) or (low <= _LEEWAY * most and least <= high)
    difference = 0.0 if may_agree or by_floor * by_own <= 0 else min(by_floor, by_own, key=abs)
    tolerance = _UNRELATED if abs(difference) > _UNRELATED else _DIFFERENT
    if abs(difference) > _DIFFERENT and abs(by_own - by_floor) < tolerance:
        return own
    share = np.interp(abs(difference), [_SAME, _DIFFERENT], [0, 1])
    noise = noise.scaled(math.exp(share * difference))
    return _with_own_regions(noise, own) if own.sigma and high <= _SURE * low else noise


def _noisier(noise: NoiseModel) -> float:
    """Return the map's value in the noisier parts of the picture."""
    return float(np.quantile(noise.map.variance, 1 - _QUIET_SHARE)) if noise.map else 1.0


def _with_own_regions(shared: NoiseModel, own: NoiseModel) -> NoiseModel:
    """Take the plane's own map where it clearly differs, since a caption or a blown area may move."""
    lattice = own.map or shared.map
    if lattice is None:
        return shared
    usual = shared.map.at(lattice.rows, lattice.columns) if shared.map else np.ones_like(lattice.variance)
    found = (own.map.variance if own.map else 1) * _noisier(shared) / _noisier(own)
    differs = np.abs(np.log(found / usual)) / 2 > _UNRELATED
    if not differs.any():
        return shared
    variance = np.where(differs, found, usual)
    noise_map = replace(lattice, variance=variance, grain=shared.map.grain if shared.map else None)
    return replace(shared, map=noise_map, overview=variance, map_by_level=None)


def _measure(planes: Sequence[Source], picture: NoisyPicture) -> _StackNoise | None:
    """Measure the planes together, and again without those whose floor departs from the others'."""
    if len(planes) < 2:
        return None
    step = 1 if math.prod(planes[0].shape[1:]) <= _LARGE_PLANE else 3
    chosen = planes[::step] if len(planes) > 3 else planes
    surveys = [survey for survey in map(survey_lattice, chosen) if survey.usable.any()]
    layouts = [(survey.placed, len(survey.tops), len(survey.lefts)) for survey in surveys]
    usual = max(layouts, key=layouts.count, default=None)
    surveys = [survey for survey, layout in zip(surveys, layouts, strict=True) if layout == usual]
    if not surveys:
        return None
    noise, floors = _together(surveys, picture)
    if not floors:
        return _StackNoise(noise, 0.0)
    middle = sorted(floors.values())[(len(floors) - 1) // 2]
    alike = [surveys[index] for index, floor in floors.items() if abs(floor - middle) <= _DIFFERENT]
    if len(alike) < len(floors):
        noise, floors = _together(alike, picture)
    return _StackNoise(noise, float(np.median(list(floors.values()) or [0])))


def _together(surveys: Sequence[Survey], picture: NoisyPicture) -> tuple[NoiseModel, dict[int, float]]:
    """Return the planes' noise with their median map, and each plane's floor if there is any noise."""
    noise = _with_median_map(measure_in_best_tone(surveys, picture), surveys)
    seen = {index: _floor(survey, noise) for index, survey in enumerate(surveys) if noise.sigma}
    return noise, {index: found[0] for index, found in seen.items() if found}


def _with_median_map(noise: NoiseModel, surveys: Sequence[Survey]) -> NoiseModel:
    """Replace the maps of the planes, which stand one below the other, by their median."""
    if noise.map is None or noise.overview is None:
        return noise

    def median(values: Array) -> Array:
        return np.asarray(np.median(np.split(values, len(surveys)), axis=0))

    variance, overview, grain = median(noise.map.variance), median(noise.overview), noise.map.grain
    usable = np.any([survey.usable for survey in surveys], axis=0).reshape(overview.shape)
    finer = len(variance) // len(usable)
    level = variance[usable.repeat(finer, 0).repeat(finer, 1)].mean()
    grain = grain and replace(grain, rows=grain.rows[: len(overview)], gains=median(grain.gains))
    noise_map = NoiseMap(noise.map.rows[: len(variance)], noise.map.columns, variance / level, grain)
    return replace(
        noise.scaled(level**0.5),
        map=None if noise_map.is_flat else noise_map,
        overview=overview / level,
        map_by_level=None,
    )


def _floor(survey: Survey, noise: NoiseModel) -> tuple[float, float] | None:
    """Return a plane's floor: the log σ of the finest detail in its quieter blocks, allowing for brightness.

    The second value is the factor on σ that this brightness accounts for. Return None if nothing varies.
    """
    if not survey.usable.any():
        return None
    lattice = lattice_of([survey], AdditiveDomain.of_noise(noise))
    blocks = lattice.blocks[:1, lattice.usable]
    means = blocks.mean(axis=(2, 3), keepdims=True)
    energy = bin_energies(blocks - means)[0, :, BINS // 2 :, BINS // 2 :].mean(axis=(1, 2))
    if not (varying := energy > 0).any():
        return None
    expected = noise.variance_by_brightness(means.ravel()[varying])
    return math.log(np.quantile(energy[varying] / expected, _QUIET_SHARE)) / 2, math.sqrt(expected.mean())
