"""Reads and writes ordinary JPEG 2000 pictures, with their boxes or as a bare codestream."""

import struct
from dataclasses import replace
from math import log10
from pathlib import Path, PurePath

import imagecodecs
import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.errors import PassedOverError
from wavedenoise.io.bytes.storage import ByteFile
from wavedenoise.io.formats.jp2.codestream import Jp2Header, check_codestream, read_header
from wavedenoise.io.formats.metadata import xmp
from wavedenoise.io.formats.metadata.attachments import Attachment
from wavedenoise.io.formats.metadata.boxes import Box, boxes, joined
from wavedenoise.io.model.image import Colour, Contents, Frame, Metadata, those_present
from wavedenoise.io.model.pictures import INCHES_PER_METRE, WholeEncoder, has_whole_bits
from wavedenoise.io.model.protocol import Holds
from wavedenoise.io.model.rasters import decoded_whole

HOLDS = Holds(
    dtypes=("uint8", "int8", "int16", "uint16"),
    colours=("grey", "rgb", "cmyk"),
    alpha=True,
    metadata=("icc", "exif", "xmp", "dpi"),
    peak=has_whole_bits,
)

_EXIF, _XMP = b"JpgTiffExif->JP2", bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
_CMYK, _SRGB, _GREY, _YCC = 12, 16, 17, 18
_BARE_SUFFIXES = ".j2k", ".j2c", ".jpc"
_CARRIED = b"uuid", b"xml ", b"uinf", b"jp2i"


def read(file: ByteFile, path: Path) -> Contents:
    header = read_header(file)
    check_codestream(file, header)
    count, (colour, alpha) = len(header.components), _channels(header)
    dtype = np.dtype(f"{'i' if header.is_signed else 'u'}{1 if header.bits <= 8 else 2}")
    raster = decoded_whole(
        (count, header.rows, header.columns),
        dtype,
        lambda: imagecodecs.jpeg2k_decode(file.read_all(), planar=False, numthreads=1),
        "JPEG 2000",
    )
    frame = replace(Frame.of_picture(raster, header.bits), colour=colour, alpha=alpha)
    metadata = _metadata(header)
    if alpha and not header.alpha_kind:
        metadata = replace(
            metadata, notes=lambda: ("its last channel is taken for alpha, and is not denoised",)
        )
    return Contents((frame,), metadata, header, memory=12 * count * header.rows * header.columns)


def _colour_space(header: Jp2Header) -> int | None:
    """Return the code of the colour space, or None if the file has a profile or does not say."""
    body = next((box.body for box in header.inner if box.kind == b"colr"), b"")
    return int.from_bytes(body[3:7]) if body[:1] == b"\1" else None


def _channels(header: Jp2Header) -> tuple[Colour, tuple[int, ...]]:
    count, space = len(header.components), _colour_space(header)
    is_subsampled = any(steps != [1, 1] for _, *steps in header.components)
    if space not in (None, 0, _CMYK, _SRGB, _GREY, _YCC) or (is_subsampled and space != _YCC):
        raise PassedOverError(
            "a JPEG 2000 in an unusual colour space, or with channels of several sizes, is not supported:"
            " convert it to TIFF, as with opj_decompress"
        )
    if space == _CMYK and count == 4:
        return "cmyk", ()
    colour: Colour = "rgb" if count > 2 and space != _GREY else "grey"
    has_alpha = count > 1 and (header.alpha_kind or count == (4 if colour == "rgb" else 2))
    return colour, (count - 1,) if has_alpha else ()


def _metadata(header: Jp2Header) -> Metadata:
    named = {box.body[:16]: box.body[16:] for box in header.outer if box.kind == b"uuid"}
    profiles = (box.body[3:] for box in header.inner if box.kind == b"colr" and box.body[0] in (2, 3))
    dpi = None
    for box in boxes(b"".join(each.body for each in header.inner if each.kind == b"res ")):
        y, y_under, x, x_under, y_power, x_power = struct.unpack(">4H2b", box.body)
        if x and y and x_under and y_under:
            per_metre = x / x_under * 10.0**x_power, y / y_under * 10.0**y_power
            dpi = per_metre[0] / INCHES_PER_METRE, per_metre[1] / INCHES_PER_METRE
    kinds = {box.kind for box in header.outer}
    native = {
        "its XML and other boxes": kinds.intersection(_CARRIED) - {b"uuid"},
        Attachment("the maker's own boxes"): named.keys() - {_EXIF, _XMP},
    }
    return Metadata(
        icc=next(profiles, None),
        exif=named.get(_EXIF, b"").removeprefix(b"Exif\0\0") or None,
        xmp=named.get(_XMP),
        dpi=dpi,
        native=those_present(native),
        dropped=those_present(
            {
                "its labelled data": b"asoc" in kinds,
                "the JUMBF data, such as content credentials": b"jumb" in kinds,
            }
        ),
    )


class Encoder(WholeEncoder):
    """Writes JPEG 2000, without loss unless a quality is asked for."""

    def compress(self, picture: Array) -> bytes:
        page, header, metadata = self.page, self.output.details(Jp2Header), self.output.metadata
        quality = self.output.quality
        stream = imagecodecs.jpeg2k_encode(
            picture[..., 0] if page.channels == 1 else picture,
            codecformat="j2k",
            planar=False,
            bitspersample=page.bits,
            level=None if quality is None else self._psnr(picture, quality),
            reversible=quality is None,
            mct=page.colour == "rgb",
            numthreads=1,
        )
        suffix = PurePath(self.output.name).suffix.lower()
        is_bare = suffix in _BARE_SUFFIXES or (suffix != ".jp2" and header and not header.outer)
        # Readers go by the content, so a codestream's suffix is no reason to lose the metadata.
        if is_bare and not (metadata.icc or metadata.exif or metadata.xmp or metadata.dpi or metadata.native):
            return bytes(stream)
        outer = [box for box in header.outer if box.kind in _CARRIED] if header else []
        if header is None or page.frame.part:
            outer = [
                Box(box.kind, xmp.of_part(box.body) or b"") if box.kind == b"xml " else box
                for box in outer
                if box.kind != b"uuid"
            ]
            named = {_EXIF: metadata.exif, _XMP: metadata.xmp}
            outer += [Box(b"uuid", name + body) for name, body in named.items() if body]
        return joined(
            Box(b"jP  ", b"\r\n\x87\n"),
            Box(b"ftyp", b"jp2 \0\0\0\0jp2 "),
            Box(b"jp2h", joined(*self._description(header))),
            *outer,
            Box(b"jp2c", bytes(stream)),
        )

    def _psnr(self, picture: Array, quality: int) -> int:
        """Return the encoder's target in dB: 20 to 50 of the range that the picture uses."""
        colours = picture[..., : self.page.channels - self.page.has_alpha]
        used = max(1, int(colours.max()) - int(colours.min()))
        return round(20 + 0.3 * quality + 20 * log10((2**self.page.bits - 1) / used))

    def _description(self, header: Jp2Header | None) -> list[Box]:
        page, metadata = self.page, self.output.metadata
        depth = page.bits - 1 | (page.type.dtype.kind == "i") << 7
        fields = page.frame.rows, page.frame.columns, page.channels, depth, 7, 0, 0
        space = {"rgb": _SRGB, "cmyk": _CMYK}.get(page.colour, _GREY)
        inner = [
            Box(b"ihdr", struct.pack(">2IH4B", *fields)),
            Box(b"colr", b"\2\0\0" + metadata.icc if metadata.icc else b"\1\0\0" + space.to_bytes(4)),
        ]
        own = {box.kind: box for box in header.inner} if header else {}
        if page.has_alpha:
            channels = [(channel, 0, channel + 1) for channel in range(page.channels - 1)]
            channels.append((page.channels - 1, (header and header.alpha_kind) or 1, 0))
            body = b"".join(struct.pack(">3H", *channel) for channel in channels)
            inner.append(Box(b"cdef", page.channels.to_bytes(2) + body))
        if b"res " in own:
            inner.append(own[b"res "])
        elif metadata.dpi:
            (x, x_power), (y, y_power) = (_scaled(dpi * INCHES_PER_METRE) for dpi in metadata.dpi)
            inner.append(
                Box(b"res ", bytes(Box(b"resc", struct.pack(">4H2b", y, 1, x, 1, y_power, x_power))))
            )
        return inner


def _scaled(number: float) -> tuple[int, int]:
    """Write a number as 16 bits and a power of ten."""
    power = int(np.ceil(np.log10(number / 65535)))
    return round(number / 10.0**power), power
