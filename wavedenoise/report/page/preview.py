"""The pictures that the HTML report shows of one file, read back from its input and its output.

Reading them back keeps pictures out of the records, costs time only for the few files that are shown, and
works for a file that an earlier run denoised.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import PIL.Image

from wavedenoise.array_types import Array
from wavedenoise.engine.record import FileRecord, PlaneRecord
from wavedenoise.errors import InputError
from wavedenoise.files.inputs import as_shown
from wavedenoise.files.job import Preparation
from wavedenoise.files.location import Input
from wavedenoise.files.opening import open_input
from wavedenoise.io.bytes.url import Url
from wavedenoise.io.formats.metadata.exif import orientation_of
from wavedenoise.io.model.image import Layer
from wavedenoise.io.output.conversion import plan_output
from wavedenoise.metrics.removed import method_noise
from wavedenoise.plans.noise_options import NoiseOptions
from wavedenoise.report import pictures
from wavedenoise.sar.polarimetry import pauli
from wavedenoise.source import Denoised, Source, read_valid
from wavedenoise.window import Window

_BINS = 48
_CURVE_POINTS = 97
_OVERVIEW_SIDE = 320
_MIRRORED, _UPSIDE_DOWN, _TRANSPOSED = (2, 3, 7, 8), (3, 4, 6, 7), (5, 6, 7, 8)


@dataclass(frozen=True, slots=True)
class Histogram:
    edges: Array
    density: Array
    """Relative to the number of all values, including those outside the edges."""
    expected: Array | None = None
    """The density of pure noise, at evenly spaced points from the first edge to the last."""
    law: str = ""
    """The name of that distribution."""


def ratio_histogram(ratios: Array, looks: float | None) -> Histogram:
    """Bin input / output. Pure speckle of L looks has a gamma distribution of shape L and mean 1."""
    std = looks**-0.5 if looks else float(ratios.std()) or 1.0
    edges = np.linspace(max(0.0, 1 - 4 * std), 1 + 4 * std, _BINS + 1)
    if not looks:
        return Histogram(edges, _density(ratios, edges))
    x = np.maximum(np.linspace(edges[0], edges[-1], _CURVE_POINTS), (edges[1] - edges[0]) / 4)
    gamma = np.exp(looks * math.log(looks) - math.lgamma(looks) + (looks - 1) * np.log(x) - looks * x)
    return Histogram(edges, _density(ratios, edges), gamma, f"Gamma, {looks:.3g} looks")


def residual_histogram(residuals: Array, sigma: float | None) -> Histogram:
    """Bin input − output. Pure noise has a Gaussian distribution."""
    reach = 4 * max(sigma or 0.0, float(np.sqrt(np.mean(np.square(residuals, dtype=np.float64))))) or 1.0
    edges = np.linspace(-reach, reach, _BINS + 1)
    if np.array_equal(residuals, np.rint(residuals)):
        # Each bin holds equally many whole numbers, or the bars would make a comb.
        width = math.ceil(2 * reach / _BINS)
        each_side = math.ceil(reach / width)
        edges = np.arange(-each_side, each_side + 2) * float(width) - width // 2 - 0.5
    if not sigma:
        return Histogram(edges, _density(residuals, edges))
    x = np.linspace(edges[0], edges[-1], _CURVE_POINTS) / sigma
    normal = np.exp(-(x**2) / 2) / (sigma * math.sqrt(2 * math.pi))
    return Histogram(edges, _density(residuals, edges), normal, f"Gaussian, sigma {sigma:.3g}")


def _density(values: Array, edges: Array) -> Array:
    return np.asarray(np.histogram(values, edges)[0] / (values.size * np.diff(edges)))


@dataclass(frozen=True, slots=True)
class Preview:
    """Encoded pictures, and windows on them. All are turned as a viewer would show the file."""

    whole: Window
    crop: Window
    enl_windows: list[Window]
    before: bytes
    after: bytes
    stretch: pictures.Stretch
    noise: bytes
    noise_stretch: pictures.Stretch
    histogram: Histogram | None
    overview: bytes
    sigma_map: list[list[float]] | None
    pauli: Sequence[bytes] = ()
    """The crop of a polarimetric matrix in false colour, before and after."""
    is_dual_polarised: bool = False


def preview(record: FileRecord, index: int, side: int, most_pixels: int, dtype: str | None = None) -> Preview:
    """Draw the plane at `index`. `dtype` is the sample type that was asked of the output, if any.

    Raises InputError if the files cannot be read, or have more than `most_pixels`.
    """
    plane = record.planes[index]
    if Url.parse(record.input):
        raise InputError("a remote input is not downloaded again for the report")
    prepared = dict(record.prepared)
    found = replace(Input.at(record.path, record.member), joined=tuple(prepared.pop("joined", ())))
    preparation, options = replace(Preparation(**prepared), bbox=None), NoiseOptions(sar=plane.speckle)
    with found.output_at(Path(record.output or "")).open() as output:
        if max(frame.rows * frame.columns for frame in output.frames) > most_pixels:
            raise InputError("it would take too long to read the file again")
        with open_input(found, options, preparation, lazy=preparation.is_partial) as opened:
            # Values may have been rescaled to fit the format, unless their type or scale was asked for.
            format = None if output.format == opened.wanted.format else output.format
            conversion = None if dtype or opened.finishing else plan_output(opened.wanted, format)
            layers, written = opened.wanted.layers, opened.output_layers(output, conversion)
            if not len(layers) == len(written) == len(record.planes):
                raise InputError("the input and the output differ in their number of planes")
            before, after = layers[index], written[index]
            if before.shape != after.shape:
                raise InputError("the input and the output differ in size or in channels")
            if not before.is_matrix:
                orientation = orientation_of(opened.image.metadata.exif)
                return _preview(before, opened.as_filtered(after), plane, side, orientation)
            shown = _preview(as_shown(before), as_shown(after), plane, side, orientation=1)
            pauli_pictures = _pauli(before, after, shown.crop)
            return replace(shown, pauli=pauli_pictures, is_dual_polarised=len(before.samples) == 4)


def _pauli(before: Layer, after: Layer, crop: Window) -> list[bytes]:
    """Draw a matrix's crop in Pauli colours. As is the custom, each colour has its own stretch."""
    is_coherency = before.frame.band_names.get(before.samples[0], "").upper().startswith("T")
    blocks = [read_valid(layer, crop) for layer in (before, after)]
    powers, valid = [pauli(values, is_coherency=is_coherency) for values, _ in blocks], blocks[0][1][:1]
    stretches = [pictures.stretch_for(colour[None], valid, "intensity") for colour in powers[1]]
    return [pictures.encode(pictures.draw_colours(each, stretches, valid)) for each in powers]


def _preview(source: Source, output: Source, plane: PlaneRecord, side: int, orientation: int) -> Preview:
    def encoded(picture: PIL.Image.Image, *, exact: bool = True) -> bytes:
        return pictures.encode(PIL.Image.fromarray(_turned(np.asarray(picture), orientation)), exact=exact)

    crop = pictures.detailed_window(output, side, plane.speckle)
    (before, valid), (after, _) = read_valid(source, crop), read_valid(output, crop)
    noise = method_noise(Denoised(crop, before, after, valid), plane.speckle)
    stretch = pictures.stretch_for(after, valid, plane.speckle)
    noise_stretch = pictures.noise_stretch(noise, speckled=plane.speckle is not None)
    # The overview is sampled at twice its size and then reduced, to limit aliasing.
    thinned = pictures.overview(output, 2 * _OVERVIEW_SIDE)
    overview = pictures.stretch_for(*thinned, plane.speckle).draw(*thinned)
    overview.thumbnail((_OVERVIEW_SIDE, _OVERVIEW_SIDE))
    whole, cells = Window.whole(source.shape), plane.noise.get("sigma_map")
    return Preview(
        whole=_turned_window(whole, whole, orientation),
        crop=_turned_window(crop, whole, orientation),
        enl_windows=[_turned_window(window, whole, orientation) for window in plane.enl_windows],
        before=encoded(stretch.draw(before, valid)),
        after=encoded(stretch.draw(after, valid)),
        stretch=stretch,
        noise=encoded(pictures.draw_noise(noise, noise_stretch)),
        noise_stretch=noise_stretch,
        histogram=_histogram(noise[np.isfinite(noise)], plane),
        overview=encoded(overview, exact=False),
        sigma_map=cells and _turned(np.array(cells), orientation).tolist(),
    )


def _histogram(removed: Array, plane: PlaneRecord) -> Histogram | None:
    if not removed.size:
        return None
    if plane.speckle:
        return ratio_histogram(removed, plane.noise.get("looks"))
    return residual_histogram(removed, plane.noise.get("sigma"))


def _turned(values: Array, orientation: int) -> Array:
    """Turn an array of rows and columns as an EXIF orientation says: mirror it, then transpose it."""
    values = values[::-1] if orientation in _UPSIDE_DOWN else values
    values = values[:, ::-1] if orientation in _MIRRORED else values
    return values.swapaxes(0, 1) if orientation in _TRANSPOSED else values


def _turned_window(window: Window, whole: Window, orientation: int) -> Window:
    top, left, bottom, right = window.top, window.left, window.bottom, window.right
    if orientation in _UPSIDE_DOWN:
        top, bottom = whole.height - bottom, whole.height - top
    if orientation in _MIRRORED:
        left, right = whole.width - right, whole.width - left
    return (
        Window(left, top, right, bottom) if orientation in _TRANSPOSED else Window(top, left, bottom, right)
    )
