"""What `wavedenoise.estimate_noise` returns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from wavedenoise.array_types import SarScale

if TYPE_CHECKING:
    from wavedenoise.io.model.image import Layer
    from wavedenoise.io.model.position import Position
    from wavedenoise.noise.model import NoiseModel


@dataclass(frozen=True)
class Noise:
    """The noise of a picture or a stack, as `estimate_noise` measured it.

    It also holds the noise's spectrum, its dependence on brightness and its map, for `denoise(noise=...)`.
    It can be pickled. The figures of a stack are those of its median plane.

    Attributes
    ----------
    sigma : float or None
        The standard deviation, in the array's units. None for speckle.
    looks : float or None
        The speckle's number of looks, which is infinite if no speckle was found. None for other noise.
    sar : str or None
        The scale of speckled values.
    estimator : {"network", "mad"} or None
        What measured it.
    doubted : bool
        Whether the estimate is uncertain in any plane, because its texture looks like noise.
    planes : tuple of Noise
        The noise of each plane, if there are several.
    """

    sigma: float | None
    looks: float | None
    sar: SarScale | None
    estimator: str | None
    doubted: bool
    planes: tuple[Noise, ...] = field(default=(), repr=False)
    _measured: LayerNoise | None = field(default=None, repr=False, compare=False)


@dataclass(frozen=True)
class LayerNoise:
    position: Position
    shape: tuple[int, ...]
    """The shape of the whole array, as (*stack, channels, rows, columns)."""
    dtype: np.dtype[Any]
    models: Mapping[str, NoiseModel]
    """The noise of each of the layer's parts by name, the noisiest first."""


def noise_of_stack(planes: Sequence[Noise]) -> Noise:
    if len(planes) == 1:
        return planes[0]
    return replace(_median(planes), doubted=any(plane.doubted for plane in planes), planes=tuple(planes))


def models_for(noise: Noise, layer: Layer, shape: tuple[int, ...]) -> dict[str, NoiseModel]:
    """Return a layer's own noise if the array has the measured shape, or else its channel's median."""
    known = {each._measured.position: each for each in noise.planes or [noise] if each._measured}
    chosen = known.get(layer.position)
    if not (chosen and chosen._measured and chosen._measured.shape == shape):
        channel = [each for at, each in known.items() if at.band == layer.position.band]
        chosen = _median(channel or list(known.values()))
    measured = chosen._measured
    assert measured is not None
    return {
        name: replace(
            model,
            map=model.map if measured.shape[-2:] == shape[-2:] else None,
            clipping=model.clipping if measured.dtype == layer.dtype else None,
        )
        for name, model in measured.models.items()
    }


def _median(planes: Sequence[Noise]) -> Noise:
    """Return the median of the planes that have any noise, so that blank ones do not count."""
    noisy = [plane for plane in planes if 0 < (plane.sigma or plane.looks or 0) < np.inf] or planes
    return sorted(noisy, key=lambda plane: plane.sigma or plane.looks or 0)[len(noisy) // 2]
