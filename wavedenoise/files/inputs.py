"""An input that is open to be denoised, with what the user and its product say of its noise."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from wavedenoise.config.schema import Method
from wavedenoise.engine.axes import Place, StackAxis, places_of, speckled_places
from wavedenoise.engine.finishing import Finishing, Unfinished
from wavedenoise.engine.planning import Stacks, noise_stacks, stack_key
from wavedenoise.errors import InputError
from wavedenoise.io.cropping import cropped
from wavedenoise.io.formats.metadata.exif import iso_speed
from wavedenoise.io.model.alpha import Straight, with_straight_alpha
from wavedenoise.io.model.image import Image, Layer, Roles
from wavedenoise.io.output.conversion import Conversion
from wavedenoise.messages import Hint
from wavedenoise.metrics.fidelity import Reference, references
from wavedenoise.metrics.matrices import Span
from wavedenoise.packing import Packing
from wavedenoise.plans.noise_options import NoiseOptions
from wavedenoise.plans.parts import NoisyPicture
from wavedenoise.sar import bands
from wavedenoise.sar.recognition import Product
from wavedenoise.source import Source
from wavedenoise.window import Window

_PHASE = re.compile(r"(?i)(?!.*(unw|contrast)).*(phase|(?<![a-z])pha(?![a-z]))")
_GPANO = rb"GPano:%s\s*(?:=\s*[\"']|>)\s*([\w.]+)"
"""XMP writes a property as an attribute or as an element."""


@dataclass(frozen=True)
class Opened:
    image: Image
    """The image to filter. If only a part is wanted, it is that part with a margin."""
    noise_options: NoiseOptions
    product: Product | None
    areas: Mapping[int, Window]
    """The wanted part of each frame of `image`. Empty if all is wanted."""
    finishing: Finishing | None
    notes: tuple[str, ...]
    whole: Image
    """The image as it is in the file."""

    @cached_property
    def wanted(self) -> Image:
        """The wanted part without its margin, which the output is modelled on."""
        return cropped(self.image, self.areas) if self.areas else self.image

    @property
    def warnings(self) -> tuple[str, ...]:
        product, options, frame = self.product, self.noise_options, self.image.frames[0]
        warnings = list(self.notes)
        if product and product.scale != options.sar and not (frame.is_complex or frame.is_derived):
            flag = f"--sar {options.sar}" if options.sar else "--sigma"
            warnings.append(
                f"{flag} is obeyed, though a {product.name} product holds speckled {product.scale}"
            )
        if kept := ", ".join(dict.fromkeys(bands.kept_bands(self.image))):
            warnings.append(f"not backscatter, and so copied unfiltered: {kept}")
        if not options.sar and options.sigma is None and bands.looks_complex(frame):
            warnings.append(Hint("its bands look like I and Q: if it is SAR, give --sar intensity"))
        return tuple(warnings)

    def picture(self, layer: Layer, method: Method) -> NoisyPicture:
        """Return a layer with all that bears on measuring its noise."""
        options = replace(
            self.noise_options.for_samples(layer.dtype),
            peak=layer.frame.peak,
            iso=self._iso,
            is_matrix=layer.is_matrix,
            is_panorama=is_panorama(self.image),
            is_phase=is_phase(layer, self.image),
        )
        if not layer.frame.unpacked:
            options = replace(options, packing=_stored_packing(layer))
        return NoisyPicture(layer, method, options, self._stacks.get(stack_key(layer)))

    def places(self, wanted: Sequence[StackAxis], among: Collection[StackAxis] | None = None) -> list[Place]:
        """Place each layer on the wanted axes. `among` is as for `places_of`."""
        layers, is_sar = self.image.layers, bool(self.noise_options.sar)
        if is_sar or any(layer.dtype.kind == "c" for layer in layers):
            return speckled_places(layers, wanted, among, is_sar=is_sar)
        return places_of(layers, wanted, among)

    @property
    def shown(self) -> list[Source]:
        return list(map(as_shown, self.image.layers))

    def alike(self, other: Image) -> Image:
        """Split a reference or an output into layers as this input is split."""
        if isinstance(self.image.frames[0].raster, Straight):
            other = with_straight_alpha(other)
        elif other.format == "npy" and not self.image.frames[0].alpha and self.image.frames[0].samples == 4:
            other = replace(other, frames=tuple(replace(f, alpha=()) for f in other.frames))
        return bands.with_same_roles(other.as_sar(), self.image) if self.image.frames[0].as_bands else other

    def output_layers(self, output: Image, conversion: Conversion | None = None) -> Sequence[Layer]:
        """Split an output into layers that are in the input's units, whatever `conversion` rescaled."""
        first = output.frames[0]
        if first.colour == "rgb" and self.image.frames[0].colour == "grey" and len(self.image.layers) == 1:
            # WebP has no grey, and stores it in three equal channels.
            output = replace(output, frames=(replace(first, colour="grey", roles=Roles(kept=(0, 2))),))
        if conversion and (page := conversion.pages[0]).rescaling is not None:
            own = page.frame
            packings = {
                sample: (Packing() if page.is_derived else own.packing(sample)).of(page.rescaling)
                for sample in range(output.frames[0].samples)
            }
            return replace(output.frames[0], packings=packings, unpacked=True, as_bands=own.as_bands).layers
        # A format that keeps no scale and offset still holds packed samples.
        frames = tuple(
            frame if own.is_complex or self.finishing else replace(frame, packings=own.packings)
            for frame, own in zip(output.frames, self.image.frames, strict=False)
        )
        return self.alike(replace(output, frames=frames)).layers

    def as_filtered(self, written: Layer) -> Source:
        """Return a layer of the output on the scale, and with the thermal noise, that the filter saw."""
        if self.finishing is None:
            return written
        return Unfinished(written, replace(self.finishing, origin=self.wanted.frames[0].part))

    def references(self, clean: Image) -> list[Reference]:
        """Match the layers of a clean image with those of this input."""
        clean = self._prepared(clean)
        layers, count = self.alike(clean).layers, len(self.image.layers)
        if len(layers) != count:
            raise InputError(f"it has {len(layers)} planes, and the input has {count}")
        matched = list(map(_in_units_of, self.image.layers, layers))
        is_as_stored = all(source is layer for source, layer in zip(matched, layers, strict=True))
        is_as_stored &= not any(any(layer.packings) for layer in layers)
        return references(matched, clean.frames[0].peak if is_as_stored else None)

    def _prepared(self, clean: Image) -> Image:
        """Cut a reference of the whole input to the wanted part."""
        sizes = [[frame.raster.shape[1:] for frame in image.frames] for image in (clean, self.whole)]
        parts = {frame.index: frame.part for frame in self.wanted.frames if frame.part}
        return cropped(clean, parts) if parts and sizes[0] == sizes[1] else clean

    @cached_property
    def _iso(self) -> int | None:
        return iso_speed(self.image.metadata.exif)

    @cached_property
    def _stacks(self) -> Stacks:
        return noise_stacks((stack_key(layer), layer) for layer in self.image.layers)


def as_shown(layer: Layer) -> Source:
    """Return a layer as it is measured and drawn: a matrix as its span, and any other as it is."""
    return Span(layer) if layer.is_matrix else layer


def _stored_packing(layer: Layer) -> Packing:
    return layer.frame.packings.get(layer.samples[0], Packing())


def _in_units_of(layer: Layer, clean: Layer) -> Source:
    """Convert a reference's layer to the units in which the input's is measured."""
    if clean.is_matrix:
        return Span(clean)
    own, other = _stored_packing(layer), _stored_packing(clean)
    if layer.frame.unpacked or own == other:
        return clean
    relative = Packing(other.scale / own.scale, (other.offset - own.offset) / own.scale)
    frame = replace(clean.frame, unpacked=True, packings=dict.fromkeys(clean.samples, relative))
    return replace(clean, frame=frame)


def is_panorama(image: Image) -> bool:
    """Tell whether an image is, by its Photo Sphere XMP, a panorama that goes all the way round."""
    xmp, frame = image.metadata.xmp or b"", image.frames[0]
    if b"GPano:" not in xmp or frame.part:
        return False
    projection, width, full_width = (
        found[1] if (found := re.search(_GPANO % name, xmp)) else None
        for name in (b"ProjectionType", b"CroppedAreaImageWidthPixels", b"FullPanoWidthPixels")
    )
    return projection in (b"equirectangular", b"cylindrical") and (width == full_width or not width)


def is_phase(layer: Layer, image: Image) -> bool:
    """Tell whether a band's name, or else its file's, calls it a phase."""
    name = layer.frame.band_names.get(layer.samples[0], image.path.stem)
    return len(layer.samples) == 1 and bool(_PHASE.match(name))
