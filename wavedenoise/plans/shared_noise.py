"""The planes of one stack and channel share their measurement, so that the stack does not flicker."""

from __future__ import annotations

import math
import statistics
import threading
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.noise.blocks import bin_energies
from wavedenoise.noise.model import NoiseModel
from wavedenoise.noise.period import Period
from wavedenoise.noise.spectrum import BINS
from wavedenoise.plans.additive.domain import AdditiveDomain
from wavedenoise.plans.additive.measure import (
    has_two_levels,
    lattice_of,
    measure_additive,
    measure_in_best_tone,
)
from wavedenoise.plans.additive.mosaic import find_period
from wavedenoise.plans.noise_options import NoiseOptions
from wavedenoise.plans.survey import Survey, spread_indices, survey_lattice
from wavedenoise.shrinkage.protocol import NoiseMap
from wavedenoise.source import Source

_MOST_PLANES = 7
_LARGE_PLANE = 2**22
"""Pixels from which a plane gives so many blocks that only every third of those planes is used."""
_SAME, _DIFFERENT = 0.1, 0.2
"""Logs of a ratio of σ. Within the first a plane has the stack's, and from the second on its own."""
_UNRELATED = 0.5
"""From here on its own spectrum and map are used too, even if the two signs agree only roughly."""
_SURE = 1.5
"""The widest ratio of the bounds of a measurement that can show a difference."""
_MASK = 6.0
"""In σ, between the two values of a plane."""
_LEEWAY = 1.08
"""Detail raises both signs, so a plane must clear the stack's upper bound by this factor."""
_QUIET_SHARE = 0.2
_FEW_BLOCKS = 36
"""Too few to show regions with a noise of their own."""


@dataclass(frozen=True)
class _Shared:
    noise: NoiseModel
    floor: float
    """The median `_floor` of the planes that were measured."""


def measured_planes(count: int) -> list[int]:
    """Which planes of a stack of so many speak for it."""
    return sorted(set(spread_indices(count, _MOST_PLANES).tolist()))


class Stack:
    """Measured when it is first asked. Safe to use from several threads."""

    def __init__(self, planes: Sequence[Source]) -> None:
        self._planes = [planes[index] for index in measured_planes(len(planes))]
        self._lock = threading.Lock()
        self._views: dict[Hashable, Stack] = {}
        self._shared: list[_Shared | None] = []
        self._period: Period | None = None

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_lock": None}

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__.update(state, _lock=threading.Lock())

    def seen_as(self, key: Hashable, view: Callable[[Source], Source]) -> Stack:
        """The stack of one channel of each plane, or of another such view."""
        with self._lock:
            if key not in self._views:
                self._views[key] = Stack([view(plane) for plane in self._planes])
            return self._views[key]

    @property
    def period(self) -> Period:
        """The period of most planes, so that one whose pattern is faint is treated as the others are."""
        with self._lock:
            if self._period is None:
                planes = [self._planes[index] for index in np.unique(spread_indices(len(self._planes), 3))]
                self._period = statistics.mode(find_period(plane, survey_lattice(plane)) for plane in planes)
            return self._period

    def noise_of(self, survey: Survey, noise_options: NoiseOptions) -> NoiseModel:
        """A plane differs only as far as both its own measurement and its quietest ground say so.

        Texture misleads either of the two, but seldom both in one direction and beyond their doubt.
        """
        with self._lock:
            if not self._shared:
                self._shared.append(_measure(self._planes, noise_options) if len(self._planes) > 1 else None)
        shared = self._shared[0]
        if shared is None:
            return measure_in_best_tone([survey], noise_options)
        if _is_plainly_alike(shared, survey):
            return shared.noise
        return _shared_or_own(
            shared, survey, measure_additive([survey], noise_options, "network", shared.noise.tone)
        )


def _is_plainly_alike(shared: _Shared, survey: Survey) -> bool:
    """Then a small plane need not be measured, which would take longer than denoising it."""
    if len(survey.usable) > _FEW_BLOCKS and survey.placed:
        return False
    if not shared.noise.sigma or has_two_levels(survey.sample[0]):
        return False
    seen = _floor(survey, shared.noise)
    return seen is not None and abs(seen[0] - shared.floor) <= _SAME


def _shared_or_own(shared: _Shared, survey: Survey, own: NoiseModel) -> NoiseModel:
    noise = shared.noise
    if not noise.sigma:
        # A plane of a few blocks cannot outvote the stack.
        is_sure = own.bounds is not None and own.bounds[1] <= _SURE * own.bounds[0] and survey.placed
        return own if own.sigma and is_sure else noise
    seen = _floor(survey, noise)
    if (
        own.bounds is None
        and seen
        and abs(seen[0] - shared.floor) < _DIFFERENT
        and not has_two_levels(survey.sample[0])
    ):
        # The network found none, but the plane's quietest ground is like the stack's.
        return noise
    if own.bounds is None or seen is None:
        # Blank, or of two values: a mask, unless they are as close as a few photons.
        span = np.nanmax(survey.sample) - np.nanmin(survey.sample) if survey.usable.any() else 0
        return own if span > _MASK * noise.sample_sigma else noise
    # Where each has its noisier ground, so that a quiet region changes nothing.
    scale = own.unit * _noisier(own) ** 0.5 / (noise.unit * _noisier(noise) ** 0.5 * seen[1])
    return _as_far_as_it_differs(noise, own, scale, by_floor=seen[0] - shared.floor)


def _as_far_as_it_differs(noise: NoiseModel, own: NoiseModel, scale: float, by_floor: float) -> NoiseModel:
    """`scale` puts the plane's own σ in the stack's terms. `by_floor` is the log of their floors' ratio."""
    by_own = math.log(max(own.sigma * scale / noise.sigma, 1e-9))
    (low, high), (least, most) = (bound * scale for bound in own.bounds or (0, 0)), noise.bounds or (0, 0)
    if by_own < -2 * _UNRELATED and high < noise.sigma and abs(by_floor) > _UNRELATED:
        # A title page or a mask, whose edges raise its floor.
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
    """The map's value on the noisier ground."""
    return float(np.quantile(noise.map.variance, 1 - _QUIET_SHARE)) if noise.map else 1.0


def _with_own_regions(shared: NoiseModel, own: NoiseModel) -> NoiseModel:
    """A caption or a blown area may move from plane to plane."""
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


def _measure(planes: Sequence[Source], noise_options: NoiseOptions) -> _Shared | None:
    step = 1 if math.prod(planes[0].shape[1:]) <= _LARGE_PLANE else 3
    surveys = [
        survey
        for survey in map(survey_lattice, planes[::step] if len(planes) > 3 else planes)
        if survey.usable.any()
    ]
    layouts = [(survey.placed, len(survey.tops), len(survey.lefts)) for survey in surveys]
    usual = max(layouts, key=layouts.count, default=None)
    surveys = [survey for survey, layout in zip(surveys, layouts, strict=True) if layout == usual]
    if not surveys:
        return None
    noise, floors = _together(surveys, noise_options)
    if not floors:
        return _Shared(noise, 0.0)
    middle = sorted(floors.values())[(len(floors) - 1) // 2]
    alike = [surveys[index] for index, floor in floors.items() if abs(floor - middle) <= _DIFFERENT]
    if len(alike) < len(floors):
        noise, floors = _together(alike, noise_options)
    return _Shared(noise, float(np.median(list(floors.values()) or [0])))


def _together(surveys: Sequence[Survey], noise_options: NoiseOptions) -> tuple[NoiseModel, dict[int, float]]:
    """The planes' noise, with their median map; and each one's floor, if there is any noise."""
    noise = _with_median_map(measure_in_best_tone(surveys, noise_options), surveys)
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
    """The log σ of the finest detail in a plane's quieter blocks, once their brightness is allowed for.

    With it comes the factor on σ that this brightness accounts for. None if nothing varies.
    """
    if not survey.usable.any():
        return None
    lattice = lattice_of([survey], AdditiveDomain.of_noise(noise))
    blocks = lattice.blocks[:1, lattice.usable]
    means = blocks.mean(axis=(2, 3), keepdims=True)
    energy = bin_energies(blocks - means)[0, :, BINS // 2 :, BINS // 2 :].mean(axis=(1, 2))
    if not (varying := energy > 0).any():
        return None
    expected = np.ones(np.count_nonzero(varying))
    if noise.curve:
        expected = np.interp(means.ravel()[varying], noise.curve.brightness, noise.curve.variance[0])
    return math.log(np.quantile(energy[varying] / expected, _QUIET_SHARE)) / 2, math.sqrt(expected.mean())
