"""Work out what the axes of a caller's array mean, and refuse to guess where a guess could be wrong."""

from __future__ import annotations

import operator
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from wavedenoise.api.image import ArrayImage, is_dask
from wavedenoise.engine.axes import AXES, OPTIONS, Place, StackAxis
from wavedenoise.errors import ConfigError, InputError
from wavedenoise.io.model.image import Layer
from wavedenoise.messages import Message
from wavedenoise.noise.blocks import SIDE
from wavedenoise.plans.additive.measure import is_noisy
from wavedenoise.plans.noise_options import NoiseOptions
from wavedenoise.plans.stacks.slabs import SlabRun, runs_of
from wavedenoise.sar.polarimetry import element_names, is_matrix

Repack = Callable[[Any], Any]

_ROWS = "y", "lat", "latitude", "row", "line", "azimuth_time", "height"
_COLUMNS = "x", "lon", "longitude", "col", "column", "pixel", "ground_range", "slant_range_time", "width"
_CHANNELS = "band", "bands", "c", "channel", "channels", "rgb", "rgba", "polarisation", "polarization"
_SAMPLED_A_SIDE = 64
_NARROW = 4
"""A last axis so many times shorter than both of those before it may be one of bands."""
_AXIS_NAMES: dict[StackAxis, str] = {
    "time": "t time date frame",
    "depth": "z depth slice plane",
    "band": "c band bands channel channels wavelength",
}
_SLABS_OF_A_PART = 4


def unpack(
    array: Any,
    channel_axis: int | str | None,
    alpha: bool | None,
    options: NoiseOptions,
    *,
    guess: bool = False,
    flags: tuple[float, ...] = (),
) -> tuple[ArrayImage, Repack, list[str]]:
    """Return the array as an image, a function that gives a result the array's form, and warnings."""
    xarray = sys.modules.get("xarray")
    if xarray and isinstance(array, xarray.Dataset):
        raise InputError("a Dataset is not one array: give one variable, or use dataset.map(denoise)")
    labelled = array if xarray and isinstance(array, xarray.DataArray) else None
    values, warnings = _samples(array if labelled is None else labelled.data), list[str]()
    names = [] if labelled is None else [str(name) for name in labelled.dims]
    channels = _channel_axis(values.shape, names, channel_axis)
    across = _named_axes(names, channels)
    if across is None:
        if channels is None:
            channels = _unnamed_channels(values.shape, warnings, guess=guess)
        across = [axis for axis in range(values.ndim) if axis != channels][-2:]
    elif channels is None and names[-1].lower() in _CHANNELS:
        channels = values.ndim - 1
    last = across if channels is None else [channels, *across]
    order = [*(axis for axis in range(values.ndim) if axis not in last), *last]
    moved = values.transpose(order)
    moved = moved[..., None, :, :] if channels is None else moved
    image = ArrayImage(
        moved,
        moved.shape,
        (0,) * moved.ndim,
        is_matrix=options.is_matrix,
        nodata=_nodata(labelled),
        flags=flags,
        names=tuple(names[axis] for axis in order[: -len(last)] if names),
    )

    def repack(result: Any) -> Any:
        result = (result[..., 0, :, :] if channels is None else result).transpose(np.argsort(order).tolist())
        if is_dask(result):
            result = result.rechunk(values.chunks) if result.size else result
        elif not result.flags.c_contiguous:
            result = result.copy(order="C")
        return result if labelled is None else labelled.copy(data=result)

    if alpha is None:
        is_speckled = options.for_samples(values.dtype).sar is not None
        alpha = not is_speckled and _has_alpha(image)
    elif alpha and image.shape[-3] < 2:
        raise ConfigError("alpha=True needs a channel_axis with two channels or more")
    if options.is_matrix:
        _check_matrices(image, has_alpha=bool(alpha))
    return replace(image, has_alpha=bool(alpha)), repack, warnings


def _samples(array: Any) -> Any:
    paths = array if isinstance(array, list | tuple) else [array]
    if any(isinstance(each, str | bytes | os.PathLike) for each in paths):
        raise InputError(
            "an array is needed, not a path: for files and folders, use denoise_files(inputs, output)"
        )
    values = array if is_dask(array) or np.ma.isMaskedArray(array) else np.asarray(array)
    if values.dtype.kind not in "iufc":
        raise InputError(
            f"samples of type {values.dtype} cannot be denoised: give integers, floats or complex numbers"
        )
    if np.isnan(values.size):
        raise InputError("the size of the Dask array is unknown: call its compute_chunk_sizes() first")
    return values


def _channel_axis(shape: tuple[int, ...], names: list[str], given: int | str | None) -> int | None:
    if len(shape) < 2 + (given is not None):
        raise InputError(f"an array of shape {shape} has no rows and columns")
    if isinstance(given, str):
        if given not in names:
            raise InputError(f"the array has no dimension {given!r}; it has {', '.join(names) or 'no names'}")
        return names.index(given)
    if given is not None and not -len(shape) <= operator.index(given) < len(shape):
        raise InputError(f"an array of shape {shape} has no axis {given}")
    return None if given is None else given % len(shape)


def _named_axes(names: list[str], channels: int | None) -> list[int] | None:
    """Return the axes of the rows and the columns, in the array's order, if their names tell."""
    found = [
        [axis for axis, name in enumerate(names) if name.lower() in kind and axis != channels]
        for kind in (_ROWS, _COLUMNS)
    ]
    return sorted(axes[0] for axes in found) if all(len(axes) == 1 for axes in found) else None


def _unnamed_channels(shape: tuple[int, ...], warnings: list[str], *, guess: bool) -> int | None:
    """Find channels that the caller did not name. Taken for columns, they would leave the array noisy."""
    if len(shape) < 3:
        return None
    last, side = shape[-1], min(shape[-3:-1])
    is_colour = last in (3, 4) and side > 4
    if is_colour or (1 < last < SIDE <= side):
        if guess:
            return len(shape) - 1
        raise InputError(
            f"an array of shape {shape} looks like {'colour' if is_colour else f'{last} bands'}: give "
            "channel_axis=-1. If its last axis is a stack, move that axis to the front"
        )
    if last >= SIDE and _NARROW * last <= side:
        warnings.append(
            f"its shape {shape} was taken for a stack of narrow planes: "
            f"if it has {last} bands, give channel_axis=-1"
        )
    return len(shape) - 1 if last == 1 < side else None


def _has_alpha(image: ArrayImage) -> bool:
    """Take the fourth of four channels for alpha only if it has no noise."""
    if image.shape[-3] != 4 or not image.indices:
        return False
    return not is_noisy(image.layers_at(image.indices[len(image.indices) // 2])[-1])


def _check_matrices(image: ArrayImage, *, has_alpha: bool) -> None:
    *_, count, rows, columns = image.shape
    if count not in (4, 9, 16) or image.values.dtype.kind == "c" or has_alpha:
        raise InputError("a covariance matrix needs a channel_axis of 4, 9 or 16 real elements")
    thinned = np.s_[:, :: 1 + rows // _SAMPLED_A_SIDE, :: 1 + columns // _SAMPLED_A_SIDE]
    for index in image.indices[:1]:
        if not is_matrix(np.asarray(image.values[index][thinned], float).reshape(count, -1)):
            order = ", ".join(element_names(round(count**0.5)))
            raise InputError(f"its channels are not those of a covariance matrix in the order {order}")


def _nodata(labelled: Any) -> float | None:
    """Return the value that rioxarray or the CF conventions declare as missing, if xarray has kept it."""
    attributes = {} if labelled is None else labelled.attrs
    declared = (attributes.get(name) for name in ("_FillValue", "nodata", "missing_value"))
    return next(
        (float(each) for each in declared if isinstance(each, int | float | np.integer | np.floating)), None
    )


@dataclass(frozen=True)
class Joining:
    """The axes along which an array is filtered together."""

    axes: dict[StackAxis, int]
    """The array's axis for each, in the layout (*stack, channels, rows, columns)."""
    runs: Sequence[Sequence[SlabRun]] | None = None
    """How time, depth and bands are cut into slabs, if the planes are a part of a longer stack."""

    @classmethod
    def of(cls, wanted: Sequence[StackAxis], shape: tuple[int, ...], names: Sequence[str]) -> Joining:
        """Find the wanted axes by the `names` of the stack's axes, or else in ImageJ's order: t, z, c."""
        stack = range(len(shape) - 3)
        named = {
            axis: at
            for axis in AXES
            for at, name in enumerate(names)
            if name.lower() in _AXIS_NAMES[axis].split()
        }
        axes = {axis: named[axis] for axis in wanted if axis in named}
        if "band" in wanted and (shape[-3] > 1 or not stack):
            axes["band"] = len(stack)
        free = [at for at in stack if at not in named.values()]
        for axis in reversed(wanted):
            if axis not in axes and free:
                axes[axis] = free.pop(0 if axis == "time" else -1)
        if lacking := [axis for axis in wanted if axis not in axes]:
            raise ConfigError(Message("the array has no axis left for ", OPTIONS[lacking[0]]))
        return cls({axis: axes[axis] for axis in wanted})

    def parts(self, lengths: Sequence[int]) -> Iterator[tuple[slice, slice, Joining]]:
        """Cut the first axis into parts. Yield each one's output slice, padded input slice and settings.

        `lengths` are those of the stack's axes, and then the number of layers in a picture.
        """
        runs = runs_of([lengths[self.axes[axis]] if axis in self.axes else 1 for axis in AXES])
        first = AXES.index(next(iter(self.axes)))
        cuts = [run.start for run in runs[first][::_SLABS_OF_A_PART]]
        for start, stop in pairwise([*cuts, runs[first][-1].stop]):
            needed = [run for run in runs[first] if run.start < stop and run.stop > start]
            moved = [replace(run, start=run.start - needed[0].start) for run in needed]
            own = replace(self, runs=[*runs[:first], moved, *runs[first + 1 :]])
            yield slice(start, stop), slice(needed[0].start, needed[-1].stop), own

    def place(self, layer: Layer) -> Place:
        index = *(at for _, at in layer.position.other), layer.samples[0]
        others = tuple(value for at, value in enumerate(index) if at not in self.axes.values())
        return Place(others, {axis: (index[at],) for axis, at in self.axes.items()})
