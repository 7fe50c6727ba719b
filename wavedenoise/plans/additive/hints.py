"""What a picture with additive noise seems to need from the user."""

from collections.abc import Iterator

import numpy as np

from wavedenoise.config.schema import Method
from wavedenoise.noise import defects
from wavedenoise.noise.blocks import SIDE, cut_blocks
from wavedenoise.noise.model import NoiseModel
from wavedenoise.noise.speckle.recognition import likely_speckle
from wavedenoise.plans.noise_options import NoiseOptions
from wavedenoise.plans.survey import Survey
from wavedenoise.source import Source, with_gaps
from wavedenoise.window import Window

_FEWEST_PIXELS = 400
_MOST_BLOCKS, _MOST_STRIPS = 400, 16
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
        is_counts = source.dtype.kind in "iu"
        with np.errstate(over="ignore", invalid="ignore"):
            if "hot-pixels" not in method.fix and _has_hot_pixels(survey, noise, is_counts):
                yield "has lone bright pixels, which were kept: unless they are stars, give --fix hot-pixels"
            striped = [
                name
                for name in _STRIP_AXES
                if name not in method.fix and _has_stripes(source, survey, name, is_counts)
            ]
        for name in striped:
            yield f"has stripes along its {name}, which were kept: unless they are real, give --fix {name}"


def _has_hot_pixels(survey: Survey, noise: NoiseModel, counts: bool) -> bool:
    """In green, if it is colour. The noise is taken where it is strongest."""
    blocks = survey.sample[len(survey.blocks) // 2]
    sigma = max(noise.strongest_sigma, 1.0 * counts)
    return defects.has_hot_pixels(blocks[:: len(blocks) // _MOST_BLOCKS + 1], sigma)


def _has_stripes(source: Source, survey: Survey, lines: str, counts: bool) -> bool:
    blocks, down = survey.blocks, len(survey.tops)
    if not survey.placed:
        window = Window.whole(source.shape).middle(_MOST_STRIPS * SIDE)
        blocks, down = cut_blocks(with_gaps(source.read(window))), window.height // SIDE
    strips = blocks[len(blocks) // 2].reshape(down, -1, SIDE, SIDE).transpose(_STRIP_AXES[lines])
    strips = strips[:: -(-len(strips) // _MOST_STRIPS), :, :: -(-strips.shape[2] // (2 * _MOST_STRIPS))]
    # In integers, offsets that are far below a count cannot be taken off.
    return defects.has_stripes(strips, 0.3 * counts)
