"""What a user is told of a file that was left unchanged or doubted, with something to try that works."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from wavedenoise.engine.axes import AXES, Axis
from wavedenoise.engine.record import COPIED, PlaneRecord
from wavedenoise.messages import Hint

if TYPE_CHECKING:
    import numpy as np

    from wavedenoise.config.schema import Method
    from wavedenoise.io.model.image import Image
    from wavedenoise.plans.protocol import Plan

SHARED_NOISE = (
    "its planes share their noise in part, as from a fixed pattern, repeated frames or interpolation, so "
    "filtering them together gains less"
)
_NO_OTHER = {
    "time": "--temporal found no other date of it (channels, slices and polarisations are not dates)",
    "depth": "--volume found no other slice of it (frames and channels are not slices)",
    "band": "--joint-bands found no other band of it (frames and slices are not bands)",
}
_FAINT = "its signal is a few counts, so it is dithered to keep its light: --dtype float32 would serve better"


def planned_record(name: str, plan: Plan) -> PlaneRecord:
    """Before any pixel is seen, a plane is expected to stay unchanged if it has no noise."""
    described = plan.describe()
    unchanged = not plan.noise.sigma and not described["method"].get("fixed")
    return PlaneRecord(name, speckle=plan.speckle, unchanged=unchanged, **described)


def hints_of(plan: Plan, output_type: np.dtype[Any]) -> list[str]:
    return [*map(Hint, plan.hints), *[_FAINT] * (plan.faint and output_type.kind in "iu")]


def why_copied(image: Image) -> str:
    return Hint(f"{COPIED}: {image.frames[0].passed_over}")


def unused_flags(wanted: Sequence[Axis], shapes: Collection[Sequence[int]]) -> list[str]:
    """`shapes` are those of the stacks that were found."""
    unused = [axis for axis in wanted if all(shape[AXES.index(axis)] == 1 for shape in shapes)]
    return [_NO_OTHER[axis] + ": filtered alone" * (not shapes) for axis in unused]


def remarks(planes: Sequence[PlaneRecord], method: Method) -> Iterator[str]:
    """Nothing is said of what the user asked for, with a strength of 0 or by giving the noise."""
    measured = [plane for plane in planes if plane.noise.get("measured") and method.strength]
    if unchanged := [plane for plane in measured if plane.unchanged]:
        part = f"{len(unchanged)} of its {len(planes)} planes were " * (len(unchanged) < len(planes))
        yield f"{part}left unchanged, since no noise was found: if there is some, {_remedy(unchanged[0])}"
    for plane in measured:
        noise = plane.noise
        if noise.get("doubted") and not plane.unchanged and noise["sigma"]:
            low, high = noise["sigma_range"]
            yield (
                f"its texture and its noise are hard to tell apart, and sigma may be from {low:.2g} to "
                f"{high:.3g}: it was denoised for {noise['sigma']:.3g}. If noise is left, {_remedy(plane)}; "
                "if detail is lost, lower --strength"
            )
            return


def _remedy(plane: PlaneRecord) -> str:
    """`--strength` multiplies what was measured, so it is no remedy where that is next to nothing."""
    if plane.speckle:
        return "give its looks with --looks"
    # The doubt may be another channel's, while the one described is constant and has no bounds.
    if not plane.noise.get("doubted") or not plane.noise["sigma_range"]:
        return "give its standard deviation with --sigma"
    sigma, high = plane.noise["sigma"], plane.noise["sigma_range"][1]
    return (
        f"try --strength {high / sigma:.2g}" if 1.1 * sigma < high < 4 * sigma else f"try --sigma {high:.3g}"
    )
