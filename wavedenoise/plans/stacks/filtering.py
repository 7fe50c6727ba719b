"""Filters the planes of one slab together, block by block."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np

from wavedenoise.array_types import Array, Floats
from wavedenoise.plans.stacks.block import SlabBlock
from wavedenoise.plans.stacks.motion import landmarks_of, moves_of
from wavedenoise.plans.stacks.planes import StackPlane
from wavedenoise.plans.stacks.slabs import Index
from wavedenoise.plans.survey import spread_windows
from wavedenoise.window import Window

_Key = tuple[int, int, tuple[int, str, int]]
"""The index of a plane: a band may have several parts, and a part three channels."""

_HALO = 32
"""The margin round a block. It is also the side of the largest patch, so the grids of all blocks agree."""
_BLOCK_VOXELS, _LONGEST_SIDE = 2_000_000, 320
_SAMPLE_SIDE = 384
_EMPTY = 0.25
"""A window is nearly empty if it has less than this share of the detail of another."""


class Slab:
    """Some neighbouring planes of a stack, aligned, each with the weight that this slab has in its result."""

    def __init__(
        self, cells: Mapping[Index, list[StackPlane]], weights: Mapping[Index, float], *, bands: bool
    ) -> None:
        """Group the planes. With `bands`, the channels of a picture are filtered together too."""
        self._weights = {plane: weights[index] for index, planes in cells.items() for plane in planes}
        self._places = _places(cells)
        groups: dict[object, dict[_Key, StackPlane]] = defaultdict(dict)
        for (time, depth, band), planes in cells.items():
            for plane in planes:
                phase = "/phase" in plane.part and plane.part
                key = phase if bands else (plane.part, plane.channel)
                groups[key][time, depth, (band, plane.part, plane.channel)] = plane
        self._groups = list(groups.values())
        self.shares_noise = False
        """Whether the steps found that most planes do."""

    def steps(self) -> Iterator[Callable[[], None]]:
        """Yield one function for each block, which adds to the results. They may run in parallel."""
        for group in self._groups:
            # The channels of one colour picture have been filtered together already.
            if len({id(plane.luma) for plane in group.values()}) < 2:
                continue
            labels = [sorted(set(axis)) for axis in zip(*group, strict=True)]
            box = np.full([len(axis) for axis in labels], None, object)
            for key, plane in group.items():
                box[tuple(axis.index(label) for axis, label in zip(labels, key, strict=True))] = plane
            box = box.swapaxes(0, 1)
            scene = Window.round(self._places[plane] for plane in group.values())
            side = min(max(math.isqrt(_BLOCK_VOXELS // box.size) - 2 * _HALO, 3 * _HALO), _LONGEST_SIDE)
            for block in scene.tiles(*(_even_side(length, side) for length in (scene.height, scene.width))):
                yield partial(self._improve, box, block, block.grown(_HALO).within(scene))

    def _improve(self, box: Array, block: Window, region: Window) -> None:
        """Add one block's changes to the results. They are worked out on the wider `region`."""
        windows = {plane: region.relative_to(self._places[plane]) for plane in box.flat if plane}
        joined = SlabBlock(box, windows)
        for plane, change in joined.changes().items():
            if (part := block.within(self._places[plane])).pixels:
                window, own = part.relative_to(self._places[plane]), change[part.relative_to(region).index]
                plane.result.write(window, plane.result.read(window).values + self._weights[plane] * own)
        if joined.shares_noise:
            self.shares_noise = True


def _places(cells: Mapping[Index, list[StackPlane]]) -> dict[StackPlane, Window]:
    """Find where each plane lies in the scene, once the motion of its frame is taken out."""
    frames: dict[int, list[StackPlane]] = defaultdict(list)
    for (time, _, _), planes in cells.items():
        frames[time] += planes
    frames = {time: planes for time, planes in sorted(frames.items()) if planes}
    everything = [plane for planes in frames.values() for plane in planes]
    moves = np.zeros((len(frames), 2), int)
    if len(frames) > 1 and len({plane.corner for plane in everything}) == 1:
        shared = Window(0, 0, *np.min([plane.pilot.shape[1:] for plane in everything], axis=0).tolist())
        window = _landmarks(list(frames.values())[len(frames) // 2], shared)
        moves = moves_of(np.array([_brightness(planes, window) for planes in frames.values()]))
    places = {}
    for planes, move in zip(frames.values(), moves, strict=True):
        for plane in planes:
            corner = (move + plane.corner).tolist()
            places[plane] = plane.whole.from_corner_of(Window(*corner, *corner))
    return places


def _landmarks(planes: list[StackPlane], whole: Window) -> Window:
    """Choose where to follow a frame's motion: in its middle, unless that is nearly empty."""
    middle = whole.middle(_SAMPLE_SIDE)
    if middle == whole:
        return middle
    windows = [middle, *spread_windows((whole.height, whole.width), _SAMPLE_SIDE, 3)]
    windows = [window for window in windows if window.pixels == middle.pixels]
    details = [np.square(landmarks_of(_brightness(planes, window)[None])).sum() for window in windows]
    return middle if details[0] >= _EMPTY * max(details) else windows[np.argmax(details)]


def _brightness(planes: list[StackPlane], window: Window) -> Floats:
    return np.asarray(sum(plane.luma.read(window).values[0] / plane.noise.sigma for plane in planes))


def _even_side(length: int, most: int) -> int:
    """Return the side that cuts a length into about equal blocks, which start on the grid."""
    count = max(-(-(length - 2 * _HALO) // most), 1)
    return -(-length // (count * _HALO)) * _HALO
