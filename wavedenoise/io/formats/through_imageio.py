"""Reads and writes simple formats through imageio, which gets bytes and never a name to interpret."""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any

import imageio.v3 as imageio
import numpy as np
from PIL import Image, ImageFile, UnidentifiedImageError

from wavedenoise.array_types import Array
from wavedenoise.errors import InputError, PassedOverError
from wavedenoise.io.bytes import limits
from wavedenoise.io.bytes.storage import ByteFile
from wavedenoise.io.formats.metadata.attachments import CREDENTIALS
from wavedenoise.io.model.image import Contents, Frame, Metadata
from wavedenoise.io.model.palette import bilevel, with_palette
from wavedenoise.io.model.pictures import WholeEncoder, in_rgb
from wavedenoise.io.model.protocol import Holds, Output, Page
from wavedenoise.io.model.rasters import decoded_whole

_PFM_HEADER = re.compile(rb"P([Ff])\s+(\d{1,9})\s+(\d{1,9})\s+([-+]?)(\S+)\s")
_TGA_DESCRIPTOR, _TGA_ALPHA_BITS = 17, 0x0F
_TGA_FOOTER = b"TRUEVISION-XFILE.\0"
_DESCRIPTIONS = {"pcx": slice(12, 16), "sgi": slice(24, 104)}
"""The resolution, and the picture's name, which Pillow does not let us set."""
_GIF_COLOURS = 256
_SIXTEEN_BITS = (1 << 16) - 1
_MOST_PER_BYTE = {"gif": 4096}
_RUN_LENGTH_RATIO = 256
_OPTIONS = "compression", "orientation", "id_section", "comment"
"""What Pillow both reports and takes."""


@dataclass(frozen=True, slots=True)
class _ImageioDetails:
    name: str
    options: dict[str, Any]


@dataclass(frozen=True, slots=True)
class _Codec:
    name: str
    HOLDS: Holds

    @property
    def Encoder(self) -> Callable[[Output], WholeEncoder]:  # noqa: N802 (it is a class in other formats)
        return partial({"gif": _GifEncoder, "pfm": _PfmEncoder}.get(self.name, _Encoder), self.name)

    def read(self, file: ByteFile, path: Path) -> Contents:
        data = file.read_all()
        if self.name == "pfm":
            return _read_pfm(data)
        if self.name == "sgi" and data[3] == 2:
            raise PassedOverError(
                "a 16-bit SGI would be cut to 8 bits: convert it to TIFF or PNG, as with ImageMagick"
            )
        # imageio's account of a palette leaves out repeated colours, which moves the others.
        with _opened(data, self.name.upper()) as picture:
            if getattr(picture, "is_animated", False):
                raise PassedOverError("an animated GIF is not supported: extract its frames, as with ffmpeg")
            if picture.mode == "1":
                decode = partial(_decoded, data, "L")
                return Contents((bilevel(picture.height, picture.width, decode, self.name.upper()),))
            mode, info, samples = picture.mode, dict(picture.info), len(picture.getbands())
            if self.name == "tga" and mode == "RGBA" and not data[_TGA_DESCRIPTOR] & _TGA_ALPHA_BITS:
                # It declares no alpha: the fourth byte is padding, and often 0.
                mode, samples = "RGB", 3
            shape = samples, picture.height, picture.width
            raster = decoded_whole(
                shape, np.dtype(np.uint8), partial(_decoded, data, mode), self.name.upper()
            )
            ratio = _MOST_PER_BYTE.get(self.name, _RUN_LENGTH_RATIO)
            limits.check_plausible(samples * picture.height * picture.width, len(data), ratio)
            if self.name == "gif":
                # Pillow pads the frame to the size of the screen.
                left, top, right, bottom = picture.tile[0].extents or (0, 0, 0, 0)
                limits.check_stored(picture.height * picture.width, (right - left) * (bottom - top))
            frame = Frame.of_picture(raster)
            if mode == "P" or self.name == "gif":
                frame = with_palette(frame, _palette(picture))
        options = {key: info[key] for key in _OPTIONS if key in info}
        has_text = any(options.get(key) for key in ("id_section", "comment"))
        has_extension = self.name == "tga" and data.endswith(_TGA_FOOTER) and any(data[-26:-18])
        metadata = Metadata(
            native=("the comment",) * has_text,
            dropped=("its extension area (author, gamma, thumbnail)",) * has_extension
            + (CREDENTIALS,) * (b"\x21\xff\x0bC2PA_GIF" in data),
        )
        return Contents((frame,), metadata, _ImageioDetails(self.name, options))


def _opened(data: bytes, format: str) -> ImageFile.ImageFile:
    try:
        with warnings.catch_warnings(action="ignore"):
            return Image.open(BytesIO(data), formats=[format])
    except Image.DecompressionBombError:
        limit = 2 * (Image.MAX_IMAGE_PIXELS or 0)
        raise InputError(f"declares more pixels than the limit of {limit:,} for {format}") from None
    except UnidentifiedImageError:
        raise InputError(f"truncated, damaged or unusual {format}: its header cannot be read") from None


def _decoded(data: bytes, mode: str) -> Array:
    try:
        with warnings.catch_warnings(action="ignore"):
            return np.asarray(imageio.imread(data, plugin="pillow", index=0, mode=mode))
    except (IndexError, ValueError) as error:
        raise InputError(f"truncated or damaged: {error}") from error


def _palette(picture: Image.Image) -> Array:
    transparent = picture.info.get("transparency")
    mode = "RGBA" if picture.palette and picture.palette.mode == "RGBA" else "RGB"
    entries = picture.getpalette(mode) or np.arange(256).repeat(3)
    colours = np.array(entries, np.uint8).reshape(-1, len(mode)).T
    if not isinstance(transparent, int) or transparent >= colours.shape[1]:
        return colours
    return np.vstack([colours[:3], np.where(np.arange(colours.shape[1]) == transparent, 0, 255)]).astype(
        np.uint8
    )


def _read_pfm(data: bytes) -> Contents:
    """Read a PFM. Pillow knows only grey ones, so it is shown colour as grey, three times as wide."""
    if (header := _PFM_HEADER.match(data)) is None:
        raise InputError("truncated or damaged PFM: its header is invalid")
    samples, columns, rows = 3 if header[1] == b"F" else 1, int(header[2]), int(header[3])

    def decode() -> Array:
        grey = b"Pf\n%d %d\n%s1\n" % (samples * columns, rows, header[4]) + data[header.end() :]
        return _decoded(grey, "F").reshape(rows, columns, samples)

    raster = decoded_whole((samples, rows, columns), np.dtype(np.float32), decode, "PFM")
    if (size := len(data) - header.end()) != (needed := 4 * samples * rows * columns):
        raise InputError(f"truncated or damaged PFM: it has {size:,} bytes of pixels, and needs {needed:,}")
    metadata = Metadata(native=("the scale",) * (float(header[5]) != 1))
    return Contents((Frame.of_picture(raster),), metadata, _ImageioDetails("pfm", {"scale": header[5]}))


class _Encoder(WholeEncoder):
    def __init__(self, name: str, output: Output) -> None:
        super().__init__(output)
        details = output.details(_ImageioDetails)
        self._name, self._options = name, details.options if details and details.name == name else {}

    def compress(self, picture: Array) -> bytes:
        if self._name == "qoi" or (self._name == "sgi" and picture.shape[2] == 2):
            picture = in_rgb(picture)
        data = bytearray(self._written(picture, **self._options))
        if self.output.image.format == self._name and (part := _DESCRIPTIONS.get(self._name)):
            data[part] = self.output.image.file.read(part.start, part.stop - part.start)
        return bytes(data)

    def _written(self, picture: Array, **options: Any) -> bytes:
        plane = picture[..., 0] if picture.shape[2] == 1 else picture
        extension = f".{self._name}"
        return bytes(
            imageio.imwrite("<bytes>", plane, plugin="pillow", extension=extension, is_batch=False, **options)
        )


class _PfmEncoder(_Encoder):
    def compress(self, picture: Array) -> bytes:
        rows, columns, channels = picture.shape
        pixels = self._written(picture.reshape(rows, -1, 1))[-picture.nbytes :]
        kind, scale = b"F" if channels == 3 else b"f", self._options.get("scale", b"1.0")
        return b"P%s\n%d %d\n-%s\n" % (kind, columns, rows, scale) + pixels


class _GifEncoder(_Encoder):
    def compress(self, picture: Array) -> bytes:
        page, options = self.page, dict(self._options)
        clear = picture[..., -1] == 0 if page.has_alpha else np.zeros(picture.shape[:2], bool)
        colours = picture[..., : page.channels - page.has_alpha]
        if page.palette is not None:
            indices, palette = colours[..., 0].copy(), page.palette.T
        elif page.colour != "rgb" and not clear.any():
            indices, palette = colours[..., 0].copy(), np.arange(_GIF_COLOURS).repeat(3)
        else:
            shown = Image.fromarray(np.broadcast_to(colours, (*clear.shape, 3)))
            # Newer Pillows default to an octree, which changes even a picture that has few colours.
            reduced = shown.quantize(_GIF_COLOURS - int(clear.any()), Image.Quantize.MEDIANCUT, kmeans=1)
            indices, palette = np.array(reduced), np.array(reduced.getpalette())
        if clear.any():
            indices[clear] = options["transparency"] = _GIF_COLOURS - 1
        table = palette.astype(np.uint8).tobytes().ljust(3 * _GIF_COLOURS, b"\0")
        return self._written(indices[..., None], palette=table, optimize=False, interlace=False, **options)


def _few_colours(page: Page) -> str | None:
    if page.colour != "rgb" and not page.has_alpha:
        return None
    return (
        "GIF holds 256 colours and no partial transparency, which puts some error back: --format png does not"
    )


_BYTES = Holds(dtypes=("uint8",), alpha=True, max_side=_SIXTEEN_BITS)
GIF = _Codec("gif", replace(_BYTES, palette=True, lossy=True, converts_exactly=True, caveat=_few_colours))
TGA, SGI, SUN = _Codec("tga", _BYTES), _Codec("sgi", _BYTES), _Codec("sun", _BYTES)
PCX = _Codec("pcx", replace(_BYTES, alpha=False, max_side=_SIXTEEN_BITS - 1))
QOI = _Codec("qoi", replace(_BYTES, max_side=None))
PFM = _Codec("pfm", Holds(dtypes=("float32",)))
