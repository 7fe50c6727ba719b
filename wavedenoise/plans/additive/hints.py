"""Suggests options that a picture with additive noise seems to need."""

from collections.abc import Iterator

import numpy as np

from wavedenoise.messages import Message, Option
from wavedenoise.noise import defects
from wavedenoise.noise.blocks import SIDE, cut_blocks
from wavedenoise.noise.speckle.recognition import likely_speckle
from wavedenoise.plans.parts import Part
from wavedenoise.source import with_gaps
from wavedenoise.window import Window

_FEWEST_PIXELS = 400
_MOST_BLOCKS, _MOST_STRIPS = 400, 16
_STRIP_AXES = {"rows": (0, 2, 1, 3), "columns": (1, 3, 0, 2)}
"""The transposition from a lattice of blocks to (strips, lines, blocks, samples)."""


def hints_for(part: Part) -> Iterator[str]:
    """Yield advice if the picture is too small to measure, looks like radar, or seems to have defects."""
    picture, survey, noise = part.picture, part.survey, part.noise
    (channels, rows, columns), method, options = picture.source.shape, picture.method, picture.noise_options
    if not noise.measured:
        return
    values = options.packing.unpack(survey.sample[0])
    if min(rows, columns) < SIDE or rows * columns < _FEWEST_PIXELS:
        if not noise.sigma:
            remedy = Message("give the noise with ", Option("sigma"), " (in 8 bits, 5 is mild and 20 strong)")
            yield Message("too small to measure its noise, so left as it is: ", remedy)
    elif channels == 1 and options.checked and (scale := likely_speckle(values)):
        yield Message("looks speckled: if it is a radar (SAR) image, give ", scale)
    elif noise.sigma and survey.usable.any() and not method.lossless:
        with np.errstate(over="ignore", invalid="ignore"):
            is_hot = "hot-pixels" not in method.fix and _has_hot_pixels(part)
            striped = [name for name in _STRIP_AXES if name not in method.fix and _has_stripes(part, name)]
        if is_hot:
            cause = "has lone bright pixels, which were kept"
            yield Message(cause, ": unless they are stars, give ", Option("fix", "hot-pixels"))
        for name in striped:
            cause = f"has stripes along its {name}, which were kept"
            yield Message(cause, ": unless they are part of the scene, give ", Option("fix", name))


def _has_hot_pixels(part: Part) -> bool:
    """Look for hot pixels, in green if the picture is colour, against the noise where it is strongest."""
    blocks = part.survey.sample[len(part.survey.blocks) // 2]
    sigma = max(part.noise.strongest_sigma, 1.0 * part.picture.is_counts)
    return defects.has_hot_pixels(blocks[:: len(blocks) // _MOST_BLOCKS + 1], sigma)


def _has_stripes(part: Part, lines: str) -> bool:
    survey, source = part.survey, part.picture.source
    blocks, down = survey.blocks, len(survey.tops)
    if not survey.placed:
        window = Window.whole(source.shape).middle(_MOST_STRIPS * SIDE)
        blocks, down = cut_blocks(with_gaps(source.read(window))), window.height // SIDE
    strips = blocks[len(blocks) // 2].reshape(down, -1, SIDE, SIDE).transpose(_STRIP_AXES[lines])
    strips = strips[:: -(-len(strips) // _MOST_STRIPS), :, :: -(-strips.shape[2] // (2 * _MOST_STRIPS))]
    # In integers, offsets that are far below a count cannot be taken off.
    return defects.has_stripes(strips, 0.3 * part.picture.is_counts)
