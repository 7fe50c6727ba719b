"""Opening an input as it is to be denoised, with what the user and its product say of its noise."""

from collections import defaultdict
from collections.abc import Hashable, Iterator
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
from wavedenoise.pipeline.noise_options import NoiseOptions
from wavedenoise.pipeline.parts import Picture
from wavedenoise.pipeline.stack import Stack
from wavedenoise.process.location import Input
from wavedenoise.products.recognition import Product, recognise


@dataclass(frozen=True)
class Opened:
    image: Image
    noise_options: NoiseOptions
    product: Product | None

    @property
    def warnings(self) -> tuple[str, ...]:
        product, scale = self.product, self.noise_options.sar
        if product is None or product.scale == scale or self.image.frames[0].dtype.kind == "c":
            return ()
        flag = f"--sar {scale}" if scale else "--sigma"
        return (f"{flag} is obeyed, though a {product.name} product holds speckled {product.scale}",)

    def picture(self, layer: Layer, method: Method) -> Picture:
        options = replace(self.noise_options.for_samples(layer.dtype), peak=layer.frame.peak, iso=self._iso)
        return Picture(layer, method, options, self._stacks.get(_stack_key(layer)))

    def alike(self, other: Image) -> Image:
        """A reference or an output, split into layers as this is."""
        return other.as_sar() if self.image.frames[0].as_bands else other

    def references(self, clean: Image) -> list[Reference]:
        """One for each layer."""
        layers, count = self.alike(clean).layers, len(self.image.layers)
        if len(layers) != count:
            raise InputError(f"it has {len(layers)} planes, and the input has {count}")
        return references(layers, clean.frames[0].peak)

    @cached_property
    def _iso(self) -> int | None:
        return iso_speed(self.image.metadata.exif)

    @cached_property
    def _stacks(self) -> dict[Hashable, Stack]:
        groups = defaultdict(list)
        for layer in self.image.layers:
            groups[_stack_key(layer)].append(layer)
        return {key: Stack(layers) for key, layers in groups.items() if len(layers) > 1}


def _stack_key(layer: Layer) -> Hashable:
    """Equal for the slices and the frames of one channel."""
    return layer.position.channel, layer.samples, layer.shape, layer.dtype


def date_key(layer: Layer) -> Hashable:
    """Equal for layers that can be dates of one thing; channels, slices and polarisations differ in it."""
    return layer.position.series, layer.shape


@contextmanager
def open_input(
    found: Input, given: NoiseOptions, scratch: Path | None = None, unpacking: Progress | None = None
) -> Iterator[Opened]:
    with found.open(scratch, unpacking) as image:
        product = recognise(found.path.absolute() / (found.member or ""), image)
        if product and product.left_alone:
            raise PassedOverError(product.explanation)
        options = given.for_samples(image.frames[0].dtype, product.scale if product else None)
        if product or options.sar:
            image = image.as_sar(product.nodata if product else None)
        yield Opened(image, options, product)
