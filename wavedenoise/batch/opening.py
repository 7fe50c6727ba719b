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
from wavedenoise.io.products import Product, recognise
from wavedenoise.io.reading import open_image
from wavedenoise.pipeline.plan import Known, Plan, Stack, is_speckled, make_plan


@dataclass(frozen=True)
class Opened:
    image: Image
    known: Known
    product: Product | None

    @property
    def is_speckled(self) -> bool:
        return is_speckled(self.image.frames[0].dtype, self.known)

    @property
    def warnings(self) -> tuple[str, ...]:
        product = self.product
        if product is None or product.scale == self.known.sar or self.image.frames[0].dtype.kind == "c":
            return ()
        flag = f"--sar {self.known.sar}" if self.known.sar else "--sigma"
        return (f"{flag} is obeyed, though a {product.name} product holds speckled {product.scale}",)

    def known_of(self, layer: Layer) -> Known:
        return replace(self.known, peak=layer.frame.peak, iso=self._iso)

    def stack_of(self, layer: Layer) -> Stack | None:
        return self._stacks.get(_stack_key(layer))

    def plan(self, layer: Layer, method: Method) -> Plan:
        return make_plan(layer, method, self.known_of(layer), self.stack_of(layer))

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
    return layer.frame.channel, layer.samples, layer.shape, layer.dtype


@contextmanager
def open_input(
    path: Path, member: str | None = None, known: Known | None = None, *, scratch: Path | None = None
) -> Iterator[Opened]:
    """A product's scale applies unless `known` gives a scale or a sigma."""
    known = known or Known()
    with open_image(path, member, scratch=scratch) as image:
        product = recognise(path.absolute() / (member or ""), image)
        if product and product.left_alone:
            raise PassedOverError(product.explanation)
        if product and known.sar is None and known.sigma is None:
            known = replace(known, sar=product.scale)
        is_sar = product or is_speckled(image.frames[0].dtype, known)
        yield Opened(image.as_sar(product.nodata if product else None) if is_sar else image, known, product)


@contextmanager
def blaming(what: str) -> Iterator[None]:
    """For faults in a file other than the one that is being denoised."""
    try:
        yield
    except (InputError, PassedOverError) as error:
        raise InputError(f"{what}: {error}") from error
