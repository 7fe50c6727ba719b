"""Every metric of one plane, gathered from its tiles as they are written.

Fixed windows are assembled from the tiles as they pass, so that no metric depends on the tiling.
"""

import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from wavedenoise.array_types import Array, SarScale
from wavedenoise.errors import InputError
from wavedenoise.messages import Message, Option
from wavedenoise.metrics.detail import Detail, measure_detail
from wavedenoise.metrics.enl import (
    CELL,
    FlatWindow,
    IntensitySums,
    cell_means,
    find_flat_windows,
    flat_window,
)
from wavedenoise.metrics.fidelity import RADIUS, Fidelity, Reference, compare
from wavedenoise.metrics.names import METRICS, Measurement, Metrics
from wavedenoise.metrics.removed import Removed, intensity, measure_removed
from wavedenoise.metrics.structure import Structure, gradient_tensors, measure_structure
from wavedenoise.metrics.sums import quotient
from wavedenoise.source import Denoised, Source, read_valid
from wavedenoise.window import Window

_PATCH = 160
"""The longest side of the patches that are sampled for ENL windows and for structure."""
_FEWEST_PATCHES, _MOST_PATCHES, _PIXELS_A_PATCH = 16, 512, 1 << 17
_COMPARED_AT_ONCE = 128, 256
_ROWS_AT_ONCE = 256


@dataclass(frozen=True, slots=True)
class Measured:
    """The sums of one plane, from which its metrics follow."""

    removed: Removed
    flat: tuple[FlatWindow, ...]
    structure: Structure
    fidelity: Fidelity
    data_range: float | None
    """None without a reference."""

    @property
    def enl_windows(self) -> tuple[Window, ...]:
        return tuple(found.window for found in self.flat)

    def metrics(self) -> Metrics:
        return pooled([self])


def pooled(planes: Sequence[Measured]) -> Metrics:
    """Compute the metrics of a file, as if its planes were one picture."""
    flat = [found for plane in planes for found in plane.flat]
    variation_before = sum(found.variation_before for found in flat)
    figures: Metrics = dict.fromkeys(METRICS)
    figures |= sum((plane.removed for plane in planes), Removed()).metrics()
    figures["structure"] = sum((plane.structure for plane in planes), Structure()).figure()
    if variation_before:
        figures["enl_before"] = len(flat) / variation_before
        figures["enl_after"] = quotient(len(flat), sum(found.variation_after for found in flat))
    if ranges := {plane.data_range for plane in planes if plane.data_range is not None}:
        figures |= sum((plane.fidelity for plane in planes), Fidelity()).metrics()
        figures["data_range"] = ranges.pop() if len(ranges) == 1 else None
    return figures


class Meter:
    """Measures a plane from tiles that cover it once. They may come in any size, order and thread."""

    def __init__(
        self,
        shape: tuple[int, int, int],
        speckle: SarScale | None,
        *,
        reference: Reference | None = None,
        roi: Sequence[Window] = (),
    ) -> None:
        whole = Window.whole(shape)
        if reference and reference.source.shape != shape:
            raise InputError(f"it is {_size(shape)} but its reference is {_size(reference.source.shape)}")
        for window in roi:
            if window.within(whole) != window:
                given, size = ",".join(map(str, window.box)), f"{whole.width}×{whole.height}"
                raise InputError(Message(Option("roi"), f" {given} does not lie within its {size} pixels"))
        self._speckle, self._reference = speckle, reference
        self._lock = threading.Lock()
        self._removed = Removed()
        too_small_to_search = min(whole.height, whole.width) < 4 * CELL
        self._regions = dict.fromkeys(roi or ([whole] if too_small_to_search else []), IntensitySums())
        self._patches = _Gatherer(_sample_patches(whole))
        self._cells: dict[int, Array] = {}
        self._tensors: dict[int, list[Array]] = {}
        self._details = [Detail()] * len(self._patches.windows)
        self._cores = list(whole.tiles(*_COMPARED_AT_ONCE)) if reference else []
        self._compared = _Gatherer([core.grown(RADIUS).within(whole) for core in self._cores])
        self._fidelity = [Fidelity()] * len(self._cores)

    def add(self, tile: Denoised) -> None:
        """Measure a tile, whose `after` is as it goes into the file, rounded and clipped."""
        removed = measure_removed(tile, self._speckle)
        region_sums = {
            region: IntensitySums.of(*self._grey_intensities(tile.crop(part)))
            for region in self._regions
            if (part := region.within(tile.window)).height and part.width
        }
        with self._lock:
            self._removed += removed
            for region, part_sums in region_sums.items():
                self._regions[region] += part_sums
        for index, patch in self._patches.add(tile):
            before, after = self._grey_intensities(patch)
            self._cells[index] = cell_means(before, after)
            self._tensors[index] = gradient_tensors(before, after, speckled=self._speckle is not None)
            if self._speckle is None:
                self._details[index] = measure_detail(before, after)
        if self._reference:
            for index, piece in self._compared.add(tile):
                self._fidelity[index] = compare(piece, self._cores[index], self._reference)

    def result(self) -> Measured:
        patches = self._patches.windows
        flat = [found for region in self._regions.items() if (found := flat_window(*region))]
        if not self._regions:
            flat = find_flat_windows(patches, np.stack([self._cells[i] for i in range(len(patches))]))
        structure = measure_structure([self._tensors[i] for i in range(len(patches))], self._details)
        data_range = self._reference.data_range if self._reference else None
        fidelity = sum(self._fidelity, Fidelity())
        return Measured(self._removed, tuple(flat), structure, fidelity, data_range)

    def _grey_intensities(self, piece: Denoised) -> list[Array]:
        """Average the intensity before and after over the colours, with NaN at invalid pixels."""
        with np.errstate(over="ignore", invalid="ignore"):
            greys = [
                intensity(values, self._speckle).mean(axis=0, dtype=np.float64)
                for values in (piece.before, piece.after)
            ]
        if piece.valid is not None:
            for grey in greys:
                grey[~piece.valid.all(axis=0)] = np.nan
        return greys


def _sample_patches(whole: Window) -> list[Window]:
    """Choose patches that cover all of a small picture, and a bounded share of a large one."""
    height, width = (side // -(-side // _PATCH) // CELL * CELL for side in (whole.height, whole.width))
    count = min(max(_FEWEST_PATCHES, whole.height * whole.width // _PIXELS_A_PATCH), _MOST_PATCHES)
    return spread((whole.height, whole.width), height, width, count)


def _size(shape: tuple[int, int, int]) -> str:
    channels, rows, columns = shape
    return f"{columns}×{rows} {'grey' if channels == 1 else 'colour'}"


class _Gatherer:
    """Assembles windows from tiles, which may come from several threads. It holds only unfinished ones."""

    def __init__(self, windows: Sequence[Window]) -> None:
        self.windows = windows
        self._edges = np.array([(w.top, w.left, w.bottom, w.right) for w in windows]).reshape(-1, 4).T.copy()
        self._partial: dict[int, Denoised] = {}
        self._missing = [window.pixels for window in windows]
        self._lock = threading.Lock()

    def add(self, tile: Denoised) -> Iterator[tuple[int, Denoised]]:
        """Yield the windows that this tile completes, each with its index."""
        top, left, bottom, right = self._edges
        held = tile.window
        touched = (top < held.bottom) & (bottom > held.top) & (left < held.right) & (right > held.left)
        for index in np.flatnonzero(touched).tolist():
            piece = tile.crop(self.windows[index].within(held))
            whole = piece if piece.window == self.windows[index] else self._join(index, piece)
            if whole is not None:
                yield index, whole

    def _join(self, index: int, piece: Denoised) -> Denoised | None:
        window = self.windows[index]
        shape = len(piece.before), window.height, window.width
        place = piece.window.relative_to(window).index
        with self._lock:
            if index not in self._partial:
                before, after = np.empty(shape, piece.before.dtype), np.empty(shape, piece.after.dtype)
                self._partial[index] = Denoised(window, before, after, np.ones(shape, bool))
            whole = self._partial[index]
            whole.before[place], whole.after[place] = piece.before, piece.after
            if whole.valid is not None and piece.valid is not None:
                whole.valid[place] = piece.valid
            self._missing[index] -= piece.window.pixels
            return None if self._missing[index] else self._partial.pop(index).crop(window)


def spread(shape: tuple[int, ...], height: int, width: int, count: int) -> list[Window]:
    """Spread at most `count` windows of one size evenly over a picture, without overlap."""
    rows, columns = shape[-2:]
    if not (0 < height <= rows and 0 < width <= columns):
        return []
    down = min(rows // height, count, max(1, round((count * rows * width / (columns * height)) ** 0.5)))
    across = min(columns // width, count // down)
    tops = [row * rows // down + (rows // down - height) // 2 for row in range(down)]
    lefts = [column * columns // across + (columns // across - width) // 2 for column in range(across)]
    return [Window(top, left, top + height, left + width) for top in tops for left in lefts]


def measure_planes(
    sources: Sequence[Source],
    speckle: SarScale | None,
    references: Sequence[Reference | None],
    regions: Sequence[Window],
) -> Measurement:
    """Measure the PSNR, SSIM and ENL of any pictures, whatever made them."""
    planes = []
    for source, reference in zip(sources, references, strict=True):
        meter = Meter(source.shape, speckle, reference=reference, roi=regions)
        for tile in Window.whole(source.shape).tiles(_ROWS_AT_ONCE, source.shape[2]):
            values, valid = read_valid(source, tile)
            meter.add(Denoised(tile, values, values, valid))
        planes.append(meter.result())
    return _measurement(planes)


def _measurement(planes: Sequence[Measured]) -> Measurement:
    figures = pooled(planes)
    is_one = len(planes) == 1
    return Measurement(
        figures["psnr"],
        figures["ssim"],
        figures["data_range"],
        figures["enl_before"],
        tuple(window.box for window in planes[0].enl_windows) if is_one else (),
        () if is_one else tuple(_measurement([plane]) for plane in planes),
    )
