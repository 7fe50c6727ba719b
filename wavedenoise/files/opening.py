"""Open an input as it is to be denoised: recognise it, cut out the wanted part, and calibrate that."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from wavedenoise.engine.finishing import Finishing
from wavedenoise.engine.stream import OnProgress
from wavedenoise.errors import InputError, UnwantedError
from wavedenoise.files.inputs import Opened
from wavedenoise.files.job import Preparation, Settings
from wavedenoise.files.location import Input
from wavedenoise.io.cropping import cropped
from wavedenoise.io.geo.footprint import window_under
from wavedenoise.io.model.alpha import with_straight_alpha
from wavedenoise.io.model.image import Frame, Image
from wavedenoise.io.model.position import POLARISATION
from wavedenoise.io.output.conversion import Conversion, plan_output
from wavedenoise.plans.additive.measure import is_noisy
from wavedenoise.plans.noise_options import NoiseOptions
from wavedenoise.sar import bands
from wavedenoise.sar.covariance import as_matrices
from wavedenoise.sar.recognition import Product, recognise
from wavedenoise.sar.sentinel1 import Annotation
from wavedenoise.window import Window

MARGIN, _PERIOD = 128, 64
"""What is read round a part, and the grid that it is aligned to, so that it is filtered as in the whole."""
_AS_IT_IS = Preparation()


@contextmanager
def open_input(
    found: Input,
    given: NoiseOptions,
    preparation: Preparation = _AS_IT_IS,
    scratch: Path | None = None,
    unpacking: OnProgress | None = None,
    *,
    as_stored: bool = False,
    lazy: bool = False,
    needs_layers: bool = True,
) -> Iterator[Opened]:
    """Open an input, and prepare it as the options ask.

    `as_stored` is for lossless work, which has to see the very samples. The last two are as for `open_image`.
    """
    with found.open(scratch, unpacking, lazy=lazy, needs_layers=needs_layers) as image:
        product = recognise(found.path.absolute() / (found.member or ""), image)
        if product and product.left_alone:
            raise UnwantedError(product.explanation)
        if not image.layers:
            yield Opened(image, NoiseOptions(), None, _windows(image, preparation), None, (), image)
            return
        image = _with_flags(image, preparation.nodata)
        whole, finishing = image, None
        notes: list[str] = []
        if preparation.calibrate or (preparation.is_partial and _is_sentinel_1(product) and not found.joined):
            image, finishing, notes = _annotated(found, image, preparation)
        windows = _windows(image, preparation)
        around = {frame.index: _with_margin(windows[frame.index], frame) for frame in image.frames if windows}
        image = cropped(image, around) if windows else image
        image = image if as_stored else _without_noisy_alpha(with_straight_alpha(image))
        if finishing:
            options, image = replace(given, sar="intensity", checked=False), image.as_sar()
        else:
            options, image = _recognised(image, given, product, preparation)
        if options.sar:
            image, options = _with_roles(image, options)
            image = _as_stored(image, options) if as_stored else image
        yield Opened(
            image,
            options,
            product,
            {index: window.relative_to(around[index]) for index, window in windows.items()},
            _finishing(image, options, preparation, finishing),
            tuple(notes),
            whole,
        )


def open_for_run(
    found: Input, settings: Settings, scratch: Path | None = None, unpacking: OnProgress | None = None
) -> AbstractContextManager[Opened]:
    """Open an input as a run with these settings does. It may have no layers, and is then only copied."""
    options, preparation = settings.noise_options, settings.preparation
    is_lossless, lazy = settings.method.lossless, preparation.is_partial
    return open_input(
        found, options, preparation, scratch, unpacking, as_stored=is_lossless, lazy=lazy, needs_layers=False
    )


def conversion_for(found: Input, opened: Opened, settings: Settings) -> Conversion:
    """Decide the format and the sample type of an input's output."""
    format, dtype, layers = settings.format_for(found), settings.dtype, opened.image.layers
    if not settings.method.lossless:
        quantity = opened.finishing.quantity if opened.finishing else None
        return plan_output(opened.wanted, format, dtype, quantity, settings.quality)
    if not layers:
        return plan_output(opened.image, format or "tiff")
    from wavedenoise.plans.lossless.settings import carrier_type

    needed = np.result_type(*{carrier_type(layer.dtype) for layer in layers})
    if dtype is not None and not np.can_cast(needed, dtype):
        raise InputError(f"its {layers[0].dtype} samples need {needed} to be restored, not --dtype {dtype}")
    return plan_output(opened.image, format or "tiff", dtype or needed)


def _with_flags(image: Image, flags: tuple[float, ...]) -> Image:
    return (
        replace(image, frames=tuple(replace(each, flags=flags) for each in image.frames)) if flags else image
    )


def _without_noisy_alpha(image: Image) -> Image:
    """Take an array's fourth channel for a band if it is noisy, since no array declares it to be alpha."""
    first = image.frames[0]
    if image.format != "npy" or not first.alpha:
        return image
    frames = tuple(replace(frame, alpha=()) for frame in image.frames)
    return replace(image, frames=frames) if is_noisy(frames[len(frames) // 2].layers[-1]) else image


def _is_sentinel_1(product: Product | None) -> bool:
    return product is not None and product.name.startswith("Sentinel-1")


def _annotated(
    found: Input, image: Image, preparation: Preparation
) -> tuple[Image, Finishing | None, list[str]]:
    """Locate a Sentinel-1 image by its annotation, and calibrate it if that is asked for."""
    annotation, kind = Annotation(image, found.open_beside), preparation.calibrate
    if kind is None:
        return annotation.located(), None, []
    image, noise = annotation.calibrated(kind, keep_noise=preparation.keep_thermal_noise)
    polarisation = "".join(POLARISATION.findall(image.path.stem.upper())[:1])
    return image, Finishing("intensity", "intensity", kind, polarisation, noise), annotation.warnings


def _windows(image: Image, preparation: Preparation) -> dict[int, Window]:
    """Return the wanted part of each frame, or none if all is wanted. All frames cover the same ground."""
    first = image.frames[0]
    whole = Window.whole(first.raster.shape)
    if preparation.bbox:
        if (window := window_under(preparation.bbox, image.georeferencing, whole)) is None:
            raise UnwantedError(
                f"it lies outside --bbox {','.join(f'{side:g}' for side in preparation.bbox)}"
            )
    elif preparation.window:
        left, top, width, height = preparation.window
        if not (window := Window(top, left, top + height, left + width).within(whole)).pixels:
            raise UnwantedError(
                f"--window {left},{top},{width},{height} lies outside its {whole.width}×{whole.height} pixels"
            )
    else:
        return {}

    def scaled(frame: Frame) -> Window:
        top, left = window.top * frame.rows // first.rows, window.left * frame.columns // first.columns
        bottom, right = (
            -window.bottom * frame.rows // first.rows,
            -window.right * frame.columns // first.columns,
        )
        return Window(top, left, -bottom, -right)

    return {frame.index: scaled(frame) for frame in image.frames}


def _with_margin(window: Window, frame: Frame) -> Window:
    return window.grown(MARGIN).aligned(_PERIOD).within(Window.whole(frame.raster.shape))


def _recognised(
    image: Image, given: NoiseOptions, product: Product | None, preparation: Preparation
) -> tuple[NoiseOptions, Image]:
    """Decide whether the image is speckled, and split it into layers accordingly."""
    implied = "intensity" if bands.names_speckle(image) else product.scale if product else None
    options = given.for_samples(image.frames[0].dtype, implied)
    if product or options.sar:
        image = image.as_sar(product.nodata if product else None)
    return options, as_matrices(image) if preparation.covariance else image


def _with_roles(image: Image, options: NoiseOptions) -> tuple[Image, NoiseOptions]:
    """Sort the bands of a SAR image into backscatter, I and Q, matrices and others."""
    image = bands.with_roles(image, options.sar or "intensity")
    if all(layer.dtype.kind == "c" for layer in image.layers):
        options = options.for_samples(image.layers[0].dtype)
    if options.sar != "intensity" and any(layer.is_matrix for layer in image.layers):
        raise InputError(f"a polarimetric matrix holds powers: leave out --sar {options.sar}")
    return image, options


def _finishing(
    image: Image, options: NoiseOptions, preparation: Preparation, calibrated: Finishing | None
) -> Finishing | None:
    """Decide what is done after the filter, if anything."""
    scale = preparation.output_scale
    if calibrated:
        return replace(calibrated, scale=scale or "intensity", origin=image.frames[0].part)
    if scale in (None, options.sar):
        return None
    if options.sar is None:
        raise InputError("--output-scale is for speckled inputs: give this one's own scale with --sar")
    if any(layer.is_matrix for layer in image.layers):
        raise InputError(
            f"a polarimetric matrix has signed elements, which have no {scale}: leave out --output-scale"
        )
    if options.sar != "intensity" and any(layer.dtype.kind == "c" for layer in image.layers):
        raise InputError("--output-scale cannot serve both its complex and its real bands")
    return Finishing(options.sar, scale or options.sar)


def _as_stored(image: Image, options: NoiseOptions) -> Image:
    """Have the stored samples filtered, for a lossless output. A scale without an offset is harmless."""
    for layer in image.layers:
        if layer.is_matrix or layer.frame.roles.quadrature:
            raise InputError("I and Q bands and polarimetric matrices cannot be filtered losslessly")
        if any(each and (each.offset or each.scale < 0 or options.sar == "db") for each in layer.packings):
            raise InputError(
                "lossless filtering cannot apply its scale and offset: gdal_translate -unscale does"
            )
    return replace(image, frames=tuple(replace(frame, unpacked=False) for frame in image.frames))
