"""Generated volumes, (slices, rows, columns) in 0..1: tissue, cells, fibres, beads and densities."""

import numpy as np
from scipy import fft, ndimage

from wavedenoise.array_types import Array, Floats
from wavedenoise.training.data.corpus import Corpus
from wavedenoise.training.primitives import Rng, log_uniform

_HARD = 1e-4
_SPARE = 4
"""This many slices are made beyond each end, so that blur is as strong there as in the middle."""


def volume(rng: Rng, corpus: Corpus, slices: int, size: int) -> Floats:
    step = 1.0 if rng.random() < 0.65 else log_uniform(rng, 0.4, 4)
    space = _Space(rng, (slices + 2 * _SPARE, size, size), step)
    if rng.random() < 0.16:
        # Every voxel is wholly inside or outside, as in a phantom or a segmented specimen.
        drawn = space.solids(_HARD) if rng.random() < 0.8 else space.tissue(_HARD)
        return _stretched(drawn[_SPARE:-_SPARE])
    kinds = space.tissue, space.solids, space.fibres, space.points, space.density, lambda: space.swept(corpus)
    values = np.zeros(space.shape, np.float32)
    for layer in range(rng.choice([1, 1, 2, 3])):
        part = _stretched(kinds[rng.choice(len(kinds), p=(0.4, 0.18, 0.09, 0.07, 0.18, 0.08))]())
        values += part * np.float32(rng.uniform(-0.3, 0.8) if layer else 1)
    if rng.random() < 0.4:
        values *= _step(space.field(rng.uniform(10, 30)) + rng.uniform(-0.3, 1), log_uniform(rng, 0.02, 0.3))
    if rng.random() < 0.85:
        blur = log_uniform(rng, 0.35, 1.4)
        values = ndimage.gaussian_filter(
            values, (blur * rng.choice([1, rng.uniform(1, 3)]) / step, blur, blur)
        )
    values = _stretched(values[_SPARE:-_SPARE])
    if rng.random() < 0.35:
        # A real specimen has fine texture everywhere.
        values += space.field(log_uniform(rng, 0.4, 1.5))[_SPARE:-_SPARE] * log_uniform(rng, 0.003, 0.03)
    return values


class _Space:
    """Draws structures on a grid of voxels. `step` is the distance between slices, in pixels."""

    def __init__(self, rng: Rng, shape: tuple[int, int, int], step: float) -> None:
        self.rng, self.shape, self.step = rng, shape, step
        self.sides = np.array(shape) * (step, 1, 1)

    def field(self, scale: float, slope: float | None = None) -> Floats:
        """Draw a Gaussian field of variance 1. Detail ends at `scale`, or falls from there by a power law."""
        depth, size = 2 * self.shape[0], self.shape[1]
        axes = fft.fftfreq(depth, self.step), fft.fftfreq(size), fft.rfftfreq(size)
        grid = np.ix_(*(axis.astype(np.float32) for axis in axes))
        stretch = np.eye(3) + self.rng.normal(0, self.rng.choice([0, 0.4]), (3, 3))
        squared = sum(sum(float(w) * axis for w, axis in zip(row, grid, strict=True)) ** 2 for row in stretch)
        squared = np.asarray(squared * (2 * np.pi * scale) ** 2)
        response = np.exp(-squared / 2) if slope is None else (1 + squared) ** (-slope / 2)
        white = self.rng.standard_normal((*response.shape, 2), np.float32).view(np.complex64)[..., 0]
        white[0, 0, 0] = 0
        values = fft.irfftn(white * response, (depth, size, size))[: self.shape[0]]
        return np.asarray(values / (values.std() + 1e-20), np.float32)

    def tissue(self, width: float | None = None) -> Floats:
        """Draw folded layers, each of one brightness."""
        rng, scale = self.rng, log_uniform(self.rng, 2.5, 12)
        field = self.field(scale) + rng.uniform(0, 0.3) * self.field(scale / 2.5)
        if rng.random() < 0.3:
            field = np.abs(field) * 1.5 - 1
        width = width or log_uniform(rng, 0.1, 1.5) / scale
        edges = rng.normal(0, 0.8, rng.integers(1, 5))
        return np.asarray(sum(rng.normal() * _step(field - edge, width) for edge in edges), np.float32)

    def solids(self, softness: float = 0.3) -> Floats:
        """Draw ellipsoids and boxes, filled or as membranes, that hide or add to one another."""
        rng, values = self.rng, np.zeros(self.shape, np.float32)
        usual, adds, hollow = log_uniform(rng, 3, 22), rng.random() < 0.4, rng.choice([0, 0, 0.3, 1])
        squares = rng.choice([0, 0, 0.4])
        count = np.prod(self.sides + usual) / usual**3 * log_uniform(rng, 0.03, 0.4)
        for _ in range(int(np.clip(count, 4, 150))):
            radii = usual * rng.lognormal(0, 0.4) * rng.lognormal(0, 0.3, 3)
            centre = rng.uniform(-usual / 2, self.sides + usual / 2)
            box, offsets = self._neighbourhood(centre, 1.5 * radii.max() + 2)
            turn = np.eye(3) if rng.random() < 0.3 else np.linalg.qr(rng.normal(size=(3, 3)))[0]
            rows = (turn / radii[:, None]).tolist()
            x, y, z = (np.square(a * offsets[0] + b * offsets[1] + c * offsets[2]) for a, b, c in rows)
            squared = np.maximum(np.maximum(x, y), z) if rng.random() < squares else x + y + z
            inside = (1 - np.sqrt(squared)) * float(radii.mean())
            if rng.random() < hollow:
                inside = rng.uniform(0.5, 1.5) - np.abs(inside)
            values[box] += _step(inside, softness) * (rng.uniform(0.2, 1) - (0 if adds else values[box]))
        return values

    def fibres(self) -> Floats:
        rng, length = self.rng, 400
        count = int(log_uniform(rng, 8, 120))
        turns = rng.normal(0, log_uniform(rng, 0.003, 0.1), (count, length, 3)).cumsum(axis=1)
        headings = rng.normal(size=(count, 1, 3)) * (rng.choice([1, 0.2]), 1, 1) + turns
        paths = (0.3 * headings / np.linalg.norm(headings, axis=2, keepdims=True)).cumsum(axis=1)
        places = paths - paths[:, length // 2, None] + rng.uniform(0, self.sides, (count, 1, 3))
        return self._splatted(places.reshape(-1, 3), rng.lognormal(0, 0.5, count).repeat(length), 0.6, 2)

    def points(self) -> Floats:
        count = int(log_uniform(self.rng, 30, 3000))
        return self._splatted(
            self.rng.uniform(0, self.sides, (count, 3)), self.rng.lognormal(0, 0.4, count), 0.7, 3
        )

    def density(self) -> Floats:
        """Draw a smooth density, as in a map of a molecule or in a cloud."""
        rng = self.rng
        if rng.random() < 0.3:
            field = self.field(log_uniform(rng, 3, 20), rng.uniform(1.7, 3))
        else:
            scale = log_uniform(rng, 0.8, 3)
            field = self.field(scale) + rng.uniform(0, 1.5) * self.field(3 * scale)
        if rng.random() < 0.3:
            return field
        return np.asarray(np.logaddexp(0, rng.uniform(1, 5) * (field - rng.uniform(-0.5, 1.5))), np.float32)

    def swept(self, corpus: Corpus) -> Floats:
        """Bend a photo from slice to slice, which gives the statistics of real edges."""
        rng, size = self.rng, self.shape[1]
        photo = corpus.crop(rng, 1, size, log_uniform(rng, 1, 2))[0]
        depth, *across = np.indices(self.shape, np.float32)
        places = [
            axis + rng.normal(0, 0.5) * self.step * depth + rng.uniform(0, 8) * self.field(14)
            for axis in across
        ]
        return np.asarray(ndimage.map_coordinates(photo, places, order=1, mode="mirror"))

    def _neighbourhood(self, centre: Array, reach: float) -> tuple[tuple[slice, ...], tuple[Array, ...]]:
        """Return the box of voxels within reach of a place, and their offsets from it."""
        steps = self.step, 1.0, 1.0
        axes = [
            np.arange(count) * step - at for count, step, at in zip(self.shape, steps, centre, strict=True)
        ]
        box = tuple(slice(*np.searchsorted(axis, [-reach, reach])) for axis in axes)
        return box, np.ix_(*(axis[part].astype(np.float32) for axis, part in zip(axes, box, strict=True)))

    def _splatted(self, places: Array, weights: Array, least: float, most: float) -> Floats:
        counts, _ = np.histogramdd(places, self.shape, [(0, side) for side in self.sides], weights=weights)
        width = log_uniform(self.rng, least, most)
        return np.asarray(
            ndimage.gaussian_filter(counts.astype(np.float32), (width / self.step, width, width))
        )


def _step(values: Array, width: float) -> Floats:
    return np.asarray(0.5 + 0.5 * np.tanh(values / float(width)), np.float32)


def _stretched(values: Floats) -> Floats:
    return np.asarray((values - values.min()) / (np.ptp(values) + 1e-12), np.float32)
