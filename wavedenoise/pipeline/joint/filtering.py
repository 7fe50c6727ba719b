"""Improves the planes of one slab by one another."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np

from wavedenoise.array_types import Array, Floats
from wavedenoise.pipeline.joint.motion import detail_of, moves_of
from wavedenoise.pipeline.joint.planes import Plane
from wavedenoise.pipeline.joint.slabs import Index
from wavedenoise.shrinkage.joint.network import Observed, refine
from wavedenoise.window import Window

_Key = tuple[int, int, tuple[int, str, int]]
"""The index of a plane: a band may have several parts, and a part three channels."""

_HALO = 32
"""Also the largest patch, so that the grids of all blocks agree."""
_BLOCK_VOXELS, _LONGEST_SIDE = 2_000_000, 320
_SAMPLE_SIDE = 384
_REPEATED, _SHARED = 0.97, 0.7
"""Correlations of what was removed from two planes. Detail that both lost gives up to about 0.5."""
_RELATED = 0.1, 0.2
"""Correlations of two planes' detail, between which they begin to count as related."""
_CLEAR_DETAIL = 0.08
"""In σ. Denoised noise has under half as much."""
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
                phase = plane.part.startswith("/phase") and plane.part
                key = phase if bands else (plane.part, plane.channel)
                groups[key][time, depth, (band, plane.part, plane.channel)] = plane
        self._repeats: dict[Plane, list[Plane]] = defaultdict(list)
        self.shares_noise = False
        self._groups = [self._without_repeats(group) for group in groups.values()]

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
            # The slices of a volume are compared with one another, so they keep one scale.
            column = [each for each in box.reshape(len(box), -1)[:, index % box[0].size] if each]
            unit = float(np.median([each.sigma for each in column]))
            scales[index] = scale = plane.noise.unit / unit
            fields[:, index] = _mirrored(plane, region.relative_to(self._places[plane]))
            fields[:2, index] *= scale
            fields[:2, index] += (plane.offset - column[len(column) // 2].offset) / unit
            fields[2, index] *= (plane.sigma / unit) ** 2
        noisy, pilot = np.clip(fields[:2], -_ABSURD, _ABSURD, out=fields[:2])
        spectra = [planes.get(index, next(iter(planes.values()))).spectrum for index in range(box.size)]
        axes = tuple(length for length in box.shape if length > 1)
        changes = refine(pilot, Observed(noisy, fields[2], spectra, axes, len(box) > 1)) - pilot
        if len(box) == 1:
            changes *= _relatedness(pilot)[:, None, None]
        for index, plane in planes.items():
            part = block.within(self._places[plane])
            window, change = (
                part.relative_to(self._places[plane]),
                changes[index][part.relative_to(region).index],
            )
            for each in (plane, *self._repeats.get(plane, ())) if part.pixels else ():
                share = np.float32(self._weights[each] * plane.noise.unit / each.noise.unit / scales[index])
                each.result.write(window, each.result.read(window).values + share * change)

    def _without_repeats(self, group: dict[_Key, Plane]) -> dict[_Key, Plane]:
        """Noise that two planes share would pass for detail. A copy gets what its original does."""
        keys, planes = list(group), list(group.values())
        if len(planes) < 2 or len({plane.whole for plane in planes}) > 1:
            return group
        window = planes[0].whole.middle(_SAMPLE_SIDE // 2)
        removed = np.array(
            [(p.noisy.read(window).values - p.pilot.read(window).values).ravel() for p in planes], float
        )
        removed /= np.linalg.norm(removed, axis=1, keepdims=True) + 1e-30
        correlation, kept = removed @ removed.T, list[int]()
        for index, plane in enumerate(planes):
            closest = max(kept, key=lambda other: correlation[index, other], default=None)
            if (
                closest is not None
                and correlation[index, closest] > _REPEATED
                and _are_equal(plane, planes[closest])
            ):
                self._repeats[planes[closest]].append(plane)
            else:
                kept.append(index)
        if len(kept) > 1:
            among = correlation[np.ix_(kept, kept)] - np.eye(len(kept))
            self.shares_noise |= bool(np.median(among.max(axis=1)) > _SHARED)
        return {keys[index]: planes[index] for index in kept}


def _relatedness(pilot: Floats) -> Floats:
    """0 for a plane whose detail is clear and is in no other, so that it stays exactly as it is."""
    detail = detail_of(pilot).reshape(len(pilot), -1)
    sizes = np.linalg.norm(detail, axis=1) + np.float32(1e-9)
    correlation = np.abs(detail @ detail.T / np.outer(sizes, sizes) - np.eye(len(pilot))).max(axis=1)
    is_clear = sizes > _CLEAR_DETAIL * math.sqrt(detail.shape[1] or 1)
    return np.where(is_clear, np.interp(correlation, _RELATED, [0, 1]), 1).astype(np.float32)


def _are_equal(one: Plane, other: Plane) -> bool:
    strips = one.whole.tiles(_SAMPLE_SIDE, one.whole.width)
    return all(
        np.array_equal(one.noisy.read(strip).values, other.noisy.read(strip).values) for strip in strips
    )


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
