"""What a picture with additive noise seems to need from the user."""

from collections.abc import Iterator

import numpy as np

from wavedenoise.config.schema import Method
from wavedenoise.noise import defects
from wavedenoise.noise.blocks import SIDE
from wavedenoise.noise.model import NoiseModel
from wavedenoise.noise.recognition import likely_speckle
from wavedenoise.pipeline.noise_options import NoiseOptions
from wavedenoise.pipeline.survey import Survey
from wavedenoise.source import Source

_FEWEST_PIXELS = 400
_MOST_BLOCKS, _MOST_STRIPS = 400, 12
_STRIP_AXES = {"rows": (0, 2, 1, 3), "columns": (1, 3, 0, 2)}
"""From a lattice of blocks to (strips, lines, blocks, samples)."""


def hints_for(
    source: Source, survey: Survey, noise: NoiseModel, method: Method, noise_options: NoiseOptions
) -> Iterator[str]:
    channels, rows, columns = source.shape
    if not noise.measured:
        return
    values = noise_options.packing.unpack(survey.sample[0])
    if min(rows, columns) < SIDE or rows * columns < _FEWEST_PIXELS:
        if not noise.sigma:
            yield "too small to measure its noise, so left as it is; --sigma would give the noise"
    elif channels == 1 and noise_options.checked and (scale := likely_speckle(values)):
        yield f"looks speckled: if it is SAR, give --sar {scale}"
    elif noise.sigma and survey.usable.any() and not method.lossless:
        with np.errstate(over="ignore", invalid="ignore"):
            if "hot-pixels" not in method.fix and _has_hot_pixels(survey, noise, source.dtype.kind in "iu"):
                yield "has lone bright pixels, which were kept: unless they are stars, give --fix hot-pixels"
            striped = [
                name for name in _STRIP_AXES if name not in method.fix and _has_stripes(survey, noise, name)
            ]
        for name in striped:
            yield f"has stripes along its {name}, which were kept: unless they are real, give --fix {name}"


def _has_hot_pixels(survey: Survey, noise: NoiseModel, counts: bool) -> bool:
    """In green, if it is colour. The noise is taken where it is strongest."""
    blocks = survey.sample[len(survey.blocks) // 2]
    sigma = max(noise.strongest_sigma, 1.0 * counts)
    return defects.has_hot_pixels(blocks[:: len(blocks) // _MOST_BLOCKS + 1], sigma)


def _has_stripes(survey: Survey, noise: NoiseModel, lines: str) -> bool:
    lattice = survey.blocks[len(survey.blocks) // 2].reshape(len(survey.tops), -1, SIDE, SIDE)
    strips = lattice.transpose(_STRIP_AXES[lines])
    strips = strips[:: len(strips) // _MOST_STRIPS + 1]
    return survey.placed and defects.has_stripes(strips.reshape(len(strips), SIDE, -1), noise.sample_sigma)
