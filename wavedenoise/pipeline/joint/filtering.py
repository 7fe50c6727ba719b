"""Improves the planes of one slab by one another."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np

from wavedenoise.array_types import Array, Floats
from wavedenoise.pipeline.joint.motion import moves_of
from wavedenoise.pipeline.joint.planes import Plane
from wavedenoise.pipeline.joint.sharing import noise_correlation, relatedness
from wavedenoise.pipeline.joint.slabs import Index
from wavedenoise.shrinkage.joint.network import Observed, refine
from wavedenoise.window import Window

_Key = tuple[int, int, tuple[int, str, int]]
"""The index of a plane: a band may have several parts, and a part three channels."""

_HALO = 32
"""Also the largest patch, so that the grids of all blocks agree."""
_BLOCK_VOXELS, _LONGEST_SIDE = 2_000_000, 320
_SAMPLE_SIDE = 384
_ABSURD = 1e6
"""In σ. Squares of more would lose all else in single precision."""


class Slab:
    def __init__(
        self, cells: Mapping[Index, list[Plane]], weights: Mapping[Index, float], *, bands: bool
    ) -> None:
        """`bands` is whether the channels of a picture are filtered together too."""
        self._weights = {plane: weights[index] for index, planes in cells.items() for plane in planes}
        self._places = _places(cells)
        groups: dict[object, dict[_Key, Plane]] = defaultdict(dict)
        for (time, depth, band), planes in cells.items():
            for plane in planes:
                phase = "/phase" in plane.part and plane.part
                key = phase if bands else (plane.part, plane.channel)
                groups[key][time, depth, (band, plane.part, plane.channel)] = plane
        self._groups = list(groups.values())
        self.shares_noise = False
        """Whether the steps found that most planes do."""

    def steps(self) -> Iterator[Callable[[], None]]:
        """Each adds to one block of the results. They may run side by side."""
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
        """`box` is depth, time and bands. A picture that lacks a part leaves a blank plane there."""
        fields = np.zeros((3, box.size, region.height, region.width), np.float32)
        fields[2] = 1
        planes = {index: plane for index, plane in enumerate(box.flat) if plane}
        scales = {}
        for index, plane in planes.items():
            fields[:, index] = _mirrored(plane, region.relative_to(self._places[plane]))
            # Each plane in units of its own σ here, or a bright one's errors would swamp a dim one.
            level = float(fields[2, index].mean())
            scales[index] = 1 / (plane.spectrum.sigma * math.sqrt(level))
            # The slices of a volume are compared with one another, so they keep one zero.
            column = [each for each in box.reshape(len(box), -1)[:, index % box[0].size] if each]
            fields[:2, index] += (plane.offset - column[len(column) // 2].offset) / plane.noise.unit
            fields[:2, index] *= scales[index]
            fields[2, index] /= level
        noisy, pilot = np.clip(fields[:2], -_ABSURD, _ABSURD, out=fields[:2])
        usual = next(iter(planes.values())).spectrum
        # Equal spectra become one, whose subbands are then worked out once.
        spectra = [
            plane.spectrum if plane and not np.array_equal(plane.spectrum.power, usual.power) else usual
            for plane in box.flat
        ]
        axes, shared = tuple(n for n in box.shape if n > 1), noise_correlation(noisy, pilot, fields[2])
        if shared is not None and np.count_nonzero(shared) > shared.size / 2:
            self.shares_noise = True
        # The stage for slices knows only independent noise.
        seen = Observed(noisy, fields[2], spectra, axes, len(box) > 1 and shared is None, shared)
        changes = (refine(pilot, seen) - pilot) * relatedness(pilot)[:, None, None]
        if len(box) > 1 and (starry := [index for index, plane in planes.items() if plane.has_stars]):
            # Imported here so that other stacks do not wait for SciPy.
            from wavedenoise.shrinkage.stars import lost_in_volume

            changes[starry] += lost_in_volume(noisy, pilot + changes, len(box), usual)[starry]
        for index, plane in planes.items():
            if (part := block.within(self._places[plane])).pixels:
                window, share = part.relative_to(self._places[plane]), self._weights[plane] / scales[index]
                change = share * changes[index][part.relative_to(region).index]
                plane.result.write(window, plane.result.read(window).values + change)


def _places(cells: Mapping[Index, list[Plane]]) -> dict[Plane, Window]:
    """Where each plane lies in the scene, once the motion of its frame is taken out."""
    frames: dict[int, list[Plane]] = defaultdict(list)
    for (time, _, _), planes in cells.items():
        frames[time] += planes
    frames = {time: planes for time, planes in sorted(frames.items()) if planes}
    everything = [plane for planes in frames.values() for plane in planes]
    moves = np.zeros((len(frames), 2), int)
    if len(frames) > 1 and len({plane.corner for plane in everything}) == 1:
        shared = Window(0, 0, *np.min([plane.pilot.shape[1:] for plane in everything], axis=0).tolist())
        window = shared.middle(_SAMPLE_SIDE)
        moves = moves_of(
            np.array(
                [
                    sum(p.luma.read(window).values[0] / p.noise.sigma for p in planes)
                    for planes in frames.values()
                ]
            )
        )
    places = {}
    for planes, move in zip(frames.values(), moves, strict=True):
        for plane in planes:
            corner = (move + plane.corner).tolist()
            places[plane] = plane.whole.from_corner_of(Window(*corner, *corner))
    return places


def _even_side(length: int, most: int) -> int:
    """Of blocks that are about equal, and start on the grid."""
    count = max(-(-(length - 2 * _HALO) // most), 1)
    return -(-length // (count * _HALO)) * _HALO


def _mirrored(plane: Plane, window: Window) -> Floats:
    """Its noisy values, its pilot and its variance in a window that may reach beyond it."""
    rows, columns = (
        np.abs((np.arange(start, stop) + 0.5 + length) % (2 * length) - length).astype(np.intp)
        for start, stop, length in (
            (window.top, window.bottom, plane.whole.height),
            (window.left, window.right, plane.whole.width),
        )
    )
    read = Window(int(rows.min()), int(columns.min()), int(rows.max()) + 1, int(columns.max()) + 1)
    noisy, pilot = (each.read(read).values[0] for each in (plane.noisy, plane.pilot))
    fields = np.stack([noisy, pilot, plane.variance(read, pilot)])
    return fields if read == window else fields[:, rows - read.top][:, :, columns - read.left]
