"""Tells whether a picture is a field of stars, or of other points of light whose flux is measured."""

from collections.abc import Callable, Iterator
from dataclasses import astuple

import numpy as np

from wavedenoise.array_types import Array, Floats
from wavedenoise.noise.blocks import SIDE, golden_order
from wavedenoise.noise.model import NoiseModel
from wavedenoise.noise.robust import robust_sigma
from wavedenoise.plans.additive.domain import AdditiveDomain
from wavedenoise.plans.additive.light import dim_floor
from wavedenoise.plans.survey import Survey
from wavedenoise.resampling import binned, smoothed
from wavedenoise.window import Window

_MOST_BLOCKS = 128
_CELL, _CELLS = 4, SIDE // 4
_DOWN, _ACROSS = np.indices((_CELLS, _CELLS)).reshape(2, -1)
_POWERS = np.array([_DOWN**i * _ACROSS**j for i in range(3) for j in range(3 - i)])
_SMOOTH = np.linalg.pinv(_POWERS) @ _POWERS
"""Fits a quadratic to a block's cells, so that a nebula is no detail."""
_STANDS_OUT = 5.0
"""A cell is detail if it lies this many σ of the noise from its block's background."""
_DARK_SHARE, _FEW_DARK = 0.3, 0.035
"""A sky has few dark details: at most that share of its bright ones, or that share of its blocks."""
_PLAIN, _FEWEST_ON_A_SCENE = 1.6, 3
"""A background that many times as uneven as noise would make it is a scene, and needs so many stars."""
_STRIP, _PIECE, _OVERLAP = 192, 384, 24
_BINNING, _FEWEST_WIDE = 3, 5
_BLANK = 4.2
"""A piece with no bump higher than this many σ is not searched."""
_ENOUGH_PEAKS, _MOST_PIXELS = 60, 1 << 24
_LEAST_POINTS = 0.75
"""The least share of a sky's peaks that are points. The others are galaxies, spikes and touching stars."""
_LEAST_DIM_POINTS = 0.9
"""The same in a picture of a few photons, which break up any shape into points."""


def is_star_field(
    survey: Survey, noise: NoiseModel, shape: tuple[int, ...], read: Callable[[Window], Floats]
) -> bool:
    """Tell whether most of what stands out of the noise is points of light.

    `read` gives a window in the noise domain, with NaN in its gaps. The survey rules out nearly every photo,
    but may miss every star of a sparse field, so the picture itself is searched until enough has been seen.
    """
    if not survey.usable.any():
        return False
    # Strong noise hides a photo's fine detail, and leaves a highlight or two to pass for stars.
    is_plain = _is_plain(survey, noise)
    if _has_dark_detail(survey, noise, is_plain):
        return False
    fewest = 1 if is_plain else _FEWEST_ON_A_SCENE
    whole = Window.whole(shape)
    share = _LEAST_POINTS if dim_floor(survey.sample, noise.sample_sigma) is None else _LEAST_DIM_POINTS
    fine, coarse, pixels = np.zeros(2, int), np.zeros(2, int), 0
    for window in _pieces(whole):
        region = window.grown(_OVERLAP).within(whole)
        luma, inner = read(region)[0], window.relative_to(region)
        fine += _count(luma, inner, noise, 1)
        if fine.sum() >= _ENOUGH_PEAKS or fine[1] >= _ENOUGH_PEAKS / 3:
            return _are_points(fine, share, 1)
        # Faint stars that are many pixels wide stand out only when those are binned.
        coarse += _count(luma, inner, noise, _BINNING)
        if (pixels := pixels + window.pixels) >= _MOST_PIXELS:
            break
    # So much empty background is a sky, whose few stars may lie in the rest.
    is_empty = is_plain and pixels < whole.pixels and not fine.any()
    return is_empty or _are_points(fine, share, fewest) or _are_points(coarse, share, _FEWEST_WIDE)


def _count(luma: Floats, inner: Window, noise: NoiseModel, binning: int) -> tuple[int, int]:
    """Count the points and the other peaks of a piece, once it is binned."""
    luma = binned(luma, binning)
    if _is_blank(luma):
        return 0, 0
    # Imported here so that photos do not wait for SciPy.
    from wavedenoise.noise.peaks import count_peaks
    from wavedenoise.shrinkage.stars import bump_sigma

    inner = Window(*(edge // binning for edge in astuple(inner)))
    return count_peaks(luma, inner, bump_sigma(noise.spectra[0]) / binning, noise.curve)


def _is_blank(luma: Floats) -> bool:
    """Tell quickly whether nothing can stand out, from a rough version of `stars.bumps_of`."""
    core = smoothed(binned(luma, 2))[1:-1, 1:-1]
    if min(core.shape) < SIDE:
        return bool(min(luma.shape) < SIDE)
    around = np.pad(core, 5, "reflect")
    bumps = 4 * core - around[10:, 5:-5] - around[:-10, 5:-5] - around[5:-5, 10:] - around[5:-5, :-10]
    return bool(bumps.max() <= _BLANK * robust_sigma(bumps[::2, ::2]))


def _are_points(counts: Array, share: float, fewest: int) -> bool:
    return bool(counts[0] >= max(fewest, share * counts.sum()))


def _pieces(whole: Window) -> Iterator[Window]:
    """Yield the picture strip by strip, in an order that spreads the first strips over all of it."""
    strips = list(whole.tiles(_STRIP, whole.width))
    for index in golden_order(len(strips), first=len(strips) // 2):
        yield from strips[index].tiles(_STRIP, _PIECE)


def _is_plain(survey: Survey, noise: NoiseModel) -> bool:
    """Tell whether the means of most blocks follow from their neighbours', as on a sky with a gradient."""
    means = AdditiveDomain.of_noise(noise).enter(survey.blocks.mean(axis=(2, 3), keepdims=True))[0]
    means = means.reshape(len(survey.tops), -1)
    bends = np.concatenate([np.diff(means, 2, axis).ravel() for axis in (0, 1)])
    if not (survey.placed and (bends := bends[np.isfinite(bends)]).size):
        return False
    return bool(robust_sigma(bends) < _PLAIN * 6**0.5 * _sigma_of_mean(noise, SIDE))


def _has_dark_detail(survey: Survey, noise: NoiseModel, is_plain: bool) -> bool:
    """Tell whether many blocks have something darker than their background, as edges and textures give."""
    blocks = survey.sample[:, :: survey.sample.shape[1] // _MOST_BLOCKS + 1]
    luma = AdditiveDomain.of_noise(noise).enter(blocks)[0]
    cells = binned(luma.reshape(-1, SIDE), _CELL).reshape(len(luma), -1)
    least = _STANDS_OUT * _sigma_of_mean(noise, _CELL) * np.sqrt(noise.variance_by_brightness(cells.mean(1)))
    dark, bright = _lopsided(cells - np.median(cells, axis=1, keepdims=True), least)
    if dark <= _DARK_SHARE * bright:
        return False
    dark, bright = _lopsided(cells - cells @ _SMOOTH, least)
    return dark > (_FEW_DARK if is_plain else min(_FEW_DARK, _DARK_SHARE * bright))


def _lopsided(detail: Array, least: float | Array) -> tuple[float, float]:
    """Return the shares of the blocks whose strongest detail is dark, and bright."""
    depth, height = -detail.min(axis=1), detail.max(axis=1)
    is_dark, is_bright = depth > np.maximum(least, height), height > np.maximum(least, depth)
    return float(is_dark.mean()), float(is_bright.mean())


def _sigma_of_mean(noise: NoiseModel, side: int) -> float:
    """Return the σ that the noise gives the mean of a square of luma."""
    box = [np.full(side, 1 / side)]
    return float(noise.spectra[0].stds(box, box)[0, 0])
