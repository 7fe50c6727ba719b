"""Writes an output a strip of rows at a time, with all that its input carried and the denoiser never saw."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.io import gdal, sidecars
from wavedenoise.io.atomic import atomic_file
from wavedenoise.io.conversion import Conversion
from wavedenoise.io.image import Layer, is_data
from wavedenoise.io.protocol import Encoder, Output, Page, Spread
from wavedenoise.io.reading import read_sidecar
from wavedenoise.io.rows import Spill
from wavedenoise.window import Window


class Writer:
    """Takes frames in order, and each layer's rows from top to bottom. A frame's layers may take turns."""

    def __init__(self, conversion: Conversion, encoder: Encoder, paths: tuple[Path, ...]) -> None:
        self.paths = paths
        self.record: bytes | None = None
        """Set it to keep these bytes in a TIFF, from which they come back as `Image.record`."""
        self._encoder = encoder
        self._pages = (page for page in conversion.pages.values() if page.frame.layers)
        self._next_page()

    def write(self, layer: Layer, values: Array) -> None:
        """(channels, rows, all columns) of the output's type. The array may be kept: do not reuse it."""
        page = self._page
        if page is None or layer.frame.index != page.frame.index:
            raise ValueError(f"frame {layer.frame.index} is written out of turn")
        frame, top = page.frame, self._rows_done[layer.samples[0]]
        window = Window(top, 0, min(top + values.shape[1], frame.rows), frame.columns)
        if (
            values.shape != (len(layer.samples), window.height, window.width)
            or values.dtype != page.type.dtype
        ):
            raise ValueError(f"{values.dtype} {values.shape} does not continue the layer at row {top}")
        planes = dict(zip(layer.samples, values, strict=True))
        if self._untouched and layer.samples[0] == frame.layers[0].samples[0]:
            untouched = zip(self._untouched, frame.raster.read(window, self._untouched), strict=True)
            planes |= {sample: _converted(rows, page, sample) for sample, rows in untouched}
        for sample, rows in planes.items():
            self._encoder.write(page, sample, rows)
            self._rows_done[sample] = window.bottom
        if window.bottom == frame.rows and min(self._rows_done.values()) == frame.rows:
            self._next_page()

    def finish(self) -> None:
        if self._page is not None:
            raise ValueError(f"frame {self._page.frame.index} is not complete")
        self._encoder.finish(self.record)

    def _next_page(self) -> None:
        self._page: Page | None = next(self._pages, None)
        if self._page is not None:
            denoised = {sample for layer in self._page.frame.layers for sample in layer.samples}
            self._untouched = tuple(sample for sample in self._page.samples if sample not in denoised)
            self._rows_done = dict.fromkeys(self._page.samples, 0)


@contextmanager
def create_output(
    conversion: Conversion, target: Path, spread: Spread = map, *, name: str = "", durable: bool = False
) -> Iterator[Writer]:
    """The files appear when the block ends without an exception, the image after its sidecars.

    `name` is what the file will be called, if `target` is only where it is staged.
    """
    with ExitStack() as stack:
        file = stack.enter_context(atomic_file(target, durable=durable))
        output = Output(
            image=conversion.image,
            pages=tuple(conversion.pages.values()),
            metadata=conversion.metadata,
            is_companion=conversion.is_companion,
            file=file,
            name=name or target.name,
            spread=spread,
            spill=stack.enter_context(closing(Spill(target.parent))),
        )
        writer = Writer(conversion, conversion.format.codec.Encoder(output), output_paths(conversion, target))
        yield writer
        writer.finish()
        file.flush()
        for source, path in _sidecar_paths(conversion, target).items():
            sidecar = stack.enter_context(atomic_file(path, durable=durable))
            sidecar.write(_sidecar_bytes(source, conversion))
            sidecar.flush()


def output_paths(conversion: Conversion, target: Path) -> tuple[Path, ...]:
    return (target, *_sidecar_paths(conversion, target).values())


def _sidecar_paths(conversion: Conversion, target: Path) -> dict[Path, Path]:
    image = conversion.image
    # External overviews are rebuilt inside a TIFF, and a companion is masked by its NaNs.
    left_out = (sidecars.OVERVIEWS, sidecars.MASK) if conversion.is_companion else (sidecars.OVERVIEWS,)
    kept = (path for path in image.sidecars if not path.name.lower().endswith(left_out))
    return {path: sidecars.renamed(path, image.path, target) for path in kept}


def _sidecar_bytes(source: Path, conversion: Conversion) -> bytes:
    data = read_sidecar(source)
    if not source.name.lower().endswith(sidecars.AUXILIARY):
        return data
    page = next(iter(conversion.pages.values()))
    data = gdal.without_stale(data)
    if page.is_derived:
        return gdal.for_derived(data, page.samples)
    if page.type.nodata is not None and page.type.dtype != page.frame.dtype:
        return gdal.with_nodata(data, page.type.nodata)
    return data


def _converted(values: Array, page: Page, sample: int) -> Array:
    """Alpha is a share of its type's range, so between integer types it alone is rescaled."""
    dtype, frame = page.type.dtype, page.frame
    if sample in frame.roles.kept and (page.is_derived or dtype != values.dtype):
        valid = True if frame.nodata is None else is_data(values, frame.nodata)
        values = frame.packing(sample).unpack(values) if page.is_derived else values
        values = np.where(valid, values.astype(float), page.type.nodata or 0)
    if dtype == values.dtype:
        return values
    if dtype.kind == "f":
        return values.real.astype(dtype)
    limits = np.iinfo(dtype)
    if values.dtype.kind in "iu" and page.frame.colour != "lab":
        values = values * (limits.max / (page.frame.peak or np.iinfo(values.dtype).max))
    return np.asarray(np.rint(np.nan_to_num(values.real)).clip(limits.min, limits.max).astype(dtype))
