"""Defines what a format's module provides, and what it is given."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO, Literal, Protocol, TypeVar

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.io.bytes.storage import ByteFile
from wavedenoise.io.model.image import Colour, Contents, Frame, Image, Metadata
from wavedenoise.io.model.rows import Spill
from wavedenoise.packing import Packing

Details = TypeVar("Details")
Spread = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
"""`map`, or the same on the caller's threads. Encoders start none of their own."""


@dataclass(frozen=True, slots=True)
class Holds:
    """Declares what a format can store. Conversions are planned, and their losses named, from this alone."""

    dtypes: tuple[str, ...] | None
    """The sample types, from the narrowest to the widest. None stands for any."""
    colours: tuple[Colour, ...] = ("grey", "rgb")
    alpha: bool = False
    pages: Literal["one", "alike", "any"] = "one"
    """A format of one page holds one picture, and no other bands."""
    metadata: tuple[str, ...] = ()
    """Fields of `Metadata`, and any of the names in its `native` that a related format keeps too."""
    peak: Callable[[Frame], bool] = lambda _: False
    """Whether it can store this frame's unusual bit depth."""
    deepest: int | None = None
    """Its largest sample, if that is not its widest type's."""
    exif: Callable[[bytes], bytes | None] = lambda block: block
    """What it can store of an EXIF block from another format."""
    lossy: bool = False
    converts_exactly: bool = False
    """Whether it is lossy only for a lossy input of its own format."""
    max_side: int | None = None
    palette: bool = False
    """Whether it can store `Frame.palette`."""
    refusal: Callable[[Page], str | None] = lambda _: None
    """What else it cannot hold of that page."""
    caveat: Callable[[Page], str | None] = lambda _: None
    """A warning of its own."""


@dataclass(frozen=True, slots=True)
class SampleType:
    dtype: np.dtype[Any]
    nodata: float | None
    peak: int | None
    flags: tuple[float, ...] = ()
    """Further values that no valid sample may become."""
    must_fit: bool = False
    """Whether the user chose the type, so that values beyond its range are an error."""


@dataclass(frozen=True, slots=True)
class Page:
    """A frame as it is to be written."""

    frame: Frame
    type: SampleType
    colour: Colour
    samples: tuple[int, ...]
    """The frame's samples that go into the output, in the output's order."""
    rescaling: Packing | None = None
    """What a sample stands for in the frame's units, if the format forces another range on the picture."""
    is_derived: bool = False
    """Whether it holds another quantity than the frame, to which no scale or offset applies."""
    band_names: dict[int, str] = field(default_factory=dict)
    """The names of a derived page's bands, by the frame's samples."""
    items: dict[str, str] = field(default_factory=dict)
    """Metadata that says what a derived page holds."""
    palette: Array | None = None
    """The frame's, if the output keeps it."""

    @property
    def has_alpha(self) -> bool:
        return any(sample in self.frame.alpha for sample in self.samples)

    @property
    def bits(self) -> int:
        return self.type.peak.bit_length() if self.type.peak else 8 * self.type.dtype.itemsize

    @property
    def channels(self) -> int:
        """Samples to a pixel once the colour is converted."""
        if self.colour == self.frame.colour:
            return len(self.samples)
        return (3 if self.colour == "rgb" else 1) + self.has_alpha


@dataclass(frozen=True, slots=True)
class Output:
    image: Image
    pages: tuple[Page, ...]
    """One for each frame, except that a companion has none for a frame without layers."""
    metadata: Metadata
    is_companion: bool
    file: BinaryIO
    name: str
    """The file's final name, which OME-XML repeats."""
    spread: Spread
    spill: Spill
    is_cog: bool = False
    is_rearranged: bool = False
    """Whether masks and overviews have to be made anew, since the input's do not fit."""
    quality: int | None = None
    """From 1 to 100, if the user asked for lossy compression at that quality."""

    def details(self, kind: type[Details]) -> Details | None:
        """Return what the reader left for the encoder, if the input is in the encoder's own format."""
        return self.image.details if isinstance(self.image.details, kind) else None


class Encoder(Protocol):
    def write(self, page: Page, sample: int, rows: Array) -> None:
        """Write the next rows of one of `page.samples`. A page is complete before the next one starts."""

    def finish(self, record: bytes | None) -> None: ...


class Codec(Protocol):
    @property
    def HOLDS(self) -> Holds: ...  # noqa: N802 (it is a constant in each module)

    @property
    def Encoder(self) -> Callable[[Output], Encoder]: ...  # noqa: N802 (it is a class in each module)

    def read(self, file: ByteFile, path: Path) -> Contents:
        """Parse the headers and check them against the limits. Pixels are decoded when they are read."""
