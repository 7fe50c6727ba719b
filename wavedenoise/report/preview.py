"""What the HTML page shows of one file, read back from its input and its output.

So records hold no pictures, only the few files that are shown cost anything, and a file that an earlier run
denoised is shown like any other.
"""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from wavedenoise.engine.record import FileRecord, PlaneRecord
from wavedenoise.errors import InputError
from wavedenoise.files.inputs import Opened, as_shown
from wavedenoise.files.location import Input
from wavedenoise.files.opening import open_input
from wavedenoise.files.preparation import Preparation
from wavedenoise.io.bytes.url import Url
from wavedenoise.io.model.image import Image, Layer
from wavedenoise.io.output.conversion import RESCALED, Conversion, plan_output
from wavedenoise.metrics.removed import method_noise
from wavedenoise.metrics.samples import read_valid
from wavedenoise.plans.noise_options import NoiseOptions
from wavedenoise.report import pictures
from wavedenoise.report.histogram import Histogram, ratio_histogram, residual_histogram
from wavedenoise.report.orientation import Orientation
from wavedenoise.sar.polarimetry import pauli
from wavedenoise.source import Denoised, Source
from wavedenoise.window import Window

_OVERVIEW = 320


@dataclass(frozen=True, slots=True)
class Pauli:
    """The crop of a polarimetric matrix, in colour."""

    before: bytes
    after: bytes
    is_dual: bool


@dataclass(frozen=True, slots=True)
class Preview:
    """Pictures and windows are turned as a viewer shows the file."""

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
    pauli: Pauli | None = None


def preview(record: FileRecord, index: int, side: int, most_pixels: int) -> Preview:
    """Of the plane at `index`. Raises InputError if the files cannot be read, or are too large."""
    plane = record.planes[index]
    if Url.parse(record.input):
        raise InputError("a remote input is not fetched again")
    prepared = dict(record.prepared)
    found = replace(Input.at(record.path, record.member), joined=tuple(prepared.pop("joined", ())))
    preparation = replace(Preparation(**prepared), bbox=None)
    with found.output_at(Path(record.output or "")).open() as output:
        if max(frame.rows * frame.columns for frame in output.frames) > most_pixels:
            raise InputError("it would take too long to read again")
        with open_input(
            found, NoiseOptions(sar=plane.speckle), preparation, lazy=preparation.is_partial
        ) as opened:
            layers, written = (
                opened.wanted.layers,
                opened.output_layers(output, _conversion(opened, output, record)),
            )
            if len(written) != len(record.planes):
                raise InputError("the output has other planes than the input")
            if len(layers) != len(written) or layers[index].shape != written[index].shape:
                raise InputError("the input and the output differ in shape")
            before, after, turned = layers[index], written[index], Orientation.of(opened.image.metadata.exif)
            if not before.is_matrix:
                return _preview(before, opened.as_filtered(after), plane, side, turned)
            shown = _preview(as_shown(before), as_shown(after), plane, side, Orientation.of(None))
            return replace(shown, pauli=_pauli(before, after, shown.crop))


def _conversion(opened: Opened, output: Image, record: FileRecord) -> Conversion | None:
    """Plan again how the output was made, if its values were rescaled."""
    is_rescaled = any(RESCALED in warning for warning in record.warnings)
    return plan_output(opened.wanted, output.format) if is_rescaled else None


def _pauli(before: Layer, after: Layer, crop: Window) -> Pauli:
    """Each colour has a stretch of its own, as is the custom."""
    is_coherency = before.frame.band_names.get(before.samples[0], "").upper().startswith("T")
    blocks = [read_valid(layer, crop) for layer in (before, after)]
    powers, valid = [pauli(values, is_coherency=is_coherency) for values, _ in blocks], blocks[0][1][:1]
    stretches = [pictures.stretch_for(colour[None], valid, "intensity") for colour in powers[1]]
    noisy, filtered = (pictures.encode(pictures.draw_colours(each, stretches, valid)) for each in powers)
    return Pauli(noisy, filtered, is_dual=len(before.samples) == 4)


def _preview(source: Source, output: Source, plane: PlaneRecord, side: int, turned: Orientation) -> Preview:
    crop = pictures.detailed_window(output, side, plane.speckle)
    (before, valid), (after, _) = read_valid(source, crop), read_valid(output, crop)
    noise = method_noise(Denoised(crop, before, after, valid), after, plane.speckle)
    stretch = pictures.stretch_for(after, valid, plane.speckle)
    noise_stretch = pictures.noise_stretch(noise, speckled=plane.speckle is not None)
    histogram = None
    if (removed := noise[np.isfinite(noise)]).size:
        histogram = (
            ratio_histogram(removed, plane.noise.get("looks"))
            if plane.speckle
            else residual_histogram(removed, plane.noise.get("sigma"))
        )
    # Twice the size and then reduced, against aliasing.
    thinned = pictures.overview(output, 2 * _OVERVIEW)
    overview = pictures.stretch_for(*thinned, plane.speckle).draw(*thinned)
    overview.thumbnail((_OVERVIEW, _OVERVIEW))
    whole = Window.whole(source.shape)
    return Preview(
        whole=turned.window(whole, whole),
        crop=turned.window(crop, whole),
        enl_windows=[turned.window(window, whole) for window in plane.enl_windows],
        before=pictures.encode(turned.picture(stretch.draw(before, valid))),
        after=pictures.encode(turned.picture(stretch.draw(after, valid))),
        stretch=stretch,
        noise=pictures.encode(turned.picture(pictures.draw_noise(noise, noise_stretch))),
        noise_stretch=noise_stretch,
        histogram=histogram,
        overview=pictures.encode(turned.picture(overview), exact=False),
        sigma_map=plane.noise.get("sigma_map") and turned.cells(plane.noise["sigma_map"]),
    )
