"""Writes an output a strip of rows at a time, with all that its input carried and the denoiser never saw."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.errors import InputError
from wavedenoise.io import sidecars
from wavedenoise.io.bytes.atomic import atomic_file
from wavedenoise.io.model.alpha import Straight, opaque
from wavedenoise.io.model.image import Layer, is_data
from wavedenoise.io.model.palette import off_the_marks
from wavedenoise.io.model.protocol import Encoder, Output, Page, Spread
from wavedenoise.io.model.rasters import bands_of, pieces_of
from wavedenoise.io.model.rows import Spill
from wavedenoise.io.output.conversion import Conversion, holds_of
from wavedenoise.io.output.sidecar_contents import sidecar_contents
from wavedenoise.io.output.splitting import Band, BandFiles, Pieces, split
from wavedenoise.window import Window


class Writer:
    """Takes frames in order, and each layer's rows from top to bottom. A frame's layers may take turns."""

    def __init__(self, conversion: Conversion, encoder: Encoder) -> None:
        self.record: bytes | None = None
        """Set it to keep these bytes in a TIFF, from which they come back as `Image.record`."""
        self.copies_input = False
        """Set it, for a format of one file, to write the input's bytes instead."""
        self._encoder = encoder
        self._pages = iter(conversion.pages.values())
        is_tiff = conversion.image.format == conversion.format.name == "tiff"
        # The TIFF encoder copies the bytes of a page that has no layers. A COG's first page needs tiles.
        is_laid_out_anew = conversion.image.frames[0].part or (
            conversion.is_cog and not conversion.image.layers
        )
        self._is_copied = is_tiff and not is_laid_out_anew
        self._premultiplies = holds_of(conversion.format).pages != "one"
        self._next_page()

    def write(self, layer: Layer, values: Array) -> None:
        """Write (channels, rows, all columns) in the output's type. Do not reuse the array: it is kept."""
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
        if page.palette is not None:
            values = off_the_marks(values, frame.raster.read(window, layer.samples), frame.marks)
        if isinstance(frame.raster, Straight) and self._premultiplies and not page.is_derived:
            values = frame.raster.premultiplied(values, window, layer.samples)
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
        while self._page is not None and not self._page.frame.layers:
            for strip in () if self._is_copied else bands_of(self._page.frame.raster):
                planes = self._page.frame.raster.read(strip, self._page.samples)
                for sample, rows in zip(self._page.samples, planes, strict=True):
                    self._encoder.write(self._page, sample, _converted(rows, self._page, sample))
            self._page = next(self._pages, None)
        if self._page is not None:
            denoised = {sample for layer in self._page.frame.layers for sample in layer.samples}
            self._untouched = tuple(sample for sample in self._page.samples if sample not in denoised)
            self._rows_done = dict.fromkeys(self._page.samples, 0)


@contextmanager
def create_output(
    conversion: Conversion, target: Path, spread: Spread = map, *, name: str = "", durable: bool = False
) -> Iterator[Writer]:
    """Open an output. Its files appear, the image last, when the block ends without an exception.

    `name` is what the file will be called, if `target` is only where it is staged.
    """
    name = name or target.name
    with ExitStack() as stack:
        spill = stack.enter_context(closing(Spill(target.parent)))
        # Opened first, so that it is the last to appear.
        main = stack.enter_context(atomic_file(target, durable=durable))
        images, others = _files(conversion, target, name)
        encoders, files = {}, [main]
        for key, (path, each) in images.items():
            files.append(main if path == target else stack.enter_context(atomic_file(path, durable=durable)))
            output = Output(
                image=each.image,
                pages=tuple(each.pages.values()),
                metadata=each.metadata,
                is_companion=each.is_companion,
                file=files[-1],
                name=name if path == target else path.name,
                spread=spread,
                spill=spill,
                is_cog=each.is_cog,
                is_rearranged=each.is_rearranged,
                quality=each.quality,
            )
            encoders[key] = each.format.codec.Encoder(output)
        encoder = encoders.get(None) or BandFiles(
            {key: (encoders[key], each) for key, (_, each) in images.items()}
        )
        writer = Writer(conversion, encoder)
        yield writer
        if writer.copies_input:
            main.seek(0)
            main.truncate()
            main.writelines(pieces_of(conversion.image.file))
        else:
            writer.finish()
        for path, pieces in others.items():
            files.append(main if path == target else stack.enter_context(atomic_file(path, durable=durable)))
            files[-1].writelines(pieces())
        for file in files:
            file.flush()


def copy_input(conversion: Conversion, target: Path, name: str) -> None:
    """Write the output of an image that has no layers: its very bytes, unless it is converted or cut."""
    if not conversion.changes_nothing:
        with create_output(conversion, target, name=name, durable=True):
            return
    files = _sidecars(conversion, target) | {target: partial(pieces_of, conversion.image.file)}
    for path, pieces in files.items():
        with atomic_file(path, durable=True) as file:
            file.writelines(pieces())


def output_paths(conversion: Conversion, target: Path, name: str = "") -> tuple[Path, ...]:
    images, others = _files(conversion, target, name or target.name)
    return tuple(dict.fromkeys([target, *(path for path, _ in images.values()), *others]))


def _files(
    conversion: Conversion, target: Path, name: str
) -> tuple[dict[Band | None, tuple[Path, Conversion]], dict[Path, Pieces]]:
    """List the files that hold pixels, by their bands if each has its own, and all the other files."""
    if not conversion.format.has_band_files:
        return {None: (target, conversion)}, _sidecars(conversion, target)

    def placed(relative: str) -> Path:
        return target if relative == name else target.parent / relative

    bands, rest = split(conversion, name)
    images: dict[Band | None, tuple[Path, Conversion]] = {
        band: (placed(relative), each) for band, (relative, each) in bands.items()
    }
    others = {placed(relative): pieces for relative, pieces in rest.items()}
    for path, each in images.values():
        others |= _sidecars(each, path)
    return images, others


def _sidecars(conversion: Conversion, target: Path) -> dict[Path, Pieces]:
    image = conversion.image
    # External overviews are rebuilt inside a TIFF, and so is a mask that has to change.
    is_masked = conversion.is_companion or conversion.is_rearranged
    left_out = (sidecars.OVERVIEWS, sidecars.MASK) if is_masked else (sidecars.OVERVIEWS,)
    kept = (path for path in image.sidecars if not path.name.lower().endswith(left_out))
    makers = {
        sidecars.renamed(path, image.path, target): partial(sidecar_contents, path, conversion)
        for path in kept
    }
    if conversion.format.name == "envi":
        from wavedenoise.io.geo import envi

        makers[envi.header_path(image, target)] = partial(envi.output_header, image, conversion.pages[0])
    return {path: partial(_in_one_piece, make) for path, make in makers.items()}


def _in_one_piece(make: Callable[[], bytes]) -> list[bytes]:
    return [make()]


def _converted(values: Array, page: Page, sample: int) -> Array:
    """Convert samples that are not denoised: alpha, a band that is kept, or a page without layers."""
    dtype, frame = page.type.dtype, page.frame
    if sample in frame.roles.kept and (page.is_derived or dtype != values.dtype):
        valid = True if frame.nodata is None else is_data(values, frame.nodata)
        values = frame.packing(sample).unpack(values) if page.is_derived else values
        values = np.where(valid, values.astype(float), page.type.nodata or 0)
    if dtype == values.dtype and page.rescaling is None:
        return values
    if dtype.kind == "f":
        return values.real.astype(dtype)
    low, top = np.iinfo(dtype).min, page.type.peak or np.iinfo(dtype).max
    # Alpha is a share of its range, so it is rescaled even where the picture's values are kept.
    if sample in frame.alpha and values.dtype.kind in "iu":
        values = values * (top / opaque(frame))
    elif sample in frame.alpha and page.rescaling is not None:
        values = values * (top / (255 if np.isclose(page.rescaling.unpack(np.array(1.0 * top)), 255) else 1))
    elif page.rescaling is not None:
        values = page.rescaling.pack(values)
    elif frame.passed_over and not low <= values.min() <= values.max() <= top:
        raise InputError(f"its classes do not fit the {low} to {top} of that format: use --format tiff")
    return np.asarray(np.rint(np.nan_to_num(values.real)).clip(low, top).astype(dtype))
