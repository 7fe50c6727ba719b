"""From a caller's arguments to settings that can be used together."""

import operator
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from wavedenoise.array_types import SarScale
from wavedenoise.config.loader import load_method
from wavedenoise.config.schema import Method
from wavedenoise.errors import ConfigError
from wavedenoise.io.registry import FORMATS, OUTPUT_TYPES, format_named
from wavedenoise.pipeline.noise_options import NoiseOptions
from wavedenoise.process.job import Settings
from wavedenoise.window import Window

Config = str | os.PathLike[str] | Mapping[str, Any]
Box = tuple[int, int, int, int]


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
    sar: SarScale | None,
    looks: float | None,
    temporal: bool,
    dtype: DTypeLike | None,
    format: str | None,
) -> Settings:
    if sigma is not None and (sar or looks):
        raise ConfigError("--sigma is for Gaussian noise, and --sar and --looks for speckle: give one kind")
    dtype, format = _type_name(dtype), format and format_named(format).name
    if method.lossless:
        from wavedenoise.lossless.settings import check_lossless

        check_lossless(method, dtype=dtype, format=format, temporal=temporal)
        format = "tiff"
    if format and dtype and (held := FORMATS[format].codec.HOLDS.dtypes) is not None and dtype not in held:
        raise ConfigError(f"{format.upper()} holds {' or '.join(held)}, not {dtype}: write a TIFF")
    return Settings(method, NoiseOptions(sigma, sar, looks), temporal, dtype, format)


def make_regions(roi: Box | Sequence[Box]) -> tuple[Window, ...]:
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
    """One string or path stands for a list of one."""
    return [values] if isinstance(values, str | os.PathLike) else list(values or ())


def _type_name(dtype: DTypeLike | None) -> str | None:
    try:
        name = None if dtype is None else np.dtype(dtype).name
    except TypeError:
        name = str(dtype)
    if name not in (None, *OUTPUT_TYPES):
        raise ConfigError(f"dtype must be one of {', '.join(OUTPUT_TYPES)}, not {name!r}")
    return name
