"""PSNR, SSIM and ENL of an array."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from wavedenoise.api.unpacking import unpack
from wavedenoise.engine.image_metrics import measure_planes
from wavedenoise.errors import ConfigError, InputError
from wavedenoise.metrics.fidelity import Reference, references
from wavedenoise.metrics.measurement import Measurement
from wavedenoise.plans.noise_options import NoiseOptions
from wavedenoise.window import Window


def measure_array(
    array: Any,
    reference: Any,
    channel_axis: int | str | None,
    alpha: bool | None,
    options: NoiseOptions,
    regions: Sequence[Window],
    data_range: float | None,
) -> Measurement:
    if data_range is not None and not 0 < data_range < math.inf:
        raise ConfigError(f"data_range must be a positive number, not {data_range}")
    planes = unpack(array, channel_axis, alpha, options, guess=True)[0]
    sources = [plane for _, plane in planes]
    if not sources:
        raise InputError("the array is empty")
    matched: Sequence[Reference | None] = [None] * len(sources)
    if reference is not None:
        clean = unpack(reference, channel_axis, planes.has_alpha, options, guess=True)[0]
        if clean.values.shape != planes.values.shape:
            raise InputError(
                f"the reference has shape {np.shape(reference)}, and the array {np.shape(array)}"
            )
        matched = references([plane for _, plane in clean], data_range)
    return measure_planes(sources, options.for_samples(planes.values.dtype).sar, matched, regions)
