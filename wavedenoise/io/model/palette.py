"""Palette images: a photo is denoised as the colours it shows, and a map of classes is passed over."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.errors import InputError
from wavedenoise.io.model.image import Frame
from wavedenoise.io.model.rasters import Raster, Shape, decoded_whole
from wavedenoise.window import Window

_FEWEST_PHOTO_COLOURS = 17
_FEWEST_MAP_PHOTO_COLOURS = 65
_MOST_PHOTO_REPEATS = 0.8
_SAMPLE_ROWS, _SAMPLE_BANDS = 64, 8
_ENTRIES, _MOST_MARKS = 256, 40
"""Zeiss's electron microscopes draw with 27 of the entries."""
_OFF_THE_RAMP = 2


@dataclass(frozen=True, slots=True)
class Expanded:
    indices: Raster
    colours: Array
    """The palette, as (channels, entries)."""

    @property
    def shape(self) -> Shape:
        return len(self.colours), self.indices.shape[1], self.indices.shape[2]

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.colours.dtype

    def read(self, window: Window, samples: Sequence[int]) -> Array:
        indices = self.indices.read(window, (0,))[0]
        if indices.max(initial=0) >= self.colours.shape[1]:
            raise InputError("damaged: a pixel refers to a colour that its palette lacks")
        return np.asarray(self.colours[list(samples)].take(indices, axis=1))


def bilevel(rows: int, columns: int, decode: Callable[[], Array], what: str) -> Frame:
    """Make the frame of a picture that `decode` gives with 0 for black, and any other value for white."""
    raster = decoded_whole(
        (1, rows, columns), np.dtype(np.uint8), lambda: (decode() != 0).view(np.uint8), what
    )
    return Frame.of_picture(raster, 1)


def with_palette(
    frame: Frame, colours: Array, *, profiled: bool = False, georeferenced: bool = False
) -> Frame:
    """Turn a frame of indices into the picture it shows. `colours` is (3 or 4, entries), with alpha last."""
    indices = _some_rows(frame.raster)
    used = np.unique(indices)
    marks = _marks(colours) if frame.nodata is None and not georeferenced else ()
    grey = bool(marks or (colours[:3] == colours[0]).all())
    # Mapping software colours its classes, and leaves measurements grey.
    fewest = _FEWEST_MAP_PHOTO_COLOURS if georeferenced and not grey else _FEWEST_PHOTO_COLOURS
    repeats = np.count_nonzero(indices[:, 1:] == indices[:, :-1]) / indices.size
    if len(used) < fewest or (repeats > _MOST_PHOTO_REPEATS and not (grey and len(used) > 64)):
        reason = f"a class map or a drawing, not a photo: it uses {len(used)} palette colours"
        reason += " in flat areas" if len(used) >= fewest else ""
        return replace(frame, passed_over=reason, legend=colours)
    if marks:
        return replace(frame, palette=colours, marks=marks)
    # A palette's colour profile is one for RGB.
    return in_colours(frame, colours, grey=grey and not profiled)


def in_colours(frame: Frame, colours: Array, *, grey: bool) -> Frame:
    """Replace a frame's indices by their colours."""
    alpha = list(colours[3:])
    if frame.nodata is not None and frame.nodata in range(colours.shape[1]):
        alpha = [np.where(np.arange(colours.shape[1]) == frame.nodata, 0, np.iinfo(colours.dtype).max)]
    table = np.array([*colours[: 1 if grey else 3], *alpha], colours.dtype)
    return replace(
        frame,
        raster=Expanded(frame.raster, table),
        colour="grey" if grey else "rgb",
        alpha=(len(table) - 1,) if alpha else (),
        peak=None,
        nodata=None,
        from_palette=True,
        legend=None,
    )


def off_the_marks(values: Array, original: Array, marks: tuple[int, ...]) -> Array:
    """Move a sample that has become a mark's value to the nearest free one, on the side it came from."""
    landed = np.isin(values, marks) & ~np.isin(original, marks)
    free = np.setdiff1d(np.arange(_ENTRIES), marks)
    moved, value = values.copy(), values[landed]
    above = np.searchsorted(free, value)
    lower, upper = free[(above - 1).clip(0)], free[above.clip(max=len(free) - 1)]
    lean = 2 * value.astype(int) - lower - upper
    moved[landed] = np.where((lean > 0) | ((lean == 0) & (original[landed] > value)), upper, lower)
    return moved


def _marks(colours: Array) -> tuple[int, ...]:
    """Find the few entries, if any, by which a palette differs from a ramp of greys."""
    if colours.shape != (3, _ENTRIES) or colours.dtype != np.uint8:
        return ()
    half, levels = _ENTRIES // 2, colours.astype(float)
    slope = np.median(levels[0, half:] - levels[0, :half]) / half
    rest = levels - slope * np.arange(_ENTRIES)
    off = (np.abs(rest - np.median(rest)) > _OFF_THE_RAMP).any(axis=0)
    is_ramp = abs(slope) > 0.5 and np.count_nonzero(off) <= _MOST_MARKS
    return tuple(np.flatnonzero(off).tolist()) if is_ramp and (colours != colours[0]).any() else ()


def _some_rows(raster: Raster) -> Array:
    _, rows, columns = raster.shape
    step = max(_SAMPLE_ROWS, rows // _SAMPLE_BANDS)
    windows = [Window(top, 0, min(rows, top + _SAMPLE_ROWS), columns) for top in range(0, rows, step)]
    return np.concatenate([raster.read(window, (0,))[0] for window in windows])
