"""Opening an input as it is to be denoised, with what the user and its product say of its noise."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from wavedenoise.errors import InputError, PassedOverError
from wavedenoise.io.image import Image, Layer
from wavedenoise.io.products import Product, recognise
from wavedenoise.io.reading import open_image
from wavedenoise.pipeline.plan import Known


@dataclass(frozen=True, slots=True)
class Opened:
    image: Image
    known: Known
    product: Product | None

    @property
    def is_speckled(self) -> bool:
        return self.known.sar is not None or self.image.frames[0].dtype.kind == "c"

    @property
    def warnings(self) -> tuple[str, ...]:
        product = self.product
        if product is None or product.scale == self.known.sar or self.image.frames[0].dtype.kind == "c":
            return ()
        flag = f"--sar {self.known.sar}" if self.known.sar else "--sigma"
        return (f"{flag} is obeyed, though a {product.name} product holds speckled {product.scale}",)

    def known_of(self, layer: Layer) -> Known:
        return replace(self.known, peak=layer.frame.peak)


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
        is_sar = product or known.sar or image.frames[0].dtype.kind == "c"
        yield Opened(image.as_sar(product.nodata if product else None) if is_sar else image, known, product)


@contextmanager
def blaming(what: str) -> Iterator[None]:
    """For faults in a file other than the one that is being denoised."""
    try:
        yield
    except (InputError, PassedOverError) as error:
        raise InputError(f"{what}: {error}") from error
