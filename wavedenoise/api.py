"""The Python entry point."""

import os
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wavedenoise.array_types import Array, SarScale
from wavedenoise.config.loader import load_method
from wavedenoise.errors import InputError
from wavedenoise.pipeline.plan import NoiseOptions, Stack, make_plan
from wavedenoise.pipeline.samples import to_samples
from wavedenoise.source import ArraySource
from wavedenoise.window import Window


def denoise(
    array: ArrayLike,
    config: str | os.PathLike[str] | Mapping[str, Any] = "auto",
    *,
    sigma: float | None = None,
    sar: SarScale | None = None,
    looks: float | None = None,
    channel_axis: int | None = None,
) -> Array:
    """Denoise a picture or a stack of them, as the command does on one core.

    Args:
        array: Rows and columns are the last two axes other than `channel_axis`; others index a stack,
            whose planes share their measurement unless they really differ.
            NaN, infinite and masked values are invalid: they are left as they are and do not spread.
        config: A preset's name, the path of a YAML file, or a mapping of its keys.
        sigma: The σ of white Gaussian noise, in the array's units. By default the noise is measured.
        sar: The scale of speckled values: "intensity", "amplitude" or "db". Complex samples need none.
        looks: The speckle's number of looks. By default it is measured.
        channel_axis: The axis of colour. Three channels are denoised jointly; any other number, one by one.

    Returns:
        A new array of the same shape and type. Integers are rounded and clipped. Complex samples give float32
        intensity.

    Raises:
        ConfigError: The config or an argument cannot be used.
        InputError: The array is not a picture, or its values rule out `sar`.
    """
    method, noise_options = load_method(config), NoiseOptions(sigma, sar, looks)
    values = np.asarray(array)
    _check(values, channel_axis)
    result = np.empty(values.shape, np.float32 if values.dtype.kind == "c" else values.dtype)
    hidden = np.ma.getmaskarray(array) if np.ma.isMaskedArray(array) else None
    pictures, results = _as_pictures(values, channel_axis), _as_pictures(result, channel_axis)
    valid = None if hidden is None else _as_pictures(~hidden, channel_axis)
    # Channels that are denoised one by one are the last axis of the stack, and share nothing.
    apart = channel_axis is not None and pictures.shape[-3] == 1
    channels: dict[tuple[int, ...], dict[tuple[int, ...], ArraySource]] = defaultdict(dict)
    for index in np.ndindex(pictures.shape[:-3]) if values.size else ():
        source = ArraySource(pictures[index], None if valid is None else valid[index])
        channels[index[-1:] if apart else ()][index] = source
    for sources in channels.values():
        stack = Stack(list(sources.values())) if len(sources) > 1 else None
        for index, source in sources.items():
            plan = make_plan(source, method, noise_options, stack)
            for window in Window.whole(source.shape).tiles(*plan.tile):
                results[index][window.index] = to_samples(plan.denoise(source, window), result.dtype)
    return result if hidden is None else np.ma.masked_array(result, hidden.copy())


def _check(values: Array, channel_axis: int | None) -> None:
    if values.dtype.kind not in "iufc":
        raise InputError(
            f"samples of type {values.dtype} cannot be denoised: give integers, floats or complex numbers"
        )
    if values.ndim < 2 + (channel_axis is not None):
        raise InputError(f"an array of shape {values.shape} has no rows and columns")
    if channel_axis is not None and not -values.ndim <= channel_axis < values.ndim:
        raise InputError(f"an array of shape {values.shape} has no axis {channel_axis}")
    if channel_axis is None and values.ndim == 3 and values.shape[2] in (3, 4) and min(values.shape[:2]) > 4:
        raise InputError(f"an array of shape {values.shape} looks like colour: give channel_axis=-1")


def _as_pictures(values: Array, channel_axis: int | None) -> Array:
    """A view of shape (..., channels, rows, columns), with one channel or three."""
    if channel_axis is not None:
        values = np.moveaxis(values, channel_axis, -3)
    return values if channel_axis is not None and values.shape[-3] == 3 else values[..., None, :, :]
