"""An open image: frames, each split into the layers that are denoised."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np

from wavedenoise.array_types import Array, Mask, SarScale
from wavedenoise.io.bytes.storage import ByteFile
from wavedenoise.io.model.georeferencing import Georeferencing
from wavedenoise.io.model.position import POLARISATION, Position, Sampling
from wavedenoise.io.model.rasters import Raster
from wavedenoise.packing import Packing
from wavedenoise.source import Block
from wavedenoise.window import Window

Colour = Literal["grey", "min-is-white", "rgb", "cmyk", "lab"]

BILEVEL = "a bilevel image has no noise to remove"
_COPIES_OF_A_WHOLE_PICTURE = 4
_NEAR_FLOAT_LIMIT = 3.4e38
"""Writers round the limit of float32 to a few digits in the tag, and not in the pixels."""


@dataclass(frozen=True, slots=True)
class Roles:
    """The roles of those bands of a SAR frame that are not each a backscatter of its own."""

    quadrature: dict[int, int] = field(default_factory=dict)
    """Maps each band of real parts to its band of imaginary parts."""
    matrices: tuple[tuple[int, ...], ...] = ()
    """The bands of each polarimetric matrix, in the order of `polarimetry.elements`."""
    kept: tuple[int, ...] = ()
    """The bands that are no backscatter, and are copied."""


@dataclass(frozen=True, eq=False)
class Frame:
    """One page. Several grey samples are the bands of a stack."""

    raster: Raster
    colour: Colour = "grey"
    index: int = 0
    name: str = ""
    position: Position = field(default_factory=Position)
    rgb: tuple[int, ...] = (0, 1, 2)
    """The samples that are red, green and blue, if the colour is that."""
    alpha: tuple[int, ...] = ()
    band_names: dict[int, str] = field(default_factory=dict)
    peak: int | None = None
    """The largest value that the bit depth allows, if it is not the dtype's."""
    nodata: float | None = None
    flags: tuple[float, ...] = ()
    """Further values that mark invalid pixels, as the user gave them."""
    stamp: int = 0
    """How many pixels at the start of the first row hold a camera's time stamp, and no light."""
    is_premultiplied: bool = False
    """Whether the file stores its colours multiplied by alpha."""
    transparent: tuple[int, ...] | None = None
    """The one colour that stands for a transparent pixel."""
    mask: Raster | None = None
    """0 at invalid pixels: one sample for all, or one for each."""
    from_palette: bool = False
    palette: Array | None = None
    """A (3, entries) grey ramp with a few coloured marks in it. Such a palette stays with the samples."""
    marks: tuple[int, ...] = ()
    """The values that such a palette gives other colours. They are no measurements."""
    passed_over: str | None = None
    """Why this frame has no layers, and is copied as it is."""
    is_unsupported: bool = False
    """Whether it is passed over though it may be noisy."""
    legend: Array | None = None
    """The (3 or 4, entries) colours that a class map or a drawing is shown in."""
    as_bands: bool = False
    roles: Roles = field(default_factory=Roles)
    packings: dict[int, Packing] = field(default_factory=dict)
    units: dict[int, str] = field(default_factory=dict)
    """The unit of each sample's unpacked values, if the input is no TIFF."""
    unpacked: bool = False
    """Whether its layers give what the samples stand for, and not the samples."""
    part: Window | None = None
    """Where it lies in the file's page, if it is not all of that."""
    is_derived: bool = False
    """Whether its samples are made from the file's, as by calibration."""
    georeferencing: Georeferencing | None = None
    """The frame's own place, if the file is no TIFF and its pages each have one."""

    @classmethod
    def of_picture(cls, raster: Raster, bits: int = 8) -> Frame:
        """Make the frame of an ordinary picture: grey or RGB, with alpha if it has two or four samples."""
        samples = raster.shape[0]
        peak = 2**bits - 1 if raster.dtype.kind == "u" and bits not in (8, 16) else None
        frame = cls(
            raster, "rgb" if samples > 2 else "grey", alpha=() if samples % 2 else (samples - 1,), peak=peak
        )
        return replace(frame, passed_over=BILEVEL) if bits == 1 else frame

    @property
    def samples(self) -> int:
        return self.raster.shape[0]

    @property
    def rows(self) -> int:
        return self.raster.shape[1]

    @property
    def columns(self) -> int:
        return self.raster.shape[2]

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.raster.dtype

    @property
    def nbytes(self) -> int:
        return self.samples * self.rows * self.columns * self.dtype.itemsize

    @cached_property
    def layers(self) -> tuple[Layer, ...]:
        if self.passed_over:
            return ()
        # The a and b of Lab are signed values in unsigned samples: only lightness is safe to filter.
        bands = [0] if self.colour == "lab" else [s for s in range(self.samples) if s not in self.alpha]
        joint = [self.rgb] if self.colour == "rgb" and not self.as_bands else list(self.roles.matrices)
        taken = {*self.roles.kept, *self.roles.quadrature.values(), *(s for group in joint for s in group)}
        groups = joint + [(sample,) for sample in bands if sample not in taken]
        return tuple(self._layer(group, alone=len(groups) == 1) for group in groups)

    @property
    def is_complex(self) -> bool:
        return self.dtype.kind == "c" or bool(self.roles.quadrature)

    def packing(self, sample: int) -> Packing:
        """Return the scale and offset that are applied to a band as it is read."""
        return self.packings.get(sample, Packing()) if self.unpacked else Packing()

    def _layer(self, samples: tuple[int, ...], *, alone: bool) -> Layer:
        if len(samples) > 1:
            band = "" if alone else "matrix" if self.as_bands else "colour"
        else:
            band = self.band_names.get(samples[0], "" if alone else f"band {samples[0] + 1}")
        polarisation = tuple(POLARISATION.findall(band.upper()))
        position = replace(self.position, band=samples[0], polarisation=polarisation)
        return Layer(self, samples, f"{self.name} {band}".strip(), position)

    def read(self, window: Window, samples: tuple[int, ...]) -> Block:
        values = self.raster.read(window, samples)
        checks = [is_data(values, flag) for flag in (self.nodata, *self.flags) if flag is not None]
        if self.stamp:
            rows, columns = np.ogrid[window.from_corner_of(self.part or Window(0, 0, 0, 0)).index[1:]]
            checks.append((rows > 0) | (columns >= self.stamp))
        if self.marks:
            checks.append(~np.isin(values, self.marks))
        if self.transparent is not None:
            checks.append(~has_colour(self.raster.read(window, range(self.samples)), self.transparent))
        if self.alpha:
            checks.append(self.raster.read(window, self.alpha[:1]) != 0)
        if self.mask is not None:
            checks.append(self.mask.read(window, samples if self.mask.shape[0] > 1 else (0,)) != 0)
        valid = None
        for check in checks:
            if not check.all():
                valid = np.broadcast_to(check, values.shape).copy() if valid is None else valid & check
        return Block(values, valid)


def is_data(values: Array, nodata: float) -> Mask:
    if np.isnan(nodata):
        return ~np.isnan(values)
    if values.dtype.kind in "iu":
        return np.asarray(values != (int(nodata) if float(nodata).is_integer() else nodata))
    if values.dtype == np.float32 and abs(nodata) >= _NEAR_FLOAT_LIMIT:
        return np.asarray(~(values >= _NEAR_FLOAT_LIMIT if nodata > 0 else values <= -_NEAR_FLOAT_LIMIT))
    with np.errstate(over="ignore"):
        return np.asarray(values != values.dtype.type(nodata))


def has_colour(values: Array, colour: tuple[int, ...]) -> Mask:
    return np.asarray((values == np.reshape(colour, (-1, 1, 1))).all(axis=0))


@dataclass(frozen=True, eq=False)
class Layer:
    """A `Source` that is denoised as one: a band, a colour picture or a polarimetric matrix."""

    frame: Frame
    samples: tuple[int, ...]
    name: str
    position: Position

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.samples), self.frame.rows, self.frame.columns

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        dtype = np.result_type(*(packing.value_type(self.frame.dtype) for packing in self.packings))
        return np.promote_types(dtype, np.complex64) if len(self._parts) > len(self.samples) else dtype

    @cached_property
    def packings(self) -> tuple[Packing, ...]:
        return tuple(map(self.frame.packing, self._parts))

    @property
    def is_matrix(self) -> bool:
        return self.samples in self.frame.roles.matrices

    @cached_property
    def _parts(self) -> tuple[int, ...]:
        imaginary = self.frame.roles.quadrature.get(self.samples[0])
        return self.samples if imaginary is None else (*self.samples, imaginary)

    def read(self, window: Window) -> Block:
        block = self.frame.read(window, self._parts)
        values, valid = block.values, block.valid
        if any(self.packings):
            values = np.stack([each.unpack(band) for each, band in zip(self.packings, values, strict=True)])
        if len(values) == len(self.samples):
            return Block(values, valid)
        samples = values[:1].astype(self.dtype)
        samples.imag = values[1:]
        # One part alone often has the value of nodata, if that is 0.
        join = np.logical_or if 0 in (self.frame.nodata, *self.frame.flags) else np.logical_and
        return Block(samples, None if valid is None else join(valid[:1], valid[1:]))


@dataclass(frozen=True, slots=True)
class Metadata:
    """The metadata that can move from one format to another."""

    icc: bytes | None = None
    exif: bytes | None = None
    """The EXIF block, from its TIFF header on. It holds the orientation."""
    xmp: bytes | None = None
    dpi: tuple[float, float] | None = None
    georeferencing: Georeferencing | None = None
    sampling: Sampling | None = None
    text: dict[str, str] = field(default_factory=dict)
    """The description and GDAL's items, by which products are recognised."""
    sar: tuple[str, SarScale] | None = None
    """The kind of product and its scale, if its format says that it holds backscatter."""
    native: tuple[str, ...] = ()
    """Names of what only the file's own format keeps."""
    dropped: tuple[str, ...] = ()
    """Names of what no output keeps."""
    notes: Callable[[], tuple[str, ...]] = tuple
    """What else to warn of when it is denoised. It may read the whole file, which opening must not."""


def those_present(things: Mapping[str, object]) -> tuple[str, ...]:
    return tuple(name for name, present in things.items() if present)


@dataclass(frozen=True, eq=False)
class Contents:
    """The frames and the metadata that a format's reader finds in a file."""

    frames: tuple[Frame, ...]
    metadata: Metadata = field(default_factory=Metadata)
    details: object = None
    """Whatever the same format's encoder needs to write a file like this one."""
    record: bytes | None = None
    """What `Writer.record` was when this file was written."""
    memory: int = 0
    """Roughly the most bytes held to read it and write its output. 0 for a picture that is decoded whole."""
    is_cog: bool = False
    members: Mapping[int, tuple[Image, ...]] = field(default_factory=dict)
    """If each band has a file of its own, the image of each band, by frame."""
    others: tuple[Path, ...] = ()
    """The further files of such a product, which hold no bands."""
    sidecars: tuple[Path, ...] = ()
    format: str = ""
    """A reader gives it only if it is not the one that the first bytes tell."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Image(Contents):
    """An open file and its contents."""

    path: Path
    file: ByteFile
    georeferencing: Georeferencing | None
    """The metadata's georeferencing, or that of the sidecars."""
    undeclared_nodata: bool = False

    @classmethod
    def of(cls, contents: Contents, file: ByteFile, path: Path, format: str) -> Image:
        memory = contents.memory or _COPIES_OF_A_WHOLE_PICTURE * contents.frames[0].nbytes + file.size
        fields = vars(replace(contents, memory=memory, format=contents.format or format))
        return cls(**fields, path=path, file=file, georeferencing=contents.metadata.georeferencing)

    @property
    def layers(self) -> tuple[Layer, ...]:
        return tuple(layer for frame in self.frames for layer in frame.layers)

    def as_sar(self, nodata: float | None = None) -> Image:
        """Treat every band on its own, and take `nodata` for invalid unless the file declares another."""
        assumed = nodata is not None and all(frame.nodata is None for frame in self.frames)
        frames = tuple(
            replace(
                frame,
                as_bands=True,
                nodata=nodata if assumed else frame.nodata,
                # Array libraries label any four planes RGBA, four dates too.
                alpha=() if frame.colour == "rgb" and frame.dtype.kind in "fc" else frame.alpha,
            )
            for frame in self.frames
        )
        return replace(self, frames=frames, undeclared_nodata=self.undeclared_nodata or assumed)

    def close(self) -> None:
        self.file.close()

    def __enter__(self) -> Image:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
