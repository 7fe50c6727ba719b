"""Check a caller's arguments, and turn them into the settings of a run."""

import operator
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NoReturn, get_args

import numpy as np
from numpy.typing import DTypeLike

from wavedenoise.array_types import Calibration, SarInput, SarScale
from wavedenoise.config.loader import load_method
from wavedenoise.config.schema import Method
from wavedenoise.engine.axes import FOR_ADDITIVE_NOISE, OPTIONS, StackAxis, axes_of
from wavedenoise.errors import ConfigError, check_choice
from wavedenoise.files.job import Preparation, Settings
from wavedenoise.io.registry import LOSSY_FORMATS, OUTPUT_TYPES, format_named, output_format
from wavedenoise.messages import Message, Option
from wavedenoise.plans.noise_options import NoiseOptions
from wavedenoise.window import Window

Config = str | os.PathLike[str] | Mapping[str, Any]
Rectangle = tuple[int, int, int, int]
Flags = float | Sequence[float] | None

_NOT_LOSSLESS = " cannot be undone, so it cannot be lossless"


def make_method(
    config: Config,
    overrides: str | Iterable[str] = (),
    strength: float | None = None,
    chroma_strength: float | None = None,
    fix: str | Iterable[str] = (),
) -> Method:
    keys = {"strength": strength, "chroma_strength": chroma_strength, "fix": ",".join(listed(fix)) or None}
    changes = [f"{name}={value}" for name, value in keys.items() if value is not None]
    return load_method(config, [*listed(overrides), *changes])


def make_settings(
    method: Method,
    *,
    sigma: float | None,
    sar: SarInput | None,
    looks: float | None,
    temporal: bool,
    volume: bool,
    joint_bands: bool,
    calibrate: Calibration | None,
    keep_thermal_noise: bool,
    output_scale: SarScale | None,
    bbox: Sequence[float] | None,
    window: Rectangle | None,
    nodata: Flags,
    dtype: DTypeLike | None,
    format: str | None,
    quality: int | None,
) -> Settings:
    """Check the options that change an output's pixels. They go by their names in `denoise_files`."""
    is_matrix, flags = sar == "covariance", make_flags(nodata)
    preparation = Preparation(
        _bounds(bbox), _box(window), calibrate, keep_thermal_noise, is_matrix, output_scale, flags
    )
    _check_preparation(preparation, method, sar)
    for_speckle = {"sar": sar, "looks": looks, "calibrate": calibrate, "output_scale": output_scale}
    if sigma is not None and (name := next(filter(for_speckle.get, for_speckle), None)):
        _refuse(Option("sigma"), " is for Gaussian noise, and ", Option(name), " for speckle: give one kind")
    axes = axes_of(temporal=temporal, volume=volume, joint_bands=joint_bands)
    check_axes(axes, method, sar or calibrate)
    dtype, format = _type_name(dtype), format and output_format(format)
    if method.lossless:
        from wavedenoise.plans.lossless.settings import check_lossless

        check_lossless(method, dtype=dtype, format=format)
        format = format or "tiff"
    held = format_named(format).codec.HOLDS.dtypes if format and dtype else None
    if format and held is not None and dtype not in held:
        raise ConfigError(f"{format.upper()} holds {' or '.join(held)}, not {dtype}: write a TIFF")
    check_quality(quality, format)
    noise = NoiseOptions(sigma, "intensity" if sar == "covariance" else sar, looks)
    return Settings(method, noise, axes, dtype, format, preparation=preparation, quality=quality)


def make_flags(nodata: Flags) -> tuple[float, ...]:
    try:
        return () if nodata is None else tuple(sorted(set(np.array(nodata, float).ravel().tolist())))
    except (TypeError, ValueError):
        raise ConfigError(f"nodata must be a number or a list of numbers, not {nodata!r}") from None


def check_quality(quality: int | None, format: str | None) -> None:
    if quality is None:
        return
    if not (isinstance(quality, int | np.integer) and 1 <= quality <= 100):
        raise ConfigError(f"quality must be a whole number from 1 to 100, not {quality!r}")
    if format and format not in LOSSY_FORMATS:
        _refuse(f"{format.upper()} is lossless: ", Option("quality"), f" is for {', '.join(LOSSY_FORMATS)}")


def check_axes(axes: Sequence[StackAxis], method: Method, speckle: str | None) -> None:
    if speckle and set(axes) - {"time"}:
        raise ConfigError(FOR_ADDITIVE_NOISE)
    if axes and method.lossless:
        _refuse(OPTIONS[axes[0]], _NOT_LOSSLESS)


def _refuse(*parts: str | Option) -> NoReturn:
    raise ConfigError(Message(*parts))


def _check_preparation(preparation: Preparation, method: Method, sar: SarInput | None) -> None:
    check_choice("calibrate", preparation.calibrate, get_args(Calibration))
    check_choice("output_scale", preparation.output_scale, get_args(SarScale))
    if preparation.bbox and preparation.window:
        _refuse("give ", Option("bbox"), " or ", Option("window"), ", not both")
    if preparation.keep_thermal_noise and not preparation.calibrate:
        _refuse(Option("keep_thermal_noise"), " goes with ", Option("calibrate"))
    if preparation.calibrate and sar not in (None, "amplitude"):
        _refuse(
            Option("calibrate"),
            " takes a product's own counts, one channel at a time: leave out ",
            Option("sar", sar),
        )
    if method.lossless and (given := next(iter(replace(preparation, nodata=()).given()), None)):
        _refuse(Option("sar", given) if given == "covariance" else Option(given), _NOT_LOSSLESS)


def _bounds(bbox: Sequence[float] | None) -> tuple[float, float, float, float] | None:
    if bbox is None:
        return None
    try:
        west, south, east, north = map(float, bbox)
    except (TypeError, ValueError):
        raise ConfigError(f"a bbox is four numbers (west, south, east, north), not {bbox!r}") from None
    given = f"{west:g},{south:g},{east:g},{north:g}"
    if not (-90 <= south < north <= 90 and -180 <= west <= 360 and -180 <= east <= 360 and west != east):
        _refuse(Option("bbox"), f" takes degrees of west, south, east and north, not {given}")
    if 0 < west - east < 180:
        _refuse(Option("bbox"), f" has its west, {west:g}, beyond its east, {east:g}")
    return west, south, east, north


def _box(window: Rectangle | None) -> Rectangle | None:
    if window is None:
        return None
    try:
        left, top, width, height = map(operator.index, window)
    except (TypeError, ValueError):
        raise ConfigError(f"a window is four whole numbers (x, y, width, height), not {window!r}") from None
    if min(left, top) < 0 or min(width, height) < 1:
        raise ConfigError(f"the window {window} must start inside the image and hold a pixel")
    return left, top, width, height


def make_regions(roi: Rectangle | Sequence[Rectangle]) -> tuple[Window, ...]:
    try:
        boxes = [tuple(map(operator.index, box)) for box in np.atleast_2d(roi)] if len(roi) else []
        regions = tuple(Window(top, left, top + height, left + width) for left, top, width, height in boxes)
    except (TypeError, ValueError):
        raise ConfigError(f"an roi is four whole numbers (x, y, width, height), not {roi!r}") from None
    for region in regions:
        if min(region.left, region.top) < 0 or min(region.width, region.height) < 2:
            raise ConfigError(f"the roi {region.box} must start inside the image and be 2×2 pixels or more")
    return regions


def check_limits(jobs: int | None, memory: int | None = None, timeout: float | None = None) -> None:
    if jobs is not None and not (isinstance(jobs, int | np.integer) and jobs >= 1):
        raise ConfigError(f"jobs must be a whole number from 1 up, or None for all cores, not {jobs!r}")
    for name, value, unit in (("memory", memory, "bytes"), ("timeout", timeout, "seconds")):
        if value is not None and (isinstance(value, str) or not 0 < value < np.inf):
            raise ConfigError(f"{name} must be a positive number of {unit}, not {value!r}")


def listed(values: Any) -> list[Any]:
    """Make a list of any values. One string or path stands for a list of one."""
    return [values] if isinstance(values, str | os.PathLike) else list(values or ())


def _type_name(dtype: DTypeLike | None) -> str | None:
    try:
        name = None if dtype is None else np.dtype(dtype).name
    except TypeError:
        name = str(dtype)
    check_choice("dtype", name, OUTPUT_TYPES)
    return name
