"""The options for SAR that change what an array's planes are, or what comes back."""

from dataclasses import replace
from typing import get_args

import numpy as np

from wavedenoise.api.planes import Planes
from wavedenoise.array_types import SarScale
from wavedenoise.engine.finishing import Finishing
from wavedenoise.errors import ConfigError, InputError, check_choice
from wavedenoise.plans.noise_options import NoiseOptions
from wavedenoise.sar.polarimetry import element_names, is_matrix

_SAMPLED_A_SIDE = 64


def for_radar(planes: Planes, options: NoiseOptions, scale: SarScale | None) -> Planes:
    check_choice("output_scale", scale, get_args(SarScale))
    own = options.for_samples(planes.values.dtype).sar
    if scale not in (None, own) and (own is None or options.is_matrix):
        raise ConfigError("output_scale is for speckled intensity, amplitude or db: give that as sar")
    if options.is_matrix:
        _check_matrices(planes)
    finishing = Finishing(own, scale) if own and scale and scale != own else None
    return replace(planes, is_matrix=options.is_matrix, finishing=finishing)


def _check_matrices(planes: Planes) -> None:
    *_, count, rows, columns = planes.values.shape
    if count not in (4, 9, 16) or planes.values.dtype.kind == "c" or planes.has_alpha:
        raise InputError("a covariance matrix needs a channel_axis of 4, 9 or 16 real elements")
    thinned = np.s_[:, :: 1 + rows // _SAMPLED_A_SIDE, :: 1 + columns // _SAMPLED_A_SIDE]
    for index in planes.indices[:1]:
        if not is_matrix(np.asarray(planes.values[index][thinned], float).reshape(count, -1)):
            order = ", ".join(element_names(round(count**0.5)))
            raise InputError(f"its channels are not those of a covariance matrix in the order {order}")
