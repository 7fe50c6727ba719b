"""Decides what an output will be, and names all that it loses on the way."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from wavedenoise.errors import InputError
from wavedenoise.io.formats.metadata.attachments import Attachment
from wavedenoise.io.model.image import Colour, Frame, Image, Metadata
from wavedenoise.io.model.palette import in_colours
from wavedenoise.io.model.protocol import Holds, Page, SampleType
from wavedenoise.io.output.display_range import display_range
from wavedenoise.io.registry import ALL_FORMATS, COG, FORMATS, GEO_FORMATS, Format, format_named
from wavedenoise.packing import Packing, float_type

_METADATA_NAMES = {
    "icc": "the ICC profile",
    "exif": "the EXIF data and orientation",
    "xmp": "the XMP data",
    "dpi": "the resolution",
    "georeferencing": "the georeferencing",
    "sampling": "the axes and the voxel size",
}
_REMEDY = "--format tiff"
_ANY_BANDS = Holds(dtypes=None, pages="any")
_REAL_PART = re.compile(r"(?i)(?<![a-z])(i|re|real)(?![a-z])")


@dataclass(frozen=True, slots=True)
class Conversion:
    image: Image
    format: Format
    pages: dict[int, Page]
    """The output's pages, by the index of their frames."""
    metadata: Metadata
    warnings: tuple[str, ...] = ()
    is_companion: bool = False
    is_cog: bool = False
    is_rearranged: bool = False
    """Whether masks and overviews have to be made anew, since the input's do not fit."""
    quality: int | None = None
    """From 1 to 100, if the user asked for lossy compression at that quality."""

    @property
    def is_lossy(self) -> bool:
        """Whether the file may hold other samples than its encoder is given."""
        return holds_of(self.format).lossy or self.quality is not None

    @property
    def changes_nothing(self) -> bool:
        """Whether the input file itself is an output of the kind that was asked for."""
        return (
            self.format.name == self.image.format
            and not (self.format.has_band_files or self.is_rearranged or self.quality)
            and all(
                page.type.dtype == page.frame.dtype and not page.is_derived for page in self.pages.values()
            )
        )

    def sample_type(self, frame: Frame) -> SampleType:
        return self.pages[frame.index].type


@dataclass(frozen=True, slots=True)
class Quantity:
    """The quantity that an output holds, if that is not the input's."""

    rename: Callable[[str], str]
    """Gives a band's new name."""
    items: dict[str, str]


def plan_output(
    image: Image,
    format: str | None = None,
    dtype: DTypeLike | None = None,
    quantity: Quantity | None = None,
    quality: int | None = None,
) -> Conversion:
    """Decide an output's pages and metadata. By default the format and the sample type are the input's."""
    target = format_named(format) if format else ALL_FORMATS[image.format]
    target = FORMATS[target.written_as] if target.written_as else target
    holds, name = holds_of(target), target.name.upper()
    wanted = None if dtype is None else np.dtype(dtype)
    if target.name not in ("tiff", image.format) or (image.frames[0].part and target.name != "tiff"):
        image = replace(image, frames=tuple(_as_shown(frame, holds) for frame in image.frames))
    elif image.format != "tiff" and target.name == "tiff":
        image = replace(image, frames=tuple(map(_with_legend, image.frames)))
    if target.name != image.format:
        _check_fits(image, holds, name)
    if wanted is not None and holds.dtypes is not None and wanted.name not in holds.dtypes:
        raise InputError(f"{name} holds {' or '.join(holds.dtypes)}, not {wanted}: use {_REMEDY}")
    if quantity and holds.dtypes is not None and "float32" not in holds.dtypes:
        raise InputError(f"{name} cannot hold the floats of another scale: use {_REMEDY}")
    pages = {frame.index: _page(frame, holds, wanted, quantity) for frame in image.frames}
    metadata = image.metadata
    warnings = list(metadata.notes())
    warnings += (
        f"{frame.name or 'a page'} is copied and not denoised: {frame.passed_over}"
        for frame in image.frames
        if frame.is_unsupported
    )
    for page in pages.values():
        if problem := holds.refusal(page):
            raise InputError(f"{name} cannot hold {problem}: use {_REMEDY}")
        warnings += _sample_losses(page, name)
        warnings += filter(None, [holds.caveat(page)])
    warnings += lost_metadata(image, target)
    if target.name != image.format:
        if image.frames[0].colour == "cmyk" and "cmyk" not in holds.colours:
            metadata = replace(metadata, icc=None)
        if metadata.exif and (exif := holds.exif(metadata.exif)) != metadata.exif:
            metadata = replace(metadata, exif=exif)
            warnings.append(f"its EXIF data is damaged: the {name} output keeps only the orientation")
        if holds.lossy and not holds.converts_exactly and not quality:
            warnings.append(f"{name} is lossy: the values change slightly")
    if image.format in GEO_FORMATS and target.name == "tiff" and len(pages) > 1:
        names = (frame.name or frame.band_names.get(0, "a band") for frame in image.frames[1:])
        warnings.append(
            f"most programs show only a TIFF's first page, and on further ones are: {', '.join(names)}"
        )
    is_cog = format == COG or (image.is_cog and target.name == "tiff")
    is_rearranged = format == COG or image.frames[0].part is not None or image.format in GEO_FORMATS
    return Conversion(
        image,
        target,
        pages,
        metadata,
        tuple(dict.fromkeys(warnings)),
        is_cog=is_cog,
        is_rearranged=is_rearranged,
        quality=quality if target.takes_quality else None,
    )


def _as_shown(frame: Frame, holds: Holds) -> Frame:
    """Give a class map its colours: as a palette where the format has one that can hold them."""
    if frame.legend is None or holds.pages != "one":
        return frame
    if holds.palette and len(frame.legend) == 3 and frame.dtype == np.uint8:
        return _with_legend(frame)
    return in_colours(frame, frame.legend, grey=False)


def _with_legend(frame: Frame) -> Frame:
    if frame.legend is None or frame.dtype != np.uint8:
        return frame
    palette = np.pad(frame.legend[:3, :256], ((0, 0), (0, max(0, 256 - frame.legend.shape[1]))))
    return replace(frame, palette=palette, peak=None)


def holds_of(format: Format) -> Holds:
    """Return what a format can store. One with a file for each band leaves that to those files."""
    return _ANY_BANDS if format.has_band_files else format.codec.HOLDS


def plan_companion(image: Image, *, is_cog: bool = False) -> Conversion:
    """Plan a float32 TIFF of the image's layers, for a ratio or a residual. NaN marks invalid pixels."""
    floats = SampleType(np.dtype(np.float32), float("nan"), None)
    pages = {}
    for frame in image.frames:
        if samples := tuple(sorted(sample for layer in frame.layers for sample in layer.samples)):
            is_rgb = frame.colour == "rgb" and frame.rgb == (0, 1, 2)
            names = _derived_names(frame)
            colour: Colour = "rgb" if is_rgb else "grey"
            pages[frame.index] = Page(frame, floats, colour, samples, is_derived=True, band_names=names)
    tiff, exif = FORMATS["tiff"], image.metadata.exif
    metadata = replace(image.metadata, icc=None, exif=exif and tiff.codec.HOLDS.exif(exif))
    return Conversion(image, tiff, pages, metadata, is_companion=True, is_cog=is_cog, is_rearranged=is_cog)


def _check_fits(image: Image, holds: Holds, name: str) -> None:
    first = image.frames[0]
    bands = first.samples - len(first.alpha) - len(first.roles.quadrature)
    problem = None
    if holds.max_side is not None and max(first.rows, first.columns) > holds.max_side:
        problem = f"more than {holds.max_side} pixels on a side"
    elif holds.pages == "one" and len(image.frames) > 1:
        problem = f"its {len(image.frames)} pages"
    elif holds.pages == "one" and bands != {"rgb": 3, "cmyk": 4}.get(first.colour, 1):
        problem = "Lab colour" if first.colour == "lab" else f"its {bands} bands"
    elif holds.pages == "alike" and any(
        (frame.raster.shape, frame.dtype, frame.passed_over)
        != (first.raster.shape, first.dtype, first.passed_over)
        for frame in image.frames
    ):
        problem = "pages of different sizes or kinds"
    if problem:
        raise InputError(f"{name} cannot hold {problem}: use {_REMEDY}")


def _page(frame: Frame, holds: Holds, wanted: np.dtype[Any] | None, quantity: Quantity | None) -> Page:
    samples = tuple(range(frame.samples))
    if frame.passed_over:
        wanted = quantity = None
        if holds.dtypes is None:
            kind = SampleType(frame.dtype, frame.nodata, frame.peak if holds.peak(frame) else None)
            return Page(frame, kind, frame.colour, samples, palette=frame.palette if holds.palette else None)
    samples = tuple(sample for sample in samples if sample not in frame.roles.quadrature.values())
    if quantity:
        dtype = wanted or float_type(_natural_type(frame))
        kind = SampleType(
            dtype, _nodata(float("nan"), np.dtype(float), dtype), None, must_fit=wanted is not None
        )
        own = _derived_names(frame) or ({0: ""} if len(samples) == 1 else {})
        names = {s: name if s in frame.roles.kept else quantity.rename(name) for s, name in own.items()}
        names = {sample: name for sample, name in names.items() if name}
        return Page(frame, kind, "grey", samples, is_derived=True, band_names=names, items=quantity.items)
    dtype = _natural_type(frame) if wanted is None else wanted
    if holds.dtypes is not None and dtype.name not in holds.dtypes:
        wider = (each for each in holds.dtypes if np.can_cast(dtype, each))
        dtype = np.dtype(next(wider, holds.dtypes[0 if dtype.itemsize == 1 else -1]))
    peak = frame.peak if dtype == frame.dtype and holds.peak(frame) else None
    colour, rescaling = frame.colour, None
    if holds.pages == "one":
        colours = frame.rgb if colour == "rgb" else tuple(s for s in samples if s not in frame.alpha)
        samples = colours + (frame.alpha[:1] if holds.alpha else ())
        if colour not in holds.colours:
            colour = "rgb" if colour == "cmyk" else "grey"
        # A class map's values are its meaning. Only those of a few bits are shades of grey.
        if wanted is None and dtype.kind != "f" and (frame.peak or not frame.passed_over):
            peak, rescaling = _rescaled(frame, dtype, peak, holds)
    kind = SampleType(dtype, None, peak)
    if rescaling is None:
        nodata = _nodata(_main_flag(frame, dtype), frame.dtype, dtype)
        kind = SampleType(dtype, nodata, peak, frame.flags, not np.can_cast(_natural_type(frame), dtype))
    if frame.is_complex or frame.is_derived:
        return Page(
            frame, kind, "grey", samples, rescaling, is_derived=True, band_names=_derived_names(frame)
        )
    palette = frame.palette if holds.palette and dtype == frame.dtype else None
    return Page(frame, kind, colour, samples, rescaling, palette=palette)


def _rescaled(
    frame: Frame, dtype: np.dtype[Any], peak: int | None, holds: Holds
) -> tuple[int | None, Packing | None]:
    """Return the output's peak, and the rescaling that makes a picture look the same in a forced type."""
    if dtype == np.uint16 and peak is None:
        peak = holds.deepest
    if np.can_cast(_natural_type(frame), dtype) and frame.peak == peak:
        return peak, None
    black, white = display_range(frame)
    return peak, Packing((white - black) / (peak or np.iinfo(dtype).max), black)


def _main_flag(frame: Frame, dtype: np.dtype[Any]) -> float | None:
    """Return the declared nodata value, or else one of the user's that needs a stand-in in the new type."""
    lost = (flag for flag in frame.flags if _nodata(flag, frame.dtype, dtype) != flag)
    return next(lost, None) if frame.nodata is None else frame.nodata


def _natural_type(frame: Frame) -> np.dtype[Any]:
    return np.dtype(np.float32) if frame.is_complex else frame.dtype


def _derived_names(frame: Frame) -> dict[int, str]:
    """Name derived bands. The intensity of `i_VV` and `q_VV` is `Intensity_VV`, as in SNAP."""
    return {
        sample: _REAL_PART.sub("Intensity", name, 1) if sample in frame.roles.quadrature else name
        for sample, name in frame.band_names.items()
    }


def _nodata(nodata: float | None, stored: np.dtype[Any], dtype: np.dtype[Any]) -> float | None:
    """Return the same nodata value if the new type has it, and otherwise the customary one."""
    if nodata is None or dtype == stored:
        return nodata
    if dtype.kind == "f":
        fits = not np.isfinite(nodata) or abs(nodata) <= float(np.finfo(dtype).max)
        if fits and stored.kind == "f" and abs(nodata) <= float(np.finfo(stored).max):
            return float(stored.type(nodata))
        return nodata if fits else float("nan")
    limits = np.iinfo(dtype)
    return nodata if float(nodata).is_integer() and limits.min <= nodata <= limits.max else float(limits.min)


def _sample_losses(page: Page, name: str) -> Iterator[str]:
    frame, (dtype, nodata) = page.frame, (page.type.dtype, page.type.nodata)
    stored = float_type(_natural_type(frame)) if page.items else _natural_type(frame)
    lost_nan = "; NaN is lost" * (stored.kind == "f" and dtype.kind != "f")
    if page.rescaling is not None:
        top = page.type.peak or np.iinfo(dtype).max
        black, white = page.rescaling.unpack(np.array([0.0, top]))
        if not frame.passed_over:
            yield f"{name} cannot hold its values: {black:.6g}..{white:.6g} is rescaled to 0..{top}{lost_nan}"
    elif frame.layers and not np.can_cast(stored, dtype):
        yield f"{stored} to {dtype} loses precision or range: values are rounded, not rescaled{lost_nan}"
    elif (
        frame.layers
        and dtype.kind in "iu"
        and (dtype.itemsize > stored.itemsize or frame.peak != page.type.peak)
    ):
        yield f"values are not rescaled to the range of {dtype}, so viewers will show the output darker"
    flag = _main_flag(frame, dtype)
    if flag is not None and nodata is not None and not page.items and _differ(flag, nodata):
        yield f"{dtype} cannot hold the nodata value {flag:g}: it becomes {nodata:g}"
    if frame.palette is not None and page.palette is None:
        yield f"the {name} output does not keep the palette, so what is drawn in colour becomes grey"
    if not set(frame.alpha) <= set(page.samples):
        yield f"the {name} output loses the alpha channel"
    if frame.colour == "cmyk" and page.colour != "cmyk":
        yield f"{name} cannot hold CMYK: it is converted to RGB without a colour profile"


def _differ(one: float, other: float) -> bool:
    return not np.isclose(one, other, rtol=1e-6, atol=0, equal_nan=True)


def lost_metadata(image: Image, target: Format) -> Iterator[str]:
    """Yield a warning for what an output in that format does not keep of an image's metadata."""
    metadata, first, kept, name = (
        image.metadata,
        image.frames[0],
        holds_of(target).metadata,
        target.name.upper(),
    )
    yield from (f"the output does not keep {what}" for what in metadata.dropped)
    if target.name != image.format:
        present = [field for field in _METADATA_NAMES if getattr(metadata, field) is not None]
        lost = [_METADATA_NAMES.get(what, what) for what in (*present, *metadata.native) if what not in kept]
        if lost := lost + ["the transparent colour"] * (first.transparent is not None):
            yield f"the {name} output does not keep {', '.join(lost)}"
    elif first.part and (lost := [each for each in metadata.native if isinstance(each, Attachment)]):
        yield f"a part of the picture does not keep {', '.join(lost)}"
    if first.part and first.mask and target.name != "tiff":
        yield f"a part that is written as {name} does not keep the mask"
