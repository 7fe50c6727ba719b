"""Suggest filtering together to a stack whose planes would gain from it."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.engine.axes import AXES, OPTIONS, StackAxis, places_of, stacks_of
from wavedenoise.engine.record import PlaneRecord
from wavedenoise.files.job import Settings
from wavedenoise.io.model.image import Layer
from wavedenoise.messages import Hint
from wavedenoise.plans.stacks.motion import correlation
from wavedenoise.plans.survey import spread_indices
from wavedenoise.resampling import smoothed
from wavedenoise.source import with_gaps
from wavedenoise.window import Window

_SIDE, _SMALLEST_SIDE, _PAIRS = 192, 24, 3
_ALIKE = 0.35
"""The correlation of two planes' detail. Unrelated pictures stay under 0.15."""
_NOUNS: dict[StackAxis, str] = {"time": "frames", "depth": "slices", "band": "bands"}


def likeness_hints(
    layers: Sequence[Layer], planes: Sequence[PlaneRecord], settings: Settings
) -> Iterator[str]:
    """Yield a hint for each axis along which neighbouring planes show the same detail."""
    is_noisy = any(not plane.unchanged and plane.noise.get("sigma") for plane in planes)
    if len(layers) < 2 or not is_noisy or settings.axes or settings.method.lossless:
        return
    meanings: dict[tuple[tuple[int, int], ...], list[StackAxis]] = {}
    for axis in AXES:
        pairs = [
            (stack[one], stack[other])
            for stack in stacks_of(places_of(layers, [axis], strictly=True))
            for one, other in pairwise(sorted(stack))
        ]
        if pairs := [pair for pair in pairs if min(layers[pair[0]].shape[1:]) >= _SMALLEST_SIDE]:
            chosen = tuple(pairs[i] for i in np.unique(spread_indices(len(pairs), _PAIRS)))
            meanings.setdefault(chosen, []).append(axis)
    for chosen, axes in meanings.items():
        likenesses = [abs(correlation(_detail(layers[one]), _detail(layers[other]))) for one, other in chosen]
        if np.median(likenesses) < _ALIKE:
            continue
        flags = {_NOUNS[axis]: OPTIONS[axis].as_flag() for axis in axes}
        if len(axes) == 1:
            [(noun, flag)] = flags.items()
            yield Hint(f"its {noun} are alike: {flag} would remove more noise, by mixing them")
        else:
            choices = ", ".join(f"{flag} for {noun}" for noun, flag in flags.items())
            yield Hint(f"its planes are alike, and mixing them would remove more noise: {choices}")


def _detail(layer: Layer) -> Array:
    """Band-pass a layer's middle, keeping what is coarser than most noise and finer than shading."""
    values = with_gaps(layer.read(Window.whole(layer.shape).middle(_SIDE))).mean(axis=0, dtype=float)
    fine = smoothed(smoothed(values))
    detail = np.nan_to_num((fine - smoothed(smoothed(fine)))[4:-4, 4:-4])
    return np.asarray(detail / (np.abs(detail).max() or 1))
