"""Locates and calibrates a Sentinel-1 image by its product's annotation."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import cached_property
from xml.etree.ElementTree import Element

import numpy as np

from wavedenoise.array_types import Calibration
from wavedenoise.errors import InputError, errors_named_after
from wavedenoise.io.bytes.faults import decoding
from wavedenoise.io.bytes.safe_xml import parse_xml
from wavedenoise.io.bytes.storage import ByteFile
from wavedenoise.io.model.georeferencing import Georeferencing
from wavedenoise.io.model.image import Image
from wavedenoise.io.registry import CALIBRATION_ITEM, SCALE_ITEM
from wavedenoise.sar.calibration import LookupTable, ThermalNoise, calibrate, gains
from wavedenoise.sar.recognition import annotation_paths
from wavedenoise.window import Window

_POINT = "pixel", "line", "longitude", "latitude", "height"
_KEEP = "give --keep-thermal-noise"
_SAME_PLACE = 1e-7
"""Control points that are this many degrees apart are at the same place."""


class Annotation:
    def __init__(self, image: Image, beside: Callable[[str], ByteFile | None]) -> None:
        """Start with an image. `beside` opens a file by its path from the image's folder, or gives None."""
        self._image, self._beside = image, beside
        self._paths = annotation_paths(image.path.name)
        self.warnings: list[str] = []

    def located(self) -> Image:
        """Return the image with the product's control points, unless it has its own."""
        image, own = self._image, self._image.georeferencing
        if (own and (own.transform or len(own.gcps))) or (grid := self._grid()) is None:
            return image
        frames = (replace(image.frames[0], georeferencing=grid), *image.frames[1:])
        return replace(
            image, frames=frames, georeferencing=grid, metadata=replace(image.metadata, georeferencing=grid)
        )

    def calibrated(self, kind: Calibration, *, keep_noise: bool) -> tuple[Image, ThermalNoise | None]:
        """Return the calibrated image, and the noise that is to be subtracted from it."""
        image = self.located()
        frame, tables = image.frames[0], self._required("calibration", "")
        self._check_counts()
        with decoding("calibration table"):
            table = gains(tables, kind, frame.columns)
        is_detected = frame.dtype.kind != "c"
        noise = None if keep_noise else self._noise(table, has_seams=is_detected and not self._is_slc)
        # A lone 0 is a valid complex sample.
        invalid = {*[0] * is_detected, *filter(None, [frame.nodata]), *frame.flags}
        frame = replace(frame, raster=calibrate(frame.raster, table, invalid, noise), is_derived=True)
        frame = replace(frame, nodata=None, flags=(), peak=None, packings={}, band_names={})
        return replace(image, frames=(frame,)), noise

    @cached_property
    def _main(self) -> Element | None:
        """Read only when needed: a signed address does not open the files beside its own."""
        return self._parse("annotation")

    @property
    def _is_slc(self) -> bool:
        return "-slc-" in self._image.path.name.lower()

    def _noise(self, table: LookupTable, *, has_seams: bool) -> ThermalNoise | None:
        if self._main is not None and self._main.findtext(".//thermalNoiseCorrectionPerformed") == "true":
            self.warnings.append("its thermal noise was removed when it was made, and is not removed again")
            return None
        root, whole = (
            self._required("noise", f"; or {_KEEP}"),
            Window.whole(self._image.frames[0].raster.shape),
        )
        with decoding("noise table"):
            noise = ThermalNoise(root, table, whole, has_seams=has_seams)
        if not noise.is_in_counts:
            raise InputError(f"its noise table is empty or not in counts: {_KEEP}")
        return noise

    def _check_counts(self) -> None:
        """Refuse an image that is not the product's own: the tables go by pixel, and hold for amplitudes."""
        image, frame = self._image, self._image.frames[0]
        scale = image.metadata.text.get(SCALE_ITEM)
        is_intensity = self._is_slc and frame.dtype.kind != "c" and scale is None
        if CALIBRATION_ITEM in image.metadata.text or scale not in (None, "amplitude") or is_intensity:
            raise InputError("--calibrate needs the product's counts, and it holds what was made from them")
        if len(image.frames) > 1 or frame.samples > 1:
            raise InputError("--calibrate needs the product's own image, and it has several bands or pages")
        if self._main is None:
            return
        with decoding("annotation"):
            columns, rows = (
                int(self._main.findtext(f".//numberOf{tag}") or 0) for tag in ("Samples", "Lines")
            )
        if (columns, rows) in ((frame.columns, frame.rows), (0, 0)):
            return
        sizes = f"it is {frame.columns}×{frame.rows}, and its tables are for {columns}×{rows}"
        if frame.columns > columns or frame.rows > rows or self._has_moved():
            raise InputError(f"{sizes}: calibrate the whole product, and cut it with --window or --bbox")
        self.warnings.append(f"{sizes}: it is calibrated as their top left corner")

    def _has_moved(self) -> bool:
        """Tell whether the product's control points are at other pixels, as after cropping or resampling."""
        own, grid = self._image.georeferencing, self._grid()
        if not own or not grid or own.gcps.shape != grid.gcps.shape:
            return bool(own and own.transform)
        differences = np.abs(own.gcps - grid.gcps)
        return bool(differences[:, 3:5].max() < _SAME_PLACE and differences[:, :2].max() > 1)

    def _grid(self) -> Georeferencing | None:
        points = [] if self._main is None else self._main.findall(".//geolocationGridPoint")
        with decoding("annotation"):
            numbers = [[float(point.findtext(tag, "")) for tag in _POINT] for point in points]
        return Georeferencing.of_points(np.array(numbers)) if numbers else None

    def _required(self, kind: str, remedy: str) -> Element:
        if (root := self._parse(kind)) is None:
            name = self._paths[kind][0].removeprefix("../")
            raise InputError(f"--calibrate needs its product's {kind} table, and there is no {name}{remedy}")
        return root

    def _parse(self, kind: str) -> Element | None:
        for path in self._paths[kind]:
            with errors_named_after(f"its {path.removeprefix('../')}"):
                if file := self._beside(path):
                    with closing(file):
                        return parse_xml(file, "XML")
        return None
