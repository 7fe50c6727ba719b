"""What `wavedenoise.estimate_noise` returns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from wavedenoise.array_types import SarScale

if TYPE_CHECKING:
    from wavedenoise.noise.model import NoiseModel

Place = tuple[tuple[int, ...], int]
"""A plane's index in its stack, and its first channel."""


@dataclass(frozen=True)
class Noise:
    """Beyond these figures it holds the spectrum, the dependence on brightness and the map.

    It can be pickled. The figures of a stack are those of its median plane.
    """

    sigma: float | None
    """The standard deviation, in the array's units. None for speckle."""
    looks: float | None
    """The speckle's number of looks, which is infinite if no speckle was found. None for other noise."""
    sar: SarScale | None
    estimator: str | None
    """What measured it: "network" or "mad"."""
    doubted: bool
    """Whether texture and noise could not be told apart, in any plane."""
    planes: tuple[Noise, ...] = field(default=(), repr=False)
    """Of each plane, if there are several."""
    _measured: Measured | None = field(default=None, repr=False, compare=False)


@dataclass(frozen=True)
class Measured:
    place: Place
    shape: tuple[int, ...]
    """Of the whole array, as (*stack, channels, rows, columns)."""
    dtype: np.dtype[Any]
    models: Mapping[str, NoiseModel]
    """By the names of the plane's parts, the noisiest first."""


def noise_of_plane(measured: Measured, sar: SarScale | None) -> Noise:
    model = next(iter(measured.models.values()))
    doubted = any(each.doubted for each in measured.models.values())
    return Noise(
        None if sar else model.sample_sigma, model.looks, sar, model.estimator, doubted, (), measured
    )


def noise_of_stack(planes: Sequence[Noise]) -> Noise:
    if len(planes) == 1:
        return planes[0]
    return replace(_median(planes), doubted=any(plane.doubted for plane in planes), planes=tuple(planes))


def models_for(
    noise: Noise, place: Place, shape: tuple[int, ...], dtype: np.dtype[Any]
) -> dict[str, NoiseModel]:
    """A plane's own if the array is of the shape that was measured, or else those of its channel's median."""
    known = {each._measured.place: each for each in noise.planes or [noise] if each._measured}
    chosen = known.get(place)
    if not (chosen and chosen._measured and chosen._measured.shape == shape):
        chosen = _median([each for at, each in known.items() if at[1] == place[1]] or list(known.values()))
    measured = chosen._measured
    assert measured is not None
    return {
        name: replace(
            model,
            map=model.map if measured.shape[-2:] == shape[-2:] else None,
            clipping=model.clipping if measured.dtype == dtype else None,
        )
        for name, model in measured.models.items()
    }


def _median(planes: Sequence[Noise]) -> Noise:
    """Of those that have any noise, so that blank planes do not count."""
    noisy = [plane for plane in planes if 0 < (plane.sigma or plane.looks or 0) < np.inf] or planes
    return sorted(noisy, key=lambda plane: plane.sigma or plane.looks or 0)[len(noisy) // 2]
