"""Tell a user why a file was left unchanged or is uncertain, and suggest something that works."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from wavedenoise.engine.axes import AXES, OPTIONS, StackAxis
from wavedenoise.engine.record import COPIED, PlaneRecord
from wavedenoise.messages import Hint, Message, Option
from wavedenoise.source import Source, with_gaps
from wavedenoise.window import Window

if TYPE_CHECKING:
    from wavedenoise.config.schema import Method
    from wavedenoise.io.model.image import Image
    from wavedenoise.plans.protocol import Plan

SHARED_NOISE = (
    "its planes share their noise in part, as from a fixed pattern, repeated frames or interpolation, so "
    "filtering them together gains less"
)
_NO_OTHER = {
    "time": " found no other date of it (channels, slices and polarisations are not dates)",
    "depth": " found no other slice of it (frames and channels are not slices)",
    "band": " found no other band of it (frames and slices are not bands)",
}
_FAINT = Message(
    "its signal is only a few counts, so it is dithered to preserve the mean intensity: ",
    Option("dtype", "float32"),
    " would serve better",
)
_SAMPLED_SIDE, _LIGHT_NOISE = 256, 0.02
"""A suggested σ is that share of the range of values, which is 5 for a picture of 8 bits."""


def planned_record(name: str, plan: Plan) -> PlaneRecord:
    """Describe a plane before any pixel is denoised. It is expected to stay unchanged if it has no noise."""
    described = plan.describe()
    unchanged = not plan.noise.sigma and not described["method"].get("fixed")
    return PlaneRecord(name, speckle=plan.speckle, unchanged=unchanged, **described)


def hints_of(plan: Plan, output_type: np.dtype[Any]) -> list[str]:
    return [*map(Hint, plan.hints), *[_FAINT] * (plan.faint and output_type.kind in "iu")]


def why_copied(image: Image) -> str:
    return Hint(f"{COPIED}: {image.frames[0].passed_over}")


def unused_options(wanted: Sequence[StackAxis], shapes: Collection[Sequence[int]]) -> list[str]:
    """Warn of each wanted axis along which none of the stacks, of those `shapes`, has a second plane."""
    unused = [axis for axis in wanted if all(shape[AXES.index(axis)] == 1 for shape in shapes)]
    return [Message(OPTIONS[axis], _NO_OTHER[axis], ": filtered alone" * (not shapes)) for axis in unused]


def remarks(planes: Sequence[PlaneRecord], sources: Sequence[Source], method: Method) -> Iterator[str]:
    """Warn of planes that are unchanged or uncertain, unless the user gave their noise or a strength of 0."""
    pairs = zip(planes, sources, strict=False)
    measured = [(plane, source) for plane, source in pairs if plane.noise.get("measured") and method.strength]
    if unchanged := [(plane, source) for plane, source in measured if plane.unchanged]:
        part = f"{len(unchanged)} of its {len(planes)} planes were " * (len(unchanged) < len(planes))
        remedy = _remedy(*unchanged[0])
        yield Message(part, "left unchanged, since no noise was found: if there is some, try ", remedy)
    for plane, source in measured:
        if plane.noise.get("doubted") and not plane.unchanged and plane.noise["sigma"]:
            yield Message(
                "its texture and its noise are hard to tell apart: if noise is left, try ",
                _remedy(plane, source),
                "; if detail is lost, try ",
                Option("strength", 0.7),
            )
            return


def _remedy(plane: PlaneRecord, source: Source) -> Message:
    """Suggest how to remove more. A strength multiplies the measured noise, so it fails if that is tiny."""
    if plane.speckle:
        return Message(Option("looks", 4), " (fewer looks smooth more)")
    # The doubt may be another channel's, while the one described is constant and has no bounds.
    if not plane.noise.get("doubted") or not plane.noise["sigma_range"]:
        return Message(Option("sigma", _light_sigma(source)), " (higher smooths more)")
    sigma, high = plane.noise["sigma"], plane.noise["sigma_range"][1]
    if 1.1 * sigma < high < 4 * sigma:
        return Message(Option("strength", round(high / sigma, 1)))
    return Message(Option("sigma", high))


def _light_sigma(source: Source) -> float:
    """Return a round σ that would be light noise in this picture's units."""
    span = 255.0
    if source.dtype != np.uint8:
        values = with_gaps(source.read(Window.whole(source.shape).middle(_SAMPLED_SIDE)))
        span = float(np.fmax.reduce(values, None)) - float(np.fmin.reduce(values, None))
    return float(f"{_LIGHT_NOISE * span:.1g}") if span > 0 else 1.0
