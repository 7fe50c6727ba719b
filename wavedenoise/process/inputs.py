"""Opening an input as it is to be denoised, with what the user and its product say of its noise."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from wavedenoise.config.schema import Method
from wavedenoise.errors import InputError, PassedOverError
from wavedenoise.io.formats.tiff.exif import iso_speed
from wavedenoise.io.image import Image, Layer
from wavedenoise.io.storage import Progress
from wavedenoise.metrics.fidelity import Reference, references
from wavedenoise.metrics.matrices import Span
from wavedenoise.pipeline.noise_options import NoiseOptions
from wavedenoise.pipeline.parts import Picture
from wavedenoise.pipeline.stack import Stack
from wavedenoise.process.location import Input
from wavedenoise.products import bands
from wavedenoise.products.recognition import Product, recognise
from wavedenoise.radiometry import Packing
from wavedenoise.source import Source


@dataclass(frozen=True)
class Opened:
    image: Image
    noise_options: NoiseOptions
    product: Product | None

    @property
    def warnings(self) -> tuple[str, ...]:
        product, options, frame = self.product, self.noise_options, self.image.frames[0]
        warnings = []
        if product and product.scale != options.sar and not frame.is_complex:
            flag = f"--sar {options.sar}" if options.sar else "--sigma"
            warnings.append(
                f"{flag} is obeyed, though a {product.name} product holds speckled {product.scale}"
            )
        if kept := ", ".join(dict.fromkeys(bands.kept_bands(self.image))):
            warnings.append(f"not backscatter, and so copied unfiltered: {kept}")
        if not options.sar and options.sigma is None and bands.looks_complex(frame):
            warnings.append("its bands look like I and Q: if it is SAR, give --sar intensity")
        return tuple(warnings)

    def picture(self, layer: Layer, method: Method) -> Picture:
        options = replace(self.noise_options.for_samples(layer.dtype), peak=layer.frame.peak, iso=self._iso)
        options = replace(options, is_matrix=layer.is_matrix)
        if not layer.frame.unpacked:
            options = replace(options, packing=_stored_packing(layer))
        return Picture(layer, method, options, self._stacks.get(_stack_key(layer)))

    @property
    def shown(self) -> list[Source]:
        return list(map(as_shown, self.image.layers))

    def alike(self, other: Image) -> Image:
        """A reference or an output, split into layers as this is."""
        return bands.with_same_roles(other.as_sar(), self.image) if self.image.frames[0].as_bands else other

    def output_layers(self, output: Image) -> Sequence[Layer]:
        """A format that keeps no scale and offset still holds packed samples."""
        frames = tuple(
            frame if own.is_complex else replace(frame, packings=own.packings)
            for frame, own in zip(output.frames, self.image.frames, strict=False)
        )
        return self.alike(replace(output, frames=frames)).layers

    def references(self, clean: Image) -> list[Reference]:
        """One for each layer."""
        layers, count = self.alike(clean).layers, len(self.image.layers)
        if len(layers) != count:
            raise InputError(f"it has {len(layers)} planes, and the input has {count}")
        matched = list(map(_in_units_of, self.image.layers, layers))
        is_as_stored = all(source is layer for source, layer in zip(matched, layers, strict=True))
        is_as_stored &= not any(any(layer.packings) for layer in layers)
        return references(matched, clean.frames[0].peak if is_as_stored else None)

    @cached_property
    def _iso(self) -> int | None:
        return iso_speed(self.image.metadata.exif)

    @cached_property
    def _stacks(self) -> dict[Hashable, Stack]:
        groups = defaultdict(list)
        for layer in self.image.layers:
            groups[_stack_key(layer)].append(layer)
        return {key: Stack(layers) for key, layers in groups.items() if len(layers) > 1}


def as_shown(layer: Layer) -> Source:
    """As it is measured and drawn."""
    return Span(layer) if layer.is_matrix else layer


def _stored_packing(layer: Layer) -> Packing:
    return layer.frame.packings.get(layer.samples[0], Packing())


def _in_units_of(layer: Layer, clean: Layer) -> Source:
    """A reference as the layer is measured."""
    if clean.is_matrix:
        return Span(clean)
    own, other = _stored_packing(layer), _stored_packing(clean)
    if layer.frame.unpacked or own == other:
        return clean
    relative = Packing(other.scale / own.scale, (other.offset - own.offset) / own.scale)
    frame = replace(clean.frame, unpacked=True, packings=dict.fromkeys(clean.samples, relative))
    return replace(clean, frame=frame)


def _stack_key(layer: Layer) -> Hashable:
    """Equal for the slices and the frames of one channel."""
    return layer.position.channel, layer.samples, layer.shape, layer.dtype


def date_key(layer: Layer) -> Hashable:
    """Equal for layers that can be dates of one thing; channels, slices and polarisations differ in it."""
    return layer.position.series, layer.shape


@contextmanager
def open_input(
    found: Input,
    given: NoiseOptions,
    scratch: Path | None = None,
    unpacking: Progress | None = None,
    *,
    as_stored: bool = False,
) -> Iterator[Opened]:
    """`as_stored` is for lossless work, which has to see the very samples."""
    with found.open(scratch, unpacking) as image:
        product = recognise(found.path.absolute() / (found.member or ""), image)
        if product and product.left_alone:
            raise PassedOverError(product.explanation)
        implied = "intensity" if bands.names_speckle(image) else product.scale if product else None
        options = given.for_samples(image.frames[0].dtype, implied)
        if product or options.sar:
            image = image.as_sar(product.nodata if product else None)
        if options.sar:
            image = bands.with_roles(image, options.sar)
            if all(layer.dtype.kind == "c" for layer in image.layers):
                options = options.for_samples(image.layers[0].dtype)
            if options.sar != "intensity" and any(layer.is_matrix for layer in image.layers):
                raise InputError(f"a polarimetric matrix holds powers: leave out --sar {options.sar}")
            image = _as_stored(image, options) if as_stored else image
        yield Opened(image, options, product)


def _as_stored(image: Image, options: NoiseOptions) -> Image:
    """A scale alone does not change how linear samples are filtered."""
    for layer in image.layers:
        if layer.is_matrix or layer.frame.roles.quadrature:
            raise InputError("I and Q bands and polarimetric matrices cannot be filtered losslessly")
        if any(each and (each.offset or each.scale < 0 or options.sar == "db") for each in layer.packings):
            raise InputError(
                "lossless filtering cannot apply its scale and offset: gdal_translate -unscale does"
            )
    return replace(image, frames=tuple(replace(frame, unpacked=False) for frame in image.frames))
